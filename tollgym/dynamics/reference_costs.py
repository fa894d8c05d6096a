"""The two costs between which a day is rewarded: without tolls, and at the optimum."""

import math
from dataclasses import dataclass

import numpy as np

from tollgym.assignment.equilibria import check_gap
from tollgym.assignment.logit import LogitPoint, LogitProblem, improve, other_cost, solve_logit
from tollgym.assignment.wardrop import solve_wardrop
from tollgym.compiled.jit import kernel
from tollgym.dynamics.day import choose, travel
from tollgym.dynamics.state import (
    Conditions,
    Rules,
    new_column,
    python_view,
    scratch_rows,
    view_scratch,
    view_state,
)
from tollgym.dynamics.world import World
from tollgym.network.latency import Curves
from tollgym.network.network import indexed
from tollgym.support.arrays import Floats

_TOL = 1e-9
_SETTLING_RATE = 0.05
_SETTLING_DAYS = 2000


@dataclass(frozen=True, eq=False)
class ReferenceCost:
    """Where traffic comes to rest under some conditions."""

    cost: float  # the objective
    travel_time: float
    shares: Floats | None = None  # (classes, arcs), or (arcs,) if all classes choose alike
    trips: Floats | None = None  # ([elastic classes,] pairs); None for the usual ones
    solver: tuple[LogitProblem, LogitPoint] | None = None  # memory that the next solve takes over


def untolled_reference(
    world: World,
    conditions: Conditions,
    near: ReferenceCost | None = None,
    guess: Floats | None = None,
) -> ReferenceCost:
    """The equilibrium without tolls.

    Args:
        near: that of other curves or trips, which is used up.
        guess: (links,) flows from which to solve, without `near`.
    """
    rules = world.rules
    if _is_nominal(world, conditions) and _choose_alike(world, conditions):
        solved = world.untolled
        rest = ReferenceCost(getattr(solved, world.objective), solved.travel_time, solved.shares)
    else:
        rest = _logit_reference(world, conditions, near, guess, optimum=False)
    if not (conditions.harm_weight[-1] and conditions.class_shares[-1]):
        return rest  # without tolls, all other classes choose alike

    # Harmful rogues have no potential and may have several equilibria. Take the one that slow,
    # even updating reaches from the equilibrium without their harm.
    assert rest.shares is not None
    steady = conditions._replace(speed=np.ones(1), memory=np.zeros(1))
    column = new_column(rules, steady, rest.shares, 0, rest.trips)
    even = np.ones_like(rules.update_rate)
    slow = rules._replace(update_rate=even, eta_low=_SETTLING_RATE, eta_high=_SETTLING_RATE)
    _run_to_rest(slow, column, np.zeros(scratch_rows(rules)))
    state = python_view(rules, column)
    travel_time = float(state.travel_time[0])
    cost = travel_time + world.entropy_weight * float(state.other_cost[0])
    trips = state.trips.reshape(-1, len(conditions.trips)) if rules.demand.classes else None
    return ReferenceCost(
        cost, travel_time, state.shares.reshape(rules.classes, -1), trips, rest.solver
    )


def optimal_reference(
    world: World, conditions: Conditions, near: ReferenceCost | None = None
) -> ReferenceCost:
    """The least cost that any flows can have, whatever the classes and the tollable links."""
    if _is_nominal(world, conditions) and not _fixed_share(world, conditions):
        flows = world.optimal_flows
        return ReferenceCost(world.least_cost, float(flows @ conditions.curves.latency(flows)))
    if world.objective == "social_cost":
        return _logit_reference(world, conditions, near, None, optimum=True)
    graph, marginal = indexed(world.network).graph, conditions.curves.marginal()
    solved = solve_wardrop(graph, conditions.trips, marginal, _TOL)
    check_gap(solved.gap, "optimum", world.network, math.inf)
    travel_time = float(solved.flows @ conditions.curves.latency(solved.flows))
    return ReferenceCost(travel_time, travel_time)


def _fixed_share(world: World, conditions: Conditions) -> float:
    """Where trips answer to costs, the share of the rogues, whose trips do not."""
    return float(conditions.class_shares[-1]) if world.rogue and world.demand.classes else 0.0


def alike_problem(world: World, conditions: Conditions, felt: Curves) -> LogitProblem:
    """The problem without tolls, in which all classes take the same routes."""
    fixed, demand = _fixed_share(world, conditions), world.demand
    shares = np.array([1 - fixed, fixed] if fixed else [1.0])
    if demand.differs_by_class:  # so that they do not make the same trips
        shares, demand = conditions.class_shares.copy(), world.rules.demand
    no_tolls, trips = np.zeros((len(shares), world.rules.links)), conditions.trips.copy()
    return LogitProblem(world.rules.wiring, felt.copy(), trips, shares, no_tolls, demand)


def class_problem(world: World, conditions: Conditions) -> LogitProblem:
    """The equilibrium of every class, with no tolls but the network's own."""
    rules, felt = world.rules, np.outer(conditions.toll_weights, world.network.tolls)
    curves, trips = conditions.curves.copy(), conditions.trips.copy()
    return LogitProblem(rules.wiring, curves, trips, conditions.class_shares, felt, rules.demand)


def _choose_alike(world: World, conditions: Conditions) -> bool:
    """Whether all classes feel the network's own tolls as time, which they do if it has none."""
    return not world.network.tolls.any() or bool((conditions.toll_weights == 1).all())


def _is_nominal(world: World, conditions: Conditions) -> bool:
    network = world.network
    same_network = (
        conditions.curves is indexed(network).curves and conditions.trips is indexed(network).trips
    )
    return same_network and conditions.beta[0] == world.beta


def _logit_reference(
    world: World,
    conditions: Conditions,
    near: ReferenceCost | None,
    guess: Floats | None,
    *,
    optimum: bool,
) -> ReferenceCost:
    beta, gap = float(conditions.beta[0]), np.inf
    is_alike = optimum or _choose_alike(world, conditions)
    felt = conditions.curves.marginal() if optimum else conditions.curves
    if is_alike and not optimum:
        felt = felt.plus(world.network.tolls)
    if near and near.solver:  # under shocks this runs every few days, so it allocates nothing
        problem, point = near.solver
        for ours, theirs in zip(
            (*problem.curves, problem.trips), (*felt, conditions.trips), strict=True
        ):
            ours[:] = theirs
        gap = improve(problem, beta, _TOL, point)
    if gap > _TOL:
        problem = (
            alike_problem(world, conditions, felt) if is_alike else class_problem(world, conditions)
        )
        point, gap = solve_logit(
            problem, beta, _TOL, world.untolled.flows if guess is None else guess
        )
        check_gap(gap, "optimum" if optimum else "equilibrium", world.network, beta)
    cost = travel_time = float(point.flows @ conditions.curves.latency(point.flows))
    if world.entropy_weight:
        cost += other_cost(problem, beta, point)
    shares = point.shares[0] if is_alike else point.shares
    trips = point.trips[0] if is_alike else point.trips[: world.rules.demand.classes]
    return ReferenceCost(cost, travel_time, shares, trips, (problem, point))


@kernel
def _run_to_rest(rules: Rules, column: Floats, scratch_column: Floats) -> None:
    state, scratch = view_state(rules, column), view_scratch(rules, scratch_column)
    travel(rules, state, scratch)
    calm_days = 0
    while calm_days < 10 and state.day[0] < _SETTLING_DAYS:
        before = state.travel_time[0]
        choose(rules, state, scratch)
        travel(rules, state, scratch)
        calm_days = calm_days + 1 if abs(state.travel_time[0] - before) <= 1e-11 * before else 0
