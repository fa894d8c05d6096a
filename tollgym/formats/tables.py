"""Plain tables of links and of nodes."""

import math
from collections.abc import Mapping

from tollgym.formats.delimited import Table, expect_table
from tollgym.formats.fields import Numbers
from tollgym.formats.roads import Roads, missing_column, with_fixed_cost
from tollgym.formats.text import Text
from tollgym.network.latency import BPR, Affine
from tollgym.network.network import Node

_NUMBERS = {
    "constant": ["constant"],
    "slope": ["slope"],
    "free_flow_time": ["free_flow_time", "freeflowtime", "freeflow_time"],
    "capacity": ["capacity"],
    "alpha": ["alpha", "b"],
    "power": ["power", "beta"],
    "length": ["length"],
    "toll": ["toll"],
}
_LINKS = {"from": ["from", "from_node", "from_node_id"], "to": ["to", "to_node", "to_node_id"]}
_NODES = {
    "node": ["node", "node_id", "id"],
    "x": ["x", "x_coord", "lon", "longitude"],
    "y": ["y", "y_coord", "lat", "latitude"],
}


def read_links(text: Text, weights: Mapping[str, float]) -> Roads:
    """`from,to` and either `constant,slope` or `free_flow_time,capacity[,alpha,power]`."""
    table = expect_table(text, _LINKS | _NUMBERS, ["from", "to"], "a table of links")
    numbers, present = table.number_reader(*_NUMBERS), table.columns.keys()

    def column(name: str) -> list[float]:
        read = numbers.read_positive if name == "capacity" else numbers.read
        return [read(line, name, field) for line, field in table.fields(name)]

    is_affine = {"constant", "slope"} <= present
    if is_affine == ({"free_flow_time", "capacity"} <= present):
        raise text.error(
            table.header_line,
            "the header needs either constant,slope or free_flow_time,capacity, and it has "
            + ("both" if is_affine else "neither"),
        )
    table.warn_of_ignored("alpha|beta|power|^vdf|^lanes$|^directed$|^fixed_cost$", _NUMBERS)
    links = list(zip(table.nodes("from"), table.nodes("to"), strict=True))
    latency: Affine | BPR
    if is_affine:
        latency = Affine(column("constant"), column("slope"))
    else:
        shape = {name: column(name) for name in ("alpha", "power") if name in present}
        latency = BPR(column("free_flow_time"), column("capacity"), **shape)
    return Roads(links, with_fixed_cost(latency, fixed_costs(table, numbers, weights)))


def fixed_costs(table: Table, numbers: Numbers, weights: Mapping[str, float]) -> list[float]:
    """Each row's Σ weight·column. A blank toll is no toll."""
    costs = [0.0] * len(table.lines)
    for name, weight in weights.items():
        if name not in table.columns:
            raise missing_column(table.text, table.header_line, name)
        for row, (line, field) in enumerate(table.fields(name)):
            if field or name != "toll":
                costs[row] += weight * numbers.read(line, name, field)
    return costs


def read_coordinates(text: Text) -> dict[Node, tuple[float, float]]:
    """`node,x,y`."""
    return coordinates_in(expect_table(text, _NODES, list(_NODES), "a table of nodes"))


def coordinates_in(table: Table) -> dict[Node, tuple[float, float]]:
    """The coordinates of the rows that have any."""
    numbers, points = table.number_reader("x", "y"), {}
    rows = zip(table.nodes("node"), table.fields("x"), table.fields("y"), strict=True)
    for node, (line, x), (_, y) in rows:
        if x or y:
            points[node] = (
                numbers.read(line, "x", x, -math.inf),
                numbers.read(line, "y", y, -math.inf),
            )
    return points
