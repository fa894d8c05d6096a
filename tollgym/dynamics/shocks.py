"""Demand that drifts, and incidents, which are roadworks if they are announced."""

import math
from typing import NamedTuple

import numpy as np

from tollgym.compiled.elementary import exp, maximum, minimum
from tollgym.compiled.jit import kernel
from tollgym.dynamics.settings import MAX_DEMAND_FACTOR
from tollgym.dynamics.state import Conditions
from tollgym.dynamics.world import World
from tollgym.support.arrays import Floats, Integers

# What is announced of each link: the works that bind today, and the next ones to start.
NOTICES = ("works_capacity", "works_end", "planned_capacity", "planned_start", "planned_end")
# Draws are the same whenever they are made, and several at once cost Python far less.
_EVENTS_AT_ONCE, _DRAWS_AT_ONCE = 10, 10_000


class Incident(NamedTuple):
    """A road has only the share `capacity` left, on the days from `start` to `end` - 1."""

    start: int
    end: int
    road: int
    capacity: float


class ShockProcess:
    """Log demand as an autoregression, and incidents as a Poisson process on random links.

    Notice only brings each incident's draws forward, and changes none of them.

    `notices` is NOTICES for each link, (5·links,): capacities as the share lost, and dates as days
    of the episode. Where a link has no such works, its entries are 0.
    """

    def __init__(
        self,
        world: World,
        calm: Conditions,
        drift_random: np.random.Generator,
        incident_random: np.random.Generator,
    ) -> None:
        assert world.shocks is not None
        self._shocks = shocks = world.shocks
        self._calm, self._roads = calm, world.roads
        ends, self._pair_of = world.distinct_pairs
        self._drift_random, self._incident_random = drift_random, incident_random
        self.conditions, self._day = calm, 0
        self._log_factors = np.zeros(len(ends))
        self._drifts: list[Floats] = []  # the trips after the next drifts, from last to first
        self._next_drift = shocks.drift_days if shocks.drift else math.inf
        self._incidents: list[Incident] = []  # announced and not yet over, by their start
        self._unannounced: list[Incident] = []  # drawn already, from last to first
        self._time = 0.0  # of the last one drawn
        self._look_ahead()
        self.next_change: float = min(self._next_drift, self._next_news)

    def change(self) -> None:
        """Move on to the day `next_change`. Whatever does not change stays the same object."""
        self._day = day = int(self.next_change)
        curves, trips, *others = self.conditions
        if day == self._next_drift:
            trips = self._drift()
        if day == self._next_news:
            have_ended = any(incident.end == day for incident in self._incidents)
            self._look_ahead()
            if have_ended or any(incident.start == day for incident in self._incidents):
                curves = curves._replace(capacity=self._capacities())
        if curves is not self.conditions.curves or trips is not self.conditions.trips:
            self.conditions = Conditions(curves, trips, *others)
        self.next_change = min(self._next_drift, self._next_news)

    def _capacities(self) -> Floats:
        calm = self._calm.curves.capacity
        capacity = calm.copy()
        for start, _, road, left in self._incidents:  # of several on one road, the worst counts
            for link in range(road, len(calm) if start <= self._day else 0, self._roads):
                capacity[link] = min(capacity[link], left * calm[link])
        return capacity

    def _post_notices(self) -> Floats:
        table = np.zeros((len(NOTICES), len(self._calm.curves.capacity)))
        for start, end, road, left in reversed(self._incidents):
            for link in range(road, table.shape[1], self._roads):
                if start > self._day:
                    table[2, link], table[3, link], table[4, link] = 1 - left, start, end
                elif (1 - left, end) > (table[0, link], table[1, link]):
                    table[0, link], table[1, link] = 1 - left, end
        return table.ravel()

    def _drift(self) -> Floats:
        self._next_drift += self._shocks.drift_days
        if not self._drifts:
            self._draw_drifts()
        return self._drifts.pop()

    def _draw_drifts(self) -> None:
        shocks, calm = self._shocks, self._calm.trips
        count = min(max(_DRAWS_AT_ONCE // len(calm), 1), _EVENTS_AT_ONCE)
        draws = self._drift_random.standard_normal((count, len(self._log_factors)))
        kept = math.exp(-shocks.drift_days / shocks.memory_days)
        size, trips = shocks.drift * math.sqrt(1 - kept**2), calm[None].repeat(count, axis=0)
        _step_demand(self._log_factors, kept, size, draws, self._pair_of, trips)
        self._drifts = list(trips[::-1])

    def _look_ahead(self) -> None:
        """Add the incidents that are announced by today, and find the next day with news."""
        day, notice = self._day, self._shocks.notice_days
        self._incidents = [incident for incident in self._incidents if incident.end > day]
        while (start := self._next_start()) <= day + notice:
            self._incidents.append(self._unannounced.pop())
        dates = [start if start > day else end for start, end, _, _ in self._incidents]
        self._next_news: float = min([start - notice, *dates])
        self.notices = self._post_notices()

    def _next_start(self) -> float:
        """The first day of the next incident to be announced, or infinity."""
        shocks, random = self._shocks, self._incident_random
        if not self._unannounced:
            for _ in range(_EVENTS_AT_ONCE if shocks.incident_rate else 0):
                self._time += random.exponential(1 / shocks.incident_rate)
                if self._time == math.inf:
                    break
                start, road = int(self._time) + 1, int(random.integers(self._roads))
                end = start + round(random.uniform(*shocks.incident_days))
                left = random.uniform(*shocks.incident_capacity)
                self._unannounced.insert(0, Incident(start, end, road, left))
        return self._unannounced[-1].start if self._unannounced else math.inf


@kernel
def _step_demand(
    logs: Floats, kept: float, size: float, draws: Floats, pair_of: Integers, trips: Floats
) -> None:
    """For each row of `draws`, move the factors' logarithms on, and multiply a row of `trips`."""
    for row in range(len(draws)):
        factors, its_trips = draws[row], trips[row]
        for pair in range(len(logs)):
            logs[pair] = kept * logs[pair] + size * factors[pair]
            factor = maximum(exp(logs[pair]), 1 / MAX_DEMAND_FACTOR)
            factors[pair] = minimum(factor, MAX_DEMAND_FACTOR)
        for pair in range(len(its_trips)):
            its_trips[pair] *= factors[np.uint64(pair_of[pair])]
