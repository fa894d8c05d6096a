"""Model-predictive control: plan the next weeks through the adjoint, and post the first days."""

import math

import numpy as np

from tollgym.dynamics.rollout import Timeline
from tollgym.dynamics.state import python_view
from tollgym.engine.schedules import best_schedule, minimise_tolls, schedule_cost
from tollgym.policies.controller import PerEpisode
from tollgym.policies.state_estimate import StateEstimate
from tollgym.policies.static import static
from tollgym.support.arrays import Floats
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import Model

_HORIZON = 40
_TRUSTED = 25  # days of a plan: its last tolls have no time to pay off, and are not kept
_FEWEST_REVIEWS = 2  # in a plan
_EAGER_DAYS = 6  # at first, estimates change quickly, and every day has a new plan
_LEAST_FLOW = 0.2  # of the mean flow
_STARTS = 10
_SMALL = 500  # arcs, up to which planning is cheap
_EFFORT = {True: (2, 8), False: (5, 8)}  # days between plans, and steps of descent for each


def _units(model: Model, forecast: Timeline) -> Floats:
    """Changes of toll that cost about the same: a toll's harm grows as β·flow·change²."""
    state = python_view(forecast.rules, forecast.start)
    flows = model.interface.prices.sums(state.flows + _LEAST_FLOW * state.flows.mean())
    return np.sqrt(model.world.saving_scale / (state.conditions.beta[0] * flows))


def _best_constant(model: Model, forecast: Timeline, usual: Floats) -> Floats:
    """The best constant tolls for a forecast, from several starts.

    Harmful rogues can come to rest in several ways, and no descent leads from one to another.
    """
    random, days = np.random.default_rng(0), len(forecast.period) - 1
    steps = days // model.interface.review_days

    def cost_of(tolls: Floats) -> tuple[float, Floats]:
        cost, gradient = schedule_cost(model, forecast, np.tile(tolls, (steps, 1)))
        return cost / days, gradient.sum(axis=0) / days

    heights = np.linspace(0.2, 1.0, _STARTS) * model.interface.max_toll
    starts = [usual, 0 * usual, *(random.uniform(0, height, len(usual)) for height in heights)]
    return minimise_tolls(model, cost_of, starts, 30, units=_units(model, forecast))


class EpisodePlan:
    """One episode's estimates, and the tolls that are best for them."""

    def __init__(self, model: Model) -> None:
        self._model, self.estimate = model, StateEstimate(model)
        self._review_days = days = model.interface.review_days
        steps = max(math.ceil(_HORIZON / days), _FEWEST_REVIEWS)
        self._schedule = np.tile(static(model).tolls, (steps, 1))
        self._age, self._works = 0, self.estimate.works()

    def tolls(self, today: Readings) -> Floats:
        """Take in today's readings, and give tomorrow's tolls."""
        model, estimate = self._model, self.estimate
        estimate.observe(today)
        rows, days = len(self._schedule), self._review_days
        is_small = model.world.codag.num_arcs <= _SMALL
        if is_small and estimate.day == 0 and estimate.conditions.harm_weight.any():
            self._schedule[:] = _best_constant(
                model, estimate.forecast(3 * rows * days), self._schedule[0]
            )
        interval, steps = _EFFORT[is_small]
        works, self._age = estimate.works(), self._age + 1
        has_news = is_small and works != self._works
        if has_news or estimate.day < _EAGER_DAYS or self._age * days >= interval:
            start = self._schedule[np.minimum(np.arange(rows) + self._age, _TRUSTED // days)]
            forecast = estimate.forecast(rows * days)
            self._schedule = best_schedule(model, forecast, start, steps, _units(model, forecast))
            self._age, self._works = 0, works
        return self._schedule[self._age]


class MPC(PerEpisode):
    """Plans on its own estimates of the state and the hidden parameters, and on the notices.

    It takes them as certain, and expects no incident that it has not heard of.
    """

    memory = EpisodePlan
