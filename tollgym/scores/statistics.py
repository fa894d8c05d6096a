"""Means over training runs and tasks, with intervals that count both episodes and runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tollgym.support.arrays import Floats
from tollgym.support.plain_text import with_margin

_Z = 1.96  # the normal distribution's 97.5% point


@dataclass(frozen=True)
class Estimate:
    """A figure, and half the width of its 95% interval, which is NaN after a single episode."""

    value: float
    margin: float

    @property
    def interval(self) -> tuple[float, float, float]:
        """The figure, and the two ends of its interval."""
        return self.value, self.value - self.margin, self.value + self.margin

    def __format__(self, sign: str) -> str:
        return with_margin(self.value, self.margin, sign)


def ratio_interval(savings: Floats, possible: Floats) -> tuple[float, float, float]:
    """Σ savings / Σ possible over the episodes, and its 95% interval.

    The interval is Student's t on the ratio's linearisation. Costs are skewed, and t alone would
    then cover too seldom, so both sides are widened by the skewness term of the Cornish-Fisher
    expansion. With a handful of episodes, a bootstrap's interval would be too narrow.
    """
    from scipy.special import stdtrit  # slow to import

    ratio, episodes = float(savings.sum() / possible.sum()), len(savings)
    if episodes < 2:
        return ratio, np.nan, np.nan
    residuals = savings - ratio * possible
    error = np.std(residuals, ddof=1) / np.sqrt(episodes) / possible.mean()
    widening = abs(_skewness(residuals)) * (2 * _Z**2 + 1) / (6 * np.sqrt(episodes))
    half = float((stdtrit(episodes - 1, 0.975) + widening) * error)
    return ratio, ratio - half, ratio + half


def _skewness(values: Floats) -> float:
    count, spread = len(values), np.std(values, ddof=1)
    if count < 3 or not spread > 0:
        return 0.0
    return float(
        np.sum(((values - values.mean()) / spread) ** 3) * count / (count - 1) / (count - 2)
    )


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
    longest, rest = _longest_and_rest(runs, possible)
    return _total([over_episodes(longest, possible), rest])


def lead_over(ours: Sequence[Floats], theirs: Sequence[Floats], possible: Floats) -> Estimate:
    """One method's mean score minus another's, paired on the episodes that both have played.

    The two were trained apart, so the margin counts the runs of each.
    """
    episodes = min(max(map(len, runs)) for runs in (ours, theirs))
    (our_longest, our_rest), (their_longest, their_rest) = (
        _longest_and_rest([run[:episodes] for run in runs], possible) for runs in (ours, theirs)
    )
    paired = over_episodes(our_longest - their_longest, possible)
    return _total([paired, our_rest, Estimate(-their_rest.value, their_rest.margin)])


def _longest_and_rest(runs: Sequence[Floats], possible: Floats) -> tuple[Floats, Estimate]:
    """The mean savings of the longest runs, and what the runs add to that score and its margin."""
    from scipy.special import stdtrit  # slow to import

    most, fewest = max(map(len, runs)), min(map(len, runs))
    longest = np.mean([run for run in runs if len(run) == most], axis=0)
    common, parts = [run[:fewest] for run in runs], []
    if fewest < most:
        parts.append(over_episodes(np.mean(common, axis=0) - longest[:fewest], possible))
    if len(runs) > 1:
        by_town = np.sum(common, axis=1) / possible[:fewest].sum(axis=0)
        scores = by_town.reshape(len(runs), -1).mean(axis=1)
        error = np.std(scores, ddof=1) / math.sqrt(len(runs))
        parts.append(Estimate(0.0, float(stdtrit(len(runs) - 1, 0.975) * error)))
    return longest, _total(parts)


def worst_tenth(savings: Floats, possible: Floats) -> float:
    """The mean score of the worst tenth of the episodes, or of the worst one if they are few."""
    possible = possible[: len(savings)]
    scores = np.sort(savings / np.where(possible > 0, possible, possible.mean()), axis=None)
    return float(scores[: math.ceil(len(scores) / 10)].mean())


def score_fields(runs: Sequence[Floats], marginal: Floats, possible: Floats) -> dict[str, Any]:
    """The fields of a `PolicyResult` for its scores and its lead over marginal pricing."""
    estimates = {
        "score": over_runs(runs, possible),
        "difference": lead_over(runs, [marginal], possible),
    }
    return {"worst": float(np.mean([worst_tenth(run, possible) for run in runs]))} | {
        name + end: value
        for name, estimate in estimates.items()
        for end, value in zip(("", "_low", "_high"), estimate.interval, strict=True)
    }


def mean_by_episode(runs: Sequence[Floats]) -> Floats:
    """Each episode's mean over the runs that have played it."""
    episodes = range(max(map(len, runs)))
    return np.array([np.mean([run[i] for run in runs if i < len(run)]) for i in episodes])


def over_tasks(estimates: Sequence[Estimate]) -> Estimate:
    """The mean over these very tasks."""
    total = _total(estimates)
    return Estimate(total.value / len(estimates), total.margin / len(estimates))


def _total(parts: Sequence[Estimate]) -> Estimate:
    return Estimate(sum(part.value for part in parts), math.hypot(*(part.margin for part in parts)))
