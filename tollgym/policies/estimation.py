"""Estimates of β and the rogues, from an episode's observations so far."""

from collections.abc import Callable
from functools import partial

import numpy as np

from tollgym.dynamics.reference_costs import ReferenceCost, untolled_reference
from tollgym.dynamics.rollout import Timeline, record
from tollgym.dynamics.settings import Blind
from tollgym.dynamics.state import Conditions, Rules, new_column, python_view
from tollgym.dynamics.world import World, uniform_shares
from tollgym.network.latency import Curves
from tollgym.policies.unknowns import log_deviation
from tollgym.support.arrays import Floats
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import Model

_GOLDEN, _TOLERANCE, _MOST_TRIALS = (3 - 5**0.5) / 2, 2e-3, 20
_MODEL_ERROR = 0.02  # of a flow, from the draws of η, which are not observed


def review_means(by_day: Floats, review_days: int) -> Floats:
    """Rows for the days from day 0, as observations show them: day 0, and each review's mean."""
    if review_days == 1:
        return by_day
    reviews = by_day[1:].reshape(-1, review_days, by_day.shape[1])
    return np.concatenate([by_day[:1], reviews.mean(axis=1)])


def fit_beta(
    model: Model, conditions: Conditions, seen: Readings, prior: Blind, left: Floats | None = None
) -> float:
    """The β at which a replay of the posted tolls best gives the flows seen since day 0.

    `seen` has a row of flows for each observation, and a row of tolls for each day. So has `left`,
    the share of each link's capacity that works leave.
    """
    world = model.world
    if not prior.beta:
        return world.beta

    replay = Replay(world, seen.tolls, left)

    def errors(log_factor: float) -> Floats:
        guess = conditions._replace(beta=world.beta * np.exp([log_factor]))
        unusual = log_factor / log_deviation(prior.beta)
        return np.append(_errors(model, replay.states(guess), seen), unusual)

    bound = np.log1p(prior.beta)
    return float(world.beta * np.exp(least_squares(errors, -bound, bound)[1]))


def fit_rogues(model: Model, conditions: Conditions, seen: Readings, left: Floats) -> Conditions:
    """The conditions, with the share and the behaviour of rogues that best give the flows seen."""
    rogue = model.world.rogue
    assert rogue is not None
    (low, high), middle = rogue.share, float(np.mean(rogue.share))

    def guess(share: float, is_harmful: bool) -> Conditions:
        groups = model.world.conditions(share, is_harmful)
        return conditions._replace(class_shares=groups.class_shares, harm_weight=groups.harm_weight)

    def errors(is_harmful: bool, share: float) -> Floats:
        states = Replay(model.world, seen.tolls, left).states(guess(share, is_harmful))
        return np.append(_errors(model, states, seen), (share - middle) / (high - low or 1.0))

    kinds = {"ignore": [False], "harm": [True], "either": [False, True]}[rogue.behaviour]
    fits = ((*least_squares(partial(errors, kind), low, high), kind) for kind in kinds)
    return guess(*min(fits)[1:])


def least_squares(
    errors: Callable[[float], Floats], low: float, high: float
) -> tuple[float, float]:
    """The least sum of squared errors on an interval, and where it lies.

    It is a golden-section search that takes Gauss-Newton steps, on secants, where they fit.
    """
    best = low + _GOLDEN * (high - low)
    found, trial = errors(best), high - _GOLDEN * (high - low)
    least, ends, tried_at = float((found**2).sum()), (low, high), {best}
    for _ in range(_MOST_TRIALS):
        if abs(trial - best) < _TOLERANCE:
            break
        tried = errors(trial)
        tried_at.add(trial)
        slope, value = (tried - found) / (trial - best), float((tried**2).sum())
        if value < least:
            best, trial, found, least = trial, best, tried, value
        low, high = (trial, high) if trial < best else (low, trial)
        step = -float((slope * found).sum() / ((slope**2).sum() or np.inf))
        trial = min(max(best + step, ends[0]), ends[1])
        is_inside = low < trial < high or (trial in (low, high) and trial not in tried_at)
        if not (is_inside or abs(trial - best) < _TOLERANCE):
            trial = best + _GOLDEN * max(low - best, high - best, key=abs)
    return least, best


def _errors(model: Model, states: Floats, seen: Readings) -> Floats:
    interface = model.interface
    errors = np.hypot(interface.noise, _MODEL_ERROR) * (seen.flows + 0.01 * interface.flow_scale)
    flows = review_means(python_view(model.world.rules, states.T).flows.T, interface.review_days)
    return interface.where_sensed((flows - seen.flows) / errors, 0.0)


def mean_rules(world: World) -> Rules:
    """The world's rules, with η always at its mean."""
    mean_eta = (world.eta[0] + world.eta[1]) / 2
    return world.rules._replace(eta_low=mean_eta, eta_high=mean_eta)


def with_works(conditions: Conditions, left: Floats) -> Floats:
    """`conditions.flat()` for each row of `left`, the shares of their capacity that links have."""
    rows, links = conditions.flat()[None].repeat(len(left), axis=0), left.shape[1]
    first = Curves._fields.index("capacity") * links
    rows[:, first : first + links] *= left
    return rows


def mean_timeline(world: World, start: Floats, conditions: Conditions, left: Floats) -> Timeline:
    """Days with η at its mean, on which links have the shares `left` of their capacity.

    `left` is (days + 1, links). The state `start` takes on the first day's conditions.
    """
    is_new = np.concatenate([[True], (left[1:] != left[:-1]).any(axis=1)])
    periods = with_works(conditions, left[is_new])
    start = np.concatenate([periods[0], start[len(periods[0]) :]])
    return Timeline(mean_rules(world), world.entropy_weight, start, periods, is_new.cumsum() - 1)


class Replay:
    """The days that some tolls, (days, links) from day 0, bring if η is always its mean."""

    def __init__(self, world: World, tolls: Floats, left: Floats | None) -> None:
        self._world, self._tolls = world, tolls
        self._left = np.ones_like(tolls) if left is None else left
        self._rest: ReferenceCost | None = None  # the last start, from which the next is solved

    def timeline(self, conditions: Conditions) -> Timeline:
        """The days under these conditions."""
        world, shares, trips = self._world, None, None
        if world.initial == "equilibrium":
            self._rest = untolled_reference(world, conditions, self._rest)
            shares, trips = self._rest.shares, self._rest.trips
        shares = uniform_shares(world.codag) if shares is None else shares
        start = new_column(world.rules, conditions, shares, 0, trips)
        return mean_timeline(world, start, conditions, self._left)

    def states(self, conditions: Conditions) -> Floats:
        """The states, (days, rows), under these conditions."""
        timeline = self.timeline(conditions)
        return record(timeline, self._tolls[1:], timeline.start, len(self._tolls) - 1)[1]
