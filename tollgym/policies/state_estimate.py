"""A running estimate of one episode's hidden state, from its observations alone.

A copy of the world follows the posted tolls, with η at its mean. Each day its route shares and
its trips are nudged toward the flows that were seen, and now and then the hidden parameters are
fitted again.
"""

import math

import numpy as np

from tollgym.design.constant import expected_conditions
from tollgym.dynamics.rollout import Timeline, record
from tollgym.dynamics.state import State, python_view
from tollgym.network.latency import BPR
from tollgym.policies.correction import correct
from tollgym.policies.curve_fit import fit_curves
from tollgym.policies.estimation import (
    Replay,
    fit_beta,
    fit_rogues,
    mean_rules,
    mean_timeline,
    review_means,
    with_works,
)
from tollgym.policies.joint_fit import MOST_LINKS, JointFit, has_model_error
from tollgym.policies.unknowns import log_deviation
from tollgym.support.arrays import Floats
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import Model

_REFIT_GROWTH, _LONGEST_GAP = 1.4, 20  # fit again after so much more data, or so many days
_LONGEST_JOINT_GAP = 60
_MOST_DAYS = 300  # that are kept for fitting
_FEWEST_REVIEWS, _LONGEST_HISTORY = 12, 1200  # long reviews keep more days, up to so many
_REPLAYED_DAYS = 60  # after which β and the rogues are taken as known
_DOUBT_KEPT = 0.5  # of the variance of trips, from one day to the next
_LASTING_DOUBT = 0.01  # of the hidden demand's variance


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


class StateEstimate:
    """Call `observe` on every observation of an episode, from day 0."""

    def __init__(self, model: Model) -> None:
        self._model, self._world, world = model, model.world, model.world
        self.conditions = expected_conditions(world)  # without any works
        self.day, self.fitted_on, self._next_fit = -1, -1, 0
        self._readings: list[Floats] = []  # (2, links): flows and latencies
        self._days: list[Floats] = []  # (2, days, links): tolls, and the capacity left
        reviews = min(_FEWEST_REVIEWS * model.interface.review_days, _LONGEST_HISTORY)
        self._most_days = max(_MOST_DAYS, reviews)
        self._column, self._usual_trips = np.zeros(0), self.conditions.trips
        is_joint = has_model_error(model) and world.rules.links <= MOST_LINKS
        self._joint = JointFit(model) if is_joint else None
        # Without a joint fit, only the daily corrections learn the hidden demand.
        spread = world.blind.demand if world.blind and not is_joint else 0.0
        self._trip_variance = 3 * log_deviation(spread) ** 2
        self._least_variance = _LASTING_DOUBT * self._trip_variance
        blind, is_curved = world.blind, isinstance(world.network.latency, BPR)
        self._hides_powers = bool(blind and is_curved and (blind.power or blind.slope))
        self._incident_age = np.zeros(world.rules.links)
        self._works = np.zeros((0, 3, world.rules.links))  # capacity left, start and end

    def observe(self, today: Readings) -> None:
        """Take in the readings of one day, or of one review."""
        tolls = today.tolls[None]
        if self.day >= 0 and self._model.interface.review_days > 1:
            tolls = daily_tolls(self._model, self._state().tolls, today.tolls)
        days, is_announced = len(tolls), today.works_capacity is not None
        earlier = self._capacities(days)[1:-1] if days > 1 and is_announced else None
        self._works = self._read_works(today, days)
        left = self._capacities(0).repeat(days, axis=0)
        if earlier is not None:
            left[:-1] = earlier
        states = self._follow(tolls, left)
        if self.day < self._most_days:
            self._readings.append(np.array([today.flows, today.latencies]))
            self._days.append(np.array([tolls, left]))
            if self.day >= self._next_fit and (replayed := self._fit()) is not None:
                states = replayed[-days:]
        self._column = states[-1].copy()
        state = self._state()
        state.day[0], expected = 0.0, state.flows
        if days > 1:
            expected = python_view(self._world.rules, states.T).flows.mean(axis=1)
        self._correct(state, today.flows - expected, days)

    def forecast(self, days: int) -> Timeline:
        """The next days as they are expected, with today as day 0."""
        known = self.conditions
        if self._hides_powers:  # lanes round a whole power in one way only if they all have it
            power = known.curves.power
            power = np.where(power == power.round(), np.nextafter(power, np.inf), power)
            known = known._replace(curves=known.curves._replace(power=power))
        return mean_timeline(self._world, self._column, known, self._capacities(days))

    def works(self) -> frozenset[tuple[int, float]]:
        """The links that have or will have works, each with the capacity that is left."""
        rows, links = np.nonzero(self._works[:, 0] < 1)
        left = self._works[rows, 0, links].round(1)
        return frozenset(zip(links.tolist(), left.tolist(), strict=True))

    def _state(self) -> State:
        return python_view(self._world.rules, self._column)

    def _capacities(self, days: int) -> Floats:
        """The share of each link's capacity that is left, (days + 1, links)."""
        if not len(self._works):
            return np.ones((days + 1, self._world.rules.links))
        ahead = np.arange(days + 1)[:, None, None]
        left, start, end = self._works[:, 0], self._works[:, 1], self._works[:, 2]
        return np.where((start <= ahead) & (ahead < end), left, 1.0).min(axis=1, initial=1.0)

    def _read_works(self, today: Readings, days: int) -> Floats:
        shocks, now = self._world.shocks, np.zeros(len(today.flows))
        if today.works_capacity is not None:
            planned = today.planned_capacity, today.planned_start, today.planned_end
            return np.array([(today.works_capacity, now, today.works_end), planned])
        if not (shocks and shocks.incident_rate):
            return self._works
        # An incident that is not announced shows as a delay that the flow does not explain.
        curves, noise = self.conditions.curves, self._model.interface.noise
        expected, found = curves.delay(today.flows), today.latencies - curves.constant
        stands_out = found - expected > (4 * noise + 1e-5) * today.latencies
        ratio = np.divide(expected, found, np.ones_like(found), where=stands_out)
        left = (ratio ** (1 / np.maximum(curves.power, 1))).clip(shocks.incident_capacity[0], 1)
        is_incident = left < min(1.1 * shocks.incident_capacity[1], 0.99)
        self._incident_age = age = (self._incident_age + days) * is_incident
        shortest, longest = shocks.incident_days
        days_left = np.maximum((np.maximum(age, shortest) + longest) / 2 - age + 1, 2)
        return np.array([(np.where(is_incident, left, 1.0), now, days_left)])

    def _drift(self) -> None:
        self._trip_variance = max(_DOUBT_KEPT * self._trip_variance, self._least_variance)
        shocks = self._world.shocks
        if shocks and self.day % shocks.drift_days == 0:
            kept = math.exp(-shocks.drift_days / shocks.memory_days)
            usual = self._usual_trips
            trips = usual * np.float_power(self.conditions.trips / usual, kept)
            self.conditions = self.conditions._replace(trips=trips)
            self._trip_variance += shocks.drift**2 * (1 - kept**2)

    def _follow(self, tolls: Floats, left: Floats) -> Floats:
        """The copy's states on the days with these tolls. On day 0 there is no copy yet."""
        if self.day < 0:
            self.day = 0
            return np.zeros(0)
        conditions = []
        for shares in left:
            self.day += 1
            self._drift()
            conditions.append(with_works(self.conditions, shares[None])[0])
        world, period = self._world, np.arange(-1, len(left))  # that of day 0 is not read
        days = Timeline(mean_rules(world), 0.0, self._column, np.array(conditions), period)
        return record(days, tolls, self._column, len(left))[1][1:]

    def _fit(self) -> Floats | None:
        """Fit the hidden parameters again. Returns the days' states, if they beat the copy's."""
        model, world = self._model, self._world
        flows, latencies = np.stack(self._readings, axis=1)
        tolls, left = np.concatenate(self._days, axis=1)
        seen, is_early = Readings(flows, latencies, tolls), self.day <= _REPLAYED_DAYS
        known, drift = self.conditions._replace(trips=self._usual_trips), self.conditions.trips
        if self._joint:
            known = self._joint.fit(known, seen, left)
            drift, self._usual_trips = drift * known.trips / self._usual_trips, known.trips
        elif world.blind:  # a flow on less capacity is like more flow on all of it
            loads = flows / review_means(left, model.interface.review_days)
            curves = fit_curves(model, Readings(loads, latencies, tolls), world.blind)
            known = known._replace(curves=curves)
            if is_early and not world.blind.demand:
                beta = fit_beta(model, known, seen, world.blind, left)
                known = known._replace(beta=np.array([beta]))
        if world.rogue and is_early:
            known = fit_rogues(model, known, seen, left)
        self.conditions, self.fitted_on = known._replace(trips=drift), self.day
        gap = _LONGEST_JOINT_GAP if self._joint else _LONGEST_GAP
        later = min(math.ceil(self.day * _REFIT_GROWTH), self.day + gap)
        is_open = self._joint or world.blind or (world.rogue and self.day < _REPLAYED_DAYS)
        self._next_fit = max(later, self.day + 1) if is_open else self._most_days
        # A replay knows nothing of the drift, nor of the trips that corrections have found.
        if self.day and (world.shocks or self._least_variance or not (is_early or self._joint)):
            return None
        return Replay(world, tolls, left).states(known)

    def _correct(self, state: State, miss: Floats, days: int) -> None:
        factors = correct(self._model, state, miss, days, self._trip_variance)
        state.conditions.trips[:] *= factors
        if len(state.trips):
            state.trips.reshape(-1, len(factors))[:] *= factors
            state.usual_trips[:] *= factors
        self.conditions = self.conditions._replace(trips=self.conditions.trips * factors)
