"""Learning from the readings how wrong each kind of figure is, and how much nothing explains."""

import numpy as np

from tollgym.estimation.unknowns import CURVES, DEMAND, SENSOR, Unknowns
from tollgym.support.arrays import Floats

# How far the logarithm of a first guess at a spread may be off: all, a family's, and a kind's own.
_COMMON, _FAMILY, _OWN = 0.5, 0.25, 0.15
_SENSORS_OWN = 1.0
_LONGEST_MOVE, _RANGE = 0.7, (-2.5, 1.5)  # in those logarithms
_CHANCE = 1.0  # standard errors, by which misses must pass the noise to count as a misfit
_PEERS = 4.0  # a sensor's misfit is that of all sensors, as if so many of its readings said so
_OUTLIER = 9.0  # the squared standard deviations at which a miss stops counting as a typical one


def learn_spreads(unknowns: Unknowns, scores: Floats, spreads: Floats, learned: Floats) -> Floats:
    """Move each kind's spread toward that which makes the readings most probable (MacKay, 1992).

    At that spread, a kind's squared scores add up to the number of its entries that the readings
    settle. Kinds of one family are taken to be wrong together, so each helps to settle the others.

    Args:
        scores: (unknowns,) in standard deviations.
        spreads: (kinds,) as they are now.
        learned: (kinds,) how many of each kind's entries the readings settle.
    """
    kinds, first = list(unknowns.spreads), np.array(list(unknowns.spreads.values()))
    families = np.array([[kind in family for kind in kinds] for family in (CURVES, DEMAND)], float)
    is_figure, is_sensor = families.sum(axis=0), np.equal(kinds, SENSOR)
    covariance = _COMMON**2 * np.outer(is_figure, is_figure) + _FAMILY**2 * families.T @ families
    covariance += np.diag(_OWN**2 * is_figure + _SENSORS_OWN**2 * is_sensor)
    squares = np.array([np.sum(unknowns.part(scores, kind) ** 2) for kind in kinds])
    learned, now = np.maximum(learned, 1e-3), np.log(spreads / first)
    wanted = now + 0.5 * np.log(np.maximum(squares / learned, 0.01))
    best = covariance @ np.linalg.solve(covariance + np.diag(0.5 / learned), wanted)
    return np.asarray(
        first * np.exp(best.clip(now - _LONGEST_MOVE, now + _LONGEST_MOVE).clip(*_RANGE))
    )


def learn_misfit(misses: Floats, noise: Floats, kept: Floats) -> tuple[Floats, Floats]:
    """The variance of misses beyond their noise: a typical sensor's, and each sensor's own.

    Args:
        misses, noise: (kinds of reading, spans, sensors). Without a reading, noise is infinite.
        kept: the share of its variance that each miss keeps, once the fit has absorbed the rest.

    Returns:
        Arrays (kinds,) and (kinds, 1, sensors).
    """

    def total(values: Floats, axis: int | tuple[int, int] = (1, 2)) -> Floats:
        return np.asarray(values.sum(axis=axis, keepdims=True))

    is_read = np.isfinite(noise)
    squares, counts, noise = misses**2 / kept, is_read * kept, np.where(is_read, noise, 1.0)
    typical = total(counts * squares) / np.maximum(total(counts), 1e-9)
    for _ in range(6):
        weights = counts / (noise + typical) ** 2
        excess = total(weights * (np.minimum(squares, _OUTLIER * (noise + typical)) - noise))
        excess -= _CHANCE * np.sqrt(2 * total(weights))
        typical = np.maximum(excess / np.maximum(total(weights), 1e-300), 0.0)
    ratio = (total(counts * squares / (noise + typical), 1) + _PEERS) / (total(counts, 1) + _PEERS)
    least = noise.min(axis=1, keepdims=True)
    return typical.ravel(), typical + np.maximum(ratio - 1.5, 0.0) * (least + typical)
