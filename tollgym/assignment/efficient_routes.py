"""The CoDAG of efficient routes: those on which every link leads closer to the destination.

"Closer" is judged under several sets of link costs, and a route must satisfy one of them
throughout. A state is a network node and the subset of them that the route still satisfies.

Ties: let ε be a hundred-thousandth of the mean trip cost. A link costs at least ε, and leads
closer if it lowers the distance by more than ε/2. So links between equally distant nodes are left
out, a zero-time link on a shortest path is kept, and neither rounding nor units change the set.
"""

import hashlib
from collections.abc import Sequence

import numpy as np

from tollgym.assignment.merging import FULL, Pool, add_destination, add_node, empty_pool, stage_arc
from tollgym.compiled.jit import compiled
from tollgym.network.paths import Graph, shortest_to, trip_costs
from tollgym.support.arrays import Flags, Floats, Indices, Integers

_TIE = 1e-5
_ROUNDING = 1e-13  # ε must register when it is added to the longest distance


def efficient_routes(
    graph: Graph, trips: Floats, link_costs: Sequence[Floats], max_arcs: int
) -> tuple[Pool, Indices] | None:
    """The merged nodes and each pair's first node, or None if they would pass `max_arcs`."""
    ties = _ties(graph, trips, link_costs)
    places, subsets = len(graph.end_only), 1 << len(link_costs)
    pool = empty_pool(max_arcs, places * subsets, places, len(graph.tail))
    pair_node = np.zeros(len(graph.pairs), np.uint32)
    ends = _exit_ends(graph)
    for destination in graph.destinations.tolist():
        closer = np.zeros(len(graph.out_links), np.int64)  # bit k: it leads closer under costs k
        for bit, (cost, tie) in enumerate(zip(link_costs, ties, strict=True)):
            closer += _leads_closer(graph, ends, cost, tie, destination) << bit
        closer[graph.end_only[ends[1]] & (ends[1] != destination)] = 0
        if not _add_routes_to(graph, pool, closer, subsets, destination, pair_node):
            return None
    return pool, pair_node


def directions(graph: Graph, trips: Floats, cost: Floats) -> bytes:
    """A digest of all that efficient routes take from one set of link costs."""
    (tie,), digest = _ties(graph, trips, [cost]), hashlib.sha256()
    ends = _exit_ends(graph)
    for destination in graph.destinations.tolist():
        digest.update(np.packbits(_leads_closer(graph, ends, cost, tie, destination)).tobytes())
    return digest.digest()


def _ties(graph: Graph, trips: Floats, link_costs: Sequence[Floats]) -> list[float]:
    means = [np.average(trip_costs(graph, cost), weights=trips) for cost in link_costs]
    return [
        max(_TIE * (mean or max(means) or 1.0), _ROUNDING * cost.sum())
        for mean, cost in zip(means, link_costs, strict=True)
    ]


def _exit_ends(graph: Graph) -> Indices:
    """The places that `graph.out_links` lead from and to, (2, exits)."""
    return np.stack([graph.out_tails, graph.head[graph.out_links]])


def _leads_closer(graph: Graph, ends: Indices, cost: Floats, tie: float, destination: int) -> Flags:
    distance, _ = shortest_to(graph, np.maximum(cost, tie), destination)
    return distance[ends[0]] - tie / 2 > distance[ends[1]]


@compiled
def _add_routes_to(
    graph: Graph, pool: Pool, closer: Integers, subsets: int, destination: int, pair_node: Indices
) -> bool:
    node_of = np.full(len(graph.end_only) * subsets, -1)  # by state = place·subsets + subset
    end, first_copy = add_destination(pool, destination), graph.first_copy
    node_of[destination * subsets : (destination + 1) * subsets] = end
    node_of[first_copy[destination] * subsets : first_copy[destination + 1] * subsets] = end
    stack = np.empty(len(graph.end_only) + 1, np.int64)
    for position in range(graph.first_pair[destination], graph.first_pair[destination + 1]):
        pair = graph.pairs[position]
        stack[0] = graph.origin[pair] * subsets + subsets - 1
        depth = 1 if node_of[stack[0]] < 0 else 0
        while depth:
            state = stack[depth - 1]
            place, subset = state // subsets, state % subsets
            degree, waiting = 0, -1
            for out in range(graph.first_out[place], graph.first_out[place + 1]):
                link = graph.out_links[out]
                if subset & closer[out]:
                    onward = graph.head[link] * subsets + (subset & closer[out])
                    if node_of[onward] < 0:
                        waiting = onward
                        break
                    stage_arc(pool, degree, link, node_of[onward])
                    degree += 1
            if waiting >= 0:
                stack[depth] = waiting
                depth += 1
            else:
                node_of[state] = add_node(pool, place, degree)
                if node_of[state] == FULL:
                    return False
                depth -= 1
        pair_node[pair] = node_of[stack[0]]
    return True
