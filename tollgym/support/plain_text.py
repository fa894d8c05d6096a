"""Names and numbers as plain text."""

import math
import re

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
# Line breaks, the codes that turn the direction of writing, and bytes that were not Unicode.
_OUT_OF_LINE = re.compile(r"[\n\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: object) -> str:
    """`text`, with control codes other than the line feed spelt out."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], str(text))


def one_line(text: object) -> str:
    """`text` for a table's cell, with all that could break or reorder its row spelt out."""
    return _OUT_OF_LINE.sub(lambda match: repr(match[0])[1:-1], plain(text))


def with_margin(score: float, margin: float, sign: str = "") -> str:
    """A score to three decimals, and half the width of its interval unless that is NaN."""
    return f"{score:{sign}z.3f}" + ("" if math.isnan(margin) else f" ±{margin:.3f}")


def amount(value: float) -> str:
    """A cost to about five digits, or a count as it is."""
    if isinstance(value, int) or abs(value) >= 1e4:
        return f"{value:,.0f}"
    return f"{value:#.5g}" if value else "0"


def counted(count: int, noun: str) -> str:
    """A number with its noun, such as "1 link" or "2,000 links"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
