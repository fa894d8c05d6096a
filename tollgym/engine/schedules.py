"""Tolls that vary by day: what a schedule costs, and descent on it.

With a timeline that has lanes, a schedule is (steps, lanes, prices).
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from tollgym.assignment.trapping import overcharge
from tollgym.compiled.lanes import WIDTH
from tollgym.design.constant import HELD
from tollgym.dynamics.adjoint import cost_and_gradient, fits_in_lanes
from tollgym.dynamics.quasi_newton import minimise_each
from tollgym.dynamics.rollout import Timeline, record, side_by_side
from tollgym.dynamics.state import python_view
from tollgym.support.arrays import Floats
from tollgym.tasks.model import Model

_WITHIN_REACH = 0.999  # of the moves of a review's days, so that its last day is not held back
_LEAST_FLOW = 0.2  # of the mean flow
_SHORT_TRIP = 9  # links in a mean trip, up to which prices keep their full units
_SMOOTHNESS = 0.7  # travellers answer slowly, so the tolls of near days are best changed together
# A move shifts all later tolls, so its unit is small. Two opposite moves shift only one day's.
_MOVE_UNIT, _MOVE_CONTRAST = 0.035, 40.0
_BAD_RISE, _BAD_SHARE = 0.05, 0.1  # of a day's saving, and of the gain: a bad trial loses both
_MORE_STEPS = 40
_RETREAT = 0.1  # of the way to the best constant prices, where no better plan holds on all routes
_FEWEST_LANES = 4  # fewer timelines are faster one by one


def cost_scale(model: Model) -> float:
    """A day's saving, rounded: its last bits vary with BLAS, and a descent would magnify them."""
    return float(f"{model.world.saving_scale:.4g}")


def price_units(model: Model, timeline: Timeline) -> Floats:
    """Changes of price that cost about a day's saving: a toll's harm grows as β·flow·change².

    The changes along a route add up, so where trips use many links, each must be smaller. A first
    step that is too long can spoil the whole descent, and more steps do not make up for it.
    """
    state = python_view(timeline.rules, timeline.start)
    flows = state.flows if state.flows.any() else model.world.untolled.flows  # before day 0
    paying = model.interface.prices.sums(flows + _LEAST_FLOW * flows.mean())
    share = min(_SHORT_TRIP * state.conditions.trips.sum() / flows.sum(), 1.0) ** 2
    return share * np.sqrt(cost_scale(model) / (state.conditions.beta[0] * paying))


def _first_tolls(model: Model, timeline: Timeline) -> Floats:
    return model.interface.prices.fit(python_view(timeline.rules, timeline.start).tolls.T)


def _posted_cost(model: Model, timeline: Timeline, posted: Floats) -> tuple[Any, Floats]:
    prices = model.interface.prices
    cost, gradient = cost_and_gradient(timeline, prices.tolls(posted).swapaxes(1, -1))
    return cost, prices.sums(gradient.swapaxes(1, -1))


def _follow(first: Floats, rows: Floats, rule: Callable[[Floats, Floats], Floats]) -> Floats:
    """The tolls (days + 1, prices) from `first` on, if each day's are rule(yesterday's, row)."""
    tolls = [first]
    for row in rows:
        tolls.append(rule(tolls[-1], row))
    return np.array(tolls)


def _carry_back(gradient: Floats, follows: Floats) -> Floats:
    """Add to each day's gradient those of the later days whose toll `follows` the one before."""
    for day in range(len(gradient) - 1, 0, -1):
        gradient[day - 1] += gradient[day] * follows[day]
    return gradient


def _limited(reach: float, first: Floats, schedule: Floats) -> Floats:
    return _follow(first, schedule, lambda toll, wanted: wanted.clip(toll - reach, toll + reach))


def schedule_cost(model: Model, timeline: Timeline, schedule: Floats) -> tuple[Any, Floats]:
    """The cost of asking for the prices (steps, prices), and its gradient, of the same shape."""
    reach, days = model.action_rule.reach, model.interface.review_days
    posted = asked = schedule.repeat(days, axis=0)
    if reach < math.inf:
        posted = _limited(reach, _first_tolls(model, timeline), asked)[1:]
    cost, gradient = _posted_cost(model, timeline, posted)
    if reach < math.inf:
        is_held = posted != asked
        gradient = _carry_back(gradient, is_held) * ~is_held
    return cost, sum((gradient[day::days] for day in range(1, days)), gradient[::days])


def best_schedules(
    model: Model,
    timelines: Sequence[Timeline],
    starts: Sequence[Floats],
    steps: int,
) -> list[Floats]:
    """For each timeline, the best prices (steps, prices) that so many steps of descent reach.

    A timeline's result does not depend on the others, to the bit. One whose cost proves far from
    quadratic gets more steps.
    """
    found = _descend_on_each(model, timelines, starts, steps)
    best = [schedule for schedule, _ in found]
    rough = [place for place, (_, costs) in enumerate(found) if _is_rough(costs)]
    again = [timelines[place] for place in rough], [best[place] for place in rough]
    for place, (schedule, _) in zip(
        rough, _descend_on_each(model, *again, _MORE_STEPS), strict=True
    ):
        best[place] = schedule
    if not _may_trap(model):
        return best
    return [_held(model, *plan) for plan in zip(timelines, starts, best, strict=True)]


def _may_trap(model: Model) -> bool:
    """Whether the best tolls may be other than marginal ones, which hold on any route set."""
    world, prices = model.world, model.interface.prices
    is_first_best = world.entropy_weight and prices.are_links and len(prices) == prices.num_links
    return world.codag.routes != "all" and not (is_first_best and len(world.classes) == 1)


def _held(model: Model, timeline: Timeline, start: Floats, best: Floats) -> Floats:
    """`best`, or as much of the way to it from `start` as does not rely on the route set."""
    for share in (1.0, 0.5, 0.25):
        schedule = best if share == 1 else start + share * (best - start)
        if holds_on_all_routes(model, timeline, schedule):
            return schedule
    return start + _RETREAT * (model.static_prices - start)


def holds_on_all_routes(model: Model, timeline: Timeline, schedule: Floats) -> bool:
    """Whether travellers would gain little outside the route set, on a mean day of a schedule."""
    world, days = model.world, model.interface.review_days
    tolls = model.interface.prices.tolls(schedule).repeat(days, axis=0)
    tape = record(timeline, tolls, timeline.start, len(tolls))[1]
    mean = python_view(timeline.rules, tape[1:].mean(axis=0))
    seen = mean.latencies, mean.tolls, mean.marginal_tolls
    return overcharge(world.network, world.codag, *seen) <= 2 * HELD


def _is_rough(costs: Floats) -> bool:
    """Whether a third of the trials went badly wrong, as they do where flows swing."""
    least = np.fmin.accumulate(costs)
    much = _BAD_RISE + _BAD_SHARE * (least[0] - least[-1])
    return 3 * int(np.count_nonzero(costs[1:] > least[:-1] + much)) >= len(costs)


def _descend_on_each(
    model: Model, timelines: Sequence[Timeline], starts: Sequence[Floats], steps: int
) -> list[tuple[Floats, Floats]]:
    """Each timeline's best schedule, and the costs of its trials."""
    found: list[tuple[Floats, Floats]] = []
    units = [price_units(model, timeline) for timeline in timelines]
    while (first := len(found)) < len(timelines):
        count = min(len(timelines) - first, WIDTH)
        if count < _FEWEST_LANES or not fits_in_lanes(timelines[first]):
            best, costs = _descend(model, timelines[first], starts[first], steps, units[first])
            found.append((best, costs[0]))
            continue
        lanes = first + np.minimum(np.arange(WIDTH), count - 1)
        timeline = side_by_side(timelines[first : first + count])
        start = np.stack([starts[lane] for lane in lanes], axis=1)
        best, costs = _descend(model, timeline, start, steps, np.array(units)[lanes])
        found.extend((best[:, lane].copy(), costs[lane]) for lane in range(count))
    return found


def _descend(
    model: Model, timeline: Timeline, start: Floats, steps: int, units: Floats
) -> tuple[Floats, Floats]:
    reach, max_toll = model.action_rule.reach, model.interface.max_toll
    scale, prices = cost_scale(model), start.shape[-1]
    units, days = units.reshape(-1, 1, prices), model.interface.review_days

    def by_lane(rows: Floats) -> Floats:
        return rows.reshape(len(rows), -1, prices).swapaxes(0, 1)

    def minimise(cost_of: Any, first: Floats, *settings: Any) -> tuple[Floats, Floats]:
        def scaled(points: Floats) -> tuple[Floats, Floats]:
            cost, gradient = cost_of(points.swapaxes(0, 1).reshape(start.shape))
            return np.atleast_1d(cost / scale), np.divide(by_lane(gradient), scale, order="C")

        best, costs = minimise_each(scaled, by_lane(first), steps, *settings)
        return best.swapaxes(0, 1).reshape(start.shape), costs

    if reach == math.inf:
        direct = partial(schedule_cost, model, timeline)
        return minimise(direct, start, (0.0, max_toll), units, _SMOOTHNESS**days)

    # A toll that is held back has no gradient, so descend on the moves, which have bounds.
    first = _first_tolls(model, timeline)
    reach *= 1 if days == 1 else days * _WITHIN_REACH
    cost_and_slope = _posted_cost if days == 1 else schedule_cost

    def tolls_after(moves: Floats) -> Floats:
        return _follow(first, moves, lambda toll, move: (toll + move).clip(0.0, max_toll))

    def cost_of(moves: Floats) -> tuple[Any, Floats]:
        tolls = tolls_after(moves)
        cost, gradient = cost_and_slope(model, timeline, tolls[1:])
        is_free = tolls[1:] == tolls[:-1] + moves
        return cost, _carry_back(gradient, is_free) * is_free

    moves = np.diff(_limited(reach, first, start), axis=0)
    best, costs = minimise(cost_of, moves, (-reach, reach), _MOVE_UNIT * units, 0.0, _MOVE_CONTRAST)
    return tolls_after(best)[1:], costs
