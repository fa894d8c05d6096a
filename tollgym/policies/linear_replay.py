"""How the flows of a replay move with the hidden curves and demand, to first order.

Near rest, the route shares of all nodes relax at one rate r, so link flows have dynamics of their
own. With H and D as in `logit`, and A the loading of trips onto links,

    dx = dz + A·dq,   dm ← memory·dm + (1 - memory)·(D·dx + ds),   dz ← (1 - r)·dz - r·H·dm

where ds is the change of the latencies at fixed flows. One implicit step covers a span of days.
"""

import numpy as np

from tollgym.assignment.logit import improve, new_point, routes_at
from tollgym.assignment.response import flow_response
from tollgym.assignment.sweeps import load_part
from tollgym.assignment.wiring import Wiring, count_parts, part_of
from tollgym.compiled.jit import kernel
from tollgym.compiled.lanes import WIDTH, as_column
from tollgym.dynamics.reference_costs import class_problem
from tollgym.dynamics.state import State, trips_by_class
from tollgym.dynamics.world import World
from tollgym.support.arrays import Floats, Integers


class LinearReplay:
    """Call `advance` for each span of days in turn, of which the first is day 0 alone.

    Args:
        patterns: (patterns, pairs) changes of the logarithm of the trips.
    """

    def __init__(self, world: World, first: State, patterns: Floats) -> None:
        self._world, conditions = world, first.conditions
        self._problem = class_problem(world, conditions)
        self._point = new_point(self._problem)
        growth = (patterns @ conditions.trips)[:, None] / conditions.trips.sum()
        self._patterns, self._count = _in_blocks(patterns - growth), len(patterns)
        self._units = _in_blocks(np.eye(world.rules.links))
        rate = np.mean(world.eta) * world.update_rate.mean() * conditions.speed[0]
        self._inertia, self._memory = 1 - rate, conditions.memory[0]
        self._rerouted = np.zeros(0)  # dz
        self._recalled: Floats | None = None  # dm

    def advance(self, state: State, days: int, latency_changes: Floats, read: Integers) -> Floats:
        """dx on the links `read` over the next span, whose mean state this is.

        `latency_changes`, (links, kinds), are by the scores of each link's own curve. dx has a
        column for each kind and road, and then one for each pattern.
        """
        links, roads = len(latency_changes), self._world.roads
        columns = latency_changes.shape[1] * roads
        response, slope = self._response(state), self._point.slope
        loaded, is_first = self._loaded(state), self._recalled is None
        if self._recalled is None:
            self._recalled = np.zeros((links, columns + loaded.shape[1]))
            self._rerouted = np.zeros_like(self._recalled)
        moved, past = 1 - self._inertia**days, self._memory**days
        if is_first:
            moved, past = float(self._world.initial == "equilibrium"), 0.0
        felt = self._recalled
        felt *= past
        felt[own_columns(links, roads, latency_changes.shape[1])] += (1 - past) * latency_changes
        felt[:, columns:] += (1 - past) * slope[:, None] * loaded
        damping = np.linalg.inv(np.eye(links) + moved * (1 - past) * response * slope)
        pushed = (-moved * response) @ felt
        pushed += (1 - moved) * self._rerouted
        self._rerouted = damping @ pushed
        felt += ((1 - past) * slope)[:, None] * self._rerouted
        moves = self._rerouted[read]
        moves[:, columns:] += loaded[read]
        return moves

    def _response(self, state: State) -> Floats:
        """H, at the best response to the state's costs."""
        problem, point, known = self._problem, self._point, state.conditions
        links, beta = len(state.flows), float(known.beta[0])
        problem.curves.capacity[:], point.flows[:] = known.curves.capacity, state.flows
        problem.tolls[:] = np.outer(known.toll_weights, state.tolls + self._world.network.tolls)
        improve(problem, beta, np.inf, point)  # takes no step, and fills the point
        routes = (routes_at(problem, point, group, beta) for group in range(len(problem.tolls)))
        losses = sum(flow_response(own, self._units) for own in routes)
        return beta * _from_blocks(np.asarray(losses), links)

    def _loaded(self, state: State) -> Floats:
        """A·dq, (links, patterns)."""
        rules = self._world.rules
        flows = np.zeros((len(self._patterns), rules.links, WIDTH))
        by_class = state.shares.reshape(rules.classes, -1), trips_by_class(rules, state)
        inflow = np.empty((rules.wiring.room, WIDTH))
        for shares, trips in zip(*by_class, strict=True) if len(flows) else ():
            _load_each(rules.wiring, self._patterns * trips[:, None], shares, inflow, flows)
        return _from_blocks(flows, self._count)


def own_columns(links: int, roads: int, kinds: int) -> tuple[Integers, Integers]:
    """The rows and the columns, (links, kinds), at which each link meets its own curve's scores."""
    rows = np.arange(links)[:, None]
    return rows, rows % roads + roads * np.arange(kinds)


def _in_blocks(rows: Floats) -> Floats:
    """Rows (count, length) as lanes, (blocks, length, WIDTH). Spare lanes hold zeros."""
    padded = np.pad(rows, ((0, -len(rows) % WIDTH), (0, 0)))
    return padded.reshape(-1, WIDTH, rows.shape[1]).swapaxes(1, 2).copy()


def _from_blocks(blocks: Floats, count: int) -> Floats:
    """Lanes (blocks, length, WIDTH) as columns, (length, count)."""
    return blocks.swapaxes(0, 1).reshape(blocks.shape[1], -1)[:, :count]


@kernel
def _load_each(
    wiring: Wiring, trips: Floats, shares: Floats, inflow: Floats, flows: Floats
) -> None:
    for block in range(len(trips)):
        made, loaded = as_column(trips[block]), as_column(flows[block])
        for number in range(count_parts(wiring)):
            part = part_of(wiring, number)
            own = shares[part.arcs]
            load_part(part, made, 1.0, own, own, as_column(inflow), loaded)
