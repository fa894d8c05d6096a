"""Pricing on latencies and a β that are learned during the episode."""

import math
from collections import deque

import numpy as np

from tollgym.design.constant import best_constant_prices, expected_conditions
from tollgym.dynamics.settings import Blind
from tollgym.dynamics.state import python_view
from tollgym.policies.controller import PerEpisode
from tollgym.policies.curve_fit import fit_curves
from tollgym.policies.estimation import fit_beta
from tollgym.policies.joint_fit import has_model_error
from tollgym.policies.state_estimate import StateEstimate
from tollgym.policies.static import static
from tollgym.support.arrays import Floats
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import Model

_STEP_SIZE = 0.5
_FEEDBACK = 0.25  # the share of today's departure from the expected marginal toll that is charged
_REFIT_GROWTH = 1.4  # fit again once there is this much more data
_MOST_DAYS = 300  # after which the estimates stay as they are
_SHOCK_DAYS = 3  # under shocks only so many days are still true, and are fitted that often
_STEPS = 10  # of descent after each joint fit, from the last prices
_SHOCK_PRIOR = Blind(time=0.0, capacity=2.0, power=0.0, beta=0.0)


class EpisodeEstimate:
    """What the policy has seen and concluded in one episode."""

    def __init__(self, model: Model) -> None:
        self._model, self._conditions = model, expected_conditions(model.world)
        self._seen: deque[Floats] = deque(maxlen=_SHOCK_DAYS if model.world.shocks else None)
        self._day, self._next_fit = 0, 0
        self._tolls = static(model).tolls
        self._expected = np.zeros(0)  # the marginal tolls at the equilibrium under `_tolls`

    @property
    def beta(self) -> float:
        """The estimate of β."""
        return float(self._conditions.beta[0])

    def latency(self, flows: Floats) -> Floats:
        """The estimate of s(x)."""
        return self._conditions.curves.latency(flows)

    def tolls(self, today: Readings) -> Floats:
        """Take in today's readings, and give tomorrow's tolls."""
        if self._next_fit <= _MOST_DAYS or self._model.world.shocks:
            self._seen.append(np.array([today.flows, today.latencies, today.tolls]))
            if self._day == self._next_fit:
                self._fit()
        self._day += 1
        surprise = self._conditions.curves.marginal_toll(today.flows) - self._expected
        interface = self._model.interface
        posted, surprise = interface.prices.fit(today.tolls), interface.where_sensed(surprise, 0.0)
        target = self._tolls + _FEEDBACK * interface.prices.fit(surprise)
        return posted + _STEP_SIZE * (target - posted)

    def _fit(self) -> None:
        model, world = self._model, self._model.world
        seen = Readings(*np.stack(self._seen, axis=1))
        if prior := world.blind or (world.shocks and _SHOCK_PRIOR):
            self._conditions = self._conditions._replace(curves=fit_curves(model, seen, prior))
        if world.blind and not world.shocks:  # a replay needs every day, and a known demand
            beta = fit_beta(model, self._conditions, seen, world.blind)
            self._conditions = self._conditions._replace(beta=np.array([beta]))
        if prior or self._day == 0:
            limits = model.interface.prices, model.interface.max_toll
            self._tolls, flows = best_constant_prices(
                world, *limits, self._conditions, [self._tolls]
            )
            self._expected = self._conditions.curves.marginal_toll(flows)
        later = self._day + _SHOCK_DAYS if world.shocks else math.ceil(self._day * _REFIT_GROWTH)
        self._next_fit = max(later, self._day + 1)


class EpisodePrices:
    """The best constant prices for the world that `mpc`'s estimator finds."""

    def __init__(self, model: Model) -> None:
        self._model, self.estimate = model, StateEstimate(model)
        self._prices, self._priced_on = model.static_prices, 0

    def tolls(self, today: Readings) -> Floats:
        """Take in today's readings, and give tomorrow's prices."""
        model, estimate = self._model, self.estimate
        estimate.observe(today)
        is_stale = model.world.shocks and estimate.day >= self._priced_on + _SHOCK_DAYS
        if is_stale or estimate.fitted_on == estimate.day:
            limits, world = (model.interface.prices, model.interface.max_toll), model.world
            conditions = python_view(world.rules, estimate.forecast(0).start).conditions
            starts = [self._prices]
            self._prices, _ = best_constant_prices(world, *limits, conditions, starts, _STEPS)
            self._priced_on = estimate.day
        return self._prices


class Adaptive(PerEpisode):
    """Estimates what is hidden online, and posts the best constant tolls for the estimates."""

    def _new_memory(self) -> EpisodeEstimate | EpisodePrices:
        return (EpisodePrices if has_model_error(self._model) else EpisodeEstimate)(self._model)
