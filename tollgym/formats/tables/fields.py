"""Numbers, names, flags and times of day, as people write them."""

import functools
import math
import re
from collections.abc import Iterable

from tollgym.formats.tables.text import Text
from tollgym.network.trips import Node, Pair
from tollgym.support.errors import InputError

_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[ '’\u00a0\u202f]\d{3})+(?:[.,]\d*)?")
_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_NUMERIC = re.compile(r"[+-]?[\d.,]+(?:[eE][+-]?\d+)?")
_INTEGER = re.compile(r"(0|-?[1-9]\d{0,17})(?:[.,]0{1,2})?", re.ASCII)
_BLANKS = frozenset(("", "NaN", "nan", "NA", "None", "NULL", "null", "(null)", "<NA>"))
_FLAG = re.compile(
    r"(?i)(?P<yes>1([.,]0+)?|true|t|yes|y|x|on|active|enabled|open|in|inside)"
    r"|0([.,]0+)?|false|f|no|n|off|inactive|disabled|out|outside"
)
_CLOCK = r"(\d\d?)[:.h]?([0-5]\d)?(?::00)?"
_OTHER = {".": ",", ",": "."}


class Numbers:
    """Reads one file's numbers, all with the same decimal mark.

    "1,234" and "1.234" can each be about one or about a thousand. Any other number in `fields`,
    such as "0,15", settles which.
    """

    def __init__(self, text: Text, fields: Iterable[str], delimiter: str) -> None:
        self._text, self._delimiter, self._warned = text, delimiter, False
        self._known: dict[str, float] = {}  # most columns repeat a few values
        self._decimal = text.decimal or next(filter(None, map(_decimal_mark, fields)), None)

    def read(self, line: int, name: str, field: str, low: float = 0.0) -> float:
        """The field as a finite number of at least `low`."""
        if (known := self._known.get(field, math.nan)) >= low:
            return known
        if not field:
            raise self._text.error(line, f"{name} is empty; it needs a number")
        plain = self._plain(line, name, field)
        value = float(plain) if _PLAIN.fullmatch(plain) else math.nan
        if not math.isfinite(value):
            raise self._text.error(line, f"{name} must be a finite number; found {field!r:.40}")
        if value < low:
            raise self._text.error(line, f"{name} must be at least {low:g}; found {field}")
        self._known[field] = value
        return value

    def read_positive(self, line: int, name: str, field: str) -> float:
        """The field as a finite number above zero."""
        value = self.read(line, name, field)
        if value == 0:
            raise self._text.error(line, f"{name} must be above 0; found {field}")
        return value

    def _plain(self, line: int, name: str, field: str) -> str:
        """The field with a decimal point and no grouping."""
        if self._decimal == "." and _PLAIN.fullmatch(field):
            return field
        field = field.replace("−", "-")
        if _SPACED.fullmatch(field):
            return re.sub(r"[^\d.,+-]", "", field).replace(",", ".")
        if not _NUMERIC.fullmatch(field) or not ("," in field or "." in field):
            return field
        decimal = self._decimal or self._guess(line, name, field)
        whole, mark, fraction = field.partition(decimal)
        if _OTHER[decimal] in field:
            if not _GROUPED[_OTHER[decimal]].fullmatch(whole) or _OTHER[decimal] in fraction:
                raise self._text.error(
                    line, f"{name} is {field!r:.40}, but this file's decimal mark is {decimal!r}"
                )
            whole = whole.replace(_OTHER[decimal], "")
            if not mark and not self._text.decimal:
                self._doubt(line, f"{name} {field!r} is read as {whole}")
        return f"{whole}.{fraction}" if mark else whole

    def _guess(self, line: int, name: str, field: str) -> str:
        usual = "," if self._delimiter == ";" else "."
        if mark := _decimal_mark(field):
            return mark
        if not any(pattern.fullmatch(field) for pattern in _GROUPED.values()):
            return usual  # no number, as `read` will say
        # Between commas a point is a decimal point. Elsewhere, 1.200 is seldom meant as 1.2.
        if _OTHER[usual] in field or (self._delimiter != "," and field.endswith("00")):
            raise self._text.error(
                line,
                f"{name} is {field!r:.40}, where {field[-4]!r} may mark decimals or thousands. "
                'Write it as 1234 or 1.2340, or for a network pass decimal="." or "," (--decimal)',
            )
        if self._delimiter != ",":
            self._doubt(line, f"{name} {field!r} is read as {float(field.replace(',', '.')):g}")
        return usual

    def _doubt(self, line: int, reading: str) -> None:
        if not self._warned:
            self._text.warn(line, f"{reading}, and others alike. If not, pass decimal (--decimal)")
        self._warned = True


def _decimal_mark(field: str) -> str | None:
    """The decimal mark that this field alone proves, if any."""
    marks = [mark for mark in ".," if mark in field]
    if not marks or not _NUMERIC.fullmatch(field):
        return None
    if len(marks) == 2:
        return max(marks, key=field.rindex)
    if _GROUPED[marks[0]].fullmatch(field):
        return _OTHER[marks[0]] if field.count(marks[0]) > 1 else None
    return marks[0] if field.count(marks[0]) == 1 else None


def read_node(name: str, field: str) -> Node:
    """`as_node`, for a field that must not be empty."""
    if not field:
        raise InputError(f"{name} is empty; it needs a node")
    return as_node(field)


@functools.lru_cache(maxsize=1 << 16)
def as_node(field: str) -> Node:
    """An integer if the field is one ("7", or "7.0" from a data frame), else the text."""
    whole = _INTEGER.fullmatch(field)
    return int(whole[1]) if whole else field


@functools.lru_cache(maxsize=1 << 10)
def as_flag(field: str) -> bool | None:
    """Whether a field says yes, or None if it says neither yes nor no."""
    found = _FLAG.fullmatch(field)
    return found and bool(found["yes"])


def clock_span(field: str) -> tuple[float, float] | None:
    """The start and the length in hours of a span such as 07:00-09:30, or 2300_0100."""
    if not (found := re.fullmatch(rf"{_CLOCK}\s*(?:[-–_]|to)\s*{_CLOCK}", field)):
        return None
    start, end = (int(found[at]) + int(found[at + 1] or 0) / 60 for at in (1, 3))
    return start, end - start if end >= start else end - start + 24


def is_blank(field: str) -> bool:
    """Whether a field is empty, in the words of GMNS, pandas, R or a database."""
    return field in _BLANKS


def is_zero(field: str) -> bool:
    """Whether a field is 0, with any decimals."""
    return field[:1] == "0" and not field.strip("0.,")


@functools.lru_cache(maxsize=1 << 10)
def column_name(field: str) -> str:
    """A header field in lower case, without its unit, with "_" between words."""
    words = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", " ", field).lower()
    return re.sub(r"[\W_]+", "_", words).strip("_")


def sum_trips(text: Text, entries: Iterable[tuple[int, Pair, float]]) -> dict[Pair, float]:
    """Demand from (line, pair, trips). Entries for one pair add up, with a warning."""
    demand: dict[Pair, float] = {}
    repeats = []
    for line, pair, trips in entries:
        if trips:
            if pair in demand:
                repeats.append((line, pair))
            demand[pair] = demand.get(pair, 0.0) + trips
    if repeats:
        line, (origin, destination) = repeats[0]
        text.warn(
            line,
            f"the pair {origin!r} → {destination!r} comes again. The trips of all "
            f"{len(repeats):,} repeated entries are added to their pair's",
        )
    return demand
