"""The logit equilibrium on a CoDAG, by Newton's method on the link flows.

It solves x = y(s(x) + tolls), where y gives the link flows of the best response. With
H = -∂y/∂cost and D = diag(s'), a step solves (I + H·D)·dx = y - x. Steps are halved until they
lower the dual of the paper's F, Σ (x·s(x) - ∫s) - Σ ∫D dφ, whose last term is
Σ trips·φ(origin) where trips are fixed.

The whole solver is compiled, conjugate gradients included, because an environment whose
conditions change solves again every few days.
"""

from typing import NamedTuple

import numpy as np

from tollgym.assignment.demand import (
    FIXED,
    Demand,
    class_demand,
    compare_periods,
    demand_slopes,
    forgone_by_class,
    kept_share,
)
from tollgym.assignment.response import Routes, add_flow_response
from tollgym.assignment.sweeps import load_parts, negative_entropy, respond
from tollgym.assignment.wiring import Wiring
from tollgym.compiled.jit import from_python, inner, kernel
from tollgym.network.latency import Curves, link_delay, link_slope
from tollgym.support.arrays import Floats

_MAX_STEPS = 200
_MAX_HALVINGS = 60
_PATIENCE = 4  # steps that improve neither the gap nor the dual
_FORCING = 1e-2  # the loosest relative residual of a linear solve
_STIFF = 1.0
_ARMIJO = (
    1e-4  # the least share of the fall that the dual's slope promises, which a step must bring
)
_OVERSHOOT = 0.5  # of the dual's fall at the start of a step: how steeply it may rise at the end
_NEAR = 1e-8  # a gap below which steps are too short to overshoot
_ROUNDING = 1e-14  # relative, in the dual
_GENTLE = 20.0  # β times the mean trip cost, up to which Newton's method needs no warm start


class LogitProblem(NamedTuple):
    """An equilibrium to find, for one or more classes of travellers."""

    wiring: Wiring
    curves: Curves
    trips: Floats  # (pairs,)
    class_shares: Floats  # (classes,)
    tolls: Floats  # (classes, links) as each class feels them
    demand: Demand = FIXED


class LogitPoint(NamedTuple):
    """Link flows, and the best response to the costs that they cause."""

    flows: Floats  # (links,) x
    response: Floats  # (links,) y
    slope: Floats  # (links,) s'(x)
    shares: Floats  # (classes, arcs)
    inflow: Floats  # (classes, nodes)
    trips: Floats  # (classes, pairs) as if everyone were of that class
    demand_slope: (
        Floats  # (classes, 3, pairs) `demand_slopes` times the class's share; no pairs if fixed
    )
    node_scratch: Floats  # four rows, each with room for φ or for a sweep
    link_scratch: Floats  # (8, links)


def new_point(problem: LogitProblem) -> LogitPoint:
    """Room for a solution, with no flow."""
    (classes, links), nodes = problem.tolls.shape, len(problem.wiring.first_arc) - 1
    flows, response, slope = np.zeros((3, links))
    shares = np.ones((classes, len(problem.wiring.arc_link)))
    inflow = np.zeros((classes, nodes))
    trips = np.zeros((classes, len(problem.trips)))
    demand_slope = np.zeros((classes, 3, len(problem.demand.sensitivity)))
    scratch = point_scratch(problem.wiring, links)
    return LogitPoint(flows, response, slope, shares, inflow, trips, demand_slope, *scratch)


def point_scratch(wiring: Wiring, links: int) -> tuple[Floats, Floats]:
    """The last two fields of a `LogitPoint`."""
    return np.zeros((4, max(len(wiring.first_arc), links + wiring.room))), np.zeros((8, links))


def solve_logit(
    problem: LogitProblem, beta: float, tol: float, start: Floats | None = None
) -> tuple[LogitPoint, float]:
    """The equilibrium and its gap, max |x - y| / max y. `start` is a guess at the link flows."""
    point = new_point(problem)
    if start is not None:
        point.flows[:] = start
        gap = improve(problem, beta, tol, point)
        if gap <= tol:
            return point, gap
        point.flows[:] = 0.0
    # At a large β the dual is nearly kinked, so get there through smaller ones.
    improve(problem, beta, np.inf, point)  # takes no step, and fills the point
    spent = point.response @ (problem.curves.latency(point.response) + abs(problem.tolls).max(0))
    stage = _GENTLE * problem.trips.sum() / spent if spent else beta
    stage = max(stage, beta * 1e-9)
    while 2 * stage < beta:
        improve(problem, stage, 1e-2, point)
        stage *= 5
    return point, improve(problem, beta, tol, point)


def other_costs(problem: LogitProblem, beta: float, point: LogitPoint) -> Floats:
    """Each class's cost beyond its time: Σ W·ln ξ / β, and the benefit of trips that it forgoes."""
    choices, elastic = zip(point.shares, point.inflow, strict=True), problem.demand.classes
    costs = np.array([negative_entropy(problem.wiring, *choice) / beta for choice in choices])
    forgone = forgone_by_class(problem.demand, problem.trips, point.trips[:elastic])
    costs[:elastic] += problem.class_shares[:elastic] * forgone
    return costs


def other_cost(problem: LogitProblem, beta: float, point: LogitPoint) -> float:
    """Social cost less travel time."""
    return float(other_costs(problem, beta, point).sum())


@inner
def _evaluate(problem: LogitProblem, beta: float, point: LogitPoint) -> tuple[float, float, float]:
    """Fill `point` from its flows. Returns the dual, its rounding error and the gap."""
    wiring, curves, demand = problem.wiring, problem.curves, problem.demand
    latency, cost, to_go = point.link_scratch[0], point.link_scratch[1], point.node_scratch[0]
    dual = 0.0
    for link in range(len(latency)):
        flow = point.flows[link]
        delay = link_delay(curves, link, flow)
        latency[link] = curves.constant[link] + delay
        point.slope[link], point.response[link] = link_slope(curves, link, flow), 0.0
        dual += flow * delay * curves.power[link] / (curves.power[link] + 1)
    size = dual
    for group in range(len(problem.class_shares)):
        share, shares = problem.class_shares[group], point.shares[group]
        for link in range(len(latency)):
            cost[link] = latency[link] + problem.tolls[group, link]
        respond(wiring, cost, beta, shares, to_go, point.node_scratch[1])
        answers, rises, shifts = (
            group < demand.classes,
            point.node_scratch[2],
            point.node_scratch[3],
        )
        if answers:
            for pair in range(len(problem.trips)):
                rises[pair] = to_go[wiring.pair_node[pair]]
                point.trips[group, pair] = share * problem.trips[pair]
            own, demand_slope = point.trips[group], point.demand_slope[group]
            compare_periods(class_demand(demand, group), problem.trips, rises, rises, shifts)
            if share > 0:
                demand_slopes(
                    demand, own, rises, shifts, demand_slope[0], (demand_slope[1], demand_slope[2])
                )
        for pair in range(len(problem.trips)):
            usual, expected = share * problem.trips[pair], to_go[wiring.pair_node[pair]]
            size += usual * (abs(expected) + 1 / (demand.period_beta or beta))
            wanted = 1.0
            if answers:
                kept = kept_share(demand, pair, rises[pair])
                rise = min(rises[pair], 1 / demand.sensitivity[pair])
                wanted, expected = shifts[pair] * kept, rise * (1 + kept) / 2  # ∫D dΔ, over Q0
            point.trips[group, pair] = wanted * problem.trips[pair]
            dual -= usual * expected
        load_parts(wiring, point.trips[group], share, shares, point.inflow[group], point.response)
    worst, most = 0.0, 0.0
    for link in range(len(latency)):
        worst = max(worst, abs(point.flows[link] - point.response[link]))
        most = max(most, point.response[link])
    return (
        dual,
        _ROUNDING * size * np.sqrt(len(problem.trips)),
        worst / most if most > 0 else np.sign(worst),
    )


@inner
def _routes_at(problem: LogitProblem, point: LogitPoint, group: int) -> Routes:
    demand_slope, copies = point.demand_slope[group], problem.demand.copies
    return Routes(
        problem.wiring,
        point.shares[group],
        point.inflow[group],
        demand_slope[0],
        demand_slope[1:],
        copies,
    )


def routes_at(problem: LogitProblem, point: LogitPoint, group: int, beta: float = 1.0) -> Routes:
    """One class's choices at a solution, with the slopes of its demand over `beta`."""
    scaled = point._replace(demand_slope=point.demand_slope / np.array([[beta], [1.0], [beta]]))
    return _routes_at.py_func(problem, scaled, group)  # type: ignore[attr-defined]


@inner
def _apply_response(
    problem: LogitProblem, beta: float, point: LogitPoint, cost_change: Floats, flow_loss: Floats
) -> None:
    """Set `flow_loss` to H·cost_change."""
    for link in range(len(flow_loss)):
        flow_loss[link] = 0.0
    for group in range(len(problem.class_shares)):
        routes = _routes_at(problem, point, group)
        add_flow_response(routes, beta, cost_change, point.node_scratch, flow_loss)


@inner
def _settle(
    problem: LogitProblem, beta: float, point: LogitPoint, push: Floats, tol: float
) -> None:
    """Replace `push` by (I + H·D)⁻¹·push: what is left of a push on flows once latencies react.

    These are conjugate gradients on I + √D·H·√D, which is symmetric.
    """
    root, residual, direction = point.link_scratch[0], point.link_scratch[1], point.link_scratch[2]
    cost_change, flow_loss = point.link_scratch[3], point.link_scratch[4]
    solution = point.link_scratch[5]
    norm = 0.0
    for link in range(len(push)):
        root[link], solution[link] = np.sqrt(point.slope[link]), 0.0
        residual[link] = direction[link] = root[link] * push[link]
        norm += residual[link] ** 2
    target = tol * tol * norm
    for _ in range(10 * len(push) + 20):
        if not norm > target:
            break
        for link in range(len(push)):
            cost_change[link] = root[link] * direction[link]
        _apply_response(problem, beta, point, cost_change, flow_loss)
        curvature = 0.0
        for link in range(len(push)):
            curvature += direction[link] ** 2 + cost_change[link] * flow_loss[link]
        length, previous, norm = norm / curvature, norm, 0.0
        for link in range(len(push)):
            solution[link] += length * direction[link]
            push[link] -= length * flow_loss[link]
            residual[link] -= length * (direction[link] + root[link] * flow_loss[link])
            norm += residual[link] ** 2
        for link in range(len(push)):
            direction[link] = residual[link] + norm / previous * direction[link]
    # The running `push` serves flat links too, but magnifies what is left of the residual on
    # links where H·D is large.
    for link in range(len(push)):
        if beta * point.slope[link] * point.response[link] > _STIFF:
            push[link] = solution[link] / root[link]


settle = from_python(_settle)


@inner
def _dual_slope(point: LogitPoint, step: Floats) -> float:
    """The dual's derivative along a step in the flows. It has no large terms that cancel."""
    total = 0.0
    for link in range(len(step)):
        if point.flows[link] > 0 or step[link] > 0:
            total += point.slope[link] * (point.flows[link] - point.response[link]) * step[link]
    return total


@kernel
def improve(problem: LogitProblem, beta: float, tol: float, point: LogitPoint) -> float:
    """Take Newton steps from `point`, in place, and return the gap that they reach."""
    flows, links = point.flows, len(point.flows)
    step, before = point.link_scratch[6], point.link_scratch[7]
    dual, rounding, gap = _evaluate(problem, beta, point)
    best, stalled = gap, 0
    for _ in range(_MAX_STEPS):
        if gap <= tol or stalled >= _PATIENCE:
            break
        for link in range(links):
            before[link], step[link] = flows[link], point.response[link] - flows[link]
        _settle(problem, beta, point, step, min(_FORCING, np.sqrt(gap)))
        length, previous, last_gap, descent = 1.0, dual, gap, -_dual_slope(point, step)
        for _ in range(_MAX_HALVINGS):
            for link in range(links):
                flows[link] = max(before[link] + length * step[link], 0.0)
            dual, _, gap = _evaluate(problem, beta, point)
            if dual < previous - rounding - _ARMIJO * length * descent:
                break
            # Where rounding hides the dual's fall, its slope shows a step that went too far.
            if dual <= previous + rounding and (
                gap < 0.5 * last_gap
                or gap < _NEAR
                or _dual_slope(point, step) <= _OVERSHOOT * max(descent, 0.0)
            ):
                break
            length *= 0.5
        stalled = 0 if gap < 0.5 * best or dual < previous - rounding else stalled + 1
        best = min(best, gap)
    return gap
