"""Gravity demand, scaled to a level of congestion.

Where powers are whole numbers, this takes only +, −, × and ÷ in a fixed order, so it gives the
same bits on every machine.
"""

import numpy as np
from numpy.typing import ArrayLike

from tollgym.compiled.jit import compiled
from tollgym.network.latency import Curves
from tollgym.network.paths import Graph, shortest_to
from tollgym.support.arrays import Floats, Integers
from tollgym.support.errors import InputError, check_array, check_number

_ROUNDS = 12
_MAX_SCALE = 1e30


def gravity_trips(
    graph: Graph,
    curves: Curves,
    zones: ArrayLike,
    productions: ArrayLike,
    attractions: ArrayLike,
    *,
    congestion: float,
) -> Floats:
    """Trips from each zone to each other, (zones, zones).

    Zone i sends trips in proportion to its production, and divides them among the zones j that
    it can reach in proportion to attraction_j / (1 + t_ij / t̄)², where t is the free-flow time
    and t̄ its mean.

    Args:
        graph: the nodes and links. Its pairs are ignored.
        zones: (zones,) indices of nodes.
        productions, attractions: (zones,) weights, in any unit.
        congestion: total delay over total free-flow time, at a rough user equilibrium. At 1,
            trips take twice as long as they would on the same routes if these were empty.
    """
    nodes = np.array(zones, np.int64)
    check_array("zones", nodes, (nodes.size,), low=0.0)
    if (nodes > graph.node.max()).any():
        raise InputError(f"zones must be indices below {graph.node.max() + 1}; got {nodes.max()}")
    sent = check_array("productions", productions, nodes.shape, low=0.0)
    drawn = check_array("attractions", attractions, nodes.shape, low=0.0)
    congestion, curves = check_number("congestion", congestion, above=True), curves.copy()

    times = np.array([shortest_to(graph, curves.constant, end)[0][nodes] for end in nodes]).T
    travelled = np.isfinite(times) & (nodes[:, None] != nodes) & (np.outer(sent, drawn) > 0)
    if not travelled.any():
        raise InputError("no zone that produces trips has a route to another that attracts them")
    distance = 1 + times / (total(times[travelled]) / travelled.sum() or 1.0)
    pull = np.where(travelled, drawn / (distance * distance), 0.0)
    trips = pull * np.array([sent[i] / (total(row) or 1.0) for i, row in enumerate(pull)])[:, None]

    scale, _ = rough_equilibrium(graph, curves, nodes, trips, congestion)
    if not 1 / _MAX_SCALE < scale < _MAX_SCALE:
        raise InputError(
            f"no demand gives a congestion of {congestion:g}: the links between the zones need "
            "a free-flow time, and a delay that grows with the flow"
        )
    return scale * trips


@compiled
def total(values: Floats) -> float:
    """The sum from left to right. The order of NumPy's depends on its version and the machine."""
    result = 0.0
    for value in values:
        result += value
    return result


@compiled
def delays(curves: Curves, flows: Floats) -> Floats:
    """`Curves.delay`, by multiplication where the power is whole: `pow` varies by machine."""
    result = curves.coefficient.copy()
    for link in range(len(flows)):
        load, power = flows[link] / curves.capacity[link], curves.power[link]
        if power <= 16 and power == int(power):
            for _ in range(int(power)):
                result[link] *= load
        else:
            result[link] *= load**power
    return result


def rough_equilibrium(
    graph: Graph, curves: Curves, zones: Integers, trips: Floats, congestion: float
) -> tuple[float, Floats]:
    """The multiple of (zones, zones) `trips` that gives `congestion`, and its (links,) flows.

    The method of successive averages, with the multiple found afresh in each round.
    """
    scale, flows = 0.0, np.zeros(len(graph.tail))
    for done in range(_ROUNDS):
        cost = curves.constant + delays(curves, scale * flows)
        flows += (_all_or_nothing(graph, cost, zones, trips) - flows) / (done + 1)
        scale = _scale_for(curves, flows, congestion)
    return scale, scale * flows


@compiled
def _all_or_nothing(graph: Graph, cost: Floats, zones: Integers, trips: Floats) -> Floats:
    flows = np.zeros(len(cost))
    for j, destination in enumerate(zones):
        if total(trips[:, j]) > 0:
            distance, next_link = shortest_to(graph, cost, destination)
            for i, node in enumerate(zones):
                while (
                    trips[i, j] > 0 and graph.node[node] != destination and distance[node] < np.inf
                ):
                    flows[next_link[node]] += trips[i, j]
                    node = graph.head[next_link[node]]
    return flows


@compiled
def _scale_for(curves: Curves, flows: Floats, congestion: float) -> float:
    """Bisect on a logarithmic scale. The square root is exact on every machine, too."""
    wanted = congestion * total(flows * curves.constant)
    low, high = 0.1 / _MAX_SCALE, 10 * _MAX_SCALE
    for _ in range(20):
        middle = np.sqrt(low * high)
        if total(flows * delays(curves, middle * flows)) < wanted:
            low = middle
        else:
            high = middle
    return high
