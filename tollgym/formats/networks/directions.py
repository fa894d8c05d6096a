"""Which ways a row of a link table runs."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from tollgym.formats.tables.delimited import Table
from tollgym.formats.tables.fields import as_flag, is_blank
from tollgym.network.trips import Pair
from tollgym.support.errors import InputError

FORWARD, BACKWARD, BOTH = (False,), (True,), (False, True)  # for each link: is it reversed?
# The first of these columns that has a value decides. A key may be a value's `as_flag`.
_MEANINGS: dict[str, Mapping[Any, tuple[bool, ...]]] = {
    "directed": {True: FORWARD, False: BOTH},
    "oneway": {True: FORWARD, False: BOTH, "-1": BACKWARD},
    "two_way": {True: BOTH, False: FORWARD},
    "direction": dict.fromkeys(("1", "ab", "forward", "ft", "oneway", "one-way"), FORWARD)
    | dict.fromkeys(("-1", "ba", "backward", "reverse", "tf"), BACKWARD)
    | dict.fromkeys(("0", "both", "two-way", "twoway", "two_way"), BOTH),
    "dir_flag": {"1": FORWARD, "-1": FORWARD, "0": BOTH},  # ±1 orients the geometry alone
}
_COMPASS = re.compile(r"([ns]?[ew]|[ns])b?|((north|south)?[ -]?(east|west)?|in|out)(bound)?")


def _plain(field: str) -> str:
    return field.lower().removesuffix(".0")


def direction_columns(table: Table) -> list[str]:
    """The columns that say direction. A `direction` may be one of the compass, and say none."""
    columns = [name for name in _MEANINGS if name in table.columns]
    for name in {"direction", "dir_flag"} & set(columns):
        odd = {_plain(f) for f in table.columns[name] if not is_blank(f)} - _MEANINGS[name].keys()
        if odd:
            columns.remove(name)
        if odd and not all(_COMPASS.fullmatch(_plain(field)) for field in table.columns[name]):
            problem = f"the column {name} holds {min(odd)!r:.20}, and should hold 1, -1 or 0"
            table.text.refuse(table.header_line, problem, table.label(name))
    if "dir_flag" in columns and not _flags_tell_direction(table):
        columns.remove("dir_flag")
    return columns


def _flags_tell_direction(table: Table) -> bool:
    """In GMNS, a dir_flag of 0 means two ways or no shape. The latter may explain every 0."""
    rows = [row for _, row in table.rows()]
    flags = {
        _plain(r["dir_flag"]) for r in rows if is_blank(r["geometry"]) and not r["geometry_id"]
    }
    has_shapes = any(_plain(row["dir_flag"]) == "0" and row["geometry"] for row in rows)
    if flags != {"0"} or has_shapes:
        return True
    if any(is_blank(row["directed"]) for row in rows):
        table.text.note("a dir_flag of 0 says only that a link has no geometry, so it is one-way")
    return False


def ways_of(columns: list[str], row: Mapping[str, str]) -> tuple[bool, ...]:
    """FORWARD, BACKWARD or BOTH."""
    for name in columns:
        if not is_blank(field := row[name]):
            if ways := _MEANINGS[name].get(_plain(field)) or _MEANINGS[name].get(as_flag(field)):
                return ways
            raise InputError(f"{name} must be true or false; found {field!r:.30}")
    return FORWARD


def without_repeats(
    table: Table, rows: Sequence[tuple[int, Pair, str, tuple[bool, ...]]]
) -> list[tuple[bool, ...]]:
    """The ways of rows (line, ends, id, ways), less the reverse of a two-way row that has its own.

    AequilibraE gives that row the same id. OSMnx lists both ways of every two-way road.
    """
    listed, named = Counter(ends for _, ends, *_ in rows), {(ends, id_) for _, ends, id_, _ in rows}
    two_way = [(line, ends[::-1], id_) for line, ends, id_, ways in rows if ways == BOTH]
    two_way = [row for row in two_way if row[1][0] != row[1][1]]
    settled = {line for line, back, id_ in two_way if id_ and (back, id_) in named}
    rest = [(line, back) for line, back, _ in two_way if line not in settled]
    mirrored = [line for line, back in rest if listed[back]]
    backs = {back for _, back in rest}
    if settled:
        table.text.note(f"{len(settled):,} two-way rows have their reverse as a row of the same id")
    if rest and all(back[::-1] in backs for back in backs):
        settled.update(mirrored)
        doubt = "every two-way row has its reverse as a row too, so each row is read as one link"
        table.text.warn(mirrored[0], doubt)
    elif mirrored:
        doubt = f"{len(mirrored):,} two-way rows have a row beside them that runs the other way"
        if not all(link_id for _, _, link_id, _ in rows):
            advice = "If it is the same road, make both one-way. If not, give each row a link_id"
            raise table.text.error(mirrored[0], f"{doubt}. {advice}")
        table.text.warn(mirrored[0], f"{doubt}. It has another id, and so is a second road")
    return [FORWARD if line in settled else ways for line, *_, ways in rows]
