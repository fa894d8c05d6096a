"""Model-predictive control: plan the next weeks through the adjoint, and post the first days."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tollgym.compiled.lanes import WIDTH
from tollgym.dynamics.quasi_newton import minimise_each
from tollgym.dynamics.rollout import Timeline, record
from tollgym.engine.schedules import best_schedules, cost_scale, price_units, schedule_cost
from tollgym.policies.caution import Caution
from tollgym.policies.controller import PerEpisode
from tollgym.policies.static import static
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import Model

_HORIZON = 40
_TRUSTED = 25  # days of a plan: its last tolls have no time to pay off, and are not kept
_FEWEST_REVIEWS, _LONGEST_REVIEW = 2, 1000  # in a plan, and in days
_EAGER_DAYS = 6  # at first, estimates change quickly, and every day has a new plan
_STARTS = 10
_EMPTIED = 0.5  # of its flow under the steady prices
_SMALL = 500  # arcs, up to which planning is cheap
_INTERVAL = {True: 2, False: 5}  # days between plans, by whether the network is small
# Steps of descent for each plan. It converges sooner under max_change, and later with reviews.
_STEPS, _LIMITED_STEPS, _REVIEW_STEPS = 8, 5, 13


def _best_constant(model: Model, forecast: Timeline, usual: Floats) -> Floats:
    """The best constant tolls for a forecast, from several starts.

    Harmful rogues can come to rest in several ways, and no descent leads from one to another.
    """
    random, days = np.random.default_rng(0), len(forecast.period) - 1
    steps = days // model.interface.review_days
    scale = days * cost_scale(model)

    def costs_of(points: Floats) -> tuple[Floats, Floats]:
        found = [schedule_cost(model, forecast, tolls.repeat(steps, axis=0)) for tolls in points]
        costs, gradients = zip(*found, strict=True)
        return np.divide(costs, scale), np.sum(gradients, axis=1, keepdims=True) / scale

    max_toll = model.interface.max_toll
    heights = np.linspace(0.2, 1.0, _STARTS) * max_toll
    starts = [usual, 0 * usual, *(random.uniform(0, height, len(usual)) for height in heights)]
    ends, costs = minimise_each(
        costs_of, np.array(starts)[:, None], 40, (0.0, max_toll), price_units(model, forecast)
    )
    return ends[np.fmin.reduce(costs, axis=1).argmin(), 0]


class EpisodePlan:
    """One episode's estimates, and the tolls that are best for them."""

    def __init__(self, model: Model) -> None:
        self._model, self.caution = model, Caution(model)
        self.estimate = self.caution.estimate
        self._review_days = days = model.interface.review_days
        steps = max(math.ceil(_HORIZON / days), _FEWEST_REVIEWS)
        self._schedule = np.tile(static(model).tolls, (steps, 1))
        self._age, self._works = 0, self.estimate.works.listed()

    def observe(self, today: Readings) -> bool:
        """Take in today's readings, and tell whether a new plan is due."""
        model, estimate = self._model, self.estimate
        self.caution.observe(today)
        rows, days = len(self._schedule), self._review_days
        is_small = model.world.codag.num_arcs <= _SMALL
        if is_small and estimate.day == 0 and estimate.conditions.harm_weight.any():
            self._schedule[:] = _best_constant(
                model, estimate.forecast(3 * rows * days), self._schedule[0]
            )
        is_lasting = model.simulator and not model.world.shocks  # whatever capacity is lost
        if estimate.is_new or (is_lasting and estimate.works.listed() != self._works):
            # A plan's few steps of descent would take long to follow a new estimate.
            change = self.caution.reprice(estimate.works.capacities(0)[0] if is_lasting else 1.0)
            self._schedule = (self._schedule + change).clip(0.0, model.interface.max_toll)
        self._age += 1
        if estimate.day < _EAGER_DAYS or self._age * days >= _INTERVAL[is_small]:
            return True
        return is_small and estimate.works.listed() != self._works

    def problem(self) -> tuple[Timeline, Floats]:
        """The forecast to plan for, and the schedule to start from."""
        rows, days = len(self._schedule), self._review_days
        forecast = self.estimate.forecast(rows * days, self.caution.hedged())
        start = self._schedule[np.minimum(np.arange(rows) + self._age, _TRUSTED // days)]
        return forecast, self._released(forecast, start)

    def _released(self, forecast: Timeline, schedule: Floats) -> Floats:
        """The schedule with the steady prices on links that it has emptied, if that costs less.

        A toll that nobody pays has no gradient. So one that was raised for works would outlast
        them, and keep its link closed for good.
        """
        prices, steady = self._model.interface.prices, self.caution.steady
        is_empty = prices.sums(self.estimate.state.flows - _EMPTIED * self.caution.steady_flows) < 0
        is_stuck = is_empty & (schedule > steady)
        if not is_stuck.any():
            return schedule

        def cost(rows: Floats) -> float:
            tolls = prices.tolls(rows).repeat(self._review_days, axis=0)
            return float(record(forecast, tolls, forecast.start, len(tolls))[0])

        return min(schedule, np.where(is_stuck, steady, schedule), key=cost)

    def adopt(self, schedule: Floats) -> None:
        """Follow this schedule from tomorrow."""
        self._schedule, self._age, self._works = schedule, 0, self.estimate.works.listed()

    def next_tolls(self) -> Floats:
        """What the plan has for tomorrow."""
        return self.caution.adjusted(self._schedule[self._age])


class MPC(PerEpisode):
    """Plans on its own estimates of the state and the hidden parameters, and on the notices.

    It hedges them as `Caution` does, and expects no incident that it has not heard of. A batch's
    episodes are planned side by side, and each gets the very plan that it would get alone.
    """

    memory, is_slow = EpisodePlan, True

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        if (days := self._model.interface.review_days) > _LONGEST_REVIEW:
            raise InputError(
                f"mpc plans every day of the next reviews, so review_days can be at most "
                f"{_LONGEST_REVIEW:,}, not {days:,}. Use adaptive, which posts constant tolls"
            )

    def _tolls_of_each(
        self, memories: Sequence[EpisodePlan], by_env: list[Readings]
    ) -> list[Floats]:
        due = [own for own, seen in zip(memories, by_env, strict=True) if own.observe(seen)]
        steps = _STEPS if self._model.action_rule.reach == math.inf else _LIMITED_STEPS
        steps = _REVIEW_STEPS if self._model.interface.review_days > 1 else steps
        for first in range(0, len(due), WIDTH):  # so that few forecasts are held at a time
            plans = due[first : first + WIDTH]
            forecasts, starts = zip(*(own.problem() for own in plans), strict=True)
            schedules = best_schedules(self._model, forecasts, starts, steps)
            for own, schedule in zip(plans, schedules, strict=True):
                own.adopt(schedule)
        return [own.next_tolls() for own in memories]
