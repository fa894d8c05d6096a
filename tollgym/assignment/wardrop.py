"""Wardrop's equilibrium, by gradient projection on paths.

Each round adds every pair's shortest path to the paths that it uses, then passes repeatedly over
the pairs that have a choice, moving flow to the cheapest path by Newton steps.

Where trips answer to costs, a pair has the trips that it would make at no cost, and one more path:
staying at home, on a link of its own whose latency is the inverse of the demand. With periods,
each pass moves trips among a pair's periods instead, and to and from home (`period_shifts.py`).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tollgym.assignment.balancing import Traffic, equalise, reload
from tollgym.assignment.demand import FIXED, Demand
from tollgym.assignment.path_sets import Paths, add_shortest_paths, choices_among, joined, no_paths
from tollgym.assignment.period_shifts import PeriodChoice, equalise_day, wanted_trips
from tollgym.network.latency import Curves
from tollgym.network.paths import Graph
from tollgym.support.arrays import Floats, Integers, frozen
from tollgym.support.progress import progress
from tollgym.support.threads import available_cores, run_parts

_LINKS_PER_GROUP = 100_000  # over all destinations: less work does not pay for waking a thread
_MAX_GROUPS, _MAX_ROUNDS, _MAX_PASSES = 32, 1000, 600
_SEARCH_WORK = 2  # a link in a search for shortest paths takes as long as so many in a pass
_PATIENCE = 50  # rounds without a better gap, after which rounding has had the last word
_PASS_TARGET = 0.1  # passes stop at this share of the round's gap: the rest needs new paths


@dataclass(frozen=True)
class WardropFlows:
    """Link flows and their relative gap."""

    flows: Floats  # (links,)
    trips: Floats  # (pairs,)
    gap: float
    paths: tuple[Paths, ...]  # one way to split the flows among the pairs


@dataclass(frozen=True)
class Round:
    """The solver's progress."""

    best: WardropFlows  # so far
    work: int  # so far, in visits to a link of a path
    has_crept: bool  # whether any balancing has run out of passes


def solve_wardrop(
    graph: Graph,
    trips: Floats,
    curves: Curves,
    tol: float,
    demand: Demand = FIXED,
    start: WardropFlows | None = None,
) -> WardropFlows:
    """Solve until (total cost - total cost on shortest paths) / total cost is at most `tol`.

    With periods, the gap also has the share of trips that would choose another period or none.
    `start` is a solution for the same graph, trips and demand under other curves. The solver
    then begins with its paths.
    """
    return solve_until(graph, trips, curves, lambda now: now.best.gap <= tol, demand, start)


def solve_until(
    graph: Graph,
    trips: Floats,
    curves: Curves,
    is_enough: Callable[[Round], bool],
    demand: Demand = FIXED,
    start: WardropFlows | None = None,
) -> WardropFlows:
    """Solve until a round is enough, or rounding lets the gap fall no further."""
    links, has_periods = len(graph.tail), bool(len(demand.copies.members))
    elastic = np.flatnonzero(demand.sensitivity * (not has_periods))
    slopes, ones = (trips[elastic] * demand.sensitivity[elastic]), np.ones(len(elastic))
    curves = Curves(*np.concatenate([curves, [0 * ones, 1 / slopes, ones, ones]], axis=1))
    most, home = trips.copy(), np.full(len(trips), -1)
    most[elastic] += slopes * demand.usual_cost[elastic]
    home[elastic] = links + np.arange(len(elastic))
    own = graph, most[graph.pairs], home[graph.pairs]
    groups = _DayGroups(*own, demand) if has_periods else _Groups(*own)
    if start:
        groups.paths = list(start.paths)  # a search copies them before any flow is moved

    traffic = Traffic(*np.zeros((3, len(curves.constant))))
    reload(no_paths(0), traffic.flows, curves, traffic)
    choices, fixed_flows, size, _ = groups.search(traffic.cost)
    best, made, least_gap, stalled, work, has_crept = traffic.flows, most, np.inf, 0, 0, False
    search_work = _SEARCH_WORK * len(graph.destinations) * len(graph.out_links)
    with progress("Solving Wardrop's equilibrium"):
        for _ in range(_MAX_ROUNDS):
            total = reload(choices, fixed_flows, curves, traffic)
            choices, fixed_flows, size, least = groups.search(traffic.cost)
            gap = (max(total - least, 0.0) / total if total else 0.0) + groups.misplaced
            stalled, work = stalled + 1, work + search_work
            if gap < least_gap:
                best, least_gap, stalled = traffic.flows.copy(), gap, 0
                made = groups.trips()
                made[elastic] = np.maximum(most[elastic] - best[links:], 0.0)
            solved = WardropFlows(frozen(best[:links]), frozen(made), least_gap, (*groups.paths,))
            if stalled > _PATIENCE or is_enough(Round(solved, work, has_crept)):
                break
            passes = groups.balance(choices, curves, traffic, _PASS_TARGET * gap, total)
            work += min(passes + 1, _MAX_PASSES) * size
            has_crept |= passes == _MAX_PASSES
    return solved


def pair_totals(graph: Graph, solved: WardropFlows, values: Floats) -> Floats:
    """The sum of `values`, (links,), over the routes of all of each pair's trips, (pairs,)."""
    (first_path, first_link, flow, links), totals = joined(solved.paths), np.empty(len(graph.pairs))
    met = np.append(values, np.zeros(len(graph.pairs)))[links]  # 0 at home
    by_path = flow * np.add.reduceat(met, first_link[:-1])
    totals[graph.pairs] = np.add.reduceat(by_path, first_path[:-1])
    return totals


class _Groups:
    """All paths, in groups of destinations that threads share out.

    The groups depend on the network alone, so no sum depends on how many threads there are.
    """

    misplaced = 0.0  # the share of trips that would choose another period, at the last search

    def __init__(self, graph: Graph, trips: Floats, home: Integers) -> None:
        self._graph, self._trips, self._home = graph, trips, home
        pairs = np.diff(graph.first_pair)
        destinations = np.flatnonzero(pairs)
        worthwhile = max(len(destinations) * len(graph.tail) // _LINKS_PER_GROUP, 1)
        count = min(worthwhile, len(destinations), _MAX_GROUPS)
        # A power of two divides evenly among most machines' cores.
        self._destinations = np.array_split(destinations, 1 << count.bit_length() - 1)
        self.paths = [no_paths(int(pairs[own].sum())) for own in self._destinations]
        self._places: tuple[Integers, ...] = ()

    def search(self, cost: Floats) -> tuple[Paths, Floats, int, float]:
        """Add shortest paths. Returns their `Choices` but the places, and all trips' least cost."""
        count = len(self.paths)
        waiting, least, found = iter(range(count)), np.zeros(count), {}

        def work() -> None:
            for group in waiting:
                own = self._destinations[group], self._trips, self._home, cost, self.paths[group]
                self.paths[group], least[group] = add_shortest_paths(self._graph, *own)
                found[group] = choices_among(self.paths[group], len(cost))

        run_parts(work, [()] * min(available_cores(), count))
        choices, self._places, sizes, flows = zip(*(found[n] for n in range(count)), strict=True)
        return joined(choices), sum(flows[1:], flows[0]), sum(sizes), float(least.cumsum()[-1])

    def trips(self) -> Floats:
        """Each pair's trips, with those that stay at home on a link, in the order of the demand."""
        trips = np.empty(len(self._trips))
        trips[self._graph.pairs] = self._trips
        return trips

    def balance(
        self, choices: Paths, curves: Curves, traffic: Traffic, gap: float, total: float
    ) -> int:
        """Balance the last search's choices to this gap. Returns how many passes fell short."""
        passes = equalise(choices, curves, traffic, gap * total, _MAX_PASSES)
        flow = choices.flow
        for paths, places in zip(self.paths, self._places, strict=True):
            paths.flow[places], flow = flow[: len(places)], flow[len(places) :]
        return passes


class _DayGroups(_Groups):
    """The same where trips choose their period, so that the flow on every link can change."""

    def __init__(self, graph: Graph, trips: Floats, home: Integers, demand: Demand) -> None:
        super().__init__(graph, trips, home)
        self._day = PeriodChoice(demand, self.trips(), np.argsort(graph.pairs))

    def search(self, cost: Floats) -> tuple[Paths, Floats, int, float]:
        """As above, but the choices are all paths, with all their links."""
        super().search(cost)
        paths, (demand, usual, place) = joined(self.paths), self._day
        by_path = np.add.reduceat(cost[paths.links], paths.first_link[:-1])
        least = np.minimum.reduceat(by_path, paths.first_path[:-1])
        self._trips = np.add.reduceat(paths.flow, paths.first_path[:-1])
        wanted = wanted_trips(demand, usual, least[place])
        self.misplaced = float(abs(self._trips[place] - wanted).sum() / usual.sum())
        return paths, np.zeros(len(cost)), len(paths.links), float((self._trips * least).sum())

    def balance(
        self, choices: Paths, curves: Curves, traffic: Traffic, gap: float, total: float
    ) -> int:
        """As above, and among periods."""
        total = total or 1.0  # nobody travels, or it costs nothing
        trip_cost = total / self._day.usual_trips.sum()
        passes = equalise_day(
            choices, curves, traffic, self._day, trip_cost, gap * total, _MAX_PASSES
        )
        flow = choices.flow
        for paths in self.paths:
            paths.flow[:], flow = flow[: len(paths.flow)], flow[len(paths.flow) :]
        return passes
