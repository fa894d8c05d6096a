"""Wardrop's equilibrium, by gradient projection on paths.

Each round adds every pair's shortest path to the paths that it uses, then passes repeatedly over
the pairs that have a choice, moving flow to the cheapest path by Newton steps.

Where trips answer to costs, a pair has the trips that it would make at no cost, and one more path:
staying at home, on a link of its own whose latency is the inverse of the demand.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tollgym.assignment.balancing import Paths, Traffic, equalise, reload
from tollgym.assignment.demand import FIXED, Demand
from tollgym.compiled.jit import compiled
from tollgym.network.latency import Curves
from tollgym.network.paths import Graph, shortest_to
from tollgym.support.arrays import Floats, Integers, frozen
from tollgym.support.progress import progress
from tollgym.support.threads import available_cores, run_parts

_LINKS_PER_THREAD = 100_000  # over all destinations: less work does not pay for waking a thread
_MAX_ROUNDS, _MAX_PASSES = 1000, 600
_SEARCH_WORK = 2  # a link in a search for shortest paths takes as long as so many in a pass
_PATIENCE = 50  # rounds without a better gap, after which rounding has had the last word
_PASS_TARGET = 0.1  # passes stop at this share of the round's gap: the rest needs new paths


@dataclass(frozen=True)
class WardropFlows:
    """Link flows and their relative gap."""

    flows: Floats  # (links,)
    trips: Floats  # (pairs,)
    gap: float
    paths: Paths  # one way to split the flows among the pairs


@dataclass(frozen=True)
class Round:
    """The solver's progress."""

    best: WardropFlows  # so far
    work: int  # so far, in visits to a link of a path
    has_crept: bool  # whether the last balancing ran out of passes


def solve_wardrop(
    graph: Graph, trips: Floats, curves: Curves, tol: float, demand: Demand = FIXED
) -> WardropFlows:
    """Solve until (total cost - total cost on shortest paths) / total cost is at most `tol`."""
    return solve_until(graph, trips, curves, lambda now: now.best.gap <= tol, demand)


def solve_until(
    graph: Graph,
    trips: Floats,
    curves: Curves,
    is_enough: Callable[[Round], bool],
    demand: Demand = FIXED,
) -> WardropFlows:
    """Solve until a round is enough, or rounding lets the gap fall no further."""
    links, elastic = len(graph.tail), np.flatnonzero(demand.sensitivity)
    slopes, ones = (trips[elastic] * demand.sensitivity[elastic]), np.ones(len(elastic))
    curves = Curves(*np.concatenate([curves, [0 * ones, 1 / slopes, ones, ones]], axis=1))
    most, home = trips.copy(), np.full(len(trips), -1)
    most[elastic] += slopes * demand.usual_cost[elastic]
    home[elastic] = links + np.arange(len(elastic))
    by_destination = most[graph.pairs], home[graph.pairs]

    traffic = Traffic(*np.zeros((3, len(curves.constant))))
    paths = Paths(
        np.zeros(len(trips) + 1, np.int64), np.zeros(1, np.int64), np.zeros(0), graph.tail[:0]
    )
    reload(paths, curves, traffic)
    paths, _ = _add_shortest_paths(graph, *by_destination, traffic.cost, paths)
    best, least_gap, stalled, work, passes = traffic.flows, np.inf, 0, 0, 0
    search_work = _SEARCH_WORK * int(np.count_nonzero(np.diff(graph.first_pair))) * links
    with progress("Solving Wardrop's equilibrium"):
        for _ in range(_MAX_ROUNDS):
            total = reload(paths, curves, traffic)
            paths, least = _add_shortest_paths(graph, *by_destination, traffic.cost, paths)
            gap = max(total - least, 0.0) / total if total else 0.0
            stalled, work = stalled + 1, work + search_work
            if gap < least_gap:
                best, least_gap, stalled = traffic.flows.copy(), gap, 0
            made = most.copy()
            made[elastic] = np.maximum(most[elastic] - best[links:], 0.0)
            solved = WardropFlows(frozen(best[:links]), frozen(made), least_gap, paths)
            if stalled > _PATIENCE or is_enough(Round(solved, work, passes == _MAX_PASSES)):
                break
            passes, visits = equalise(
                paths, curves, traffic, _PASS_TARGET * gap * total, _MAX_PASSES
            )
            work += visits
    return solved


def pair_totals(graph: Graph, solved: WardropFlows, values: Floats) -> Floats:
    """The sum of `values`, (links,), over the routes of all of each pair's trips, (pairs,)."""
    first_path, first_link, flow, links = solved.paths
    count, totals = first_path[-1], np.empty(len(graph.pairs))
    met = np.append(values, np.zeros(len(graph.pairs)))[links[: first_link[count]]]  # 0 at home
    by_path = flow[:count] * np.add.reduceat(met, first_link[:count])
    totals[graph.pairs] = np.add.reduceat(by_path, first_path[:-1])
    return totals


def _add_shortest_paths(
    graph: Graph, trips: Floats, home: Integers, cost: Floats, old: Paths
) -> tuple[Paths, float]:
    """The paths in use plus each pair's shortest, and the cost of all trips on shortest paths.

    `home` is the link on which each pair stays at home, or -1. Threads share out the
    destinations, and the result does not depend on how many there are.
    """
    destinations = np.flatnonzero(np.diff(graph.first_pair))
    worthwhile = len(destinations) * len(graph.tail) // _LINKS_PER_THREAD
    groups = np.array_split(
        destinations, max(min(available_cores(), worthwhile, len(destinations)), 1)
    )
    least, found = np.zeros(len(graph.end_only)), {}

    def search(number: int) -> None:
        found[number] = _add_paths_to(graph, groups[number], trips, home, cost, old, least)

    run_parts(search, [(number,) for number in range(len(groups))])
    if len(groups) == 1:
        return found[0], float(least.cumsum()[-1])
    first_path, first_link, flow, links = zip(*map(found.get, range(len(groups))), strict=True)  # type: ignore[misc]
    paths = Paths(_joined(first_path), _joined(first_link), *map(np.concatenate, (flow, links)))
    return paths, float(least.cumsum()[-1])


def _joined(starts: Sequence[Integers]) -> Integers:
    """Lists of where things start, each from 0 and with its end, as one."""
    offsets = np.cumsum([0, *(own[-1] for own in starts)])
    return np.concatenate(
        [*(own[:-1] + at for own, at in zip(starts, offsets, strict=False)), offsets[-1:]]
    )


@compiled
def _add_paths_to(
    graph: Graph,
    destinations: Integers,
    trips: Floats,
    home: Integers,
    cost: Floats,
    old: Paths,
    least: Floats,
) -> Paths:
    """`_add_shortest_paths` for neighbouring destinations, whose costs go into `least`."""
    first, last = (
        np.int64(graph.first_pair[destinations[0]]),
        np.int64(graph.first_pair[destinations[-1] + 1]),
    )
    room = old.first_path[last] - old.first_path[first] + last - first
    first_path, first_link = np.zeros(last - first + 1, np.int64), np.zeros(room + 1, np.int64)
    known = old.first_link[old.first_path[last]] - old.first_link[old.first_path[first]]
    flow, links = np.zeros(room), np.empty(2 * known, np.uint32)
    count, end = 0, 0
    for destination in destinations:
        distance, next_link = shortest_to(graph, cost, destination)
        subtotal = 0.0
        for pair in range(graph.first_pair[destination], graph.first_pair[destination + 1]):
            begin, stop = old.first_path[pair], old.first_path[pair + 1]
            needed = end + old.first_link[stop] - old.first_link[begin] + len(distance)
            if needed > len(links):
                links = np.concatenate((links, np.empty(needed, np.uint32)))
            node = graph.origin[graph.pairs[pair]]
            stays = home[pair] >= 0 and cost[home[pair]] < distance[node]
            is_known = False
            for path in range(begin, stop):
                if old.flow[path] > 0:
                    is_shortest = True
                    for position in range(old.first_link[path], old.first_link[path + 1]):
                        link = old.links[position]
                        if stays or link == home[pair]:
                            is_shortest &= stays and link == home[pair]
                        else:
                            is_shortest &= next_link[graph.tail[link]] == link
                        links[end] = link
                        end += 1
                    is_known |= is_shortest
                    flow[count], first_link[count + 1] = old.flow[path], end
                    count += 1
            subtotal += trips[pair] * (cost[home[pair]] if stays else distance[node])
            if not is_known:
                if stays:
                    links[end] = home[pair]
                    end += 1
                while node != destination and not stays:
                    links[end] = next_link[node]
                    node = graph.head[next_link[node]]
                    end += 1
                flow[count], first_link[count + 1] = trips[pair] if begin == stop else 0.0, end
                count += 1
            first_path[np.int64(pair) - first + 1] = count
        least[destination] = subtotal
    return Paths(first_path, first_link[: count + 1], flow[:count], links[:end])
