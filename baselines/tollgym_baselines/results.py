"""A sweep's result files, grouped by task and policy."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.policies.catalogue import CONTROLLERS, GRAPH
from tollgym.scores.statistics import Estimate, lead_over, over_runs, worst_tenth
from tollgym.support.arrays import Floats
from tollgym.tasks.registry import SUITE, TASKS
from tollgym_baselines.jobs import RESULT, read_result

_ORDER = [
    *TASKS,
    SUITE,
    *CONTROLLERS,
    GRAPH,
    "ppo",
    "ppo-scratch",
    "recurrent-ppo",
    "sac",
    "td3",
    "ppo-graph",
    "apg",
]


@dataclass(frozen=True)
class Runs:
    """The finished runs of one policy on one task. A controller has one."""

    results: list[dict[str, Any]]

    @property
    def settings(self) -> dict[str, Any] | None:
        """The training settings; None for a controller."""
        return self.results[0]["job"]["settings"]

    @property
    def label(self) -> str:
        """As in `PolicyResult`."""
        return self.results[0]["figures"]["label"]

    @property
    def is_learned(self) -> bool:
        """Whether the policy was trained."""
        return self.results[0]["curve"] is not None

    @property
    def episodes(self) -> int:
        """The most that any of the runs has played."""
        return max(result["job"]["episodes"] for result in self.results)

    def figure(self, name: str) -> Floats:
        """One of `PolicyResult`'s figures, (runs,)."""
        return np.array([result["figures"][name] for result in self.results], float)

    def score(self, episodes: int | None = None) -> Estimate:
        """The mean over runs, on all episodes or on the first few."""
        return over_runs(self._savings(episodes), self._possible())

    def worst(self, episodes: int | None = None) -> float:
        """The mean score of the worst tenth of the episodes, as a mean over runs."""
        return float(
            np.mean([worst_tenth(run, self._possible()) for run in self._savings(episodes)])
        )

    def lead_over(self, other: "Runs") -> Estimate:
        """The score minus the other's, paired on the episodes that both played."""
        return lead_over(self._savings(None), other._savings(None), self._possible())

    def _savings(self, episodes: int | None) -> list[Floats]:
        # A sweep's suite has an entry for each town, and all its rows have the same episodes.
        count = episodes if episodes and episodes < self.episodes else None
        return [np.array(result["savings"][:count]) for result in self.results]

    def _possible(self) -> Floats:
        return np.array(max((result["possible_savings"] for result in self.results), key=len))


def best(policies: dict[str, Runs], *, learned: bool) -> str | None:
    """The best learned policy, or the best hand-made one that is not clairvoyant.

    Those with fewer episodes come last, and each meets the best so far on the episodes of both.
    """
    names = [name for name, runs in policies.items() if runs.is_learned == learned]
    names = [name for name in names if policies[name].label != "clairvoyant"]
    winner = None
    for name in sorted(names, key=lambda name: -policies[name].episodes):
        episodes = policies[name].episodes
        if not winner or policies[name].score().value > policies[winner].score(episodes).value:
            winner = name
    return winner


def finalists(policies: dict[str, Runs]) -> tuple[str, str, int] | None:
    """The best hand-made policy, the best learned one, and the episodes that both have played."""
    rival, agent = best(policies, learned=False), best(policies, learned=True)
    if not (rival and agent):
        return None
    return rival, agent, min(policies[rival].episodes, policies[agent].episodes)


def read_results(folder: Path) -> list[dict[str, Any]]:
    """Every result in a sweep's folder, failed ones too."""
    return in_order(map(read_result, sorted(folder.glob(f"*/*/{RESULT}"))))


def in_order(results: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """By task, policy and seed."""

    def place(result: dict[str, Any]) -> list[int]:
        job = result["job"]
        names = (job["task"], job["policy"])
        return [*(_ORDER.index(n) if n in _ORDER else len(_ORDER) for n in names), job["seed"] or 0]

    return sorted(results, key=place)


def group(results: list[dict[str, Any]]) -> dict[str, dict[str, Runs]]:
    """The finished runs, by task and then by policy."""
    tasks: dict[str, dict[str, Runs]] = {}
    for result in results:
        if result["error"] is None:
            policies = tasks.setdefault(result["job"]["task"], {})
            policies.setdefault(result["job"]["policy"], Runs([])).results.append(result)
    return tasks
