"""A slow feedback rule that starts from the best constant tolls, and needs no tuning."""

from typing import Any

import numpy as np

from tollgym.policies.controller import Smoothing
from tollgym.support.arrays import Floats
from tollgym.tasks.interface import Readings


class Cautious(Smoothing):
    """Δ-tolling from `static`'s tolls, with each link's power as its gain and a step of 0.01.

    Its `state` is the prices that it last asked for. Without one it goes on from today's prices,
    or starts again if those are all 0.
    """

    step_size = np.array(0.01)

    def _signal(self, today: Readings) -> Floats:
        curves = self._model.interface.curves
        return curves.power * (today.latencies - curves.constant) * (curves.coefficient > 0)

    def _decide(self, today: Readings, state: Any, episode_start: Any) -> tuple[Floats, Any]:
        prices = today.prices if state is None else state
        is_new = state is None and ~today.tolls.any(axis=-1, keepdims=True)
        if episode_start is not None:
            is_new = is_new | np.reshape(episode_start, (-1,) + (1,) * (today.tolls.ndim - 1))
        moved = self._smoothed(prices, today).clip(0.0, self._model.interface.max_toll)
        prices = np.where(is_new, self._model.static_prices, moved)
        return prices, prices
