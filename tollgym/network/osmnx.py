"""The attributes that OSMnx gives a graph, whether that is in memory or in a GraphML file."""

import re
from collections.abc import Mapping
from typing import Any

TRAVEL_TIME = "travel_time"  # an edge's free-flow time, in seconds
SHAPE, COORDINATE_SYSTEM = "geometry", "crs"  # of an edge, and of the graph


def as_number(value: Any) -> Any:
    """A float for text that is a number, and else the value. OSMnx saves all numbers as text."""
    pattern = r"\s*[+-]?(\d{1,30}\.?\d*|\.\d+)([eE][+-]?\d\d?)?\s*"
    is_number = isinstance(value, str) and re.fullmatch(pattern, value, re.ASCII)
    return float(value) if is_number else value


def node_place(attributes: Mapping[str, Any]) -> tuple[float, float] | None:
    """A node's (x, y), if it has them."""
    x, y = (as_number(attributes.get(axis, "")) for axis in "xy")
    return None if isinstance(x, str) or isinstance(y, str) else (x, y)
