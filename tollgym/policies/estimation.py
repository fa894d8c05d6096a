"""Estimates of the true latencies and β, from an episode's observations so far."""

import numpy as np

from tollgym.assignment.logit import solve_logit
from tollgym.dynamics.features import Blind
from tollgym.dynamics.rollout import Timeline, record
from tollgym.dynamics.state import Conditions, new_column, python_view
from tollgym.dynamics.world import World, uniform_shares
from tollgym.dynamics.yardstick import alike_problem
from tollgym.network.latency import Curves
from tollgym.support.arrays import Floats
from tollgym.tasks.interface import MAX_LATENCY, Readings
from tollgym.tasks.model import Model

_LEAST_NOISE = 1e-5  # observations are float32
_STEPS = 25
_NUDGE = 1e-6
_MODEL_ERROR = 0.02  # of a flow, from the draws of η, which are not observed


def _prior_spread(spread: float) -> float:
    """The standard deviation of the logarithm of a factor that is drawn with this spread."""
    return float(np.log1p(spread) / np.sqrt(3))


def fit_curves(model: Model, seen: Readings, prior: Blind) -> Curves:
    """Each link's most probable curve, given readings of shape (days, links).

    Flows are as noisy as latencies, and ordinary least squares would flatten the curves. So a
    reading's error is its distance from the curve on logarithmic axes. All links take their
    Levenberg-Marquardt steps at once, which SciPy has no way to do.
    """
    interface, nominal = model.interface, model.interface.curves
    spreads = np.array([_prior_spread(s) for s in model.world.curve_spreads(prior)])[:, None]
    saturated = seen.latencies >= 0.999 * MAX_LATENCY * interface.latency_scale
    usable = (seen.latencies > 0) & ~saturated
    weights = usable / max(interface.noise, _LEAST_NOISE)
    measured = np.log(np.where(usable, seen.latencies, 1.0))

    def curves_of(scores: Floats) -> Curves:
        return model.world.varied_curves(*np.exp(spreads * np.clip(scores, -12, 12)))

    def residuals(scores: Floats) -> Floats:
        curves = curves_of(scores)
        delay = curves.delay(seen.flows)
        latency = np.maximum(curves.constant + delay, 1e-300)
        distance = (measured - np.log(latency)) / np.hypot(1.0, curves.power * delay / latency)
        return np.concatenate([weights * distance, scores])  # (days + 3, links)

    scores = np.zeros((3, len(nominal.constant)))  # in the prior's standard deviations
    errors, damping = residuals(scores), np.full(scores.shape[1], 1e-3)
    for _ in range(_STEPS):
        nudged = [residuals(scores + _NUDGE * unit[:, None]) for unit in np.eye(3)]
        jacobian = (np.array(nudged) - errors).T / _NUDGE  # (links, days + 3, 3)
        normal = jacobian.mT @ jacobian
        normal *= 1 + damping[:, None, None] * np.eye(3)
        step = np.linalg.solve(normal, jacobian.mT @ errors.T[..., None])[..., 0].T
        tried = residuals(scores - step)
        better = (tried**2).sum(axis=0) < (errors**2).sum(axis=0)
        scores, errors = np.where(better, scores - step, scores), np.where(better, tried, errors)
        damping = np.maximum(np.where(better, damping / 10, damping * 10), 1e-12)
        if abs(step).max() < 1e-3:
            break
    return curves_of(scores)


def fit_beta(model: Model, conditions: Conditions, seen: Readings, prior: Blind) -> float:
    """The β at which a replay of the posted tolls best gives the flows seen since day 0."""
    from scipy.optimize import minimize_scalar  # slow to import, and seldom needed

    world, noise = model.world, model.interface.noise
    if not prior.beta:
        return world.beta
    errors = np.hypot(noise, _MODEL_ERROR) * (seen.flows + 0.01 * model.interface.flow_scale)

    def misfit(log_factor: float) -> float:
        guess = conditions._replace(beta=world.beta * np.exp([log_factor]))
        misses = (_replay(world, guess, seen.tolls) - seen.flows) / errors
        return (misses**2).sum() + (log_factor / _prior_spread(prior.beta)) ** 2

    bound = np.log1p(prior.beta)
    best = minimize_scalar(misfit, bounds=(-bound, bound), options={"xatol": 2e-3})
    return float(world.beta * np.exp(best.x))


def _replay(world: World, conditions: Conditions, tolls: Floats) -> Floats:
    """The flows (days, links) that these tolls would bring if η were always its mean."""
    mean_eta, days = float(np.mean(world.eta)), len(tolls) - 1
    rules = world.rules._replace(eta_low=mean_eta, eta_high=mean_eta)
    shares, trips = uniform_shares(world.codag), None
    if world.initial == "equilibrium":
        problem = alike_problem(world, conditions, conditions.curves)
        point, _ = solve_logit(problem, conditions.beta[0], 1e-8, world.untolled.flows)
        shares, trips = point.shares[0], point.trips[0]
    start = new_column(rules, conditions, shares, 0, trips)
    timeline = Timeline(rules, 0.0, start, conditions.flat()[None], np.zeros(days + 1, np.int64))
    return python_view(rules, record(timeline, tolls[1:], start, days)[1].T).flows.T
