"""Policies' results on the same episodes, and the paired differences between them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from tollgym.network.network import Network
from tollgym.scores.policy_result import PolicyResult
from tollgym.scores.statistics import lead_over
from tollgym.support.arrays import Floats

LEAST_SHOWN = 0.0005  # a smaller score, or lead, is printed as 0.000
SUFFIX = " (published)"  # of a published row's name, where another row has that name


@dataclass(frozen=True, eq=False, repr=False)
class ScoreTable:
    """The numbers of a `Comparison`, which describes them and adds the words."""

    name: str
    policies: tuple[PolicyResult, ...]
    episodes: int
    seed: int
    days: int
    notes: tuple[str, ...]
    keywords: dict[str, Any] = field(repr=False)
    network: Network = field(repr=False)
    possible_savings: Floats = field(repr=False)
    least_daily_costs: Floats = field(repr=False)
    untolled: PolicyResult = field(repr=False)
    marginal: PolicyResult = field(repr=False)
    towns: tuple[Self, ...] = field(default=(), repr=False)
    renamed: dict[str, str] = field(default_factory=dict, repr=False)
    unfinished: tuple[str, ...] = field(default=(), repr=False)
    failed: tuple[str, ...] = field(default=(), repr=False)

    def __getitem__(self, name: str) -> PolicyResult:
        return row_named(self, self.renamed.get(name, name))

    def __iter__(self) -> Iterator[str]:
        return (policy.name for policy in self.policies)

    def __contains__(self, name: object) -> bool:
        return name in (*self, *self.renamed, self.untolled.name, self.marginal.name)


def lead_of(
    table: ScoreTable, row: PolicyResult, other: PolicyResult
) -> tuple[float, float, float]:
    """One row's score minus another's, and the two ends of its interval."""
    ours, theirs = savings_of(table, row), savings_of(table, other)
    if row is other:  # the same runs, whose luck cancels
        ours = theirs = ours[:1]
    return lead_over(ours, theirs, possible_of(table)).interval


def savings_of(table: ScoreTable, row: PolicyResult) -> list[Floats]:
    """What each of a row's runs saves, (its episodes,), or for the suite (its episodes, towns)."""
    if towns := table.towns:
        return savings_by_town(towns, [row_named(town, row.name) for town in towns])
    untolled = table.untolled.episode_costs
    return [untolled[: len(run.episode_costs)] - run.episode_costs for run in row.runs or [row]]


def savings_by_town(towns: Sequence[ScoreTable], rows: Sequence[PolicyResult]) -> list[Floats]:
    """What each run saves, (its episodes, towns), from its row in each town."""
    return [np.transpose(run) for run in zip(*map(savings_of, towns, rows), strict=True)]


def possible_of(table: ScoreTable) -> Floats:
    """The possible savings, (episodes,), or for the suite (episodes, towns)."""
    if table.towns:
        return np.transpose([town.possible_savings for town in table.towns])
    return table.possible_savings


def played_rows(table: ScoreTable) -> tuple[PolicyResult, ...]:
    """The rows that were played here, and so have costs by day and trajectories."""
    return tuple(row for row in table.policies if not row.published)


def row_named(table: ScoreTable, name: str) -> PolicyResult:
    """The result of this very name, whatever key the user gave it."""
    for policy in (*table.policies, table.untolled, table.marginal):
        if policy.name == name:
            return policy
    raise KeyError(f"{name!r} is not among {list(table)}")


def is_simulated(table: ScoreTable) -> bool:
    """Whether a user's simulator played the days."""
    return "simulator" in table.keywords
