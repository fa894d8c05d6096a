"""Wardrop's equilibrium, by gradient projection on paths.

Each round adds every pair's shortest path to the paths that it uses, then passes repeatedly over
the pairs that have a choice, moving flow to the cheapest path by Newton steps.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tollgym.arrays import Floats, Indices, Integers, frozen
from tollgym.compiled.jit import compiled, kernel
from tollgym.memo import remembered
from tollgym.network.latency import Curves, link_delay, link_slope
from tollgym.network.network import Network
from tollgym.network.paths import Graph, shortest_to
from tollgym.progress import progress

_MAX_ROUNDS = 1000
_PATIENCE = 50  # rounds without a better gap, after which rounding has had the last word
_MAX_PASSES = 40
_PASS_TARGET = 0.02  # passes stop at this share of the round's gap: the rest needs new paths


@dataclass(frozen=True)
class WardropFlows:
    """Link flows and their relative gap."""

    flows: Floats  # (links,)
    gap: float


class _Paths(NamedTuple):
    first_path: Integers  # (pairs + 1,) in the order of Graph.pairs
    first_link: Integers  # (paths + 1,)
    flow: Floats  # (paths,)
    links: Indices


class _Traffic(NamedTuple):
    flows: Floats  # (links,)
    cost: Floats  # (links,)
    slope: Floats  # (links,)


def wardrop_baseline(network: Network, *, optimum: bool) -> WardropFlows:
    """The untolled equilibrium or the system optimum, solved once in a process."""
    curves = network._curves.marginal() if optimum else network._curves
    return remembered(
        ("wardrop", network._fingerprint, optimum),
        lambda: solve_wardrop(network._graph, network._trips, curves, 1e-12),
    )


def solve_wardrop(graph: Graph, trips: Floats, curves: Curves, tol: float) -> WardropFlows:
    """Solve until (total cost - total cost on shortest paths) / total cost is at most `tol`."""
    curves, trips = curves.copy(), trips[graph.pairs]
    traffic = _Traffic(*np.zeros((3, len(graph.tail))))
    paths = _Paths(
        np.zeros(len(trips) + 1, np.int64), np.zeros(1, np.int64), np.zeros(0), graph.tail[:0]
    )
    _reload(paths, curves, traffic)
    paths, _ = _add_shortest_paths(graph, trips, traffic.cost, paths)
    best, stalled = WardropFlows(traffic.flows, np.inf), 0
    with progress("Solving Wardrop's equilibrium"):
        for _ in range(_MAX_ROUNDS):
            total = _reload(paths, curves, traffic)
            paths, least = _add_shortest_paths(graph, trips, traffic.cost, paths)
            gap = max(total - least, 0.0) / total if total else 0.0
            stalled += 1
            if gap < best.gap:
                best, stalled = WardropFlows(frozen(traffic.flows.copy()), gap), 0
            if gap <= tol or stalled > _PATIENCE:
                break
            _equalise(paths, curves, traffic, _PASS_TARGET * gap * total)
    return best


@kernel
def _set_flow(curves: Curves, traffic: _Traffic, link: int, flow: float) -> None:
    traffic.flows[link] = max(flow, 0.0)
    traffic.cost[link] = curves.constant[link] + link_delay(curves, link, traffic.flows[link])
    traffic.slope[link] = link_slope(curves, link, traffic.flows[link])


@kernel
def _reload(paths: _Paths, curves: Curves, traffic: _Traffic) -> float:
    """Sum the link flows afresh, so that rounding cannot build up. Returns the total cost."""
    for link in range(len(traffic.flows)):
        traffic.flows[link] = 0.0
    for path in range(paths.first_path[-1]):
        for position in range(paths.first_link[path], paths.first_link[path + 1]):
            traffic.flows[paths.links[position]] += paths.flow[path]
    total = 0.0
    for link in range(len(traffic.flows)):
        _set_flow(curves, traffic, link, traffic.flows[link])
        total += traffic.flows[link] * traffic.cost[link]
    return total


@compiled
def _add_shortest_paths(
    graph: Graph, trips: Floats, cost: Floats, old: _Paths
) -> tuple[_Paths, float]:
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
    return _Paths(first_path, first_link, flow, links), least


@kernel
def _path_cost(paths: _Paths, cost: Floats, path: int) -> float:
    total = 0.0
    for position in range(paths.first_link[path], paths.first_link[path + 1]):
        total += cost[paths.links[position]]
    return total


@kernel
def _shift(
    paths: _Paths, curves: Curves, traffic: _Traffic, source: int, target: int, sign: Floats
) -> None:
    """Move flow from `source` to `target` until they cost about the same. `sign` is scratch."""
    leaving = paths.links[paths.first_link[source] : paths.first_link[source + 1]]
    joining = paths.links[paths.first_link[target] : paths.first_link[target + 1]]
    for link in leaving:
        sign[link] -= 1.0
    for link in joining:
        sign[link] += 1.0
    excess, slope = 0.0, 0.0
    for links in (leaving, joining):
        for link in links:
            excess -= sign[link] * traffic.cost[link]
            slope += abs(sign[link]) * traffic.slope[link]

    moved = 0.0
    wanted = min(paths.flow[source], excess / slope) if excess > 0 else 0.0
    while wanted != moved:
        remaining = 0.0
        for links in (leaving, joining):
            for link in links:
                if sign[link]:
                    flow = traffic.flows[link] + sign[link] * (wanted - moved)
                    _set_flow(curves, traffic, link, flow)
                    remaining -= sign[link] * traffic.cost[link]
        moved = wanted
        # A Newton step onto an empty link, whose slope is still flat, can overshoot by far.
        if remaining < -0.5 * excess and moved > 1e-12 * paths.flow[source]:
            wanted = 0.5 * moved
    paths.flow[source] -= moved
    paths.flow[target] += moved
    for links in (leaving, joining):
        for link in links:
            sign[link] = 0.0


@compiled
def _equalise(paths: _Paths, curves: Curves, traffic: _Traffic, target: float) -> None:
    """Balance the known paths until the cost above each pair's cheapest is at most `target`."""
    sign, choosing = np.zeros(len(traffic.flows)), np.empty(len(paths.first_path), np.int64)
    count = 0
    for pair in range(len(paths.first_path) - 1):
        if paths.first_path[pair + 1] - paths.first_path[pair] > 1:
            choosing[count] = pair
            count += 1
    for _ in range(_MAX_PASSES):
        total_excess = 0.0
        for pair in choosing[:count]:
            begin, stop = paths.first_path[pair], paths.first_path[pair + 1]
            cheapest, least, paid, trips = begin, np.inf, 0.0, 0.0
            for path in range(begin, stop):
                cost = _path_cost(paths, traffic.cost, path)
                paid += paths.flow[path] * cost
                trips += paths.flow[path]
                if cost < least:
                    cheapest, least = path, cost
            excess = paid - trips * least
            total_excess += excess
            if excess * count > 0.1 * target:
                for path in range(begin, stop):
                    if path != cheapest and paths.flow[path] > 0:
                        _shift(paths, curves, traffic, path, cheapest, sign)
        if total_excess <= target:
            break
