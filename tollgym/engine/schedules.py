"""Tolls that vary by day: what a schedule costs, and descent on it."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from tollgym.design.descent import CostAndGradient, minimise_within
from tollgym.dynamics.adjoint import cost_and_gradient
from tollgym.dynamics.rollout import Timeline
from tollgym.dynamics.state import python_view
from tollgym.support.arrays import Floats
from tollgym.tasks.model import Model

_WITHIN_REACH = 0.999  # of the moves of a review's days, so that its last day is not held back


def minimise_tolls(
    model: Model,
    objective: CostAndGradient,
    starts: Sequence[Floats],
    steps: int,
    bounds: tuple[float, float] | None = None,
    units: Floats | None = None,
) -> Floats:
    """`minimise_within`, by default between 0 and `max_toll`, and in units of the upper bound."""
    bounds = bounds or (0.0, model.interface.max_toll)
    unit = bounds[1] if units is None else units
    return minimise_within(objective, starts, steps, bounds, unit, model.world.saving_scale)


def _first_tolls(model: Model, timeline: Timeline) -> Floats:
    return model.interface.prices.fit(python_view(timeline.rules, timeline.start).tolls)


def _posted_cost(model: Model, timeline: Timeline, posted: Floats) -> tuple[float, Floats]:
    prices = model.interface.prices
    cost, gradient = cost_and_gradient(timeline, np.ascontiguousarray(prices.tolls(posted)))
    return cost, prices.sums(gradient)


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


def schedule_cost(model: Model, timeline: Timeline, schedule: Floats) -> tuple[float, Floats]:
    """The cost of asking for the prices (steps, prices), and its gradient, of the same shape."""
    reach, days = model.action_rule.reach, model.interface.review_days
    posted = asked = schedule.repeat(days, axis=0)
    if reach < math.inf:
        posted = _limited(reach, _first_tolls(model, timeline), asked)[1:]
    cost, gradient = _posted_cost(model, timeline, posted)
    if reach < math.inf:
        is_held = posted != asked
        gradient = _carry_back(gradient, is_held) * ~is_held
    return cost, gradient.reshape(len(schedule), days, -1).sum(axis=1)


def best_schedule(
    model: Model, timeline: Timeline, start: Floats, steps: int, units: Floats | None = None
) -> Floats:
    """The best prices (steps, prices) that so many steps of descent reach from `start`.

    `units` are as in `minimise_tolls`.
    """
    reach, max_toll = model.action_rule.reach, model.interface.max_toll
    if reach == math.inf:
        return minimise_tolls(
            model, partial(schedule_cost, model, timeline), [start], steps, units=units
        )

    # A toll that is held back has no gradient, so descend on the moves, which have bounds.
    first, days = _first_tolls(model, timeline), model.interface.review_days
    reach *= 1 if days == 1 else days * _WITHIN_REACH
    cost_and_slope = _posted_cost if days == 1 else schedule_cost

    def tolls_after(moves: Floats) -> Floats:
        return _follow(first, moves, lambda toll, move: (toll + move).clip(0.0, max_toll))

    def cost_of(moves: Floats) -> tuple[float, Floats]:
        tolls = tolls_after(moves)
        cost, gradient = cost_and_slope(model, timeline, tolls[1:])
        is_free = tolls[1:] == tolls[:-1] + moves
        return cost, _carry_back(gradient, is_free) * is_free

    moves = np.diff(_limited(reach, first, start), axis=0)
    return tolls_after(minimise_tolls(model, cost_of, [moves], steps, (-reach, reach), units))[1:]
