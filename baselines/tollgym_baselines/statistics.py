"""Statistics over training runs, after Agarwal et al. (2021)."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import stats

from tollgym.support.arrays import Floats

_RESAMPLES = 5000


def interquartile_mean(scores: Sequence[Floats]) -> tuple[float, float, float]:
    """The mean of the middle half of all runs, and its 95% interval. `scores` is by task."""

    def statistic(by_task: list[Floats]) -> Floats:
        return stats.trim_mean(np.concatenate(by_task, axis=-1), 0.25, axis=-1)

    return _stratified(statistic, scores)


def probability_of_beating(
    scores: Sequence[Floats], reference: Sequence[float]
) -> tuple[float, float, float]:
    """The chance that a run beats its task's reference, as a mean over tasks. A tie is a half."""

    def statistic(by_task: list[Floats]) -> Floats:
        margins = (runs - score for runs, score in zip(by_task, reference, strict=True))
        return np.mean([(np.sign(margin).mean(axis=-1) + 1) / 2 for margin in margins], axis=0)

    return _stratified(statistic, scores)


def _stratified(
    statistic: Callable[[list[Floats]], Floats], scores: Sequence[Floats]
) -> tuple[float, float, float]:
    """The percentile bootstrap that resamples runs within each task.

    There is no interval if a task has a single run, since its spread is then unknown.
    """
    estimate = float(statistic(list(scores)))
    if min(map(len, scores)) < 2:
        return estimate, np.nan, np.nan
    interval = stats.bootstrap(
        scores,
        lambda *by_task, axis: statistic(list(by_task)),
        n_resamples=_RESAMPLES,
        vectorized=True,
        method="percentile",
        rng=np.random.default_rng(0),
    ).confidence_interval
    return estimate, float(interval.low), float(interval.high)
