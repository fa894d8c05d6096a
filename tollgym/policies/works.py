"""The capacity that works leave: as it is announced, or as it shows in the delays."""

import numpy as np

from tollgym.network.latency import Curves
from tollgym.support.arrays import Floats
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import Model

# Under a simulator, a link has lost capacity if its latency lies so far above its curve, in
# logarithms and standard errors, on so many readings in a row.
# The first days are for learning the curves.
_JUMP, _JUMP_ERRORS, _JUMP_READINGS, _LEARNING_DAYS = 0.25, 2.0, 3, 10
_LEAST_LEFT, _MENDED, _TRACKING = 0.1, 0.85, 0.3


class Works:
    """Call `observe` on every observation of an episode."""

    def __init__(self, model: Model) -> None:
        self._model, links = model, model.world.rules.links
        self._incident_age, self._days_seen = np.zeros(links), 0
        self._known = np.zeros((0, 3, links))  # capacity left, start and end

    def observe(self, today: Readings, days: int, curves: Curves, noise: Floats) -> Floats:
        """The share of each link's capacity that was left on the last days, (days, links).

        `noise`, (2, links), is the variance of the logarithm of a flow's and a latency's reading.
        """
        is_announced = today.works_capacity is not None
        earlier = self.capacities(days)[1:-1] if days > 1 and is_announced else None
        self._known, self._days_seen = (
            self._read(today, days, curves, noise),
            self._days_seen + days,
        )
        left = self.capacities(0).repeat(days, axis=0)
        if earlier is not None:
            left[:-1] = earlier
        return left

    def capacities(self, days: int) -> Floats:
        """The share that is left today and on the next days, (days + 1, links)."""
        if not len(self._known):
            return np.ones((days + 1, self._known.shape[2]))
        ahead = np.arange(days + 1)[:, None, None]
        left, start, end = self._known.swapaxes(0, 1)
        return np.where((start <= ahead) & (ahead < end), left, 1.0).min(axis=1, initial=1.0)

    def listed(self) -> frozenset[tuple[int, float]]:
        """The links that have or will have works, each with the capacity that is left."""
        rows, links = np.nonzero(self._known[:, 0] < 1)
        left = self._known[rows, 0, links].round(1)
        return frozenset(zip(links.tolist(), left.tolist(), strict=True))

    def _read(self, today: Readings, days: int, curves: Curves, noise: Floats) -> Floats:
        shocks, now = self._model.world.shocks, np.zeros(len(today.flows))
        if today.works_capacity is not None:
            planned = today.planned_capacity, today.planned_start, today.planned_end
            return np.array([(today.works_capacity, now, today.works_end), planned])
        if not (shocks and shocks.incident_rate):
            return self._lasting(today, curves, noise) if self._model.simulator else self._known
        # An incident that is not announced shows as a delay that the flow does not explain.
        expected, found = curves.delay(today.flows), today.latencies - curves.constant
        stands_out = found - expected > (4 * self._model.interface.noise + 1e-5) * today.latencies
        ratio = np.divide(expected, found, np.ones_like(found), where=stands_out & (found > 0))
        left = (ratio ** (1 / np.maximum(curves.power, 1))).clip(shocks.incident_capacity[0], 1)
        is_incident = left < min(1.1 * shocks.incident_capacity[1], 0.99)
        self._incident_age = age = (self._incident_age + days) * is_incident
        shortest, longest = shocks.incident_days
        days_left = np.maximum((np.maximum(age, shortest) + longest) / 2 - age + 1, 2)
        return np.array([(np.where(is_incident, left, 1.0), now, days_left)])

    def _lasting(self, today: Readings, curves: Curves, noise: Floats) -> Floats:
        """Losses of capacity of which nothing is known, so that they are expected to last."""
        left, expected = self.capacities(0)[0], curves.delay(today.flows)
        found, is_read = today.latencies - curves.constant, (today.latencies > 0) & (expected > 0)
        ratio = np.divide(expected, found, np.ones_like(found), where=is_read & (found > expected))
        implied = (ratio ** (1 / np.maximum(curves.power, 1))).clip(_LEAST_LEFT, 1.0)
        usual = np.maximum(curves.constant + expected, 1e-100)
        chance = np.sqrt(noise[1] + noise[0] * (curves.power * expected / usual) ** 2)
        is_above = today.latencies > np.exp(_JUMP + _JUMP_ERRORS * chance) * usual
        is_above &= self._days_seen > _LEARNING_DAYS
        self._incident_age = np.where(
            is_read, (self._incident_age + 1) * is_above, self._incident_age
        )
        step = np.where(left < 1, _TRACKING, self._incident_age >= _JUMP_READINGS)
        left = left + step * is_read * (implied - left)
        return np.array([(np.where(left < _MENDED, left, 1.0), 0 * left, np.inf + left)])
