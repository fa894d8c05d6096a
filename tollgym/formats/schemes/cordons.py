"""`cordon`: from an area of a network to the links that charge for it."""

import itertools
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from tollgym.formats.schemes import areas
from tollgym.formats.schemes.link_names import Names, check_period
from tollgym.formats.schemes.row_limits import Rows
from tollgym.formats.tables.containers import contents, on_disk
from tollgym.formats.tables.delimited import Table, read_table
from tollgym.formats.tables.read_log import ReadLog
from tollgym.formats.tables.spellings import NODES
from tollgym.formats.tables.text import decode
from tollgym.network.named_index import named_indices
from tollgym.network.network import Network, check_network, link_shape, trip_table
from tollgym.network.periods import count_periods, roads_of
from tollgym.network.trips import Node
from tollgym.support.arrays import Flags, Floats
from tollgym.support.errors import InputError, check_choice, first_few

_NO_LINK = {
    "entry": "no road leads into the cordon",
    "crossing": "no road crosses the cordon",
    "inside": "no road that takes any time lies inside the cordon",
    "distance": "no road of any length lies inside the cordon",
}
_PRICED_UNITS = {"meter": ("kilometer", 1000.0), "foot": ("mile", 5280.0)}


class Cordon(dict[int, float]):
    """Weights by link, which remember their area so that reports can draw and describe it."""

    charge: str = "entry"
    inside: frozenset[Node] = frozenset()  # nodes of one period's roads
    rings: Sequence[Floats] = ()  # of its polygons, if it was given by any


def cordon(
    network: Network, inside: Any, charge: str = "entry", *, period: Any = None
) -> dict[int, float]:
    """The links that charge for an area, with their weights, for the keyword `prices`.

    A daily licence for an area is not a sum of tolls over links, so it cannot be modelled.

    Args:
        network: the roads.
        inside: the area's nodes, or its polygons, or the path of a file of either. Polygons are
            GeoJSON, WKT or an object with `__geo_interface__`, and with the extra `gis` also a
            Shapefile, a GeoPackage or KML. The boundary belongs to the area.
        charge: "entry" charges the roads that lead in, and "crossing" those that lead in or out.
            "inside" charges for the free-flow time inside, and "distance" for each kilometer or
            mile. The connectors of zones are never charged.
        period: on a network with periods, the name or names of those to charge; by default all.

    Returns:
        `{link index: weight}`. A link's toll is its weight times the price.

    Raises:
        InputError: if the area holds every node, or no link would charge.

    Example:
        >>> import tollgym
        >>> network = tollgym.load_network("sioux-falls")
        >>> [network.links[link] for link in tollgym.cordon(network, inside={1, 2})]
        [(3, 1), (6, 2)]
    """
    check_network(network)
    check_choice("charge", charge, _NO_LINK)
    roads, places = roads_of(network), _period_places(network, period)
    by_period, area = _read_inside(network, inside)
    inside_nodes = frozenset[Node]().union(*(by_period[place] for place in places))
    if area is None and not inside_nodes:
        when = "" if period is None else f" in the period {period}"
        raise InputError(f"the cordon is empty{when}. List the nodes inside it, or give a polygon")
    overlaps = None if area is None else areas.overlaps(area, _lines(roads))
    if overlaps is not None and not overlaps.any():
        problem = f"no part of {roads.name} lies in the polygon"
        raise InputError(f"{problem}. {areas.compare_extents(area, roads)}")
    weights = {}
    for place in places:
        if len(nodes := by_period[place]) == len(roads.nodes) and charge != "distance":
            raise InputError(
                f"the cordon holds every node of {network.name}, so nothing is outside it. "
                + (areas.compare_extents(area, roads) if area else "List only the nodes inside it")
            )
        by_road = _weights(roads, _between(roads, nodes) if overlaps is None else overlaps, charge)
        for road in np.flatnonzero(by_road).tolist():
            weights[place * roads.num_links + road] = float(by_road[road])
    if not weights:
        raise InputError(
            f"{_NO_LINK[charge]}, and connectors are not charged. Choose another area, or another "
            "kind of charge"
        )
    result = Cordon(zip(named_indices(network, weights), weights.values(), strict=True))
    result.charge, result.inside = charge, inside_nodes
    if area:
        result.rings = [np.array(ring.coords) for ring in shapely.get_rings(area.geoms)]
    return result


def connectors(roads: Network) -> Flags:
    """Which links are no roads, but join a zone to them: a centroid's, or those of no time."""
    table, takes_time = trip_table(roads), roads.latency(np.ones(roads.num_links)) > 0
    zones = {table.names[end] for end in np.unique(table.ends).tolist()}
    at_zone, at_centroid = (
        np.array([not nodes.isdisjoint(ends) for ends in roads.links])
        for nodes in (zones, roads.end_only)
    )
    return np.asarray(at_centroid | (at_zone & ~takes_time))


def distance_unit(roads: Network) -> tuple[str, float]:
    """The unit of distance that a price is for, and how many of the network's units make one."""
    return _PRICED_UNITS.get(roads.length_unit or "", (roads.length_unit or "unit of length", 1.0))


def _lines(roads: Network) -> list[Floats]:
    """Each link from node to node, so that the links at a junction agree on where it is."""
    places, lines = roads.coordinates or {}, []
    for link, (tail, head) in enumerate(roads.links):
        shape = link_shape(roads, link)
        lines.append(np.array([places[tail], *(() if shape is None else shape), places[head]]))
    return lines


def _between(roads: Network, nodes: frozenset[Node]) -> Floats:
    """`areas.overlaps`, for an area that is given by its nodes."""
    tail, head = np.array([(a in nodes, b in nodes) for a, b in roads.links]).T
    return np.array([head & ~tail, tail & ~head, head & tail], float)


def _weights(roads: Network, overlaps: Floats, charge: str) -> Floats:
    enters, leaves, share = overlaps * ~connectors(roads)
    if charge == "inside":
        return np.asarray(share * roads.latency(np.zeros(roads.num_links)))
    if charge != "distance":
        return np.asarray(enters if charge == "entry" else enters + leaves)
    if roads.lengths is None:
        raise InputError(
            f"a charge by distance needs the links' lengths, and {roads.name} has none"
        )
    return np.asarray(share * roads.lengths / distance_unit(roads)[1])


def _period_places(network: Network, period: Any) -> list[int]:
    if period is None:
        return list(range(count_periods(network)))
    names = list(period) if isinstance(period, list | tuple | set) and period else [period]
    return sorted({check_period(network, name) for name in names})


def _read_inside(network: Network, inside: Any) -> tuple[list[frozenset[Node]], Any]:
    """The nodes that are inside in each period, and the Shapely area that picked them, if any."""
    name, roads, count = "inside", roads_of(network), count_periods(network)
    is_text = isinstance(inside, str) and inside != ""
    if isinstance(inside, os.PathLike) or (is_text and not areas.is_area_text(inside)):
        name, inside = str(inside), _read_file(Path(inside).expanduser())
    if isinstance(inside, Table):
        return [_known_nodes(roads, nodes, name) for nodes in _node_rows(inside, network)], None
    is_area = isinstance(inside, str | Path | Mapping) and bool(inside)
    if is_area or hasattr(inside, "__geo_interface__"):
        area, places = areas.read_area(inside, name, roads), roads.coordinates or {}
        is_inside = shapely.intersects_xy(area, *np.array(list(places.values())).T)
        return [frozenset(itertools.compress(places, is_inside))] * count, area
    if not isinstance(inside, Iterable):
        raise InputError(f"inside must be a list of nodes, a polygon or a file; got {inside!r:.60}")
    return [_known_nodes(roads, inside, name)] * count, None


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
            "network's own nodes, or give the area as a polygon"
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
    """A GIS's file, the text of an area, a table of nodes, or a list of them with no header."""
    if not path.is_file():
        raise InputError(f"inside must list nodes, or name a file; there is no file {path}")
    if path.suffix.lower() in areas.GIS_SUFFIXES:
        return path.absolute()
    files = contents(on_disk(path))
    if any(file.path.suffix.lower() in areas.GIS_SUFFIXES for file in files):
        return path.absolute()  # a Shapefile in an archive
    if len(files) != 1:
        raise InputError(f"{path} must hold one area or one list of nodes. Unpack it")
    text = decode(files[0], files[0].unpacked(), ReadLog())
    content, suffix = "\n".join(text.lines), files[0].path.suffix.lower()
    if re.fullmatch(r"\s*\[[^\[{]*\]\s*", content):  # a list of nodes in JSON
        return [node.strip(' "\n') for node in content.strip()[1:-1].split(",") if node.strip()]
    if areas.is_area_text(content) or suffix in (".json", ".geojson", ".wkt"):
        return content
    if table := read_table(text, {"node": NODES["node"]}, ["node"]):
        return table
    lines = (line for line in text.lines if not line.lstrip().startswith("#"))
    nodes = [field.strip(' "') for line in lines for field in re.split(r"[,;\t]", line)]
    text.log.warn()
    return [node for node in nodes if node]
