"""The result of comparing policies."""

import os
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from tollgym.evaluation.scores import PolicyResult, ratio_interval
from tollgym.network.network import Network
from tollgym.support.arrays import Floats
from tollgym.support.files import stamp, write_csv

VERSION = 1


@dataclass(frozen=True, eq=False)
class Comparison:
    """Policies scored on the same episodes. `comparison["marginal"]` gives one of them.

    For the suite, towns take the place of episodes: a score is the mean of the towns' scores, and
    its interval is over towns. `network`, `keywords` and the trajectories are the first town's.
    """

    name: str  # the task's id, or the network's name
    policies: tuple[PolicyResult, ...]
    episodes: int
    seed: int  # episode i is the one that `reset(seed=seed + i)` starts
    days: int
    notes: tuple[str, ...]  # reasons to doubt the scores
    keywords: dict[str, Any] = field(repr=False)  # the environment's, with defaults resolved
    network: Network = field(repr=False)
    possible_savings: Floats = field(repr=False)  # (episodes,) what scores divide by
    least_daily_costs: Floats = field(repr=False)  # (days,)
    untolled: PolicyResult = field(repr=False)  # these two are played even if not asked for
    marginal: PolicyResult = field(repr=False)
    towns: tuple["Comparison", ...] = field(default=(), repr=False)  # of a suite, each one alone

    def __getitem__(self, name: str) -> PolicyResult:
        for policy in (*self.policies, self.untolled, self.marginal):
            if policy.name == name:
                return policy
        raise KeyError(f"{name!r} is not among {[policy.name for policy in self.policies]}")

    def difference(self, name: str, other: str = "marginal") -> tuple[float, float, float]:
        """One policy's score minus another's, paired by episode, and its 95% interval."""
        savings = self[other].episode_costs - self[name].episode_costs
        return ratio_interval(savings, self.possible_savings)

    def to_dict(self) -> dict[str, Any]:
        """What `tollgym compare --json` prints: everything but the arrays."""
        names = [entry.name for entry in fields(PolicyResult) if entry.repr]
        towns = {"towns": [town.to_dict() for town in self.towns]} if self.towns else {}
        return stamp("comparison", VERSION) | {
            "name": self.name,
            "environment": self.keywords,
            "episodes": self.episodes,
            "seed": self.seed,
            "days": self.days,
            "notes": list(self.notes),
            "policies": [
                {name: getattr(row, name) for name in names}
                | ({"who_pays": row.who_pays.to_dict()} if row.who_pays else {})
                for row in self.policies
            ],
            **towns,
        }

    def save_trajectories(self, path: str | os.PathLike[str]) -> None:
        """Write each policy's first episode as CSV, with a row for each day and link."""
        links = self.network.links
        rows = (
            (policy.name, self.seed, day, link, *links[link], flow, float(policy.tolls[day, link]))
            for policy in self.policies
            for (day, link), flow in np.ndenumerate(policy.flows)
        )
        write_csv(path, ["policy", "seed", "day", "link", "from", "to", "flow", "toll"], rows)
