"""A slow feedback rule that starts from the best constant tolls, and needs no tuning."""

from typing import Any

import numpy as np

from tollgym.design.constant import expected_conditions, flows_under
from tollgym.policies.controller import Smoothing
from tollgym.support.arrays import Floats
from tollgym.tasks.interface import Readings


class Cautious(Smoothing):
    """Δ-tolling from `static`'s tolls, with each link's power as its gain and a step of 0.01.

    That aims at marginal tolls. Where those are not the best prices, as on a cordon, each price's
    gain and offset are set so that it rests at `static`'s in the nominal world.

    Its `state` is the prices that it last asked for. Without one it goes on from today's prices,
    or starts again if those are all 0.
    """

    step_size = np.array(0.01)

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        model, world, interface = self._model, self._model.world, self._model.interface
        tolls, self._offset = interface.prices.tolls(model.static_prices), np.zeros(1)
        if world.entropy_weight and np.allclose(tolls, world.optimum.tolls):
            return
        flows = flows_under(world, expected_conditions(world), tolls)
        usual = interface.prices.fit(
            interface.where_sensed(interface.curves.marginal_toll(flows), 0)
        )
        wanted = model.static_prices - model.fixed_targets
        self.gain = np.divide(wanted, usual, np.ones(len(usual)), where=usual > 0).clip(0.0, 1.0)
        self._offset = wanted - self.gain * usual

    def _signal(self, today: Readings) -> Floats:
        curves = self._model.interface.curves
        return curves.power * (today.latencies - curves.constant) * (curves.coefficient > 0)

    def _target(self, today: Readings) -> Floats:
        return super()._target(today) + self._offset

    def _decide(self, today: Readings, state: Any, episode_start: Any) -> tuple[Floats, Any]:
        prices = today.prices if state is None else state
        is_new = state is None and ~today.tolls.any(axis=-1, keepdims=True)
        if episode_start is not None:
            is_new = is_new | np.reshape(episode_start, (-1,) + (1,) * (today.tolls.ndim - 1))
        moved = self._smoothed(prices, today).clip(0.0, self._model.interface.max_toll)
        prices = np.where(is_new, self._model.static_prices, moved)
        return prices, prices
