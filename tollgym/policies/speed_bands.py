"""Prices that keep speeds within a band, after the rule of Singapore's Electronic Road Pricing."""

from itertools import product
from typing import Any

import numpy as np

from tollgym.envs.base import model_of
from tollgym.policies.controller import BaseController, static_where_unseen
from tollgym.policies.parameter_search import best_of, episode_costs
from tollgym.support.arrays import Floats
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import Model

_LOWER_ENDS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97)  # shares of free-flow speed
_WIDTHS = (0.02, 0.1, 0.25)
_STEPS = (0.005, 0.02, 0.08)  # shares of max_toll


class SpeedBands(BaseController):
    """At each review, a price rises a step if speed is below the band, and falls one if above.

    A price's speed is a share of the free-flow speed: the free-flow time of the traffic that pays
    it, over the time that this traffic takes.

    Args:
        parameters: (..., 3) the band's lower end and its width, and the step over `max_toll`.
    """

    def __init__(self, env: Any, parameters: Floats) -> None:
        super().__init__(env)
        self.slowest, width, step = np.split(parameters, 3, axis=-1)
        self.fastest, self.step = self.slowest + width, step * self._model.interface.max_toll

    def _decide(self, today: Readings, state: Any, episode_start: Any) -> tuple[Floats, Any]:
        interface = self._model.interface
        free, taken = (
            interface.prices.sums(today.flows * times)
            for times in (interface.curves.constant, today.latencies)
        )
        is_slow, is_fast = free < self.slowest * taken, free >= self.fastest * taken
        prices = today.prices + self.step * is_slow - self.step * is_fast
        return static_where_unseen(self._model, prices), state


def search_bands(model: Model) -> Floats:
    """The best band and step of a grid, the same for all prices."""
    grid = np.array(list(product(_LOWER_ENDS, _WIDTHS, _STEPS)))
    return best_of(model, episode_costs(model, SpeedBands), grid)


def speed_bands(env: Any) -> SpeedBands:
    """The rule with its tuned band and step."""
    return SpeedBands(env, model_of(env).tuned("speed-bands", search_bands))
