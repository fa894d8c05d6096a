"""A sweep's result files, grouped by task and policy."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.evaluation.scores import ratio_interval
from tollgym.policies.catalogue import CONTROLLERS
from tollgym.support.arrays import Floats
from tollgym.tasks.registry import TASKS
from tollgym_baselines.jobs import RESULT, read_result
from tollgym_baselines.statistics import interquartile_mean

_ORDER = [*TASKS, *CONTROLLERS, "ppo", "ppo-scratch", "sac", "td3", "ppo-graph", "apg"]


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
    def median(self) -> dict[str, Any]:
        """The run with the median score; of an even number, the lower one."""
        ranked = sorted(self.results, key=lambda result: result["figures"]["score"])
        return ranked[(len(ranked) - 1) // 2]

    def figure(self, name: str) -> Floats:
        """One of `PolicyResult`'s figures, (runs,)."""
        return np.array([result["figures"][name] for result in self.results], float)

    def score(self) -> tuple[float, float, float]:
        """An agent's interquartile mean over runs, or a controller's score, with its interval."""
        if self.settings:
            return interquartile_mean([self.figure("score")])
        figures = self.median["figures"]
        return figures["score"], figures["score_low"], figures["score_high"]

    def lead_over(self, other: "Runs") -> tuple[float, float, float]:
        """The median run's score minus the other's, paired by episode, with its interval."""
        savings = np.subtract(self.median["savings"], other.median["savings"])
        return ratio_interval(savings, np.array(self.median["possible_savings"]))


def read_results(folder: Path) -> list[dict[str, Any]]:
    """Every result in a sweep's folder, failed ones too, by task, policy and seed."""

    def place(result: dict[str, Any]) -> list[int]:
        job = result["job"]
        names = (job["task"], job["policy"])
        return [*(_ORDER.index(n) if n in _ORDER else len(_ORDER) for n in names), job["seed"] or 0]

    return sorted(map(read_result, sorted(folder.glob(f"*/*/{RESULT}"))), key=place)


def group(results: list[dict[str, Any]]) -> dict[str, dict[str, Runs]]:
    """The finished runs, by task and then by policy."""
    tasks: dict[str, dict[str, Runs]] = {}
    for result in results:
        if result["error"] is None:
            policies = tasks.setdefault(result["job"]["task"], {})
            policies.setdefault(result["job"]["policy"], Runs([])).results.append(result)
    return tasks
