"""A quick way through TNTP trips that hold nothing to remark on. `tntp.py` reads any others."""

import numpy as np

from tollgym.compiled.jit import inner, kernel
from tollgym.network.trips import TripTable
from tollgym.support.arrays import Bytes, Floats, Integers

_ORIGIN = tuple(b"Origin")
_NEW_LINE, _SPACE, _TAB, _COLON, _SEMICOLON, _POINT, _ZERO = b"\n \t:;.0"
_EXACT_DIGITS = 15  # so many, over a power of ten, round as `float` does
_MOST_DIGITS = 30


def read_trips_fast(lines: list[str]) -> TripTable | None:
    """The trips, if the lines are "Origin 1" and "2 : 100.0;" alone, and no pair comes twice."""
    data = "\n".join(["", *lines, " " * len(_ORIGIN), ""]).encode(errors="replace")
    entries, trips = np.empty((data.count(b";"), 3), np.int64), np.empty(data.count(b";"))
    if (count := _scan(np.frombuffer(data, np.uint8), entries, trips)) <= 0:
        return None
    for long in np.flatnonzero(np.isnan(trips[:count])).tolist():
        trips[long] = float(data[entries[long, 2] : data.index(b";", entries[long, 2])])
    kept = np.flatnonzero(trips[:count])
    table = TripTable.of_numbered(entries[kept, :2], trips[kept])
    pairs = np.sort(table.ends @ [len(table.names), 1])
    return table if np.diff(pairs).all() else None


@inner
def _past_blanks(data: Bytes, at: int) -> int:
    while data[at] == _SPACE or data[at] == _TAB:
        at += 1
    return at


@inner
def _past_digits(data: Bytes, at: int, number: int) -> tuple[int, int]:
    """Where the digits end, and `number` with them appended."""
    while _ZERO <= data[at] <= _ZERO + 9:
        at, number = at + 1, 10 * number + np.int64(data[at]).item() - _ZERO
    return at, number


@kernel
def _scan(data: Bytes, entries: Integers, trips: Floats) -> int:
    """Fill rows of origin, destination and where the trips are written. Returns how many, or 0.

    Trips with too many digits are NaN. `data` starts with a new line, and ends with a blank one.
    """
    at, count, origin = 0, 0, -1
    while at < len(data) - 1:
        is_origin = data[at] == _NEW_LINE
        at = _past_blanks(data, at + is_origin)
        if data[at] == _NEW_LINE:
            continue
        for place in range(len(_ORIGIN)):
            is_origin &= data[at + place] == _ORIGIN[place]
        start = _past_blanks(data, at + len(_ORIGIN)) if is_origin else at
        end, node = _past_digits(data, start, 0)
        if not 0 < end - start <= _EXACT_DIGITS or (is_origin and start == at + len(_ORIGIN)):
            return 0
        if is_origin:
            at, origin = end, node
            continue
        at = _past_blanks(data, end)
        if origin < 0 or data[at] != _COLON:
            return 0
        start = _past_blanks(data, at + 1)
        point, whole = _past_digits(data, start, 0)
        fraction = point + (data[point] == _POINT)
        end, whole = _past_digits(data, fraction, whole)
        at, digits = _past_blanks(data, end), point - start + end - fraction
        if not 0 < point - start <= _MOST_DIGITS or data[at] != _SEMICOLON:
            return 0
        entries[count, 0], entries[count, 1], entries[count, 2] = origin, node, start
        trips[count] = whole / 10 ** (end - fraction) if digits <= _EXACT_DIGITS else np.nan
        at, count = at + 1, count + 1
    return count
