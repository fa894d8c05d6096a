"""The inputs that `graph` computes from latencies and notices, with no weights and no gradient.

Each link has a Kalman filter on the logarithms of two hidden factors: one on its whole latency,
and one on its capacity.
"""

import numpy as np

from tollgym.policies.graph.nominal_facts import Priors
from tollgym.support.arrays import Floats
from tollgym.tasks.interface import MAX_LATENCY

HORIZONS = np.array([0, 2, 5, 9, 14])  # days ahead for which the announced capacity is looked up
BELIEF_FEATURES = 7  # columns of what `belief_features` gives
BELIEFS = 6  # two means, their variances, their covariance, and the days seen

_ITERATIONS = 3
# At a steady flow the two factors cannot be told apart, and noise would carry them both away
# together. So after this many days the first one is taken as known.
_DAYS_FOR_TIME = 300
_MODEL_ERROR = 2e-3  # of a latency
# The capacity's daily variance, as a share of its prior's. It lets the capacity absorb an error in
# the power, which is not estimated.
_PROCESS_NOISE = 5e-4
_INCIDENT_SPREAD, _RECOVERY = 0.15, 0.05  # of the log capacity in a day, with unannounced incidents


def prior_beliefs(priors: Priors, envs: int) -> Floats:
    """(envs, links, BELIEFS), before any reading."""
    beliefs = np.zeros((envs, len(priors.power), BELIEFS))
    beliefs[..., 2], beliefs[..., 3] = priors.time_variance, priors.capacity_variance
    return beliefs


def announced(priors: Priors, blocks: Floats) -> tuple[Floats, Floats]:
    """The log share of capacity (envs, links, HORIZONS), and the notices (envs, links, 4)."""
    if blocks.shape[1] == 3:
        shape = blocks[:, 0].shape
        return np.zeros((*shape, len(HORIZONS))), np.zeros((*shape, 4))
    lost, planned = (np.log1p(-blocks[:, part, :, None]) for part in (3, 5))
    end, start, planned_end = (
        np.rint(blocks[:, part] * priors.date_scale)[..., None] for part in (4, 6, 7)
    )
    is_planned = (start <= HORIZONS) & (planned_end > HORIZONS)
    soon = [lost, np.exp(-end / 6) * (end > 0), planned, np.exp(-start / 6) * (start > 0)]
    return np.minimum(lost * (end > HORIZONS), planned * is_planned), np.concatenate(soon, axis=-1)


def updated(
    priors: Priors, beliefs: Floats, blocks: Floats, usual_flows: Floats, log_capacity: Floats
) -> Floats:
    """The beliefs after today's readings, by an iterated Kalman filter.

    Slopes are taken at `usual_flows`, those of the days before. At today's reading they would
    share its noise with the residual, which biases the estimates.
    """
    if not (priors.time_variance.any() or priors.capacity_variance.any() or priors.surprises.any()):
        return beliefs
    time, capacity, time_variance, variance, covariance, days = np.moveaxis(beliefs, -1, 0)
    is_estimating_time = days < _DAYS_FOR_TIME
    time_variance, covariance = time_variance * is_estimating_time, covariance * is_estimating_time
    kept = 1 - _RECOVERY * priors.surprises
    capacity, covariance = kept * capacity, kept * covariance
    variance = kept**2 * variance + _PROCESS_NOISE * priors.capacity_variance
    variance = variance + _INCIDENT_SPREAD**2 * priors.surprises

    flows = np.stack([blocks[:, 0] * priors.per_flow, usual_flows])
    log_delays = priors.log_delay + priors.power * (np.log(flows + 1e-9) - log_capacity)
    measured = np.log(blocks[:, 1] + 1e-30)
    is_usable = (blocks[:, 1] > 0) & (blocks[:, 1] < 0.999 * MAX_LATENCY)
    estimate = capacity
    for _ in range(_ITERATIONS):
        delays = np.exp(np.clip(log_delays - priors.power * estimate, -60, 60))
        latencies = priors.constant + delays
        slope = -priors.power * delays[1] / latencies[1]
        innovation = measured - time - np.log(latencies[0]) - slope * (capacity - estimate)
        with_time, with_capacity = time_variance + slope * covariance, covariance + slope * variance
        noise = priors.noise**2 * (1 + slope**2) + _MODEL_ERROR**2
        weight = is_usable / (with_time + slope * with_capacity + noise)
        estimate = np.clip(
            capacity + weight * with_capacity * innovation, estimate - 0.6, estimate + 0.6
        )
    return np.stack(
        [
            np.clip(time + weight * with_time * innovation, -2.5, 2.5),
            np.clip(estimate, -5.0, 2.5),
            time_variance - weight * with_time**2,
            variance - weight * with_capacity**2,
            covariance - weight * with_time * with_capacity,
            days + 1,
        ],
        axis=-1,
    )


def belief_features(beliefs: Floats, notices: Floats) -> Floats:
    """The beliefs and the notices as inputs of about unit size, (envs, links, BELIEF_FEATURES)."""
    uncertainty = np.sqrt(np.maximum(beliefs[..., 3:4], 0.0))
    return np.concatenate(
        [np.arcsinh(beliefs[..., :2] * (6, 4)), np.tanh(5 * uncertainty), notices], axis=-1
    )
