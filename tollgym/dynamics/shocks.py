"""Demand that drifts, and incidents, which are roadworks if they are announced."""

import math
from typing import Any, NamedTuple

import numpy as np

from tollgym.compiled.elementary import exp, maximum, minimum
from tollgym.compiled.jit import kernel
from tollgym.dynamics.features import MAX_DEMAND_FACTOR, Shocks
from tollgym.dynamics.state import Conditions
from tollgym.network.latency import Curves
from tollgym.support.arrays import Floats

# What is announced of each link: the works that bind today, and the next ones to start.
NOTICES = ("works_capacity", "works_end", "planned_capacity", "planned_start", "planned_end")


class Incident(NamedTuple):
    """A link has only the share `capacity` left, on the days from `start` to `end` - 1."""

    start: int
    end: int
    link: int
    capacity: float


class ShockProcess:
    """Log demand as an autoregression, and incidents as a Poisson process on random links.

    Notice only brings each incident's draws forward, and changes none of them.

    `notices` is NOTICES for each link, (5·links,): capacities as the share lost, and dates as days
    of the episode. Where a link has no such works, its entries are 0.
    """

    def __init__(
        self,
        shocks: Shocks,
        calm: Conditions,
        drift_random: np.random.Generator,
        incident_random: np.random.Generator,
    ) -> None:
        self._shocks, self._calm = shocks, calm
        self._drift_random, self._incident_random = drift_random, incident_random
        self.conditions, self._day = calm, 0
        self._log_factors, self._calm_trips = np.zeros(len(calm.trips)), calm.trips.copy()
        self._kept = math.exp(-shocks.drift_days / shocks.memory_days)
        self._drift_size = shocks.drift * math.sqrt(1 - self._kept**2)
        self._next_drift = shocks.drift_days if shocks.drift else math.inf
        self._incidents: list[Incident] = []  # announced and not yet over, by their start
        self._dates: list[int] = []  # on which they next start or end
        self._next_incident = self._wait()
        self._look_ahead()
        self.next_change: float = min(self._next_drift, self._next_news)

    def change(self) -> None:
        """Move on to the day `next_change`. Whatever does not change stays the same object."""
        self._day = day = int(self.next_change)
        curves, trips = self.conditions[:2]
        if day == self._next_drift:
            trips = self._drift()
        if day == self._next_news and self._look_ahead():
            curves = Curves(curves.constant, curves.coefficient, self._capacities(), curves.power)
        if curves is not self.conditions.curves or trips is not self.conditions.trips:
            self.conditions = Conditions(curves, trips, *self._calm[2:])
        self.next_change = min(self._next_drift, self._next_news)

    def _capacities(self) -> Floats:
        calm = self._calm.curves.capacity
        capacity = calm.copy()
        for start, _, link, left in self._incidents:  # of several on one link, the worst counts
            if start <= self._day:
                capacity[link] = min(capacity[link], left * calm[link])
        return capacity

    def _drift(self) -> Floats:
        trips = self._drift_random.standard_normal(len(self._log_factors))
        _step_demand(self._log_factors, self._kept, self._drift_size, self._calm_trips, trips)
        self._next_drift += self._shocks.drift_days
        return trips

    def _look_ahead(self) -> bool:
        """Take today's news, and find the next day with any. Returns whether capacities change."""
        day, shocks, random = self._day, self._shocks, self._incident_random
        links, has_changed = len(self._calm.curves.capacity), day in self._dates
        self._incidents = [incident for incident in self._incidents if incident.end > day]
        while self._next_incident < day + shocks.notice_days:
            start, link = int(self._next_incident) + 1, int(random.integers(links))
            end = start + round(random.uniform(*shocks.incident_days))
            left = random.uniform(*shocks.incident_capacity)
            self._incidents.append(Incident(start, end, link, left))
            self._next_incident += self._wait()
            has_changed |= start == day
        self._dates = [start if start > day else end for start, end, _, _ in self._incidents]
        announcement = float(np.floor(self._next_incident)) + 1 - shocks.notice_days
        self._next_news: float = min([announcement, *self._dates])
        self.notices = self._post_notices(links)
        return has_changed

    def _post_notices(self, links: int) -> Floats:
        notices = np.zeros(len(NOTICES) * links)
        table: Any = notices.data  # whose single entries are quicker to reach than an array's
        for start, end, link, left in reversed(self._incidents):
            if start > self._day:
                at = 2 * links + link
                table[at], table[at + links], table[at + 2 * links] = 1 - left, start, end
            elif (1 - left, end) > (table[link], table[links + link]):
                table[link], table[links + link] = 1 - left, end
        return notices

    def _wait(self) -> float:
        rate = self._shocks.incident_rate
        return self._incident_random.exponential(1 / rate) if rate else math.inf


@kernel
def _step_demand(logs: Floats, kept: float, size: float, calm: Floats, draws: Floats) -> None:
    """Move the logarithms of the pairs' factors on, and replace `draws` by the trips."""
    for pair in range(len(logs)):
        logs[pair] = kept * logs[pair] + size * draws[pair]
        factor = minimum(maximum(exp(logs[pair]), 1 / MAX_DEMAND_FACTOR), MAX_DEMAND_FACTOR)
        draws[pair] = calm[pair] * factor
