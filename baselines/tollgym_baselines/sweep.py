"""A sweep: which jobs there are, which are done, and where their results go."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tollgym.policies.catalogue import CONTROLLERS
from tollgym.support.errors import InputError, check_choice, check_count, require, suggest
from tollgym.support.files import check_writable, to_json, write_file
from tollgym.support.threads import available_cores
from tollgym.tasks.load import is_scenario
from tollgym.tasks.registry import ALL_TASKS, SUITE, TASKS, find_task, short_name
from tollgym.tasks.seeds import MAX_EPISODES
from tollgym_baselines.jobs import RESULT, Job, read_result
from tollgym_baselines.recipe import recipe
from tollgym_baselines.run_folder import first_difference
from tollgym_baselines.workers import run_locally, run_on_cluster

REFERENCES = ("marginal", "marginal-tuned", "static", "planner")  # in every table


def plan_jobs(
    tasks: Sequence[str] | None,
    algos: Sequence[str] | None,
    controllers: Sequence[str] | None,
    seeds: int,
    episodes: int,
    overrides: Mapping[str, Any],
) -> list[Job]:
    """The references and other controllers, and then the training runs, seed by seed.

    Where PPO's settings make it a residual agent, a run from scratch is planned beside it.
    Nothing trains under a simulator.
    """
    check_count("episodes", episodes, 2, MAX_EPISODES)
    ids = list(dict.fromkeys(map(_task_id, TASKS if tasks is None else tasks)))
    if not ids:
        raise InputError("--tasks is empty: name at least one, or leave it out for all")
    algos = ["ppo"] if algos is None else [algo.lower() for algo in algos]
    controllers = list(CONTROLLERS) if controllers is None else controllers
    names = [check_choice("controller", name, CONTROLLERS) for name in controllers]
    names = [name for name in dict.fromkeys([*REFERENCES, *names]) if name != "none"]
    own = [task for task in ids if task == SUITE or task in TASKS]  # the others have a simulator
    jobs = [
        Job(task, name, episodes)
        for task in ids
        for name in names
        if task in own or name != "planner"
    ]
    for seed in range(check_count("seeds", seeds, high=10_000)):
        for task in own:
            for algo in dict.fromkeys(algo for algo in algos if algo != "none"):
                settings = recipe(algo, task, overrides)
                jobs.append(Job(task, algo, episodes, seed, settings))
                if algo == "ppo" and settings["action_mode"] == "residual":
                    scratch = recipe(algo, task, {**overrides, "action_mode": "level"})
                    jobs.append(Job(task, "ppo-scratch", episodes, seed, scratch))
    return jobs


def _task_id(name: str) -> str:
    if short_name(name) == SUITE:
        return SUITE
    if is_scenario(name) and os.path.isfile(name):
        return os.path.abspath(name)
    if (task := find_task(name)) not in ALL_TASKS:
        advice = suggest(short_name(name), [*map(short_name, ALL_TASKS), SUITE])
        raise InputError(f"unknown task {name!r}. {advice}")
    return task


def run_sweep(
    jobs: list[Job],
    out: Path,
    processes: int | None,
    scheduler: str | None,
    report: Callable[[str], None],
) -> int:
    """Run the jobs that `out` has no result for, and return how many of them failed."""
    if processes is not None and scheduler:
        raise InputError("--jobs and --scheduler exclude each other")
    processes = available_cores() if processes is None else check_count("jobs", processes)
    check_writable(out / "results.csv")
    for task in {Path(job.folder).parent for job in jobs}:  # its rows must share their episodes
        for path in (out / task).glob(f"*/{RESULT}"):
            _is_done(path, {"episodes": jobs[0].episodes})
    left = [job for job in jobs if not _is_done(out / job.folder / RESULT, asdict(job))]
    report(f"{len(jobs) - len(left)} of {len(jobs)} runs are already finished.")
    if not left:
        return 0
    if not scheduler and any(job.settings for job in left):
        require("stable_baselines3", "rl")

    failed = 0
    outcomes = run_on_cluster(left, scheduler) if scheduler else run_locally(left, processes)
    for count, (job, outcome) in enumerate(outcomes, len(jobs) - len(left) + 1):
        # The result comes last, so a run that has one is whole.
        for name, content in outcome.files.items():
            write_file(out / job.folder / name, content)
        write_file(out / job.folder / RESULT, to_json(outcome.result, indent=None))
        if error := outcome.result["error"]:
            failed += 1
            state = f"FAILED: {error.strip().splitlines()[-1]}"
        else:
            state = f"{outcome.result['figures']['score']:.3f}"
        report(f"[{count}/{len(jobs)}] {job.folder}: {state}")
    return failed


def _is_done(path: Path, wanted: dict[str, Any]) -> bool:
    """Whether `path` is a finished result. One of another job is never written over."""
    if not path.exists() or (stored := read_result(path))["error"]:
        return False
    if difference := first_difference(stored["job"], wanted):
        raise InputError(f"{path} is from another sweep: {difference}. Choose another --out")
    return True
