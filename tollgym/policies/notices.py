"""A rule of a few constants that reads the notices of roadworks."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from tollgym.envs.base import model_of
from tollgym.policies.controller import BaseController
from tollgym.policies.parameter_search import best_of, episode_costs
from tollgym.support.arrays import Floats
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import Model


class Constants(NamedTuple):
    """The defaults suit generated towns, on which `baselines/tune_notices.py` finds them."""

    static_share: Any = 0.94
    delay_share: Any = (
        0.33  # of the marginal toll that its departure from the nominal delay implies
    )
    step_size: Any = 0.025  # of the smoothed delay, a day
    toll_surcharge: Any = 0.75  # of `static`'s toll, for each unit of 1 / capacity left - 1
    time_surcharge: Any = 0.78  # the same, of the free-flow time
    lead_days: Any = 24.0  # by which the surcharge starts before the works, if they are known
    early_end_days: Any = 3.2  # and ends before them


class Notices(BaseController):
    """A share of `static`'s toll, a share of the smoothed delay, and a surcharge for works.

    Its `state` is the smoothed delay. That starts as the nominal one under `static`'s tolls, and
    stays so on links that have no sensor or have works.
    """

    def __init__(self, env: Any, constants: Constants) -> None:
        super().__init__(env)
        self.constants, interface = constants, self._model.interface
        self._static = interface.prices.tolls(self._model.static_prices)
        self._usual = interface.curves.delay(self._model.world.optimal_flows)

    def _decide(self, today: Readings, state: Any, episode_start: Any) -> tuple[Floats, Any]:
        rule, interface = self.constants, self._model.interface
        delay = self._usual if state is None else state
        if episode_start is not None:
            starts = np.reshape(episode_start, (-1,) + (1,) * (today.tolls.ndim - 1))
            delay = np.where(starts, self._usual, delay)
        step = 1 - (1 - np.minimum(rule.step_size, 1.0)) ** interface.review_days
        step = step * interface.where_sensed(interface.curves.coefficient > 0, False)
        if today.works_capacity is not None:
            step = step * (today.works_capacity > 0.999)
        delay = delay + step * (today.latencies - interface.curves.constant - delay)
        size = rule.toll_surcharge * self._static + rule.time_surcharge * interface.curves.constant
        marginal = interface.curves.power * (delay - self._usual)
        tolls = rule.delay_share * marginal + size * self._loss(today)
        return rule.static_share * self._model.static_prices + interface.prices.fit(tolls), delay

    def _loss(self, today: Readings) -> Any:
        """1 / capacity left - 1, for the works that the surcharge answers today."""
        if today.works_capacity is None or today.planned_capacity is None:
            return 0.0
        rule = self.constants
        now = (1 / today.works_capacity - 1) * (today.works_end - rule.early_end_days).clip(0, 1)
        soon = (1 / today.planned_capacity - 1) * (rule.lead_days - today.planned_start).clip(0, 1)
        return np.maximum(now, soon)


def _build(env: Any, factors: Floats) -> Notices:
    """From factors on the share of the delay, and on the two surcharges."""
    usual, (delay, toll, time) = Constants(), np.split(factors, 3, axis=-1)
    changed = usual._replace(
        delay_share=delay * usual.delay_share,
        toll_surcharge=toll * usual.toll_surcharge,
        time_surcharge=time * usual.time_surcharge,
    )
    return Notices(env, changed)


def search_factors(model: Model) -> Floats:
    """The best factors of a grid."""
    surcharges = [(1, 1), (0.5, 0.5), (2, 2), (0.4, 2), (1.6, 0.4)][
        : 5 if model.world.notice_days else 1
    ]
    grid = [(delay, *pair) for delay, pair in product((1, 0.3, 2.2), surcharges)]
    return best_of(model, episode_costs(model, _build), np.array(grid, float))


def notices(env: Any) -> Notices:
    """The rule with its tuned constants."""
    return _build(env, model_of(env).tuned("notices", search_factors))
