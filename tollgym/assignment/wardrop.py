"""Wardrop's equilibrium, by gradient projection on paths.

Each round adds every pair's shortest path to the paths that it uses, then passes repeatedly over
the pairs that have a choice, moving flow to the cheapest path by Newton steps.
"""

from dataclasses import dataclass

import numpy as np

from tollgym.assignment.balancing import Paths, Traffic, equalise, reload
from tollgym.compiled.jit import compiled
from tollgym.network.latency import Curves
from tollgym.network.network import Network, indexed
from tollgym.network.paths import Graph, shortest_to
from tollgym.support.arrays import Floats, frozen
from tollgym.support.memo import remembered
from tollgym.support.progress import progress

_MAX_ROUNDS = 1000
_PATIENCE = 50  # rounds without a better gap, after which rounding has had the last word
_PASS_TARGET = 0.1  # passes stop at this share of the round's gap: the rest needs new paths


@dataclass(frozen=True)
class WardropFlows:
    """Link flows and their relative gap."""

    flows: Floats  # (links,)
    gap: float


def wardrop_baseline(network: Network, *, optimum: bool) -> WardropFlows:
    """The untolled equilibrium or the system optimum, solved once in a process."""
    curves = indexed(network).curves.marginal() if optimum else indexed(network).curves
    return remembered(
        ("wardrop", indexed(network).fingerprint, optimum),
        lambda: solve_wardrop(indexed(network).graph, indexed(network).trips, curves, 1e-12),
    )


def solve_wardrop(graph: Graph, trips: Floats, curves: Curves, tol: float) -> WardropFlows:
    """Solve until (total cost - total cost on shortest paths) / total cost is at most `tol`."""
    curves, trips = curves.copy(), trips[graph.pairs]
    traffic = Traffic(*np.zeros((3, len(graph.tail))))
    paths = Paths(
        np.zeros(len(trips) + 1, np.int64), np.zeros(1, np.int64), np.zeros(0), graph.tail[:0]
    )
    reload(paths, curves, traffic)
    paths, _ = _add_shortest_paths(graph, trips, traffic.cost, paths)
    best, stalled = WardropFlows(traffic.flows, np.inf), 0
    with progress("Solving Wardrop's equilibrium"):
        for _ in range(_MAX_ROUNDS):
            total = reload(paths, curves, traffic)
            paths, least = _add_shortest_paths(graph, trips, traffic.cost, paths)
            gap = max(total - least, 0.0) / total if total else 0.0
            stalled += 1
            if gap < best.gap:
                best, stalled = WardropFlows(frozen(traffic.flows.copy()), gap), 0
            if gap <= tol or stalled > _PATIENCE:
                break
            equalise(paths, curves, traffic, _PASS_TARGET * gap * total)
    return best


@compiled
def _add_shortest_paths(
    graph: Graph, trips: Floats, cost: Floats, old: Paths
) -> tuple[Paths, float]:
    """The paths in use plus each pair's shortest, and the cost of all trips on shortest paths."""
    room = old.first_path[-1] + len(trips)
    first_path, first_link = np.zeros(len(trips) + 1, np.int64), np.zeros(room + 1, np.int64)
    flow, links = np.zeros(room), np.empty(2 * old.first_link[old.first_path[-1]], np.uint32)
    count, end, least = 0, 0, 0.0
    for destination in range(len(graph.end_only)):
        if graph.first_pair[destination] == graph.first_pair[destination + 1]:
            continue
        distance, next_link = shortest_to(graph, cost, destination)
        subtotal = 0.0
        for pair in range(graph.first_pair[destination], graph.first_pair[destination + 1]):
            begin, stop = old.first_path[pair], old.first_path[pair + 1]
            needed = end + old.first_link[stop] - old.first_link[begin] + len(distance)
            if needed > len(links):
                links = np.concatenate((links, np.empty(needed, np.uint32)))
            is_known = False
            for path in range(begin, stop):
                if old.flow[path] > 0:
                    is_shortest = True
                    for position in range(old.first_link[path], old.first_link[path + 1]):
                        link = old.links[position]
                        is_shortest &= next_link[graph.tail[link]] == link
                        links[end] = link
                        end += 1
                    is_known |= is_shortest
                    flow[count], first_link[count + 1] = old.flow[path], end
                    count += 1
            node = graph.origin[graph.pairs[pair]]
            subtotal += trips[pair] * distance[node]
            if not is_known:
                while node != destination:
                    links[end] = next_link[node]
                    node = graph.head[next_link[node]]
                    end += 1
                flow[count], first_link[count + 1] = trips[pair] if begin == stop else 0.0, end
                count += 1
            first_path[pair + 1] = count
        least += subtotal
    return Paths(first_path, first_link, flow, links), least
