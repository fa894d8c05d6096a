"""The checks of the arguments of `Network`."""

import math
import numbers
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any

import numpy as np

from tollgym.network.trips import Node, Pair, TripTable, number_ends
from tollgym.support.errors import InputError, check_array, check_number, first_few

MAX_LINKS = 500_000
TIME_UNITS = ("second", "minute", "hour")
LENGTH_UNITS = ("foot", "meter", "kilometer", "mile")


class LinkIndex(int):
    """An integer that is known to be a link's index, so that nobody is asked if it is an id."""


def check_node(node: Any, where: str) -> Node:
    """A node or an id as a plain integer or string."""
    if type(node) is int or type(node) is str:
        return node
    if isinstance(node, numbers.Integral):
        return int(node)
    if isinstance(node, str):
        return str(node)
    raise InputError(f"{where}: a node must be an integer or a string; got {node!r}")


def _check_pair(pair: Any, where: str) -> Pair:
    if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
        raise InputError(f"{where}: expected two nodes (from, to); got {pair!r}")
    return check_node(pair[0], where), check_node(pair[1], where)


def check_links(links: Any) -> tuple[Pair, ...]:
    """(from, to) for each link."""
    if not isinstance(links, Iterable):
        raise InputError(f"links must be a list of (from, to); got {links!r}")
    listed = list(links)
    if not 0 < len(listed) <= MAX_LINKS:
        raise InputError(f"a network has from 1 to {MAX_LINKS:,} links; got {len(listed):,}")
    return tuple(_check_pair(link, "links") for link in listed)


def check_ids(ids: Any, links: int) -> tuple[Node, ...]:
    """An id for each link."""
    listed = list(ids) if isinstance(ids, Iterable) and not isinstance(ids, str) else []
    if len(listed) != links:
        raise InputError(f"link_ids must list an id for each of the {links} links; got {ids!r:.60}")
    return tuple(check_node(link_id, "link_ids") for link_id in listed)


def check_demand(demand: Any) -> tuple[TripTable, float]:
    """The trips between different nodes, and the sum of the others."""
    table = demand if isinstance(demand, TripTable) else _as_table(demand)
    is_inside = table.ends[:, 0] == table.ends[:, 1]
    if is_inside.all():
        raise InputError("there is no demand: no pair of different nodes has any trips")
    return table.where(~is_inside), sum(table.trips[is_inside].tolist())


def _as_table(demand: Any) -> TripTable:
    if not isinstance(demand, Mapping):
        raise InputError(f"demand must map (origin, destination) to trips; got {demand!r:.60}")
    # A city has 100,000 pairs, so those that need no conversion are checked all at once.
    is_plain = set(map(type, demand)) == {tuple} and set(map(len, demand)) == {2}
    is_plain = is_plain and set(map(type, chain.from_iterable(demand))) <= {int, str}
    is_plain = is_plain and set(map(type, demand.values())) == {float}
    if not (is_plain and min(demand.values()) > 0 and sum(demand.values()) < math.inf):
        given, demand = demand, {}
        for pair, value in given.items():
            origin, destination = _check_pair(pair, "demand")
            if trips := check_number(f"the demand from {origin!r} to {destination!r}", value):
                demand[origin, destination] = trips
    return TripTable(*number_ends(demand), np.fromiter(demand.values(), np.float64))


def check_coordinates(
    coordinates: Any, nodes: tuple[Node, ...]
) -> dict[Node, tuple[float, float]] | None:
    """(x, y) for each of `nodes`."""
    if coordinates is None:
        return None
    if not isinstance(coordinates, Mapping):
        raise InputError(f"coordinates must map each node to (x, y); got {coordinates!r:.60}")
    if missing := [repr(node) for node in nodes if node not in coordinates]:
        raise InputError(f"coordinates are missing for node {first_few(missing)}")
    points = check_array("coordinates", [coordinates[node] for node in nodes], (len(nodes), 2))
    return {node: (x, y) for node, (x, y) in zip(nodes, points.tolist(), strict=True)}
