"""A table of nodes: their places, zones and centroids."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from tollgym.formats.tables.delimited import expect_table
from tollgym.formats.tables.fields import as_flag, as_node, is_blank, read_node
from tollgym.formats.tables.spellings import NODES
from tollgym.formats.tables.text import Text
from tollgym.network.trips import Node
from tollgym.support.errors import InputError

Points = dict[Node, tuple[float, float]]


@dataclass(frozen=True)
class Nodes:
    """What a file says of them. With no file, nothing."""

    source: str = ""
    names: set[Node] = field(default_factory=set)
    coordinates: Points = field(default_factory=dict)
    zones: dict[Node, list[Node]] = field(default_factory=dict)  # zone 0 may mean none
    centroids: set[Node] = field(default_factory=set)
    header: frozenset[str] = frozenset()
    is_final: bool = False  # whether the format leaves no room to guess at centroids or zones
    coordinate_system: str | None = None


def read_nodes(text: Text) -> Nodes:
    """`node`, with any of `x,y`, `zone_id`, `node_type` and `is_centroid`."""
    table = expect_table(text, NODES, ["node"], "a table of nodes")
    table.log_columns("centroid|end_only|thru|through")
    names: set[Node] = set()
    zones, centroids, points = defaultdict(list), set(), {}
    numbers = table.number_reader("x", "y")

    def add_node(line: int, row: Mapping[str, str]) -> None:
        if (node := read_node("node_id", row["node"])) in names:
            raise InputError(f"node_id {node!r} comes a second time")
        names.add(node)
        if not is_blank(row["zone"]):
            zones[as_node(row["zone"])].append(node)
        if as_flag(row["is_centroid"]) or "centroid" in row["node_type"].lower():
            centroids.add(node)
        if not (is_blank(row["x"]) and is_blank(row["y"])):
            x, y = (numbers.read(line, axis, row[axis], -math.inf) for axis in "xy")
            points[node] = x, y

    text.each_row(table.rows(), add_node)
    return Nodes(text.path.name, names, points, dict(zones), centroids, frozenset(table.header))
