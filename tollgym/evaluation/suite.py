"""Pooling the towns' comparisons into one for the suite."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tollgym.reports.comparison import Comparison
from tollgym.scores.policy_result import PolicyResult
from tollgym.scores.score_table import (
    possible_of,
    row_named,
    savings_by_town,
    savings_of,
)
from tollgym.scores.statistics import score_fields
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
    suite = replace(first, towns=tuple(towns))
    possible, (marginal,) = possible_of(suite), savings_of(suite, first.marginal)
    untolled = np.array([town.untolled.episode_costs.sum() for town in towns]) / possible.sum(0)

    def pooled(results: Sequence[PolicyResult]) -> PolicyResult:
        """One row, or one of its runs, from its result in each town."""
        figures: dict[str, Any] = {
            field: np.mean([getattr(result, field) for result in results], axis=0)
            for field in _MEANS
        }
        days = [result.settling_days for result in results if result.settling_days is not None]
        return replace(
            results[0],
            episode_costs=untolled - [result.score for result in results],
            settling_days=round(np.mean(days)) if days else None,
            label=max((result.label for result in results), key=len),
            who_pays=None,
            runs=tuple(map(pooled, zip(*(result.runs for result in results), strict=True))),
            **figures,
            **score_fields(savings_by_town(towns, results), marginal, possible),
        )

    def row(name: str) -> PolicyResult:
        return pooled([row_named(town, name) for town in towns])

    return replace(
        suite,
        name=SUITE,
        policies=tuple(row(policy.name) for policy in first.policies),
        notes=tuple(f"{town.network.name}: {note}" for town in towns for note in town.notes),
        possible_savings=ones,
        least_daily_costs=np.mean([town.least_daily_costs for town in towns], axis=0),
        untolled=row("none"),
        marginal=row("marginal"),
    )
