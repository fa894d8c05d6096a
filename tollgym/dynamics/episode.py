"""The hidden course of one episode. All of it follows from one key, and none from the tolls."""

import math
from collections.abc import Callable

import numpy as np

from tollgym.dynamics.reference_costs import ReferenceCost, optimal_reference, untolled_reference
from tollgym.dynamics.settings import Blind
from tollgym.dynamics.shocks import ShockProcess
from tollgym.dynamics.state import Conditions, new_column
from tollgym.dynamics.world import World, normalised, uniform_shares
from tollgym.support.arrays import Floats

# Each feature has a random stream of its own, so switching one on leaves the others' draws alone.
_INITIAL, _BLIND, _ROGUE, _DRIFT, _INCIDENTS, _DEMAND, _SLOPE, _SPEED, _MEMORY = range(9)
_VALUE_OF_TIME = 9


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
            is_harmful = {"ignore": False, "harm": True, "either": toss}[world.rogue.behaviour]
            self.conditions = world.conditions(share, is_harmful)
        if world.blind:
            self.conditions = self._hide(world.blind)
        if world.memory:
            memory = self._stream(_MEMORY).uniform(*world.memory, 1)
            self.conditions = self.conditions._replace(memory=memory)
        self._references: dict[Callable[..., ReferenceCost], tuple[Conditions, ReferenceCost]] = {}
        self._shocks = None
        if world.shocks:
            streams = self._stream(_DRIFT), self._stream(_INCIDENTS)
            self._shocks = ShockProcess(world, self.conditions, *streams)

    @property
    def next_change(self) -> float:
        """The next day with other conditions or notices, or infinity."""
        return self._shocks.next_change if self._shocks else math.inf

    def change(self) -> None:
        """Move on to the day `next_change`."""
        assert self._shocks is not None
        self._shocks.change()
        self.conditions = self._shocks.conditions

    def notices(self) -> Floats:
        """What has been announced; see `ShockProcess`."""
        assert self._shocks is not None
        return self._shocks.notices

    def first_column(self) -> Floats:
        """The state of day 0. Call it before any `change`."""
        world, codag, trips = self.world, self.world.codag, None
        if world.initial == "equilibrium":
            shares, trips = self.untolled().shares, self.untolled().trips
            assert shares is not None
        elif world.initial == "uniform":
            shares = uniform_shares(codag)
        else:  # uniform on each node's simplex
            shares = normalised(codag, self._stream(_INITIAL).exponential(size=codag.num_arcs))
        return new_column(world.rules, self.conditions, shares, self.key, trips)

    def untolled(self) -> ReferenceCost:
        """The equilibrium without tolls, under the current conditions."""
        return self._measured(untolled_reference)

    def optimum(self) -> ReferenceCost:
        """The optimum under the current conditions."""
        return self._measured(optimal_reference)

    def _measured(self, measure: Callable[..., ReferenceCost]) -> ReferenceCost:
        conditions, reference = self._references.get(measure, (None, None))
        if reference is None or conditions is not self.conditions:
            reference = measure(self.world, self.conditions, reference)
            self._references[measure] = self.conditions, reference
        return reference

    def _stream(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([purpose, self.key])

    def _hide(self, blind: Blind) -> Conditions:
        world = self.world

        def by_road(random: np.random.Generator, spread: float) -> Floats:
            return world.in_all_periods(_factors(random, spread, world.roads))

        curves, trips, beta, speed, memory, shares, toll_weights, harm = self.conditions
        random, spreads = self._stream(_BLIND), world.curve_spreads(blind)
        factors = [by_road(random, spread) for spread in spreads]
        beta = beta * (1 + blind.beta) ** random.uniform(-1, 1)
        if any(spreads) or blind.slope:
            curves = world.curve_errors.varied(*factors)
        if blind.slope:
            tilts = by_road(self._stream(_SLOPE), blind.slope)
            curves = world.curve_errors.tilted(curves, tilts)
        if blind.demand:
            random, (ends, pair_of) = self._stream(_DEMAND), world.distinct_pairs
            leaving, arriving = (_factors(random, blind.demand, ends.max() + 1) for _ in range(2))
            by_pair = _factors(random, blind.demand, len(ends))
            varied = trips * (leaving[ends[:, 0]] * arriving[ends[:, 1]] * by_pair)[pair_of]
            trips = varied * (trips.sum() / varied.sum())
        if blind.speed:
            speed = np.minimum(_factors(self._stream(_SPEED), blind.speed, 1), world.top_speed)
        if blind.value_of_time:
            random = self._stream(_VALUE_OF_TIME)
            toll_weights = toll_weights / _factors(random, blind.value_of_time, 1)
        return Conditions(curves, trips, beta, speed, memory, shares, toll_weights, harm)


def _factors(random: np.random.Generator, spread: float, count: int) -> Floats:
    """Draws that are log-uniform on [1/(1 + spread), 1 + spread]."""
    return np.float_power(1 + spread, random.uniform(-1, 1, count))  # `**` varies with AVX-512
