"""The units of a link table's columns, from wherever they are stated or can be told."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from tollgym.formats.networks.link_table import (
    AEQUILIBRAE,
    GMNS,
    OSM2GMNS,
    OSMNX,
    PLAIN,
    LinkRow,
    LinkTable,
)
from tollgym.formats.networks.links import Roads
from tollgym.formats.networks.nodes import Points
from tollgym.formats.tables.delimited import read_table
from tollgym.formats.tables.fields import column_name, is_blank
from tollgym.formats.tables.text import Text
from tollgym.support.errors import InputError

T = TypeVar("T")
Stated = Mapping[str, tuple[Text, int, str]]  # by what it is the unit of: file, line and field

METRES = {"foot": 0.3048, "meter": 1.0, "kilometer": 1000.0, "mile": 1609.344}
MINUTES = {"second": 1 / 60, "minute": 1.0, "hour": 60.0}
KPH, MPH, MPS = METRES["kilometer"], METRES["mile"], 3600.0  # in metres an hour
_LENGTHS = {
    r"foot|feet|ft": "foot",
    r"met(er|re)s?|m": "meter",
    r"kilomet(er|re)s?|km": "kilometer",
    r"miles?|mi": "mile",
}
_SPEEDS = {
    r"mph|mi(les?)?_(per_)?h(ou)?r?": MPH,
    r"km?ph|km_?h|k(ilo)?m(et(er|re)s?)?_(per_)?h(ou)?r?": KPH,
    r"mps|m(et(er|re)s?)?_(per_)?s(ec(ond)?)?": MPS,
}
_TIMES = {r"s|secs?|seconds?": "second", r"mins?|minutes?": "minute", r"h|hrs?|hours?": "hour"}
_USUAL_LENGTHS = {OSM2GMNS: "meter", OSMNX: "meter", AEQUILIBRAE: "kilometer"}
_CONFIG = {"length": ["long_length"], "speed": ["speed"], "crs": ["crs"], "toll": ["currency"]}
_METRES_A_DEGREE = 111_195.0
_FASTEST_IN_MPS = 45.0  # 162 km/h
_LONGEST_LIKELY_LINK = 60.0  # minutes, as a median


@dataclass(frozen=True)
class Units:
    """Where the unit of length is unknown, a speed is in lengths an hour."""

    length: str | None
    speed: float  # in metres an hour
    source: str  # of the unit of length
    is_speed_stated: bool

    def minutes(self, speed_unit: float | None = None) -> float:
        """What a length of 1 takes at a speed of 1."""
        return 60.0 * METRES[self.length] / (speed_unit or self.speed) if self.length else 60.0

    def __str__(self) -> str:
        if self.length is None:
            return "not stated, so a speed is read in lengths an hour"
        speed = {KPH: "km/h", MPH: "mph"}.get(self.speed, "m/s")
        return f"length in {self.length}, speed in {speed} ({self.source})"


def read_config(text: Text) -> Stated:
    """What GMNS's config.csv states of "length", "speed", "toll" and "crs"."""
    if not (table := next(filter(None, (read_table(text, _CONFIG, [n]) for n in _CONFIG)), None)):
        return {}
    table.log_columns()
    line, row = next(table.rows())
    return {name: (text, line, field) for name, field in row.items() if not is_blank(field)}


def read_lengths(links: LinkTable, rows: Sequence[LinkRow]) -> list[float] | None:
    """Each link's length, if every road has one."""
    with suppress(InputError):  # where a length is needed, its row is refused
        return [
            0.0 if row.is_connector and is_blank(row["length"]) else links.read(row, "length")
            for row in rows
        ]
    return None


def find_units(
    links: LinkTable, stated: Stated, roads: Roads, lengths: list[float] | None, points: Points
) -> Units:
    """The keyword wins, then the coordinates, the header, other files, and the writer's habit."""
    table, given = links.table, links.options.length_unit
    if given and "length" not in table.columns:
        raise InputError(f"length_unit has no use: {links.text.path} has no column length")
    speed = _in_header(table.written.get("free_speed", ""), _SPEEDS)
    if not speed and "free_speed" in table.columns:
        speed = _in_file(stated, "speed", _SPEEDS)
    has_lengths = "length" in table.columns and not given
    mapped = _unit_on_the_map(roads, lengths, points) if lengths else None
    sources = {
        "the header": _in_header(table.written.get("length", ""), _LENGTHS),
        "the settings or config.csv": _in_file(stated, "length", _LENGTHS) if has_lengths else None,
        f"as in {links.kind}": _USUAL_LENGTHS.get(links.kind),
        "as in GMNS Plus": "meter" if "vdf_length_mi" in table.header else None,
        "the unit of speed": "meter" if speed == MPS else None,
    }
    source, length = next(((by, unit) for by, unit in sources.items() if unit), ("", None))
    if mapped and (given or length or mapped) != mapped:
        reading = "length_unit overrules that" if given else f"they are not read in {length}"
        doubt = f"by the nodes' coordinates, lengths are in {mapped}, and {reading}"
        links.text.warn(table.header_line, doubt)
    if given or (mapped and mapped != length):
        source, length = ("length_unit", given) if given else ("by the coordinates", mapped)
    usual_speed = KPH if length in ("meter", "kilometer") else MPH
    return Units(length, speed or usual_speed, source, speed is not None)


def check_speeds(links: LinkTable, rows: Sequence[LinkRow], units: Units) -> None:
    """Refuse times from lengths and speeds whose units are in doubt."""
    table, line = links.table, links.table.header_line
    for name, known in (("length", _LENGTHS), ("free_speed", _SPEEDS)):
        label = table.written.get(name, "")
        is_settled = name == "length" and links.options.length_unit
        if re.search(r"[(\[]", label) and not _in_header(label, known) and not is_settled:
            advice = f"{', '.join(METRES)}, km/h, mph and m/s"
            raise links.text.error(line, f"the unit of {label} is unknown. Known are {advice}")
    rows = [row for row in rows if not (is_blank(row["free_speed"]) or row.is_connector)]
    speeds = np.array([links.read(row, "free_speed") for row in rows])
    if not rows or links.kind not in (PLAIN, GMNS):
        return
    label = table.label("free_speed")
    are_limits = speeds.max() >= 30 and not (speeds % 5).any()  # as on a town's signs
    is_slow = speeds.max() <= _FASTEST_IN_MPS and not are_limits
    if units.length == "meter" and not units.is_speed_stated and is_slow:
        raise links.text.error(
            line,
            f"{label} is never above {speeds.max():g}, so it may be in m/s, as in SUMO and MATSim. "
            f"Call the column '{label} (m/s)', '{label} (km/h)' or '{label} (mph)'",
        )
    typical = np.median(60 * np.array([links.read(row, "length") for row in rows]) / speeds)
    if not units.length and typical > _LONGEST_LIKELY_LINK:
        raise links.text.error(
            line,
            f"no unit is stated, and the typical link takes an implausible {typical:,.0f} minutes. "
            "Pass length_unit, as in --length-unit meter",
        )


def stated_time_unit(header: str) -> str | None:
    """The unit in a header such as "free flow time (min)" or "fftt_sec"."""
    return _in_header(header, _TIMES)


def is_in_cents(links: LinkTable, stated: Stated) -> bool:
    """Whether the tolls are stated to be in hundredths of a currency."""
    unit = f"{links.table.label('toll')} {stated['toll'][2] if 'toll' in stated else ''}"
    return bool(re.search(r"(?i)(?<![a-z])(cents?|pence|ct)(?![a-z])|¢", unit))


def _named(name: str, units: Mapping[str, T]) -> T | None:
    return next((unit for names, unit in units.items() if re.fullmatch(names, name)), None)


def _in_header(written: str, units: Mapping[str, T]) -> T | None:
    if bracketed := re.search(r"[(\[](.*)[)\]]", written):
        return _named(column_name(bracketed[1]), units)
    words = column_name(written).split("_")
    return _named("_".join(words[-2:]), units) or _named(words[-1], units)


def _in_file(stated: Stated, name: str, units: Mapping[str, T]) -> T | None:
    if name not in stated:
        return None
    text, line, field = stated[name]
    if not (unit := _named(column_name(field), units)):
        known = ", ".join(METRES) if name == "length" else "mph, kph, m/s"
        raise text.error(line, f"unknown unit of {name} {field!r:.30}. Known: {known}")
    return unit


def _unit_on_the_map(roads: Roads, lengths: list[float], points: Points) -> str | None:
    """The unit that makes lengths fit the distances between nodes, if those are in degrees."""
    known = [
        (*points[tail], *points[head], length)
        for (tail, head), length in zip(roads.links, lengths, strict=True)
        if length and tail in points and head in points
    ]
    if len(known) < 10:
        return None
    x, y, x_end, y_end, length = np.array(known).T
    if max(abs(x).max(), abs(x_end).max()) > 180 or max(abs(y).max(), abs(y_end).max()) > 90:
        return None
    metres = _METRES_A_DEGREE * np.hypot((x - x_end) * np.cos(np.radians(y)), y - y_end)
    low, middle, high = np.quantile(metres / length, [0.25, 0.5, 0.75])
    fits = (name for name, size in METRES.items() if 0.85 < middle / size < 1.05)
    return next(fits, None) if high < 1.25 * low else None
