"""Users' text, made safe for a terminal."""

import re

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def plain(text: object) -> str:
    """`text`, with control codes other than the line feed spelt out."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], str(text))
