"""Names and numbers as plain text."""

import re

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def plain(text: object) -> str:
    """`text`, with control codes other than the line feed spelt out."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], str(text))


def amount(value: float) -> str:
    """A cost, to about five digits."""
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:#.5g}" if value else "0"
