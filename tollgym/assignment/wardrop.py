"""Wardrop's equilibrium, by gradient projection on paths.

Each round adds every pair's shortest path to the paths that it uses, then passes repeatedly over
the pairs that have a choice, moving flow to the cheapest path by Newton steps. Where trips answer
to costs, each pass also changes their number, and moves them among periods (`period_shifts.py`).

Classes that feel tolls differently have pairs and paths of their own, on the same links.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tollgym.assignment.balancing import Traffic, equalise, reload
from tollgym.assignment.demand import FIXED, Demand
from tollgym.assignment.path_sets import Paths, add_shortest_paths, choices_among, joined, no_paths
from tollgym.assignment.period_shifts import equalise_day, period_choice, wanted_trips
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
_NEAR = 0.05  # the change of costs up to which it pays to repair the last trees of shortest paths
_LEAST_SHARE = 1e-30  # of a class, whose trips are divided by


class ClassTolls(NamedTuple):
    """What sets classes apart. With one class, its tolls can be part of the curves instead."""

    shares: Floats = np.ones(1)  # (classes,)
    tolls: Floats = np.zeros((1, 0))  # (classes, links) as each class feels them; no links for none


ALIKE = ClassTolls()


@dataclass(frozen=True)
class WardropFlows:
    """Link flows and their relative gap."""

    flows: Floats  # (links,)
    trips: Floats  # (classes, pairs)
    shares: Floats  # (classes,) of the usual trips
    gap: float
    paths: tuple[Paths, ...]  # one way to split the flows among the pairs, class by class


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
    classes: ClassTolls = ALIKE,
) -> WardropFlows:
    """Solve until (total cost - total cost on shortest paths) / total cost is at most `tol`.

    Where trips answer to costs, the gap also has the share of them that would choose another
    period or none. `start` is a solution on the same graph, for one class or for these. The solver
    then begins with its paths, and fixed trips use them in its proportions.
    """
    return solve_until(
        graph, trips, curves, lambda now: now.best.gap <= tol, demand, start, classes
    )


def solve_until(
    graph: Graph,
    trips: Floats,
    curves: Curves,
    is_enough: Callable[[Round], bool],
    demand: Demand = FIXED,
    start: WardropFlows | None = None,
    classes: ClassTolls = ALIKE,
) -> WardropFlows:
    """Solve until a round is enough, or rounding lets the gap fall no further."""
    curves, shares = curves.copy(), np.maximum(classes.shares, _LEAST_SHARE)
    usual = np.outer(shares, trips)
    given = graph, usual, np.array(classes.tolls)
    groups = _ElasticGroups(*given, demand) if demand.classes else _Groups(*given)
    traffic = Traffic(*np.zeros((3, len(graph.tail))))
    if start:
        groups.begin_with(start)
        traffic.flows[:] = start.flows
    reload(no_paths(0), traffic.flows, curves, traffic)
    found = groups.search(traffic.cost)

    best, made, least_gap, stalled, work, has_crept = traffic.flows, usual, np.inf, 0, 0, False
    search_work = _SEARCH_WORK * len(graph.destinations) * len(graph.out_links)
    with progress("Solving Wardrop's equilibrium"):
        for _ in range(_MAX_ROUNDS):
            total = reload(found.choices, found.fixed_flows, curves, traffic)
            found = groups.search(traffic.cost)
            total += found.paid
            gap = (max(total - found.least, 0.0) / total if total else 0.0) + found.misplaced
            stalled, work = stalled + 1, work + search_work
            if gap < least_gap:
                best, made, least_gap, stalled = traffic.flows.copy(), groups.trips(), gap, 0
            solved = WardropFlows(frozen(best), frozen(made), shares, least_gap, (*groups.paths,))
            if stalled > _PATIENCE or is_enough(Round(solved, work, has_crept)):
                break
            passes = groups.balance(found.choices, curves, traffic, _PASS_TARGET * gap, total)
            work += min(passes + 1, _MAX_PASSES) * found.size
            has_crept |= passes == _MAX_PASSES
    return solved


def pair_totals(graph: Graph, solved: WardropFlows, values: Floats) -> Floats:
    """The sum of `values`, (links,), over the routes of all of a pair's trips, (classes, pairs)."""
    paths, totals = joined(solved.paths), np.empty(solved.trips.shape)
    by_path = paths.flow * np.add.reduceat(values[paths.links], paths.first_link[:-1])
    totals[:, graph.pairs] = np.add.reduceat(by_path, paths.first_path[:-1]).reshape(totals.shape)
    return totals


def class_flows(solved: WardropFlows) -> Floats:
    """One way to split the flows among the classes, (classes, links)."""
    by_group = [
        np.bincount(paths.links, paths.flow.repeat(np.diff(paths.first_link)), len(solved.flows))
        for paths in solved.paths
    ]
    return np.reshape(by_group, (len(solved.trips), -1, len(solved.flows))).sum(axis=1)


class _Found(NamedTuple):
    """What a search for shortest paths leaves."""

    choices: Paths  # as in `Choices`, as are the next two
    fixed_flows: Floats
    size: int
    least: float  # the cost of all trips on their shortest paths
    paid: float  # the classes' tolls on the paths that they use
    misplaced: float = 0.0  # the share of trips that would choose another period or none


class _Groups:
    """All paths, in groups of one class and some destinations, which threads share out.

    The groups depend on the network alone, so no sum depends on how many threads there are.
    """

    def __init__(self, graph: Graph, trips: Floats, tolls: Floats) -> None:
        self._graph, self._usual, self._tolls = graph, trips, tolls
        self._trips = np.ascontiguousarray(trips[:, graph.pairs])  # in the order of the paths
        pairs, destinations = np.diff(graph.first_pair), graph.destinations
        worthwhile = max(len(destinations) * len(graph.tail) // _LINKS_PER_GROUP, 1)
        count = min(worthwhile, len(destinations), _MAX_GROUPS)
        # A power of two divides evenly among most machines' cores.
        self._destinations = np.array_split(destinations, 1 << count.bit_length() - 1)
        self.paths = [no_paths(int(pairs[ends].sum())) for ends in self._destinations] * len(trips)
        self._trees = [  # a search that is worth sharing out is worth keeping for the next round
            np.empty((len(ends) * (count > 1), len(graph.node)), np.uint32)
            for ends in self._destinations * len(trips)
        ]
        self._last_cost = np.full(len(graph.tail), np.inf)
        self._places: tuple[Integers, ...] = ()

    def begin_with(self, start: WardropFlows, wanted: Floats | None = None) -> None:
        """Take over the paths of a solution, scaled to the trips `wanted`: by default the usual."""
        wanted = (self._trips if wanted is None else wanted[:, self._graph.pairs]).ravel()
        for group in range(len(self.paths)):
            paths = start.paths[group % len(start.paths)]
            made = np.add.reduceat(paths.flow, paths.first_path[:-1])
            scale = np.divide(wanted[: len(made)], made, np.zeros(len(made)), where=made > 0)
            flow, wanted = paths.flow * scale.repeat(np.diff(paths.first_path)), wanted[len(made) :]
            self.paths[group] = paths._replace(flow=flow)

    def search(self, cost: Floats) -> _Found:
        """Add every pair's shortest path."""
        count = len(self.paths)
        waiting, least, paid, found = iter(range(count)), np.zeros(count), [0.0] * count, {}
        is_near = abs(cost - self._last_cost).sum() < _NEAR * cost.sum()
        repairs, self._last_cost = bool(is_near and len(self._trees[0])), cost.copy()

        def work() -> None:
            for group in waiting:
                row, part = divmod(group, len(self._destinations))
                given = self._destinations[part], self._trips[row], cost, self._tolls[row]
                self.paths[group], least[group], paid[group] = add_shortest_paths(
                    self._graph, *given, self._trees[group], repairs, self.paths[group]
                )
                found[group] = choices_among(self.paths[group], len(cost))

        run_parts(work, [()] * min(available_cores(), count))
        choices, self._places, sizes, flows = zip(*(found[n] for n in range(count)), strict=True)
        totals = float(least.cumsum()[-1]), math.fsum(paid)
        return _Found(joined(choices), sum(flows[1:], flows[0]), sum(sizes), *totals)

    def trips(self) -> Floats:
        """The trips at the last search, (classes, pairs) in the order of the demand."""
        return self._usual

    def balance(
        self, choices: Paths, curves: Curves, traffic: Traffic, gap: float, total: float
    ) -> int:
        """Balance the last search's choices to this gap. Returns how many passes fell short."""
        passes = equalise(choices, curves, traffic, gap * total, _MAX_PASSES)
        flow = choices.flow
        for paths, places in zip(self.paths, self._places, strict=True):
            paths.flow[places], flow = flow[: len(places)], flow[len(places) :]
        return passes


class _ElasticGroups(_Groups):
    """The same where trips answer to costs, so that the flow on every link can change."""

    def __init__(self, graph: Graph, trips: Floats, tolls: Floats, demand: Demand) -> None:
        super().__init__(graph, trips, tolls)
        self._day = period_choice(demand, trips, np.argsort(graph.pairs))

    def begin_with(self, start: WardropFlows, wanted: Floats | None = None) -> None:
        """As above, but with the solution's own trips if it had these classes."""
        super().begin_with(start, start.trips if len(start.trips) == len(self._trips) else wanted)

    def search(self, cost: Floats) -> _Found:
        """As above, but the choices are all paths, with all their links."""
        paid = super().search(cost).paid
        paths, (demand, usual, place) = joined(self.paths), self._day
        by_path = np.add.reduceat(cost[paths.links], paths.first_link[:-1]) + paths.toll
        least = np.minimum.reduceat(by_path, paths.first_path[:-1])
        made = np.add.reduceat(paths.flow, paths.first_path[:-1])
        self._trips = made.reshape(self._trips.shape)
        misplaced = abs(made[place] - wanted_trips(demand, usual, least[place])).sum() / usual.sum()
        totals = float((made * least).sum()), paid, float(misplaced)
        return _Found(paths, np.zeros(len(cost)), len(paths.links), *totals)

    def trips(self) -> Floats:
        """As above, but those that are made."""
        trips = np.empty(self._trips.shape)
        trips[:, self._graph.pairs] = self._trips
        return trips

    def balance(
        self, choices: Paths, curves: Curves, traffic: Traffic, gap: float, total: float
    ) -> int:
        """As above, and among periods and staying at home."""
        total = total or 1.0  # nobody travels, or it costs nothing
        trip_cost = total / self._day.usual_trips.sum()
        passes = equalise_day(
            choices, curves, traffic, self._day, trip_cost, gap * total, _MAX_PASSES
        )
        flow = choices.flow
        for paths in self.paths:
            paths.flow[:], flow = flow[: len(paths.flow)], flow[len(paths.flow) :]
        return passes
