"""Trips for a map that has none."""

from collections.abc import Collection, Sequence

import numpy as np

from tollgym.network.gravity import gravity_trips
from tollgym.network.indexing import graph_of
from tollgym.network.latency import Latency, curves_for
from tollgym.network.paths import Graph, shortest_to
from tollgym.network.trips import Node, Pair
from tollgym.network.turns import Turn
from tollgym.support.arrays import Floats, Integers

_ZONES, _MOST_ZONES = 50, 500  # that are chosen, and that are taken from the files


def gravity_demand(
    links: list[Pair],
    latency: Latency,
    end_only: Collection[Node],
    banned_turns: Sequence[Turn],
    zones: Collection[Node],
    congestion: float,
) -> dict[Pair, float]:
    """Gravity trips between `zones` or, if there are none, nodes that are spread over the map.

    A node sends and draws trips in proportion to the capacity of its links, within limits.
    """
    (graph, place), curves = graph_of(links, end_only, ()), curves_for(latency, len(links))
    nodes = np.array(sorted({place[zone] for zone in zones if zone in place}), np.int64)
    if len(nodes) < 2:
        nodes = _spread_out(graph, curves.constant, _largest_part(graph), _ZONES)
    elif len(nodes) > _MOST_ZONES:
        nodes = _spread_out(graph, curves.constant, nodes, _MOST_ZONES)
    capacity = np.minimum(curves.capacity, np.quantile(curves.capacity, 0.75))
    sent, drawn = (
        np.bincount(ends, capacity, len(place))[nodes] for ends in (graph.tail, graph.head)
    )
    if banned_turns:
        graph = graph_of(links, end_only, (), banned_turns)[0]
    trips, names = (
        gravity_trips(graph, curves, nodes, sent, drawn, congestion=congestion),
        list(place),
    )
    return {(names[nodes[i]], names[nodes[j]]): float(trips[i, j]) for i, j in np.argwhere(trips)}


def _largest_part(graph: Graph) -> Integers:
    """The most nodes that can all reach each other, or all nodes if no two can."""
    from scipy.sparse import coo_array, csgraph  # slow to import

    shape = (len(graph.end_only),) * 2
    matrix = coo_array((np.ones(len(graph.tail)), (graph.tail, graph.head)), shape)
    _, parts = csgraph.connected_components(matrix.tocsr(), connection="strong")
    largest = np.flatnonzero(parts == np.bincount(parts).argmax())
    return largest if len(largest) > 1 else np.arange(shape[0])


def _spread_out(graph: Graph, times: Floats, candidates: Integers, count: int) -> Integers:
    """Each next node is the one that is farthest from those before it."""
    chosen, nearest = list[int](), np.full(len(candidates), np.inf)
    while len(chosen) < count and nearest.max() >= 0:
        chosen.append(int(nearest.argmax()))
        nearest = np.minimum(
            nearest, shortest_to(graph, times.copy(), candidates[chosen[-1]])[0][candidates]
        )
        nearest[chosen] = -1.0
    return np.sort(candidates[chosen])
