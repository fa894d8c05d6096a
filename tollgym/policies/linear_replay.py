"""How the flows of a replay move with the hidden curves and demand, to first order.

Near rest, the route shares of all nodes relax at one rate r, so link flows have dynamics of their
own. With H and D as in `logit`, and A the loading of trips onto links,

    dx = dz + A·dq,   dm ← memory·dm + (1 - memory)·(D·dx + ds),   dz ← (1 - r)·dz - r·H·dm

where ds is the change of the latencies at fixed flows. One implicit step covers a span of days.
"""

import numpy as np

from tollgym.assignment.logit import improve, new_point, routes_at
from tollgym.assignment.response import response_matrix
from tollgym.assignment.sweeps import load
from tollgym.assignment.wiring import Wiring
from tollgym.compiled.jit import kernel
from tollgym.dynamics.reference_costs import class_problem
from tollgym.dynamics.state import State, trips_by_class
from tollgym.dynamics.world import World
from tollgym.support.arrays import Floats


class LinearReplay:
    """Call `advance` for each span of days in turn, of which the first is day 0 alone.

    Args:
        patterns: (patterns, pairs) changes of the logarithm of the trips.
    """

    def __init__(self, world: World, first: State, patterns: Floats) -> None:
        self._world, conditions = world, first.conditions
        self._problem = class_problem(world, conditions)
        self._point = new_point(self._problem)
        self._patterns = patterns - (patterns @ conditions.trips)[:, None] / conditions.trips.sum()
        rate = np.mean(world.eta) * world.update_rate.mean() * conditions.speed[0]
        self._inertia, self._memory = 1 - rate, conditions.memory[0]
        self._rerouted: Floats | float = 0.0  # dz
        self._recalled: Floats | None = None  # dm

    def advance(self, state: State, days: int, latency_changes: Floats) -> Floats:
        """dx over the next span, whose mean state this is.

        `latency_changes` is (links, any). dx has those columns, and then one for each pattern.
        """
        links, columns = latency_changes.shape
        response, slope = self._response(state), self._point.slope
        loaded = np.zeros((links, columns + len(self._patterns)))
        loaded[:, columns:] = self._loaded(state).T
        felt = slope[:, None] * loaded
        felt[:, :columns] += latency_changes
        if self._recalled is None:
            moved, past = float(self._world.initial == "equilibrium"), 0.0
        else:
            moved, past = 1 - self._inertia**days, self._memory**days
            felt = past * self._recalled + (1 - past) * felt
        damping = np.linalg.inv(np.eye(links) + moved * (1 - past) * response * slope)
        self._rerouted = damping @ ((1 - moved) * self._rerouted - moved * response @ felt)
        self._recalled = felt + (1 - past) * slope[:, None] * self._rerouted
        return self._rerouted + loaded

    def _response(self, state: State) -> Floats:
        """H, at the best response to the state's costs."""
        problem, point, known = self._problem, self._point, state.conditions
        links, beta = len(state.flows), float(known.beta[0])
        problem.curves.capacity[:], point.flows[:] = known.curves.capacity, state.flows
        problem.tolls[:] = np.outer(known.toll_weights, state.tolls + self._world.network.tolls)
        improve(problem, beta, np.inf, point)  # takes no step, and fills the point
        routes = (routes_at(problem, point, group, beta) for group in range(len(problem.tolls)))
        return beta * np.sum([response_matrix(own, links, np.arange(links)) for own in routes], 0)

    def _loaded(self, state: State) -> Floats:
        """A·dq, (patterns, links)."""
        rules = self._world.rules
        flows = np.zeros((len(self._patterns), rules.links))
        by_class = state.shares.reshape(rules.classes, -1), trips_by_class(rules, state)
        inflow = np.empty(self._world.codag.num_nodes)
        for shares, trips in zip(*by_class, strict=True) if len(flows) else ():
            _load_each(
                rules.wiring, np.ascontiguousarray(self._patterns * trips), shares, inflow, flows
            )
        return flows


@kernel
def _load_each(
    wiring: Wiring, trips: Floats, shares: Floats, inflow: Floats, flows: Floats
) -> None:
    for row in range(len(trips)):
        load(wiring, trips[row], 1.0, shares, inflow, flows[row])
