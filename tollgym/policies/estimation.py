"""Estimates of the true latencies, β and rogues, from an episode's observations so far."""

from collections.abc import Callable
from functools import partial

import numpy as np

from tollgym.dynamics.reference_costs import untolled_reference
from tollgym.dynamics.rollout import Timeline, record
from tollgym.dynamics.settings import Blind
from tollgym.dynamics.state import Conditions, new_column, python_view
from tollgym.dynamics.world import World, uniform_shares
from tollgym.network.latency import Curves
from tollgym.policies.unknowns import log_deviation
from tollgym.support.arrays import Flags, Floats
from tollgym.tasks.interface import MAX_LATENCY, Interface, Readings
from tollgym.tasks.model import Model

_LEAST_NOISE = 1e-5  # observations are float32
_STEPS = 25
_NUDGE = 1e-6
_MODEL_ERROR = 0.02  # of a flow, from the draws of η, which are not observed


def usable_latencies(interface: Interface, latencies: Floats) -> Flags:
    """Which readings come from a sensor, and lie within its range."""
    return (latencies > 0) & (latencies < 0.999 * MAX_LATENCY * interface.latency_scale)


def review_means(by_day: Floats, review_days: int) -> Floats:
    """Rows for the days from day 0, as observations show them: day 0, and each review's mean."""
    if review_days == 1:
        return by_day
    reviews = by_day[1:].reshape(-1, review_days, by_day.shape[1])
    return np.concatenate([by_day[:1], reviews.mean(axis=1)])


def fit_curves(model: Model, seen: Readings, prior: Blind) -> Curves:
    """Each link's most probable curve, given readings of shape (days, links).

    Flows are as noisy as latencies, and ordinary least squares would flatten the curves. So a
    reading's error is its distance from the curve on logarithmic axes. All links take their
    Levenberg-Marquardt steps at once, which SciPy has no way to do.
    """
    interface, world = model.interface, model.world
    spreads = [*world.curve_spreads(prior), *[prior.slope] * (prior.slope > 0)]
    deviations, kinds = np.array([[log_deviation(s)] for s in spreads]), len(spreads)
    usable = usable_latencies(interface, seen.latencies)
    weights = usable / max(interface.noise, _LEAST_NOISE)
    measured = np.log(np.where(usable, seen.latencies, 1.0))

    def curves_of(scores: Floats) -> Curves:
        factors = np.exp(deviations * np.clip(scores, -12, 12))
        curves = world.varied_curves(*factors[:3])
        if not prior.slope:
            return curves
        return world.tilted_curves(curves, factors[3].clip(1 / (1 + prior.slope), 1 + prior.slope))

    def residuals(scores: Floats) -> Floats:
        curves = curves_of(scores)
        delay = curves.delay(seen.flows)
        latency = np.maximum(curves.constant + delay, 1e-300)
        distance = (measured - np.log(latency)) / np.hypot(1.0, curves.power * delay / latency)
        return np.concatenate([weights * distance, scores])  # (days + kinds, links)

    scores = np.zeros((kinds, world.rules.links))  # in the prior's standard deviations
    errors, damping = residuals(scores), np.full(scores.shape[1], 1e-3)
    for _ in range(_STEPS):
        nudged = [residuals(scores + _NUDGE * unit[:, None]) for unit in np.eye(kinds)]
        jacobian = (np.array(nudged) - errors).T / _NUDGE  # (links, days + kinds, kinds)
        normal = jacobian.mT @ jacobian
        normal *= 1 + damping[:, None, None] * np.eye(kinds)
        step = np.linalg.solve(normal, jacobian.mT @ errors.T[..., None])[..., 0].T
        tried = residuals(scores - step)
        better = (tried**2).sum(axis=0) < (errors**2).sum(axis=0)
        scores, errors = np.where(better, scores - step, scores), np.where(better, tried, errors)
        damping = np.maximum(np.where(better, damping / 10, damping * 10), 1e-12)
        if abs(step).max() < 1e-3:
            break
    return curves_of(scores)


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

    def misfit(log_factor: float) -> float:
        guess = conditions._replace(beta=world.beta * np.exp([log_factor]))
        return _misfit(model, guess, seen, left) + (log_factor / log_deviation(prior.beta)) ** 2

    bound = np.log1p(prior.beta)
    return float(world.beta * np.exp(_least(misfit, -bound, bound)[1]))


def fit_rogues(model: Model, conditions: Conditions, seen: Readings, left: Floats) -> Conditions:
    """The conditions, with the share and the behaviour of rogues that best give the flows seen."""
    rogue = model.world.rogue
    assert rogue is not None
    (low, high), middle = rogue.share, float(np.mean(rogue.share))

    def guess(share: float, is_harmful: bool) -> Conditions:
        groups = model.world.conditions(share, is_harmful)
        return conditions._replace(class_shares=groups.class_shares, harm_weight=groups.harm_weight)

    def misfit(is_harmful: bool, share: float) -> float:
        unusual = ((share - middle) / (high - low or 1.0)) ** 2
        return _misfit(model, guess(share, is_harmful), seen, left) + unusual

    kinds = {"ignore": [False], "harm": [True], "either": [False, True]}[rogue.behaviour]
    return guess(*min((*_least(partial(misfit, kind), low, high), kind) for kind in kinds)[1:])


def _least(function: Callable[[float], float], low: float, high: float) -> tuple[float, float]:
    """The least value on an interval, and where it lies."""
    from scipy.optimize import minimize_scalar  # slow to import, and seldom needed

    best = minimize_scalar(function, bounds=(low, high), options={"xatol": 2e-3})
    return float(best.fun), float(best.x)


def _misfit(model: Model, conditions: Conditions, seen: Readings, left: Floats | None) -> float:
    interface = model.interface
    errors = np.hypot(interface.noise, _MODEL_ERROR) * (seen.flows + 0.01 * interface.flow_scale)
    states = replay(model.world, conditions, seen.tolls, left)
    flows = review_means(python_view(model.world.rules, states.T).flows.T, interface.review_days)
    return float((interface.where_sensed((flows - seen.flows) / errors, 0.0) ** 2).sum())


def mean_timeline(world: World, start: Floats, conditions: Conditions, left: Floats) -> Timeline:
    """Days with η at its mean, on which links have the shares `left` of their capacity.

    `left` is (days + 1, links). The state `start` takes on the first day's conditions.
    """
    mean_eta, curves = float(np.mean(world.eta)), conditions.curves
    rules = world.rules._replace(eta_low=mean_eta, eta_high=mean_eta)
    is_new = np.concatenate([[True], (left[1:] != left[:-1]).any(axis=1)])
    periods = [
        conditions._replace(curves=curves._replace(capacity=curves.capacity * shares)).flat()
        for shares in left[is_new]
    ]
    start = np.concatenate([periods[0], start[len(periods[0]) :]])
    return Timeline(rules, world.entropy_weight, start, np.array(periods), np.cumsum(is_new) - 1)


def replay(world: World, conditions: Conditions, tolls: Floats, left: Floats | None) -> Floats:
    """The states that these tolls, (days, links) from day 0, bring if η is always its mean."""
    shares, trips = uniform_shares(world.codag), None
    if world.initial == "equilibrium":
        rest = untolled_reference(world, conditions)
        assert rest.shares is not None
        shares, trips = rest.shares, rest.trips
    start = new_column(world.rules, conditions, shares, 0, trips)
    timeline = mean_timeline(
        world, start, conditions, np.ones_like(tolls) if left is None else left
    )
    return record(timeline, tolls[1:], timeline.start, len(tolls) - 1)[1]
