"""`cordon`: from an area of a network to the links that charge for it."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.formats.containers import contents, on_disk
from tollgym.formats.delimited import read_table
from tollgym.formats.geojson import Polygon, contains, parse_geojson, read_polygons
from tollgym.formats.link_lists import name_key
from tollgym.formats.spellings import NODES
from tollgym.formats.text import Dialect, read_text
from tollgym.network.network import LinkIndex, Network, check_network, coordinate_system
from tollgym.network.periods import roads_of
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
    roads = roads_of(network)
    nodes, polygons = _read_area(roads, inside)
    if len(nodes) == len(roads.nodes):
        raise InputError(
            f"the cordon holds every node of {network.name}, so nothing is outside it. "
            + (_compare_extents(roads, polygons) if polygons else "List only the nodes inside it")
        )
    tail, head = np.array([(a in nodes, b in nodes) for a, b in roads.links]).T
    weights = {
        "entry": 1.0 * (head & ~tail),
        "crossing": 1.0 * (head != tail),
        "inside": (head & tail) * roads.latency(np.zeros(roads.num_links)),
    }[charge]
    if not weights.any():
        raise InputError(f"{_NO_LINK[charge]}. Choose another area, or another kind of charge")
    result = Cordon(
        (LinkIndex(place * roads.num_links + link), float(weights[link]))
        for place in _period_places(network, period)
        for link in np.flatnonzero(weights)
    )
    result.charge, result.inside, result.polygons = charge, nodes, polygons
    return result


def _period_places(network: Network, period: Any) -> list[int]:
    if period is None:
        return list(range(len(network.periods) or 1))
    if not network.periods:
        raise InputError(
            f"{network.name} has no periods. Leave out period (--period), or add them with "
            "tollgym.with_periods (--periods)"
        )
    names = list(period) if isinstance(period, list | tuple | set) and period else [period]
    chosen = {check_choice("period", name, network.periods) for name in names}
    return [place for place, name in enumerate(network.periods) if name in chosen]


def _read_area(roads: Network, inside: Any) -> tuple[frozenset[Node], list[Polygon]]:
    name = "inside"
    if isinstance(inside, str) and inside.lstrip().startswith("{"):
        inside = parse_geojson(inside, name)
    elif isinstance(inside, os.PathLike) or (isinstance(inside, str) and inside):
        name, inside = str(inside), _read_file(Path(inside).expanduser())
    if isinstance(inside, Mapping) or hasattr(inside, "__geo_interface__"):
        polygons = read_polygons(inside, name)
        return _nodes_within(roads, polygons), polygons
    if not isinstance(inside, Iterable):
        raise InputError(
            f"inside must be a list of nodes, a GeoJSON polygon or a file; got {inside!r:.60}"
        )
    known, own_names = {name_key(node): node for node in roads.nodes}, set(roads.nodes)
    found = {
        f"{node!s:.40}" if name_key(node) not in known else node: known.get(name_key(node))
        for node in inside
    }
    if strangers := [node for node, own in found.items() if own is None]:
        raise InputError(
            f"{name}: no link of {roads.name} touches the node {first_few(strangers)}. List the "
            "network's own nodes, or give the area as a GeoJSON polygon"
        )
    if not found:
        raise InputError("the cordon is empty. List the nodes inside it, or give a GeoJSON polygon")
    return frozenset(node if node in own_names else known[name_key(node)] for node in found), []


def _read_file(path: Path) -> Any:
    """The GeoJSON in a file, or its nodes: a table's column, or a list with no header."""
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
    text = read_text(files[0], Dialect())
    if table := read_table(text, {"node": NODES["node"]}, ["node"]):
        nodes = table.columns["node"]
    else:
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
    return frozenset(node for node, own in zip(roads.coordinates, is_inside, strict=True) if own)


def _compare_extents(roads: Network, polygons: list[Polygon]) -> str:
    def extent(points: Floats) -> str:
        (left, bottom), (right, top) = points.min(axis=0), points.max(axis=0)
        return f"x from {left:.8g} to {right:.8g} and y from {bottom:.8g} to {top:.8g}"

    system = coordinate_system(roads)
    return (
        f"The polygon spans {extent(np.concatenate([own[0] for own in polygons]))}, and the nodes "
        f"span {extent(np.array(list((roads.coordinates or {}).values())))}. Draw it round part of "
        f"the network, in the nodes' coordinate system{f' ({system})' * bool(system)}"
    )
