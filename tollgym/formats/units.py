"""The units of a link table's lengths and speeds, from wherever they are stated or can be told."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tollgym.formats.delimited import Table, read_table
from tollgym.formats.fields import column_name
from tollgym.formats.nodes import Points
from tollgym.formats.text import Text
from tollgym.network.trips import Pair

METRES = {"foot": 0.3048, "meter": 1.0, "kilometer": 1000.0, "mile": 1609.344}
KPH, MPH, MPS = METRES["kilometer"], METRES["mile"], 3600.0
_LENGTHS = {
    r"foot|feet|ft": METRES["foot"],
    r"met(er|re)s?|m": METRES["meter"],
    r"kilomet(er|re)s?|km": METRES["kilometer"],
    r"miles?|mi": METRES["mile"],
}
_SPEEDS = {
    r"mph|mi(les?)?_(per_)?h(ou)?r?": MPH,
    r"km?ph|km_?h|k(ilo)?m(et(er|re)s?)?_(per_)?h(ou)?r?": KPH,
    r"mps|m(et(er|re)s?)?_(per_)?s(ec(ond)?)?": MPS,
}
_TIMES = {r"s|secs?|seconds?": "second", r"mins?|minutes?": "minute", r"h|hrs?|hours?": "hour"}
_METRES_A_DEGREE = 111_195.0


@dataclass(frozen=True)
class Units:
    """In metres, and in metres an hour. Where they are None, a speed is in lengths an hour."""

    length: float | None
    speed: float | None
    source: str
    is_speed_stated: bool

    def minutes(self, speed_unit: float | None = None) -> float:
        """What a length of 1 takes at a speed of 1."""
        return 60.0 * self.length / (speed_unit or self.speed or 1.0) if self.length else 60.0

    def __str__(self) -> str:
        if self.length is None:
            return "not stated, so a speed is read in lengths an hour"
        length = next(name for name, size in METRES.items() if size == self.length)
        speed = {KPH: "km/h", MPH: "mph"}.get(self.speed or 0.0, "m/s")
        return f"length in {length}, speed in {speed} ({self.source})"


def find_units(
    table: Table, config: Text | None, length_unit: str | None, usual: tuple[float, str] | None
) -> Units:
    """The flag wins, then the header, then config.csv, and then what is `usual` for the writer."""
    stated: list[tuple[float | None, float | None, str]] = []  # length, speed, and who says so
    stated.append((METRES.get(length_unit or ""), None, "length_unit"))
    written = [table.written.get(name, "") for name in ("length", "free_speed")]
    stated.append((_in_header(written[0], _LENGTHS), _in_header(written[1], _SPEEDS), "the header"))
    names = {"long_length": ["long_length"], "speed": ["speed"]}
    if config and (
        own := read_table(config, names, ["speed"]) or read_table(config, names, ["long_length"])
    ):
        own.log_columns()
        length = None if length_unit else _in_config(own, "long_length", _LENGTHS)
        stated.append((length, _in_config(own, "speed", _SPEEDS), config.path.name))
    if usual:
        stated.append((usual[0], None, usual[1]))
    speed = next((size for _, size, _ in stated if size), None)
    if speed == MPS:
        stated.append((METRES["meter"], None, "the unit of speed"))
    length, source = next(((size, by) for size, _, by in stated if size), (None, ""))
    usual_speed = KPH if length in (METRES["meter"], METRES["kilometer"]) else MPH
    return Units(length, (speed or usual_speed) if length else None, source, speed is not None)


def unknown_units(table: Table) -> list[str]:
    """The headers of length and speed that have something in brackets that is no known unit."""
    columns = (("length", _LENGTHS), ("free_speed", _SPEEDS))
    written = ((table.written.get(name, ""), sizes) for name, sizes in columns)
    return [
        own for own, sizes in written if re.search(r"[(\[]", own) and not _in_header(own, sizes)
    ]


def stated_time_unit(header: str) -> str | None:
    """The unit in a header such as "free flow time (min)" or "fftt_sec"."""
    found = re.search(
        r"(?:time|fftt?|t0|constant)1?(?: *[(\[]|_)([a-z]+)(?![a-z_])", header.lower()
    )
    return next(
        (name for own, name in _TIMES.items() if found and re.fullmatch(own, found[1])), None
    )


def stated_coordinate_system(config: Text | None) -> str | None:
    """The `crs` of config.csv."""
    table = read_table(config, {"crs": ["crs"]}, ["crs"]) if config else None
    return (table.columns["crs"][0] or None) if table else None


def _size(name: str, sizes: Mapping[str, float]) -> float | None:
    return next((size for unit, size in sizes.items() if re.fullmatch(unit, name)), None)


def _in_header(written: str, sizes: Mapping[str, float]) -> float | None:
    bracketed = re.search(r"[(\[](.*)[)\]]", written)
    if bracketed:
        return _size(column_name(bracketed[1]), sizes)
    words = column_name(written).split("_")
    return _size("_".join(words[-2:]), sizes) or _size(words[-1], sizes)


def _in_config(table: Table, column: str, sizes: Mapping[str, float]) -> float | None:
    line, field = table.fields(column)[0]
    size = _size(column_name(field), sizes)
    if field and not size:
        known = ", ".join(METRES) if column == "long_length" else "mph, kph, m/s"
        raise table.text.error(line, f"unknown {column} unit {field!r:.30}. Known: {known}")
    return size


def unit_on_the_map(links: list[Pair], lengths: list[float], points: Points) -> str | None:
    """The unit that makes lengths fit the distances between nodes, if those are in degrees."""
    known = [
        (*points[a], *points[b], own)
        for (a, b), own in zip(links, lengths, strict=True)
        if own and a in points and b in points
    ]
    if len(known) < 10:
        return None
    x, y, x_end, y_end, own = np.array(known).T
    if max(abs(x).max(), abs(x_end).max()) > 180 or max(abs(y).max(), abs(y_end).max()) > 90:
        return None
    metres = _METRES_A_DEGREE * np.hypot((x - x_end) * np.cos(np.radians(y)), y - y_end)
    low, middle, high = np.quantile(metres / own, [0.25, 0.5, 0.75])
    fits = (name for name, size in METRES.items() if 0.85 < middle / size < 1.05)
    return next(fits, None) if high < 1.25 * low else None
