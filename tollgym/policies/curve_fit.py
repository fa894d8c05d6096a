"""Each link's latency curve, fitted to its readings of flow and latency."""

import numpy as np

from tollgym.compiled.elementary import exp, log
from tollgym.compiled.jit import inner, kernel
from tollgym.dynamics.settings import Blind
from tollgym.network.latency import Curves
from tollgym.policies.unknowns import log_deviation
from tollgym.support.arrays import Flags, Floats
from tollgym.tasks.interface import MAX_LATENCY, Interface, Readings
from tollgym.tasks.model import Model

_LEAST_NOISE = 1e-5  # observations are float32
_STEPS = 25
_LEAST_STEP = 1e-3  # in the prior's standard deviations: a link whose step is shorter is done
_NUDGE = 1e-6


def usable_latencies(interface: Interface, latencies: Floats) -> Flags:
    """Which readings come from a sensor, and lie within its range."""
    return (latencies > 0) & (latencies < 0.999 * MAX_LATENCY * interface.latency_scale)


def fit_curves(model: Model, seen: Readings, prior: Blind) -> Curves:
    """Each link's most probable curve, given readings of shape (days, links).

    Flows are as noisy as latencies, and ordinary least squares would flatten the curves. So a
    reading's error is its distance from the curve on logarithmic axes. All links take their
    Levenberg-Marquardt steps at once, which SciPy has no way to do.
    """
    interface, world, links = model.interface, model.world, model.world.rules.links
    spreads = [*world.curve_spreads(prior), *[prior.slope] * (prior.slope > 0)]
    deviations, kinds = np.array([[log_deviation(s)] for s in spreads]), len(spreads)
    usable = usable_latencies(interface, seen.latencies)
    readings = (
        np.log(np.maximum(seen.flows, 1e-300)),
        np.log(np.where(usable, seen.latencies, 1.0)),
        usable / max(interface.noise, _LEAST_NOISE),
    )
    by_link = np.ascontiguousarray(np.transpose(readings, (2, 0, 1)))

    def curves_of(scores: Floats) -> Curves:
        factors = np.exp(deviations * scores.clip(-12, 12))
        curves = world.varied_curves(*factors[:3])
        if not prior.slope:
            return curves
        return world.tilted_curves(curves, factors[3].clip(1 / (1 + prior.slope), 1 + prior.slope))

    # Scores are in the prior's standard deviations.
    scores, trial, damping = (
        np.zeros((kinds, links)),
        np.zeros((kinds, links)),
        np.full(links, 1e-2),
    )
    sums = np.full((links, kinds + 1, kinds + 1), np.inf)
    scratch = np.empty((kinds + 1, kinds + 1)), np.empty((5 + kinds, len(usable)))
    nudges = _NUDGE * np.eye(kinds + 1, kinds)[..., None]
    for _ in range(_STEPS + 1):
        nudged = np.array([curves_of(own) for own in trial + nudges])
        if not _step(by_link, nudged, trial, scores, sums, damping, *scratch):
            break
    return curves_of(scores)


@kernel
def _step(
    readings: Floats,
    nudged: Floats,
    trial: Floats,
    scores: Floats,
    sums: Floats,
    damping: Floats,
    matrix: Floats,
    by_day: Floats,
) -> bool:
    """Keep each link's trial if it is better, and set its next. Returns whether any goes on.

    Args:
        nudged: (kinds + 1, 4, links) the trial's curves with each score nudged, and with none.
        sums: (links, kinds + 1, kinds + 1) `_add_products` at `scores`.
        damping: (links,), and 0 for those that are done.
    """
    kinds, goes_on = len(scores), False
    for link in range(len(damping)):
        if damping[link] == 0:
            continue
        _distances(readings[link], nudged, link, by_day)
        _add_products(by_day[4:], trial, link, matrix)
        is_better = matrix[kinds, kinds] < sums[link, kinds, kinds]
        damping[link] = max(damping[link] * (0.1 if is_better else 10.0), 1e-12)
        for row in range(kinds + 1):
            for column in range(kinds + 1):
                if is_better:
                    sums[link, row, column] = matrix[row, column]
                matrix[row, column] = sums[link, row, column]
        for kind in range(kinds):
            matrix[kind, kind] *= 1 + damping[link]
        for pivot in range(kinds):  # Gauss-Jordan, on a matrix that is positive definite
            for row in range(kinds):
                factor = 0.0 if row == pivot else matrix[row, pivot] / matrix[pivot, pivot]
                for column in range(kinds + 1):
                    matrix[row, column] -= factor * matrix[pivot, column]
        moves = False
        for kind in range(kinds):
            if is_better:
                scores[kind, link] = trial[kind, link]
            step = matrix[kind, kinds] / matrix[kind, kind]
            trial[kind, link] = scores[kind, link] - step
            moves |= abs(step) > _LEAST_STEP
        damping[link] *= moves
        goes_on |= moves
    return goes_on


@inner
def _distances(readings: Floats, nudged: Floats, link: int, by_day: Floats) -> None:
    """Fill `by_day[4:]` with the derivative of one link's errors by each score, and the errors."""
    log_flows, measured, weights, kinds = readings[0], readings[1], readings[2], len(nudged) - 1
    curve = nudged[kinds]
    constant, coefficient, capacity, power = (
        curve[0, link],
        curve[1, link],
        curve[2, link],
        curve[3, link],
    )
    by_constant, by_growth, by_power, errors = by_day[0], by_day[1], by_day[2], by_day[4 + kinds]
    growths, log_capacity = by_day[3], log(capacity)
    for day in range(len(weights)):
        growths[day] = exp(power * (log_flows[day] - log_capacity))
    for day in range(len(weights)):
        latency = max(constant + coefficient * growths[day], 1e-300)
        errors[day], by_constant[day] = measured[day] - log(latency), 1 / latency
    for day in range(len(weights)):
        inverse = by_constant[day]
        share = coefficient * growths[day] * inverse  # of the delay in the latency
        steepness = power * share
        squared_cosine = 1 / (1 + steepness * steepness)
        weight = weights[day] * np.sqrt(squared_cosine)
        turn = errors[day] * steepness * squared_cosine
        errors[day] *= weight
        by_constant[day] = weight * inverse * (turn * steepness - 1)
        by_growth[day] = -weight * inverse * (1 + turn * (power - steepness)) * growths[day]
        by_power[day] = -weight * turn * share
    for kind in range(kinds):
        other, out = nudged[kind], by_day[4 + kind]
        d_constant, d_power = other[0, link] - constant, other[3, link] - power
        d_growth = other[1, link] - coefficient * (1 + power * (other[2, link] / capacity - 1))
        for day in range(len(weights)):
            growth = d_growth + coefficient * d_power * (log_flows[day] - log_capacity)
            change = by_constant[day] * d_constant + by_power[day] * d_power
            out[day] = (change + by_growth[day] * growth) * (1 / _NUDGE)


@inner
def _add_products(rows: Floats, trial: Floats, link: int, matrix: Floats) -> None:
    """With J the first rows and e the last, [J·Jᵀ, J·e; ·, e·e], plus the same for the prior."""
    kinds = len(trial)
    for row in range(kinds + 1):
        for column in range(row, kinds + 1):
            left, right, total = rows[row], rows[column], 0.0
            for day in range(len(left)):
                total += left[day] * right[day]
            matrix[row, column] = matrix[column, row] = total
    for kind in range(kinds):
        matrix[kind, kind] += 1.0
        matrix[kind, kinds] += trial[kind, link]
        matrix[kinds, kinds] += trial[kind, link] ** 2
