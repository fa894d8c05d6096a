"""Pooling the towns' comparisons into one for the suite."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tollgym.evaluation.comparison import Comparison, row_named
from tollgym.evaluation.scores import PolicyResult, ratio_interval
from tollgym.tasks.registry import SUITE

_MEANS = (
    "travel_time",
    "social_cost",
    "revenue",
    "toll_change",
    "decision_seconds",
    "daily_costs",
    "time_saved",
)


def pool(towns: Sequence[Comparison]) -> Comparison:
    """Pool so that every town counts equally, by dividing its costs by its possible saving."""
    first, ones = towns[0], np.ones(len(towns))

    def pooled(name: str) -> PolicyResult:
        results = [row_named(town, name) for town in towns]
        costs = [
            result.episode_costs.sum() / town.possible_savings.sum()
            for result, town in zip(results, towns, strict=True)
        ]
        figures: dict[str, Any] = {
            field: np.mean([getattr(result, field) for result in results], axis=0)
            for field in _MEANS
        }
        for field in ("score", "difference"):
            interval = ratio_interval(np.array([getattr(each, field) for each in results]), ones)
            figures |= zip((field, f"{field}_low", f"{field}_high"), interval, strict=True)
        settling_days = round(np.mean([result.settling_days for result in results]))
        return replace(
            results[0],
            episode_costs=np.array(costs),
            settling_days=settling_days,
            who_pays=None,
            **figures,
        )

    return replace(
        first,
        name=SUITE,
        policies=tuple(pooled(policy.name) for policy in first.policies),
        notes=tuple(f"{town.network.name}: {note}" for town in towns for note in town.notes),
        possible_savings=ones,
        least_daily_costs=np.mean([town.least_daily_costs for town in towns], axis=0),
        untolled=pooled("none"),
        marginal=pooled("marginal"),
        towns=tuple(towns),
    )
