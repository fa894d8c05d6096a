"""A TNTP file of trips: "Origin 1", and then entries such as "2 : 100.0;"."""

import re
from decimal import Decimal, InvalidOperation

from tollgym.formats.networks.tntp import ORIGIN, POINTS, split_sections, whole_node
from tollgym.formats.tables.fields import Numbers, sum_trips
from tollgym.formats.tables.text import Text
from tollgym.network.trips import Pair
from tollgym.support.errors import InputError

_ENTRY = re.compile(r"([^\s:;]++)\s*+:\s*+([^\s:;]++)\s*+;?\s*+|(.+)")  # or else the rest
_CUT_OFF = 1e-3  # trips may fall this far short of their stated total, by rounding


def read_tntp_trips(text: Text) -> dict[Pair, float]:
    """The trips, checked against the total that the file states."""
    sections, origins, entries = split_sections(text), [], []
    fields = (entry[1] for _, row in sections.rows for entry in _ENTRY.findall(row.strip()))
    numbers = Numbers(text, fields, POINTS)

    def add_trips(line: int, row: str) -> None:
        if start := ORIGIN.match(row := row.strip()):
            origins.append(whole_node("the origin", start[1]))
            row = row[start.end() :].lstrip("; \t")
        if not origins:
            raise InputError(f"expected 'Origin', but found {row!r:.40}. Are the files swapped?")
        for destination, trips, rest in _ENTRY.findall(row):
            if rest:
                hint = ". Is the file cut off?" if line == sections.rows[-1][0] else ""
                raise InputError(f"expected 'destination : trips;', but found {rest!r:.40}{hint}")
            pair = origins[-1], whole_node("the destination", destination)
            entries.append((line, pair, numbers.read(line, "the demand", trips)))

    text.each_row(sections.rows, add_trips)
    demand = sum_trips(text, entries)
    _check_total(text, *sections.tags.get("TOTAL OD FLOW", (0, "")), sum(demand.values()))
    return demand


def _check_total(text: Text, line: int, field: str, found: float) -> None:
    if not field:
        return
    stated = Numbers(text, [field], POINTS).read(line, "<TOTAL OD FLOW>", field)
    try:
        last_digit = 10.0 ** int(Decimal(field).as_tuple().exponent)
    except (InvalidOperation, OverflowError):
        last_digit = 1.0
    mismatch = f"the trips add up to {found:,.10g}, but <TOTAL OD FLOW> says {field}"
    if stated - found > _CUT_OFF * stated + last_digit / 2:
        raise text.error(text.last_line(), f"{mismatch}. Is the file cut off? If not, mend the tag")
    if abs(stated - found) > 1e-9 * stated + last_digit / 2:
        text.warn(line, f"{mismatch}. The trips are read as they stand")
