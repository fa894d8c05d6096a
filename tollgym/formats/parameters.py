"""A link's free-flow time, capacity and delay curve, from whichever columns give them."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tollgym.formats.delimited import Table
from tollgym.formats.fields import is_blank
from tollgym.formats.spellings import NUMBER_COLUMNS
from tollgym.formats.text import Text
from tollgym.formats.units import KPH, METRES, MPH, find_units, unknown_units
from tollgym.formats.uses import MINOR_ROAD, road_defaults
from tollgym.network.latency import BPR, Affine
from tollgym.support.errors import InputError, first_few

# The writers of tables, where it matters who that was.
PLAIN, TNTP, GMNS, OSM2GMNS = "a plain table", "TNTP", "GMNS", "GMNS from osm2gmns"
AEQUILIBRAE, OSMNX = "GMNS from AequilibraE", "GraphML"
_USUAL_LENGTHS = {OSM2GMNS: "meter", OSMNX: "meter", AEQUILIBRAE: "kilometer"}
_MOST_IN_A_LANE = 2700.0  # vehicles an hour
_FASTEST_IN_MPS = 45.0  # 162 km/h
_ZERO = re.compile(r"0+[.,]?0*")

Row = Mapping[str, str]


@dataclass(frozen=True)
class LinkOptions:
    """What the user has said about the links; see `load_network`."""

    weights: Mapping[str, float]  # time for each unit of a column
    length_unit: str | None = None
    capacity: str | None = None
    default_capacity: float | None = None
    hours: float = 1.0  # that the demand covers; not the user's word, but the settings file's


class LatencyReader:
    """Reads the numbers of one table."""

    def __init__(self, table: Table, config: Text | None, options: LinkOptions, kind: str) -> None:
        self._table, self._text, self._options, self._kind = table, table.text, options, kind
        self._numbers = table.number_reader(*NUMBER_COLUMNS)
        self.is_gmns = kind.startswith(GMNS)
        usual = (METRES[_USUAL_LENGTHS[kind]], f"as in {kind}") if kind in _USUAL_LENGTHS else None
        self.units = find_units(table, config, options.length_unit, usual)
        self.has_speeds, self.lengths, self.times = False, list[float](), list[float]()
        self._defaults: dict[str, list[tuple[int, str]]] = defaultdict(list)
        self.tolls: list[float] = []  # in units of time
        self._in_mph, self._fastest = 0, 0.0
        self._check_header()

    def _check_header(self) -> None:
        table, present = self._table, self._table.columns.keys()
        has_time = bool(present & {"VDF_fftt1", "free_flow_time", "travel_time"})
        has_time |= "length" in present and bool(present & {"free_speed", "road_type"})
        has_capacity = bool(present & {"VDF_cap1", "capacity", "lane_capacity"})
        self._is_affine = {"constant", "slope"} <= present
        if self._is_affine and not {"free_flow_time", "capacity"} <= present:
            pass
        elif self.is_gmns and not has_time:
            problem = "this GMNS file gives no times: it lacks free_speed with length, or VDF_fftt"
            raise self._text.error(table.header_line, problem)
        elif (
            self._is_affine
            or not has_time
            or not (
                has_capacity
                or self.is_gmns
                or "road_type" in present
                or self._options.default_capacity
            )
        ):
            raise self._text.error(
                table.header_line,
                "the header needs either constant,slope or free_flow_time,capacity, and it has "
                + ("both" if self._is_affine else "neither"),
            )
        for name in self._options.weights.keys() - present:
            weight = "distance_weight" if name == "length" else "toll_weight"
            problem = f"{weight} needs a {name} column, and there is none"
            if alike := [table.header[own] for own in table.unused if name in own]:
                problem += f". Rename the one that applies to cars: {first_few(alike)}"
            raise self._text.error(table.header_line, problem)

    def has_no_lane(self, row: Row) -> bool:
        """Whether it has 0 lanes, and no capacity that is stated for the whole link."""
        if not _ZERO.fullmatch(row["lanes"]):
            return False
        whole = row["VDF_cap1"] or (
            row["capacity"] if self._kind in (PLAIN, TNTP, AEQUILIBRAE) else ""
        )
        return not self._is_affine and (is_blank(whole) or bool(_ZERO.fullmatch(whole)))

    def latency(self, rows: Sequence[tuple[int, Row]]) -> Affine | BPR:
        """The latency of the links that these (line, row) describe."""
        columns: list[tuple[float, ...]] = []
        is_per_lane = not self._is_affine and self._is_per_lane(rows)
        with self._text.row_errors() as row_of:
            for line, row in rows:
                with row_of(line):
                    cost = self._weighted(line, row, "length")
                    self.tolls.append(self._weighted(line, row, "toll"))
                    if self._is_affine:
                        constant, slope = (self._read(line, row, n) for n in ("constant", "slope"))
                        columns.append((constant + cost, slope))
                    else:
                        time, capacity = (
                            self._time(line, row),
                            self._capacity(line, row, is_per_lane),
                        )
                        shape = (self._shape(line, row, name) for name in ("alpha", "power"))
                        columns.append((time, capacity, *shape, cost))
        self._report(rows)
        return (Affine if self._is_affine else BPR)(*zip(*columns, strict=True))

    def _read(self, line: int, row: Row, name: str, positive: bool = False) -> float:
        read = self._numbers.read_positive if positive else self._numbers.read
        return read(
            line, self._table.label(name), "" if is_blank(row[name]) and self.is_gmns else row[name]
        )

    def _shape(self, line: int, row: Row, name: str) -> float:
        may_be_blank = self.is_gmns or name not in self._table.columns
        return (
            getattr(BPR, name)
            if may_be_blank and is_blank(row[name])
            else self._read(line, row, name)
        )

    def _weighted(self, line: int, row: Row, name: str) -> float:
        """The length or the toll in units of time. A blank toll is no toll."""
        if name not in self._options.weights or (name == "toll" and is_blank(row[name])):
            return 0.0
        return self._options.weights[name] * self._read(line, row, name)

    def _default(self, line: int, row: Row, what: str) -> tuple[float, float, int] | None:
        is_odd = self._kind in (OSM2GMNS, OSMNX) and row["road_type"][:1].isalpha()
        if defaults := road_defaults(row["road_type"]) or (MINOR_ROAD if is_odd else None):
            self._defaults[what].append((line, row["road_type"]))
        return defaults

    def _time(self, line: int, row: Row) -> float:
        present, length = self._table.columns, 0.0
        given = next((n for n in ("VDF_fftt1", "free_flow_time") if not is_blank(row[n])), None)
        if not given and not is_blank(row["travel_time"]) and is_blank(row["free_speed"]):
            given = "travel_time"
        # A file's own times are in its own unit, unless that is known to be minutes.
        if not given and not (self._kind not in (PLAIN, TNTP) and "length" in present):
            given = next((n for n in ("VDF_fftt1", "free_flow_time") if n in present), None)
            given = given or (None if "length" in present else "travel_time")
        if given and row[given].lower() == "inf" and _ZERO.fullmatch(row["length"]):
            self._defaults["infinite"].append((line, ""))
            time = 0.0
        elif given:
            time = self._read(line, row, given)
        else:
            length, self.has_speeds = self._read(line, row, "length"), True
            time = self._minutes_a_length(line, row, length)
        self.lengths.append(length)
        self.times.append(time)
        return time

    def _minutes_a_length(self, line: int, row: Row, length: float) -> float:
        if is_blank(row["free_speed"]) and (defaults := self._default(line, row, "speed")):
            if not self.units.length:
                problem = "free_speed is empty, and a default needs length_unit (--length-unit)"
                raise self._text.error(line, problem)
            return self.units.minutes(KPH) * length / defaults[0]
        if is_blank(row["free_speed"]) and row["road_type"]:
            problem = f"is empty, and the type of road {row['road_type']!r:.30} has no default"
            raise self._text.error(line, f"{self._table.label('free_speed')} {problem}")
        speed = self._read(line, row, "free_speed", positive=True)
        self._fastest = max(self._fastest, speed)
        # osm2gmns copies the number of "35 mph" into a column of km/h.
        raw = re.fullmatch(r"(\d+)\s*mph", row["raw_speed"].lower())
        is_mph = bool(raw and float(raw[1]) == speed and self.units.speed == KPH)
        self._in_mph += is_mph
        return self.units.minutes(MPH if is_mph else None) * length / speed

    def _capacity(self, line: int, row: Row, is_per_lane: bool) -> float:
        if not is_blank(row["VDF_cap1"]):
            return self._read(line, row, "VDF_cap1", positive=True)  # that of the whole period
        return self._options.hours * self._hourly_capacity(line, row, is_per_lane)

    def _hourly_capacity(self, line: int, row: Row, is_per_lane: bool) -> float:
        name = "capacity" if is_blank(row["lane_capacity"]) else "lane_capacity"
        lanes = 1.0
        if not is_blank(row[name]):
            each = self._read(line, row, name, positive=True)
            if name == "capacity" and not is_per_lane:
                return each
        elif each := self._options.default_capacity or 0.0:
            self._text.note(f"a blank capacity is {each:g} a lane, from default_capacity")
        elif defaults := self._default(line, row, "capacity"):
            _, each, lanes = defaults
        else:
            name = next((n for n in ("capacity", "VDF_cap1") if n in self._table.columns), name)
            problem = "is empty. Fill it in, or pass default_capacity (--default-capacity)"
            raise self._text.error(line, f"{self._table.label(name)} {problem}")
        return each * (lanes if is_blank(row["lanes"]) else self._read(line, row, "lanes", True))

    def _is_per_lane(self, rows: Sequence[tuple[int, Row]]) -> bool:
        """GMNS's capacity is a lane's, but some of its writers give the link's."""
        wide, choice = [], self._options.capacity
        for line, row in rows:
            try:
                if is_blank(row["VDF_cap1"]) and row["lanes"] and row["capacity"]:
                    lanes, capacity = (self._read(line, row, n) for n in ("lanes", "capacity"))
                    wide += [(line, capacity, lanes)] * (lanes > 1)
            except InputError:
                continue  # it is reported with the other bad rows
        too_many = [own for own in wide if _MOST_IN_A_LANE < own[1] <= _MOST_IN_A_LANE * own[2]]
        is_per_lane = self.is_gmns and self._kind != AEQUILIBRAE
        if self._kind == OSM2GMNS and len(too_many) > len(wide) / 2:
            is_per_lane = False
        is_odd = too_many or not is_per_lane or "free_flow_time" in self._table.columns
        if choice:
            is_per_lane = choice == "lane"
        elif wide and is_odd:
            line, capacity, lanes = (too_many or wide)[0]
            reading, other = ("of each lane", "total") if is_per_lane else ("of all lanes", "lane")
            self._text.warn(
                line,
                f"with lanes {lanes:g}, the capacity {capacity:g} is read as that {reading}, as "
                f"are the others. If that is wrong, pass capacity={other!r} (--capacity {other})",
            )
        if wide:
            self._text.log.facts["capacity"] = "for each lane" if is_per_lane else "in total"
        return is_per_lane

    def _report_speed_unit(self) -> None:
        text, table, units = self._text, self._table, self.units
        if unknown := unknown_units(table):
            text.warn(
                table.header_line, f"the unit of {first_few(unknown)} is unknown, so: {units}"
            )
        elif (
            self._kind in (PLAIN, GMNS)
            and units.length == METRES["meter"]
            and not units.is_speed_stated
            and 0 < self._fastest <= _FASTEST_IN_MPS
        ):
            name = table.label("free_speed")
            text.warn(
                table.header_line,
                f"{name} is read as km/h, though it is never above {self._fastest:g}. If it is in "
                f"m/s, as in SUMO and MATSim, call the column '{name} (m/s)', and else "
                f"'{name} (km/h)'",
            )

    def _report(self, rows: Sequence[tuple[int, Row]]) -> None:
        text, table = self._text, self._table
        if infinite := self._defaults.pop("infinite", None):
            doubt = (
                f"{len(infinite):,} links have the length 0 and the time inf, which is read as 0"
            )
            text.warn(infinite[0][0], doubt)
        for what, links in self._defaults.items():
            place, unit = (0, "km/h") if what == "speed" else (1, "a lane")
            kinds = sorted({kind for _, kind in links})
            values = first_few(f"{k} {(road_defaults(k) or MINOR_ROAD)[place]:g}" for k in kinds)
            if odd := [kind for kind in kinds if not road_defaults(kind)]:
                values += f". The unknown types {first_few(odd)} count as service roads"
            count = "all" if len(links) == len(rows) else f"{len(links):,}"
            advice = ". default_capacity (--default-capacity) gives another" * place
            text.warn(
                links[0][0],
                f"{count} links lack a {what}, and get their type's, {unit}: {values}{advice}",
            )
        if self._in_mph:
            text.note(f"{self._in_mph:,} speeds are in mph, as free_speed_raw shows")
        if self.has_speeds and self.units.source.startswith("as in") and self._kind != OSMNX:
            text.warn(
                table.header_line,
                f"no unit is stated, so: {self.units}. length_unit (--length-unit) overrules that",
            )
        if self.has_speeds:
            self._report_speed_unit()
        if self._options.hours != 1 and (self._is_affine or "VDF_cap1" in table.columns):
            column = table.label("slope" if self._is_affine else "VDF_cap1")
            doubt = f"{column} is read as that of the whole period of {self._options.hours:g} hours"
            text.warn(table.header_line, doubt)
        tolled = [
            line
            for line, row in rows
            if not (is_blank(row["toll"]) or _ZERO.fullmatch(row["toll"]))
        ]
        if tolled and "toll" not in self._options.weights:
            remark = f"the {table.label('toll')} of {len(tolled):,} links is ignored"
            remark += " without toll_weight (--toll-weight)"
            if self.is_gmns:
                text.warn(tolled[0], remark)
            else:
                text.note(remark)
