"""What the other columns of a table of links or nodes say about each row.

A column either limits or scales its row, and is applied, or it plainly describes the row. Any other
could change the answer, and is refused.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

from tollgym.formats.schemes.link_names import check_period, period_place
from tollgym.formats.tables.delimited import Table, comparable_name, split_rows
from tollgym.formats.tables.fields import Numbers, as_flag, clock_span, column_name, is_blank
from tollgym.formats.tables.spellings import LINKS, NODES
from tollgym.network.network import Network
from tollgym.network.periods import periods_of
from tollgym.support.errors import InputError, first_few

# What a column says, and its names without "_".
_ROLES = {
    "active": r"(is)?(active|enabled|tolled|charged|included?|selected|inside|inuse|incordon)"
    r"(flag)?|status|flag|use|apply",
    "period": r"(time|demand|toll)?periods?(name|id)?|timeofday|tod|time(band|slot|window)?",
    "start": r"(start|begin|from)(time|hour)|(time|hour)(start|from)|starts?",
    "end": r"(end|to|until)(time|hour)|(time|hour)(end|to)|ends?|until",
    "direction": r"(travel|toll)?(direction|dir)",
    "two_way": r"(is)?(twoway|bidirectional|both(ways|directions))",
    "one_way": r"(is)?(oneway|directed)",
    "vehicle": r"(veh(icle)?|user|agent|mode)(type|class)?s?|class|(allowed)?uses",
    "factor": r"(toll|scale|scaling)?(factor|multiplier)|scale",
    # These tell several schemes apart, so they may have only one value.
    "scheme": r"(scenario|option|alternative|scheme|year|phase|version|cordon|area|ring)(name|id)?",
}
# A column describes its row if one word of its name is a describing one, and none a limiting one.
_DESCRIBES = re.compile(
    r"(name|label|title|description|desc|descr|note|comment|remark|source|ref|reference|url|id|fid"
    r"|gid|uuid|objectid|osmid|no|nr|number|code|index|row|unnamed|road|street|route|corridor"
    r"|highway|bridge|gantry|plaza|site|station|location|place|town|city|county|district|borough"
    r"|region|country|zone|operator|owner|agency|author|updated|created|modified|geometry|geom|wkt"
    r"|shape|x|y|z|lat|lon|lng|long|latitude|longitude|easting|northing|coord|elevation|length"
    r"|distance|capacity|speed|flow|volume|count|aadt|voc|revenue|untolled|existing|facility"
    r"|colou?r|screenline)s?"
)
_LIMITS = re.compile(
    r"(period|tod|peak|hour|day|weekday|weekend|season|month|vehicle|veh|class|mode|user|car|truck"
    r"|hgv|bus|hov|axle|occupancy|lane|direction|dir|factor|multiplier|discount|exempt|exemption"
    r"|surcharge|min|max|only|if|payment|active|valid|origin|destination|entry|exit|per"
    r"|category|group|time|year|passenger|person)s?"
)
_NOTE = r"(note|comment|remark)s?(_.*)?"
# What tollgym writes beside a link, and the columns of a network's own tables.
_KNOWN = {"timeunit", "tollunit", "optimaltoll", "untolledtime", "ctrltype"} | {
    comparable_name(name) for names in (*LINKS.values(), *NODES.values()) for name in names
}
_ALL = r"|all|any|every|always|all_?days?|daily|24_?h(ours?|rs?)?|24_7|all_(periods|vehicles)"
_CARS = r"(passenger_|private_)?(car|auto|automobile|vehicle)s?|sov|pcu|pce"
_WAYS = {
    "AB": r"ab|a_b|a_to_b|forwards?|fwd|ft|1(_0+)?",
    "BA": r"ba|b_a|b_to_a|backwards?|back|reversed?|rev|tf|minus1(_0+)?",
    "both": r"0(_0+)?|both(_ways|_directions)?|two_?way|bidirectional|all|ab_ba",
    "heading": r"[nsew]b?|[ns][ew]b?|(north|south|east|west|in|out)_?(bound)?"
    r"|(anti|counter)?_?clockwise",
}


@dataclass(frozen=True)
class Row:
    """A row that is switched on, and what its columns limit it to."""

    fields: dict[str, str]  # of the table's known columns by name, and the others by their header
    periods: list[int] | None  # None is all
    direction: str  # "AB", "BA", "both", a "heading" such as north, or ""
    factor: float


class Rows:
    """The rows of a table.

    Args:
        is_read: whether the caller reads the column with this header, beside the known ones.
    """

    def __init__(
        self, table: Table, network: Network, is_read: Callable[[str], bool] = lambda header: False
    ) -> None:
        self.table, self._network = table, network
        lines = dict(split_rows(table.text, table.delimiter))
        self.columns, self._roles = dict(table.columns), dict[str, str]()
        headers = lines[table.header_line]
        # A scheme's own file marks its tolled links and gives their times, and limits nothing.
        self.is_export = "untolled_flow" in map(column_name, headers)
        for place, header in enumerate(headers):
            if not header or header in table.written.values():
                continue
            fields = ["".join(lines[line][place : place + 1]) for line in table.lines]
            if self.columns.setdefault(header, fields) != fields:
                raise table.text.error(table.header_line, f"two columns are called {header!r:.40}")
            if not (is_read(header) or (self.is_export and column_name(header) == "time")):
                self._sort_column(header, fields)

    def _sort_column(self, header: str, fields: list[str]) -> None:
        name, values = column_name(header), {field for field in fields if not is_blank(field)}
        role = next((r for r in _ROLES if re.fullmatch(_ROLES[r], name.replace("_", ""))), None)
        if not values or (role is None and _describes(header)):
            return
        if role == "scheme":
            if len(values) == 1 or self._is_flag(header, fields):
                return
            problem = f"tells {first_few(sorted(values), 3)} apart. Keep the rows of only one"
        elif role:
            if self._roles.setdefault(role, header) == header:
                return
            problem = f"says what {self._roles[role]!r:.40} says too. Delete one of the two"
        elif all(re.fullmatch(_ALL, column_name(value)) for value in values):
            return
        else:
            problem = (
                "may limit or scale its rows, and tollgym cannot apply it. If it only describes "
                f"them, delete it, or call it note_{name:.40}"
            )
        raise self.table.text.error(self.table.header_line, f"the column {header!r:.40} {problem}")

    def _is_flag(self, header: str, fields: list[str]) -> bool:
        """Take a column such as `cordon` for the flag, if it says only yes or no."""
        is_flag = None not in map(as_flag, fields)
        return is_flag and self._roles.setdefault("active", header) == header

    def has(self, role: str) -> bool:
        """Whether a column says this of the rows, such as their "period"."""
        return role in self._roles

    def numbers(self, fields: list[str]) -> Numbers:
        """A reader that has learned the decimal mark from these fields, and from any factors."""
        factors = self.columns.get(self._roles.get("factor", ""), [])
        return Numbers(self.table.text, [*fields, *factors], self.table.delimiter)

    def read(self, takes_factors: bool = False) -> list[tuple[int, Row]]:
        """The rows that are switched on, with their lines."""
        numbers = self.numbers([])

        def limited(line: int, cells: tuple[str, ...]) -> tuple[int, Row] | None:
            fields = dict(zip(self.columns, cells, strict=True))
            said = {role: fields[header] for role, header in self._roles.items()}
            if "active" in said and not self._is_yes("active", said):
                return None
            said = {role: field for role, field in said.items() if not is_blank(field)}
            self._check_vehicle(said.get("vehicle", ""))
            factor = numbers.read(line, "the factor", said.get("factor", "1"))
            if factor != 1 and not takes_factors:
                raise InputError(
                    f"{self._roles['factor']} is {factor:g}, and this list has nothing to scale. "
                    "Delete the column, and give links their weights in prices"
                )
            return line, Row(fields, self._periods(said), self._way(said), factor)

        rows = zip(self.table.lines, zip(*self.columns.values(), strict=True), strict=True)
        return list(filter(None, self.table.text.each_row(rows, limited)))

    def _is_yes(self, role: str, said: dict[str, str]) -> bool:
        if (is_yes := as_flag(said[role])) is None:
            raise InputError(f"{self._roles[role]} must be 1 or 0; found {said[role]!r:.40}")
        return is_yes

    def _check_vehicle(self, field: str) -> None:
        kinds = map(column_name, re.split(r"[,;/|+&]", field))
        if not any(re.fullmatch(f"{_ALL}|{_CARS}", kind) for kind in kinds):
            raise InputError(
                f"this row is only for {self._roles['vehicle']} {field!r:.40}, but all traffic "
                "counts as cars here. Delete the row, or write all if everyone is to pay"
            )

    def _way(self, said: dict[str, str]) -> str:
        if field := said.get("direction"):
            value = column_name(re.sub(r"^[-−]", "minus", field))
            way = next((way for way in _WAYS if re.fullmatch(_WAYS[way], value)), None)
            if way is None:
                raise InputError(f"the direction must be AB, BA or both; found {field!r:.40}")
            return way
        if "two_way" in said:
            return "both" if self._is_yes("two_way", said) else "heading"
        if "one_way" in said:
            return "heading" if self._is_yes("one_way", said) else "both"
        return ""

    def _periods(self, said: dict[str, str]) -> list[int] | None:
        network, field = self._network, said.get("period", "")
        clock = f"{said.get('start', '')}-{said.get('end', '')}".strip("-")
        places = None
        if (place := period_place(network, field) if field else None) is not None:
            places = [place]
        elif _clock_span(field):
            clock = field
        elif not re.fullmatch(_ALL, column_name(field)):
            names = filter(None, map(str.strip, re.split(r"[,;/|+&]| and ", field)))
            places = sorted({check_period(network, name) for name in names})
        return _by_clock(network, clock, places) if clock else places


def _describes(header: str) -> bool:
    words = column_name(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", header)).split("_")
    if re.fullmatch(_NOTE, "_".join(words)) or comparable_name(header) in _KNOWN or not any(words):
        return True
    return any(map(_DESCRIBES.fullmatch, words)) and not any(map(_LIMITS.fullmatch, words))


def _clock_span(field: str) -> tuple[float, float] | None:
    """A toll that lasts until 23:59 lasts until midnight, and one from 0 to 0 lasts all day."""
    span = clock_span(re.sub(r"23:?59(:\d\d)?$", "24", field))
    return span and (span[0], round(span[1] or 24, 6))


def _by_clock(network: Network, clock: str, places: list[int] | None) -> list[int] | None:
    """The periods that clock times stand for. A period has only a name and a length to go by."""
    span, periods = _clock_span(clock), periods_of(network)
    if span and span[1] == 24:
        return places
    if span and periods:
        named = [at for at, name in enumerate(periods.names) if _clock_span(name) == span]
        if (found := places or named) and abs(periods.hours[found].sum() - span[1]) < 1e-3:
            return found
    advice = (
        f"Name one of {first_few(network.periods)} in a column period"
        if periods
        else "Add periods with tollgym.with_periods (--periods), name them in a column period"
    )
    raise InputError(
        f"the times {clock!r:.40} are not those of a whole period of {network.name}. {advice}, and "
        "delete the times"
    )
