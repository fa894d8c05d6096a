"""A running estimate of one episode's hidden state, from its observations alone.

A copy of the world follows the posted tolls, with η at its mean. Each day its route shares and
its trips are nudged toward the flows that were seen, and now and then the hidden parameters are
fitted again.
"""

import math

import numpy as np

from tollgym.assignment.logit import LogitPoint, LogitProblem, point_scratch, settle
from tollgym.assignment.sweeps import expected_costs, load
from tollgym.design.constant import expected_conditions
from tollgym.dynamics.rollout import Timeline, record
from tollgym.dynamics.state import State, python_view, trips_by_class
from tollgym.dynamics.world import normalised
from tollgym.policies.estimation import (
    fit_beta,
    fit_curves,
    fit_rogues,
    mean_timeline,
    replay,
    review_means,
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
_SHARE_ERROR = 0.015  # of a typical flow: how far the copy strays in a day
_LEAST_ERROR = 0.003  # of a typical flow, in a reading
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
        self._days: list[Floats] = []  # (2, links): tolls, and the capacity left
        reviews = min(_FEWEST_REVIEWS * model.interface.review_days, _LONGEST_HISTORY)
        self._most_days = max(_MOST_DAYS, reviews)
        self._column, self._usual_trips = np.zeros(0), self.conditions.trips
        is_joint = has_model_error(model) and world.rules.links <= MOST_LINKS
        self._joint = JointFit(model) if is_joint else None
        # Without a joint fit, only the daily corrections learn the hidden demand.
        spread = world.blind.demand if world.blind and not is_joint else 0.0
        self._trip_variance = 3 * log_deviation(spread) ** 2
        self._least_variance = _LASTING_DOUBT * self._trip_variance
        self._incident_age = np.zeros(world.rules.links)
        self._works = np.zeros((0, 3, world.rules.links))  # capacity left, start and end

    def observe(self, today: Readings) -> None:
        """Take in the readings of one day, or of one review."""
        is_first, tolls = self.day < 0, today.tolls[None]
        if not is_first:
            tolls = daily_tolls(self._model, self._state().tolls, today.tolls)
        left = self._capacities(len(tolls))[1:]
        self._works = self._read_works(today, len(tolls))
        left[-1 if today.works_capacity is not None else 0 :] = self._capacities(0)
        flows = [self._follow(*day) for day in zip(tolls, left, strict=True)]
        if self.day < self._most_days:
            self._readings.append(np.array([today.flows, today.latencies]))
            self._days.extend(np.stack([tolls, left], axis=1))
            if self.day >= self._next_fit and (replayed := self._fit()) is not None:
                self._column = replayed[-1].copy()
                self._state().day[0] = 0.0
                flows = [
                    python_view(self._world.rules, own).flows for own in replayed[-len(tolls) :]
                ]
        self._correct(today.flows, np.mean(flows, axis=0), len(tolls))

    def forecast(self, days: int) -> Timeline:
        """The next days as they are expected, with today as day 0."""
        return mean_timeline(self._world, self._column, self.conditions, self._capacities(days))

    def works(self) -> frozenset[tuple[int, float]]:
        """The links that have or will have works, each with the capacity that is left."""
        rows, links = np.nonzero(self._works[:, 0] < 1)
        return frozenset(zip(links.tolist(), self._works[rows, 0, links].round(1), strict=True))

    def _state(self) -> State:
        return python_view(self._world.rules, self._column)

    def _capacities(self, days: int) -> Floats:
        """The share of each link's capacity that is left, (days + 1, links)."""
        ahead = np.arange(days + 1)[:, None, None]
        left, start, end = self._works.transpose(1, 0, 2)
        return np.where((start <= ahead) & (ahead < end), left, 1.0).min(axis=1, initial=1.0)

    def _read_works(self, today: Readings, days: int) -> Floats:
        shocks, now = self._world.shocks, np.zeros_like(today.flows)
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
            trips = usual * (self.conditions.trips / usual) ** kept
            self.conditions = self.conditions._replace(trips=trips)
            self._trip_variance += shocks.drift**2 * (1 - kept**2)

    def _follow(self, tolls: Floats, left: Floats) -> Floats:
        """Move the copy on by a day, and give its flows. On day 0 there is no copy yet."""
        self.day += 1
        if not self.day:
            return np.zeros(0)
        self._drift()
        tomorrow = mean_timeline(self._world, self._column, self.conditions, np.array([left, left]))
        self._column = record(tomorrow, tolls[None], self._column, 1)[1][1]
        self._state().day[0] = 0.0
        return self._state().flows

    def _fit(self) -> Floats | None:
        """Fit the hidden parameters again. Returns the days' states, if they beat the copy's."""
        model, world = self._model, self._world
        flows, latencies = np.stack(self._readings, axis=1)
        tolls, left = np.stack(self._days, axis=1)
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
        return replay(world, known, tolls, left)

    def _correct(self, seen: Floats, expected: Floats, days: int) -> None:
        """Optimal interpolation: share the miss between routes, trips and the sensors' noise.

        Errors in the shares and in the trips move flows as random link costs would, so their
        covariance has the form of H, and `settle` gives (H + R)⁻¹·miss for a diagonal R.
        """
        rules, codag, state = self._world.rules, self._world.codag, self._state()
        wiring, flows = rules.wiring, state.flows
        shares, trips = state.shares.reshape(rules.classes, -1), trips_by_class(rules, state)
        inflow, typical = np.zeros((rules.classes, codag.num_nodes)), flows @ flows / flows.sum()
        for made, own, through in zip(trips, shares, inflow, strict=True):
            load(wiring, made, 1.0, own, through, np.zeros(rules.links))
        interface = self._model.interface
        variance = (interface.noise * flows) ** 2 / days + (_LEAST_ERROR * typical) ** 2
        precision = interface.where_sensed(1 / variance, 0.0)
        demand_slope, spread = (
            self._trip_variance * trips * trips.sum(axis=0),
            _SHARE_ERROR**2 * typical,
        )
        scratch = point_scratch(wiring, rules.links)
        slopes = np.stack([demand_slope, 0 * demand_slope, 0 * demand_slope], axis=1)
        point = LogitPoint(flows, flows, precision, shares, inflow, trips, slopes, *scratch)
        known, no_tolls = state.conditions, np.zeros((rules.classes, rules.links))
        problem = LogitProblem(wiring, known.curves, known.trips, known.class_shares, no_tolls)
        miss = interface.where_sensed(seen - expected, 0.0)
        settle(problem, spread, point, miss, 1e-2)

        pull, onward, growth = precision * miss, np.empty(codag.num_nodes), 0.0
        for own, own_give in zip(shares, demand_slope, strict=True):
            expected_costs(wiring, own, pull, onward)
            growth += own_give * onward[wiring.pair_node] / np.maximum(trips.sum(axis=0), 1e-300)
            lead = pull[codag.arc_links] + onward[codag.arc_heads] - onward[codag.arc_tails]
            own[:] = normalised(codag, own * np.exp((spread * lead).clip(-1, 1)))
        factors = np.exp(np.clip(growth, -0.5, 0.5))
        state.trips.reshape(-1, len(known.trips))[:] *= factors
        known.trips[:] *= factors
        state.usual_trips[:] *= factors[: len(state.usual_trips)]
        self.conditions = self.conditions._replace(trips=self.conditions.trips * factors)
