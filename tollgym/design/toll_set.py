"""Of all the tolls that bring Wardrop's optimum, the cheapest, the lowest or the fewest.

As in Hearn and Ramana (1998), tolls τ bring the optimal flows x if there are potentials π_d, one
for each destination, with

    π_d(tail of a) - π_d(head of a) ≤ s_a + τ_a     no route is cheaper than π_d says
    Σ x_a·(s_a + τ_a) ≤ Σ trips·π_d(origin)         and the routes in use cost no more

Tolls that the network charges already count in s, and τ ≥ 0 comes on top.
"""

import math
import time
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from tollgym.assignment.equilibria import Assignment
from tollgym.design.problem import DesignProblem
from tollgym.network.network import indexed
from tollgym.network.paths import trip_costs
from tollgym.network.periods import flat_trips
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError

_SLACK = 1e-11  # of the total cost, for the optimum's own gap
_NO_TOLL = 1e-7  # of the mean trip's cost
_MAX_ROWS = 2_000_000
_SOLVED, _INFEASIBLE = 0, 2  # SciPy's statuses


class TollSet:
    """The linear program, in units of the mean trip's cost. Its columns are τ, π and any more."""

    def __init__(self, problem: DesignProblem, optimum: Assignment, time_limit: float) -> None:
        graph, curves, _, _ = indexed(problem.network)
        self._deadline, self._links = time.monotonic() + time_limit, len(graph.tail)
        latency, trips = curves.latency(optimum.flows), flat_trips(problem.network, optimum.trips)
        costs = trip_costs(graph, latency + optimum.tolls + problem.network.tolls)
        charged = problem.network.tolls * problem.toll_weights[0]
        latency = latency + charged
        unit = float(costs @ trips / trips.sum())
        self._unit = unit / problem.toll_weights[0]  # of a toll as it is posted
        self._flows, self._ceilings = optimum.flows / trips.sum(), problem.ceilings / self._unit
        self._dearest = float((costs.max() + charged.sum()) / unit)

        nodes, destinations = len(graph.node), graph.destinations
        heads = graph.head[graph.in_links]
        by_link = np.argsort(graph.in_links, kind="stable")
        is_open = (~graph.end_only[heads] | (heads == destinations[:, None]))[:, by_link]
        if is_open.sum() > _MAX_ROWS:
            raise InputError(
                f"least at beta=inf takes a constraint for each link and destination, and is "
                f"limited to {_MAX_ROWS:,}; {problem.network.name} has {is_open.sum():,}. "
                "Use a finite beta"
            )
        layer, exits = np.nonzero(is_open)
        link, tail = graph.in_links[by_link[exits]], graph.in_tails[by_link[exits]]
        first = self._links + nodes * np.arange(len(destinations))
        columns = [link, first[layer] + tail, first[layer] + graph.head[link]]
        rows, size = np.tile(np.arange(len(link)), 3), self._links + nodes * len(destinations)
        signs = np.repeat([-1.0, 1.0, -1.0], len(link))
        routes = sparse.coo_array((signs, (rows, np.concatenate(columns))), (len(link), size))
        origins = np.empty(len(trips), int)
        origins[graph.pairs] = first.repeat(np.diff(graph.first_pair)[destinations])
        origins += graph.origin
        total = np.zeros(size)
        total[: self._links], total[origins] = self._flows, -trips / trips.sum()
        stretch = 1e4  # so that the solver's own tolerance on this row is as small as the slack
        self._rows = sparse.vstack([routes, sparse.coo_array(stretch * total[None])])
        self._limits = np.append(
            latency[link] / unit, stretch * (_SLACK - self._flows @ latency / unit)
        )

        self._low, self._high = np.zeros(size), np.full(size, np.inf)
        self._high[self._links + np.flatnonzero(graph.node == destinations[:, None])] = 0.0
        demand = problem.demand(None)
        if len(elastic := np.flatnonzero(demand.sensitivity)):  # their cost sets their trips
            choke = demand.usual_cost[elastic] + 1 / demand.sensitivity[elastic]
            self._low[origins[elastic]] = np.minimum(costs[elastic], choke) / unit
            travel = elastic[costs[elastic] < choke]
            self._high[origins[travel]] = costs[travel] / unit

    def least(self, what: str) -> tuple[Floats | None, float | None]:
        """The tolls, or None if time ran out first; and if it ran out, a lower bound on `what`."""
        cheapest = self._cheapest(self._ceilings)
        if cheapest is None or what == "revenue":
            return cheapest, 0.0 if cheapest is None else None
        links, eye = self._links, sparse.eye_array(self._links)
        if what == "largest":
            result = self._solve(self._ceilings, [1.0], sparse.hstack([eye, -np.ones((links, 1))]))
            if result.status != _SOLVED:
                return cheapest, 0.0
            ceilings, bound = np.minimum(self._ceilings, result.x[-1] * (1 + 1e-9)), None
        else:
            # No link needs a toll above the dearest trip's cost under marginal pricing, twice over.
            highest = np.minimum(self._ceilings, 2 * self._dearest)
            switches = sparse.hstack([eye, -sparse.diags_array(highest)])
            result = self._solve(highest, np.ones(links), switches, whole=True)
            bound = None
            if result.status != _SOLVED:
                bound = float(np.ceil(max(result.get("mip_dual_bound") or 0.0, 0.0) - 1e-6))
            if result.x is None or result.fun > np.count_nonzero(cheapest) + 0.5:
                return cheapest, bound
            ceilings = np.where(result.x[-links:] > 0.5, self._ceilings, 0.0)
        self._deadline = math.inf  # this program is no harder than the first
        tidy = self._cheapest(ceilings, must_exist=False)
        return self._tolls(result.x) if tidy is None else tidy, bound

    def _cheapest(self, ceilings: Floats, must_exist: bool = True) -> Floats | None:
        result = self._solve(ceilings)
        if result.status == _INFEASIBLE and must_exist:
            raise InputError(
                "no tolls on these candidates, within max_toll and on top of any that the network "
                "charges already, bring Wardrop's optimum. Allow more, or ask for the best that "
                "they can do with gantries=K"
            )
        return self._tolls(result.x) if result.status == _SOLVED else None

    def _tolls(self, solution: Floats) -> Floats:
        tolls = np.minimum(solution[: self._links], self._ceilings)
        return np.where(tolls > _NO_TOLL, tolls * self._unit, 0.0)

    def _solve(
        self, ceilings: Floats, costs: Any = (), ties: Any = None, whole: bool = False
    ) -> Any:
        """Minimise the revenue, or `costs` times further columns, with `ties`·(τ, those) ≤ 0."""
        size, more, links = len(self._low), len(costs), self._links
        objective = np.concatenate([self._flows * (not more), np.zeros(size - links), costs])
        rows = sparse.hstack([self._rows, sparse.coo_array((self._rows.shape[0], more))])
        constraints = [LinearConstraint(rows, ub=self._limits + 1e-7 * whole)]
        if more:
            ties, gap = ties.tocsc(), sparse.coo_array((links, size - links))
            constraints.append(
                LinearConstraint(sparse.hstack([ties[:, :links], gap, ties[:, links:]]), ub=0)
            )
        high = np.concatenate(
            [ceilings, self._high[links:], np.full(more, 1.0 if whole else np.inf)]
        )
        return milp(
            objective,
            integrality=(np.arange(size + more) >= size) * whole,
            bounds=Bounds(np.append(self._low, np.zeros(more)), high),
            constraints=constraints,
            options={"time_limit": min(max(self._deadline - time.monotonic(), 0.0), 1e9)},
        )
