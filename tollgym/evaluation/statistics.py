"""Means over training runs and tasks, with intervals that count both episodes and runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from tollgym.evaluation.scores import ratio_interval
from tollgym.support.arrays import Floats
from tollgym.support.plain_text import with_margin


@dataclass(frozen=True)
class Estimate:
    """A figure, and half the width of its 95% interval, which is NaN after a single episode."""

    value: float
    margin: float

    def __format__(self, sign: str) -> str:
        return with_margin(self.value, self.margin, sign)


def over_episodes(savings: Floats, possible: Floats) -> Estimate:
    """The score of the first episodes, as many as `savings` has.

    A suite's arrays are (episodes, towns), and its interval is over towns.
    """
    possible = possible[: len(savings)]
    if savings.ndim == 2:
        savings, possible = savings.sum(axis=0) / possible.sum(axis=0), np.ones(savings.shape[1])
    value, _, high = ratio_interval(savings, possible)
    return Estimate(value, high - value)


def over_runs(runs: Sequence[Floats], possible: Floats) -> Estimate:
    """The mean score of training runs, each given as its savings by episode.

    Where some have played fewer episodes, the mean is that of the longest runs, plus how far all
    runs are from those on the episodes that all have played. The margins of episodes and of runs
    add in squares. A single run has no margin of its own.
    """
    most, fewest = max(map(len, runs)), min(map(len, runs))
    longest = np.mean([run for run in runs if len(run) == most], axis=0)
    common = [run[:fewest] for run in runs]
    parts = [over_episodes(longest, possible)]
    if fewest < most:
        parts.append(over_episodes(np.mean(common, axis=0) - longest[:fewest], possible))
    if len(runs) > 1:
        spread = np.std([over_episodes(run, possible).value for run in common], ddof=1)
        parts.append(Estimate(0.0, stdtrit(len(runs) - 1, 0.975) * spread / math.sqrt(len(runs))))
    return _total(parts)


def over_tasks(estimates: Sequence[Estimate]) -> Estimate:
    """The mean over these very tasks."""
    total = _total(estimates)
    return Estimate(total.value / len(estimates), total.margin / len(estimates))


def _total(parts: Sequence[Estimate]) -> Estimate:
    return Estimate(sum(part.value for part in parts), math.hypot(*(part.margin for part in parts)))
