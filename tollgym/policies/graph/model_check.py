"""What shows `graph` how far to trust its model, with no weights and no gradient.

Each link keeps running means of how far its readings are from the nominal ones and of how much
they swing, and a regression that estimates its power.
"""

import numpy as np

from tollgym.policies.graph.nominal_facts import CheckFacts
from tollgym.support.arrays import Flags, Floats
from tollgym.tasks.interface import MAX_LATENCY

_LATEST, _MEANS, _SIZES, _SUMS = slice(0, 4), slice(4, 8), slice(8, 14), slice(14, 22)
_SWINGS = slice(22, 26)
STATISTICS = _SWINGS.stop
EVIDENCE = 16  # columns of what `evidence` gives

_MEAN_RATE, _SIZE_RATE = 0.1, 0.05  # the share of one day in a running mean
# At a steady flow, further readings add only noise to the regression. So it ends after this many.
_READINGS = 300
_LEAST_SCATTER = 5e-3  # of a latency about its curve
# A toll may move back and forth by so much a step, in its link's unit. Beyond that, the log of the
# factor on its gains falls by `_DAMPING` times the excess at each step, and recovers slowly.
_ALLOWED_SWING, _DAMPING, _RECOVERY = 0.04, 1.0, 0.005
_MEAN_SCALES = np.array([6.0, 4.0])
_SIZE_SCALES = np.array([8.0, 10.0, 15.0, 20.0, 8.0, 12.0])


def daily_rate(rate: Floats | float, days: Floats) -> Floats:
    """The share of one step of so many days in a running mean that gives a day this `rate`."""
    return 1 - (1 - rate) ** days


def is_first(statistics: Floats) -> Flags:
    """Whether no day has been seen yet, (envs, links, 1)."""
    return statistics[..., :1] == 0


def updated(
    facts: CheckFacts,
    statistics: Floats,
    readings: Floats,
    usual_flows: Floats,
    added_tolls: Floats,
    log_capacity: Floats,
) -> Floats:
    """The statistics, (envs, links, STATISTICS), after today's readings, (envs, blocks, links).

    Flows and tolls are in each link's own units. `usual_flows` are those of the days before.
    """
    priors, first = facts.priors, is_first(statistics)[..., 0]
    days, first_surprise, last_residual, last_load = np.moveaxis(statistics[..., _LATEST], -1, 0)
    flows = np.where(facts.is_sensed, readings[:, 0] * priors.per_flow, facts.flow)
    is_usable = (readings[:, 1] > 0) & (readings[:, 1] < 0.999 * MAX_LATENCY)
    load = np.log(np.maximum(flows, 0.05)) - log_capacity
    nominal = priors.constant + _delay(facts, np.log(flows + 1e-9) - log_capacity)
    residual = is_usable * np.log((readings[:, 1] + 1e-30) / (nominal + 1e-30)).clip(-3, 3)
    first_surprise = np.where(first, (flows - facts.untolled) * facts.is_sensed, first_surprise)

    means = statistics[..., _MEANS]
    today = np.stack([residual, flows - facts.flow, added_tolls, usual_flows], -1)
    rate = daily_rate(_MEAN_RATE, facts.review_days)[:, None]
    means = np.where(first[..., None], today, means + rate * (today - means))
    flow_swing, toll_swing = usual_flows - means[..., 3], added_tolls - means[..., 2]
    scatter = (residual - last_residual) * ~first
    errors = [residual, scatter, flows - usual_flows, flow_swing, toll_swing]
    sizes = np.stack([*map(np.square, errors), flow_swing * toll_swing], -1).clip(-1, 1)
    rate = np.maximum(daily_rate(_SIZE_RATE, facts.review_days), 1 / (days + 1))[..., None]
    sizes = statistics[..., _SIZES] + rate * (sizes - statistics[..., _SIZES])

    # Today's noise in the flow is in the residual too, so earlier loads serve as the instrument.
    # A review's mean reading has little noise, and is its own.
    earlier = np.where(first, load, last_load)
    z = np.where(facts.review_days > 2, load, earlier)
    products = [1 + 0 * z, z, load, residual, z * z, z * load, z * residual, residual**2]
    counts = is_usable & (statistics[..., _SUMS.start] < _READINGS)
    sums = statistics[..., _SUMS] + counts[..., None] * np.stack(products, -1)
    latest = days + facts.review_days, first_surprise, residual, earlier + 0.25 * (load - earlier)
    swings = _swings(statistics[..., _SWINGS], added_tolls, first)
    return np.concatenate([np.stack(latest, -1), means, sizes, sums, swings], -1)


def _swings(before: Floats, tolls: Floats, first: Flags) -> Floats:
    """The toll, the running means of its rises and of its falls, and the log of its damping."""
    last, rises, falls, damping = np.moveaxis(before, -1, 0)
    change = (tolls - last) * ~first
    rises = rises + _SIZE_RATE * (np.maximum(change, 0.0) - rises)
    falls = falls + _SIZE_RATE * (np.maximum(-change, 0.0) - falls)
    excess = np.maximum(2 * np.minimum(rises, falls) - _ALLOWED_SWING, 0.0)
    return np.stack([tolls, rises, falls, (1 - _RECOVERY) * damping + _DAMPING * excess], -1)


def damping(statistics: Floats) -> Floats:
    """The factor on a link's gains, (envs, links). It falls while the toll keeps swinging."""
    return np.exp(-statistics[..., -1])


def _delay(facts: CheckFacts, log_load: Floats) -> Floats:
    return np.exp((facts.priors.log_delay + facts.priors.power * log_load).clip(-60, 60))


def power_estimate(facts: CheckFacts, statistics: Floats, time: Floats) -> tuple[Floats, Floats]:
    """The log of each link's power over the nominal one, and how certain that is, in [0, 1).

    The regression is of the log latency, less the nominal curve's, on the log flow. Its prior is
    the slope that the nominal power gives to the measured delay. `time` is the log of the factor
    on the free-flow time.
    """
    priors, sums = facts.priors, statistics[..., _SUMS]
    count = np.maximum(sums[..., 0], 1.0)
    _, z, load, residual, zz, z_load, z_residual, squares = np.moveaxis(sums, -1, 0) / count
    zz, z_load, z_residual = zz - z * z + 1e-9, z_load - z * load, z_residual - z * residual
    scatter = np.maximum(squares - residual**2 - z_residual**2 / zz, _LEAST_SCATTER**2)
    scatter = scatter + (2 * priors.noise / count) ** 2  # a few readings always fit a line
    delay = _delay(facts, load)
    nominal = priors.constant + delay + 1e-30
    expected = priors.power * np.maximum(1 - priors.constant * np.exp(time - residual) / nominal, 0)
    surplus = z_residual - z_load * (expected - priors.power * delay / nominal)
    weight = facts.power_variance * expected * z_load * count / (scatter * zz)
    known = weight * expected * z_load
    return np.log((1 + weight * surplus / (1 + known)).clip(0.25, 3.0)), known / (1 + known)


def evidence(statistics: Floats, log_power: Floats, certainty: Floats) -> Floats:
    """The statistics as inputs of about unit size, (envs, links, EVIDENCE)."""
    sizes = statistics[..., _SIZES]
    signed = np.concatenate(
        [statistics[..., _MEANS][..., :2] * _MEAN_SCALES, 5 * statistics[..., 1:2]], -1
    )
    roots = np.sign(sizes) * np.sqrt(abs(sizes)) * _SIZE_SCALES
    power = np.stack([3 * log_power, 3 * abs(log_power), certainty], -1)
    youth = np.exp(-statistics[..., :1] / 40)
    return np.concatenate(
        [np.arcsinh(np.concatenate([signed, abs(signed), roots], -1)), power, youth], -1
    )
