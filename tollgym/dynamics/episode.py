"""The hidden course of one episode. All of it follows from one key, and none from the tolls."""

import math

import numpy as np

from tollgym.dynamics.features import MAX_DEMAND_FACTOR, Blind, Shocks
from tollgym.dynamics.state import Conditions, new_column
from tollgym.dynamics.world import World, normalised, uniform_shares
from tollgym.dynamics.yardstick import Yardstick, optimal_yardstick, untolled_yardstick
from tollgym.network.latency import BPR, Curves
from tollgym.network.network import indexed
from tollgym.support.arrays import Floats

# Each feature has a random stream of its own, so switching one on leaves the others' draws alone.
_INITIAL, _BLIND, _ROGUE, _DRIFT, _INCIDENTS = range(5)


def draw_key(random: np.random.Generator) -> int:
    """An episode's key. With the top two bits clear, it is never a NaN when stored as a float."""
    return int(random.bit_generator.random_raw()) >> 2


class Episode:
    """The true conditions, from day 0 on. They hold until the day `next_change`."""

    def __init__(self, world: World, key: int) -> None:
        self.world, self.key = world, key
        self.conditions = world.conditions()
        if world.rogue:
            random = self._stream(_ROGUE)
            share, toss = random.uniform(*world.rogue.share), random.random() < 0.5
            spiteful = {"ignore": False, "harm": True, "either": toss}[world.rogue.behaviour]
            self.conditions = world.conditions(share, spiteful)
        if world.blind:
            self.conditions = self._hide(world.blind)
        self._untolled: Yardstick | None = None
        self._optimum: Yardstick | None = None
        self._untolled_is_stale = True
        self._shocks = None
        if world.shocks:
            streams = self._stream(_DRIFT), self._stream(_INCIDENTS)
            self._shocks = _ShockProcess(world.shocks, self.conditions, *streams)

    @property
    def next_change(self) -> float:
        """The next day with other conditions, or infinity."""
        return self._shocks.next_change() if self._shocks else math.inf

    def change(self) -> None:
        """Move on to the conditions of the day `next_change`."""
        assert self._shocks is not None
        self.conditions, self._untolled_is_stale = self._shocks.change(), True

    def first_column(self) -> Floats:
        """The state of day 0. Call it before any `change`."""
        world, codag = self.world, self.world.codag
        if world.initial == "equilibrium":
            shares = self.untolled().shares
            assert shares is not None
        elif world.initial == "uniform":
            shares = uniform_shares(codag)
        else:  # uniform on each node's simplex
            shares = normalised(codag, self._stream(_INITIAL).exponential(size=codag.num_arcs))
        return new_column(world.rules, self.conditions, shares, self.key)

    def untolled(self) -> Yardstick:
        """The equilibrium without tolls, under the current conditions."""
        if self._untolled is None or self._untolled_is_stale:
            self._untolled = untolled_yardstick(self.world, self.conditions, self._untolled)
            self._untolled_is_stale = False
        return self._untolled

    def optimum(self) -> Yardstick:
        """The optimum under the current conditions."""
        self._optimum = optimal_yardstick(self.world, self.conditions, self._optimum)
        return self._optimum

    def _stream(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([purpose, self.key])

    def _hide(self, blind: Blind) -> Conditions:
        random, network = self._stream(_BLIND), self.world.network
        power_spread = blind.power if isinstance(network.latency, BPR) else 0.0
        time, capacity, power = (
            (1 + spread) ** random.uniform(-1, 1, network.num_links)
            for spread in (blind.time, blind.capacity, power_spread)
        )
        beta = self.conditions.beta * (1 + blind.beta) ** random.uniform(-1, 1)
        curves = indexed(network).curves
        if blind.time or blind.capacity or power_spread:
            curves = Curves(*np.multiply(curves, (time, time, capacity, power)))
        return self.conditions._replace(curves=curves, beta=beta)


class _ShockProcess:
    """Log demand as an autoregression, and incidents as a Poisson process on random links."""

    def __init__(
        self,
        shocks: Shocks,
        calm: Conditions,
        drift_random: np.random.Generator,
        incident_random: np.random.Generator,
    ) -> None:
        self._shocks, self._calm = shocks, calm
        self._drift_random, self._incident_random = drift_random, incident_random
        self._log_factors, self._trips = np.zeros(len(calm.trips)), calm.trips
        self._next_drift = shocks.drift_days if shocks.drift else math.inf
        self._incidents: list[tuple[int, int, float]] = []  # day cleared, link, capacity left
        self._next_incident = self._wait()

    def next_change(self) -> float:
        cleared = [day for day, _, _ in self._incidents]
        return min(self._next_drift, float(np.floor(self._next_incident)) + 1, *cleared)

    def change(self) -> Conditions:
        day, shocks, calm = int(self.next_change()), self._shocks, self._calm
        if day == self._next_drift:
            kept = math.exp(-shocks.drift_days / shocks.memory_days)
            size = shocks.drift * math.sqrt(1 - kept**2)
            news = self._drift_random.normal(0.0, size, len(calm.trips))
            self._log_factors = kept * self._log_factors + news
            factors = np.exp(self._log_factors).clip(1 / MAX_DEMAND_FACTOR, MAX_DEMAND_FACTOR)
            self._trips = calm.trips * factors
            self._next_drift += shocks.drift_days

        self._incidents = [incident for incident in self._incidents if incident[0] > day]
        while self._next_incident < day:
            random = self._incident_random
            link = int(random.integers(len(calm.curves.capacity)))
            days = round(random.uniform(*shocks.incident_days))
            self._incidents.append((day + days, link, random.uniform(*shocks.incident_capacity)))
            self._next_incident += self._wait()
        capacity = calm.curves.capacity.copy()
        for _, link, left in self._incidents:  # of several on one link, the worst counts
            capacity[link] = min(capacity[link], left * calm.curves.capacity[link])
        return calm._replace(curves=calm.curves._replace(capacity=capacity), trips=self._trips)

    def _wait(self) -> float:
        rate = self._shocks.incident_rate
        return self._incident_random.exponential(1 / rate) if rate else math.inf
