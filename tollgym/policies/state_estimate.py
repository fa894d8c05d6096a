"""A running estimate of one episode's hidden state, from its observations alone.

A copy of the world follows the posted tolls, with η at its mean. Each day its route shares and
its trips are nudged toward the flows that were seen, and now and then the unknowns are fitted to
the whole history.
"""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from tollgym.dynamics.rollout import Timeline, mean_rules, mean_timeline, record, with_works
from tollgym.dynamics.state import Conditions, State, python_view
from tollgym.dynamics.world import World
from tollgym.estimation.correction import correct
from tollgym.estimation.fit import Fit
from tollgym.estimation.hidden_world import HiddenWorld
from tollgym.estimation.history import History
from tollgym.estimation.replay import Replay
from tollgym.estimation.unknowns import SENSOR
from tollgym.policies.works import Works
from tollgym.support.arrays import Flags, Floats
from tollgym.tasks.interface import MAX_LATENCY, Readings
from tollgym.tasks.model import Model

_REFIT_GROWTH, _LONGEST_GAP = 1.4, 60  # fit again after so much more data, or so many days
_SIMULATED_GAP = 15  # a simulator's city may change
_FIRST_STEPS, _STEPS = 4, 1  # of a fit: on day 0, and later
_MOST_DAYS = 300  # that are kept for fitting
_FEWEST_REVIEWS, _LONGEST_HISTORY = 12, 1200  # long reviews keep more days, up to so many
_DECISIVE = 30.0  # a lead in χ², at which one kind of rogues is taken to be the true one
_UNDECIDED_DAYS = 10  # before which a lead may only show that the other's fit is slower
_DOUBT_KEPT = 0.5  # of the variance of trips, from one day to the next
_FIRST_MISFIT = 0.03**2  # under a simulator
_SURE_ZERO = 0.2  # of the mean flow: on a busier link, a flow of exactly 0 is a sensor that failed


def daily_tolls(model: Model, before: Floats, last: Floats) -> Floats:
    """The tolls (days, links) of a review, from those before it and those of its last day."""
    prices, rule = model.interface.prices, model.action_rule
    days = np.arange(1, model.interface.review_days)[:, None]
    first, change = prices.fit(before), prices.fit(last - before)
    if rule.keep:  # each day repeats the move
        moved = change * days / model.interface.review_days
    else:
        moved = change.clip(-rule.reach * days, rule.reach * days)
    return np.vstack([prices.tolls(first + moved), last]) if len(days) else last[None]


@functools.lru_cache(maxsize=4)
def _hidden_worlds(world: World, is_simulated: bool) -> list[HiddenWorld]:
    """One for each way in which the rogues may behave."""
    behaviour = world.rogue.behaviour if world.rogue else "ignore"
    kinds = {"ignore": [False], "harm": [True], "either": [False, True]}[behaviour]
    return [HiddenWorld(world, is_simulated, is_harmful) for is_harmful in kinds]


def hides_figures(model: Model) -> bool:
    """Whether an estimate has anything to find, beside the traffic of the day."""
    hidden, *rivals = _hidden_worlds(model.world, model.simulator is not None)
    return bool(rivals or hidden.unknowns.size)


class StateEstimate:
    """Call `observe` on every observation of an episode, from day 0.

    Attributes:
        conditions: the most probable ones, without any works.
        fit: the unknowns behind them, with their doubt and the misfit.
        is_read: (2, links) whether today's flow and latency were read.
        bias: (links,) the factor by which readings of flow are too high.
        noise: (2, links) the variance of the logarithm of a day's readings.
    """

    def __init__(self, model: Model) -> None:
        self._model, is_simulated = model, model.simulator is not None
        self._rivals = [
            (hidden, Fit(hidden.unknowns, _FIRST_MISFIT if is_simulated else 0.0))
            for hidden in _hidden_worlds(model.world, is_simulated)
        ]
        self._hidden, self.fit = self._rivals[0]
        self._world, self.works = self._hidden.world, Works(model)
        self.conditions = self._hidden.conditions(self.fit.logs)
        self.day, self._fitted_on, self._next_fit = -1, -1, 0.0
        self._readings: list[Floats] = []  # (2, links): flows and latencies
        self._days: list[Floats] = []  # (2, days, links): tolls, and the capacity left
        reviews = min(_FEWEST_REVIEWS * model.interface.review_days, _LONGEST_HISTORY)
        self._most_days, self._trip_variance = max(_MOST_DAYS, reviews), 0.0
        self._column, self._usual_trips = np.zeros(0), self.conditions.trips
        self._first_flows = self._world.untolled.flows
        self._tolls, self._waiting = 0 * self._first_flows, list[Any]()  # days that the copy lacks
        self.bias = np.ones(len(self._first_flows))
        self.noise = np.full((2, len(self.bias)), model.interface.noise**2)

    @property
    def state(self) -> State:
        """Today in the copy of the world."""
        self._catch_up()
        return python_view(self._world.rules, self._column)

    @property
    def is_new(self) -> bool:
        """Whether anything is unknown, and has been fitted today."""
        return self._fitted_on == self.day and self._next_fit < math.inf

    def draws(self) -> list[Conditions]:
        """Plausible conditions. They differ from `conditions` as far as readings leave doubt."""
        return [self._hidden.conditions(logs) for logs in self.fit.draws]

    def observe(self, today: Readings) -> None:
        """Take in the readings of one day, or of one review."""
        tolls = today.tolls[None]
        if self.day >= 0 and self._model.interface.review_days > 1:
            tolls = daily_tolls(self._model, self._tolls, today.tolls)
        days, unbiased = len(tolls), replace(today, flows=today.flows / self.bias)
        left = self.works.observe(unbiased, days, self.conditions.curves, self.noise / days)
        readings, self._tolls = np.array([today.flows, today.latencies]), today.tolls
        self.is_read, self.day = self._is_read(readings), self.day + days
        seen = today.flows, self.is_read[0], days
        # Without shocks the copy changes no estimate, and a new fit replaces it. So it can wait.
        expected = self._follow(tolls, left) if self.day and self._world.shocks else None
        if self.day <= self._most_days and self._next_fit < math.inf:
            self._readings.append(readings)
            self._days.append(np.array([tolls, left]))
            if self.day >= self._next_fit and (replayed := self._refit()) is not None:
                expected, self._waiting = replayed[-days:].mean(axis=0), []
        if expected is None:
            self._waiting.append((tolls, left, *seen))
        else:
            self._correct(expected, *seen)
        if len(self._waiting) > _LONGEST_GAP:
            self._catch_up()

    def forecast(self, days: int, conditions: Conditions | None = None) -> Timeline:
        """The next days, with today as day 0, under `conditions`: by default those expected."""
        known = conditions or self.conditions
        if not self.fit.unknowns.places.keys().isdisjoint(("power", "slope")):
            power = known.curves.power  # lanes round a whole power alike only if they all have it
            power = np.where(power == power.round(), np.nextafter(power, np.inf), power)
            known = known._replace(curves=known.curves._replace(power=power))
        self._catch_up()
        return mean_timeline(self._world, self._column, known, self.works.capacities(days))

    def _is_read(self, readings: Floats) -> Flags:
        """Which of (2, ..., links) come from a sensor that worked, and lie within its range."""
        interface, (flows, latencies) = self._model.interface, readings
        usual = self._world.untolled.flows
        has_flow = (flows > 0) | (usual < _SURE_ZERO * usual.mean()) | (not self._model.simulator)
        has_flow &= (latencies > 0) | (interface.curves.latency(flows) == 0)
        has_latency = (latencies > 0) & (latencies < 0.999 * MAX_LATENCY * interface.latency_scale)
        return np.asarray(interface.where_sensed(np.array([has_flow, has_latency]), False), bool)

    def _catch_up(self) -> None:
        for tolls, left, *seen in self._waiting:
            self._correct(self._follow(tolls, left), *seen)
        self._waiting = []

    def _drift(self, day: int) -> None:
        self._trip_variance *= _DOUBT_KEPT
        shocks = self._world.shocks
        if shocks and day % shocks.drift_days == 0:
            kept, usual = math.exp(-shocks.drift_days / shocks.memory_days), self._usual_trips
            trips = usual * np.float_power(self.conditions.trips / usual, kept)
            self.conditions = self.conditions._replace(trips=trips)
            self._trip_variance += shocks.drift**2 * (1 - kept**2)

    def _follow(self, tolls: Floats, left: Floats) -> Floats:
        """Play the days with these tolls, and give their mean flows."""
        conditions = []
        for day, shares in enumerate(left, self.day - len(left) + 1):
            self._drift(day)
            conditions.append(with_works(self.conditions, shares[None])[0])
        period = np.arange(-1, len(left))  # that of day 0 is not read
        days = Timeline(mean_rules(self._world), 0.0, self._column, np.array(conditions), period)
        tape = record(days, tolls, self._column, len(left))[1]
        self._column = tape[-1].copy()
        return np.asarray(python_view(self._world.rules, tape[1:].T).flows.mean(axis=1))

    def _history(self) -> History:
        interface, readings = self._model.interface, np.stack(self._readings, axis=1)
        links = np.flatnonzero(interface.where_sensed(np.ones(readings.shape[2]), 0.0))
        seen = readings[..., links], self._is_read(readings)[..., links]
        noise = None if self._model.simulator else interface.noise
        tolls, left = np.concatenate(self._days, axis=1)
        return History(tolls, left, links, *seen, interface.review_days, noise)

    def _refit(self) -> Floats | None:
        """Fit the unknowns again. If the replay replaces the copy, give its flows (days, links)."""
        history, runs = self._history(), {}
        steps = _STEPS if self.day else _FIRST_STEPS
        for hidden, fit in self._rivals:
            runs[fit] = fit.improve(replay := Replay(hidden, history, self._first_flows), steps)
        self._rivals.sort(key=lambda rival: rival[1].cost)
        self._hidden, self.fit = self._rivals[0]
        if self.day >= _UNDECIDED_DAYS:
            self._rivals = [one for one in self._rivals if one[1].cost <= self.fit.cost + _DECISIVE]
        gap = _SIMULATED_GAP if self._model.simulator else _LONGEST_GAP
        later = min(math.ceil(self.day * _REFIT_GROWTH), self.day + gap)
        self._next_fit = later if self.fit.unknowns.size or len(runs) > 1 else math.inf
        if not (run := runs[self.fit]):
            return None
        drift = self.conditions.trips / self._usual_trips
        self.conditions = run.conditions._replace(trips=run.conditions.trips * drift)
        self._usual_trips, self._first_flows = run.conditions.trips, run.flows[0]
        self._fitted_on, self.bias = self.day, self.fit.unknowns.by_link(self.fit.logs, SENSOR)
        self.noise[:, history.links] = history.daily_variances(replay.least)
        if self.day and self._world.shocks:  # a replay knows nothing of the drift
            return None
        self._column = run.last
        return np.asarray(run.flows)

    def _correct(self, expected: Floats, flows: Floats, is_read: Flags, days: int) -> None:
        """Move the copy toward the flows that were read, as a mean over so many days."""
        state, miss = python_view(self._world.rules, self._column), flows / self.bias - expected
        state.day[0], noise = 0.0, np.where(is_read, self.noise[0] / days, np.inf)
        factors = correct(self._world.rules, state, miss, noise, self._trip_variance)
        if not self._trip_variance:
            return
        state.conditions.trips[:] *= factors
        if len(state.trips):
            state.trips.reshape(-1, len(factors))[:] *= factors
            state.usual_trips[:] *= factors
        self.conditions = self.conditions._replace(trips=self.conditions.trips * factors)
