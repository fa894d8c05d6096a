"""`cordon`: from an area of a network to the links that charge for it."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.formats.schemes.areas import Polygon, contains, parse_geojson, read_polygons
from tollgym.formats.schemes.link_names import Names, check_period
from tollgym.formats.schemes.row_limits import Rows
from tollgym.formats.tables.containers import contents, on_disk
from tollgym.formats.tables.delimited import Table, read_table
from tollgym.formats.tables.read_log import ReadLog
from tollgym.formats.tables.spellings import NODES
from tollgym.formats.tables.text import read_text
from tollgym.network.named_index import named_indices
from tollgym.network.network import Network, check_network, coordinate_system
from tollgym.network.periods import count_periods, roads_of
from tollgym.network.trips import Node
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError, check_choice, first_few

CHARGES = ("entry", "crossing", "inside")
_NO_LINK = {
    "entry": "no link leads into the cordon",
    "crossing": "no link crosses the cordon",
    "inside": "no link that takes any time joins two nodes inside the cordon",
}


class Cordon(dict[int, float]):
    """Weights by link, which remember their area so that reports can draw and describe it."""

    charge: str = "entry"
    inside: frozenset[Node] = frozenset()  # nodes of one period's roads
    polygons: Sequence[Polygon] = ()


def cordon(
    network: Network, inside: Any, charge: str = "entry", *, period: Any = None
) -> dict[int, float]:
    """The links that charge for an area, with their weights, for the keyword `prices`.

    A daily licence for an area is not a sum of tolls over links, so it cannot be modelled.

    Args:
        network: the roads.
        inside: the area's nodes, or a GeoJSON polygon in the coordinates of the network's nodes,
            or the path of a file of either. GeoJSON may be a geometry, a feature, a collection or
            an object with `__geo_interface__`. A node on the boundary is inside.
        charge: "entry" charges the links that lead in, and "crossing" those that lead in or out,
            each with a weight of 1. "inside" charges the links between inside nodes, weighted by
            their free-flow time.
        period: on a network with periods, the name or names of those to charge; by default all.

    Returns:
        `{link index: weight}`. A link's toll is its weight times the price.

    Raises:
        InputError: if the area holds no node or every node, or no link would charge.

    Example:
        >>> import tollgym
        >>> network = tollgym.load_network("sioux-falls")
        >>> [network.links[link] for link in tollgym.cordon(network, inside={1, 2})]
        [(3, 1), (6, 2)]
    """
    check_network(network)
    check_choice("charge", charge, CHARGES)
    roads, places = roads_of(network), _period_places(network, period)
    by_period, polygons = _read_area(network, inside)
    weights = {}
    for place in places:
        if nodes := by_period[place]:
            if len(nodes) == len(roads.nodes):
                advice = "List only the nodes inside it"
                raise InputError(
                    f"the cordon holds every node of {network.name}, so nothing is outside it. "
                    + (_compare_extents(roads, polygons) if polygons else advice)
                )
            by_road = _weights(roads, nodes, charge)
            for road in np.flatnonzero(by_road).tolist():
                weights[place * roads.num_links + road] = float(by_road[road])
    inside_nodes = frozenset[Node]().union(*(by_period[place] for place in places))
    if not inside_nodes:
        when = "" if period is None else f" in the period {period}"
        raise InputError(
            f"the cordon is empty{when}. List the nodes inside it, or give a GeoJSON polygon"
        )
    if not weights:
        raise InputError(f"{_NO_LINK[charge]}. Choose another area, or another kind of charge")
    result = Cordon(zip(named_indices(network, weights), weights.values(), strict=True))
    result.charge, result.inside, result.polygons = charge, inside_nodes, polygons
    return result


def _weights(roads: Network, nodes: frozenset[Node], charge: str) -> Floats:
    tail, head = np.array([(a in nodes, b in nodes) for a, b in roads.links]).T
    if charge == "inside":
        return (head & tail) * roads.latency(np.zeros(roads.num_links))
    return 1.0 * (head & ~tail if charge == "entry" else head != tail)


def _period_places(network: Network, period: Any) -> list[int]:
    if period is None:
        return list(range(count_periods(network)))
    names = list(period) if isinstance(period, list | tuple | set) and period else [period]
    return sorted({check_period(network, name) for name in names})


def _read_area(network: Network, inside: Any) -> tuple[list[frozenset[Node]], list[Polygon]]:
    """The nodes that are inside in each period, and the polygons that picked them, if any."""
    name, roads, count = "inside", roads_of(network), count_periods(network)
    if isinstance(inside, str) and inside.lstrip().startswith("{"):
        inside = parse_geojson(inside, name)
    elif isinstance(inside, os.PathLike) or (isinstance(inside, str) and inside):
        name, inside = str(inside), _read_file(Path(inside).expanduser())
    if isinstance(inside, Table):
        return [_known_nodes(roads, nodes, name) for nodes in _node_rows(inside, network)], []
    if isinstance(inside, Mapping) or hasattr(inside, "__geo_interface__"):
        polygons = read_polygons(inside, name)
        return [_nodes_within(roads, polygons)] * count, polygons
    if not isinstance(inside, Iterable):
        raise InputError(
            f"inside must be a list of nodes, a GeoJSON polygon or a file; got {inside!r:.60}"
        )
    return [_known_nodes(roads, inside, name)] * count, []


def _known_nodes(roads: Network, listed: Iterable[Any], name: str) -> frozenset[Node]:
    names, nodes, strangers = Names((node, node) for node in roads.nodes), set(), []
    for node in listed:
        if found := names.get(node):
            nodes.add(found[found.index(node)] if node in found else found[0])
        else:
            strangers.append(f"{node!s:.40}")
    if strangers:
        raise InputError(
            f"{name}: no link of {roads.name} touches the node {first_few(strangers)}. List the "
            "network's own nodes, or give the area as a GeoJSON polygon"
        )
    return frozenset(nodes)


def _node_rows(table: Table, network: Network) -> list[list[str]]:
    """The nodes that a table lists for each period."""
    by_period: list[list[str]] = [[] for _ in range(count_periods(network))]
    for line, row in Rows(table, network).read():
        if row.direction:
            problem = "a node has no direction. Delete the column, and pass charge (--cordon-kind)"
            raise table.text.error(line, problem)
        for place, nodes in enumerate(by_period):
            if row.fields["node"] and (row.periods is None or place in row.periods):
                nodes.append(row.fields["node"])
    table.text.log.warn()
    return by_period


def _read_file(path: Path) -> Any:
    """The GeoJSON in a file, its table of nodes, or the nodes of a list with no header."""
    if not path.is_file():
        raise InputError(f"inside must list nodes, or name a file; there is no file {path}")
    files = contents(on_disk(path))
    if len(files) != 1:
        raise InputError(f"{path} must hold one GeoJSON area or one list of nodes. Unpack it")
    with files[0].open() as file:
        start = file.read(400)
        is_json = start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith((b"{", b"["))
        if is_json or files[0].path.suffix.lower() in (".json", ".geojson"):
            return parse_geojson(start + file.read(), str(path))
    text = read_text(files[0], ReadLog())
    if table := read_table(text, {"node": NODES["node"]}, ["node"]):
        return table
    lines = (line for line in text.lines if not line.lstrip().startswith("#"))
    nodes = [field.strip(' "') for line in lines for field in re.split(r"[,;\t]", line)]
    text.log.warn()
    return [node for node in nodes if node]


def _nodes_within(roads: Network, polygons: list[Polygon]) -> frozenset[Node]:
    if roads.coordinates is None:
        raise InputError(
            f"{roads.name} has no coordinates, so a polygon cannot pick its nodes. Add a file of "
            "nodes with node_id,x,y, or list the nodes inside the cordon"
        )
    points = np.array(list(roads.coordinates.values()))
    is_inside = contains(polygons, points)
    if not is_inside.any():
        advice = _compare_extents(roads, polygons)
        if contains(polygons, points[:, ::-1]).any():
            advice += ". With x and y swapped it would hold some: GeoJSON puts longitude first"
        raise InputError(f"no node of {roads.name} lies in the polygon. {advice}")
    return frozenset(
        node for node, is_in in zip(roads.coordinates, is_inside, strict=True) if is_in
    )


def _compare_extents(roads: Network, polygons: list[Polygon]) -> str:
    def extent(points: Floats) -> str:
        (left, bottom), (right, top) = points.min(axis=0), points.max(axis=0)
        return f"x from {left:.8g} to {right:.8g} and y from {bottom:.8g} to {top:.8g}"

    system = f" ({name})" if (name := coordinate_system(roads)) else ""
    outlines = np.concatenate([rings[0] for rings in polygons])
    return (
        f"The polygon spans {extent(outlines)}, and the nodes span "
        f"{extent(np.array(list((roads.coordinates or {}).values())))}. Draw it round part of the "
        f"network, in the nodes' coordinate system{system}"
    )
