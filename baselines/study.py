"""Run the study: `python baselines/study.py [CASE ...]`, and then `python baselines/publish.py`.

Agents and rows collect in runs/study, so an interrupted study goes on where it stopped. Several
copies can run side by side, on different cases. `--only mpc,apg-0` makes only such rows.
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

import recurrent_ppo
import tollgym
from study_plan import CASES, FIRST, RECURRENT, SECOND_SEED, chosen_cases, jobs_at, target_of
from tollgym.policies.catalogue import GRAPH, shipped_agents
from tollgym.reports.comparison import Comparison
from tollgym.support.files import to_json, write_file
from tollgym.tasks.registry import short_name
from tollgym_baselines.jobs import Job, read_result, result_of, train_for

RUNS = Path(__file__).parents[1] / "runs" / "study"


def row_path(job: Job, is_second: bool) -> Path:
    """Where a row is kept until it is published."""
    return RUNS / job.folder / ("second.json" if is_second else "first.json")


def is_done(job: Job, is_second: bool) -> bool:
    """Whether this very job has its row."""
    path = row_path(job, is_second)
    return path.exists() and read_result(path)["job"] == asdict(job)


def agent_of(job: Job) -> Any:
    """The shipped agent, or the trained one, or None for a controller."""
    if job.policy == GRAPH:
        return tollgym.load_agent(shipped_agents() / job.policy)
    if job.settings is None:
        return None
    if job.policy == RECURRENT:
        return recurrent_ppo.train(job, RUNS / job.folder)
    if job.task in FIRST:
        return tollgym.load_agent(shipped_agents() / short_name(job.task) / job.policy)
    start = tollgym.load_agent(shipped_agents() / GRAPH) if job.settings.get("estimator") else None
    return train_for(job, RUNS / job.folder, start)


def score(jobs: list[Job], is_second: bool) -> None:
    """Score rows of one case and one number of episodes together, so that they share optima."""
    names = [job.folder.rpartition("/")[2] for job in jobs]
    agents, case = [agent_of(job) for job in jobs], jobs[0].task
    policies = {name: agent or name for name, agent in zip(names, agents, strict=True)}
    how: dict[str, Any] = {"episodes": jobs[0].episodes, "seed": SECOND_SEED * is_second}
    started = time.process_time()
    comparison = tollgym.evaluate(
        target_of(case), policies, workers=1, **how, **CASES[case].keywords
    )
    seconds = (time.process_time() - started) / len(jobs)
    for job, name, agent in zip(jobs, names, agents, strict=True):
        row = result_of(job, comparison, name, agent, seconds) | _by_town(comparison, name)
        write_file(row_path(job, is_second), to_json(row, indent=None))
        print(f"{job.folder}, {job.episodes} episodes: {comparison[name].score:.3f}", flush=True)


def _by_town(comparison: Comparison, name: str) -> dict[str, Any]:
    """A suite's savings as (episodes, towns), so that a row with fewer episodes can be paired."""
    if not comparison.towns:
        return {}
    savings = [town.untolled.episode_costs - town[name].episode_costs for town in comparison.towns]
    possible = [town.possible_savings for town in comparison.towns]
    return {
        "savings": np.transpose(savings).tolist(),
        "possible_savings": np.transpose(possible).tolist(),
    }


def run(case: str, is_wanted: Callable[[Job], bool]) -> None:
    """Make those of the wanted rows that a case lacks."""
    for is_second in (False, True):
        by_episodes = defaultdict(list)
        for job in jobs_at(case, is_second):
            if is_wanted(job) and not is_done(job, is_second):
                by_episodes[job.episodes].append(job)
        for jobs in by_episodes.values():
            score(jobs, is_second)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--only", help="policies, or runs as POLICY-SEED, with commas between")
    arguments = parser.parse_args()
    only = set(arguments.only.split(",")) if arguments.only else None
    for wanted in chosen_cases(arguments.cases):
        run(wanted, lambda job: not only or bool(only & {job.policy, Path(job.folder).name}))
