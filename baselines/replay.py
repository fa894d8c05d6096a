"""Check the published rows against today's code: `python baselines/replay.py [CASE ...]`.

It plays the first episode of every controller and shipped agent, names those that disagree, and
then exits with 1. The other training runs are not kept, so they cannot be played again. Bologna's
rows agree only on the kind of processor that played them, since rounding changes routes there.
Rounding can also take `mpc` past the tolerance where roadworks meet hidden figures.
"""

import sys
from typing import Any

import numpy as np

import tollgym
from study_plan import CASES, RECURRENT, chosen_cases, jobs_at, target_of
from tollgym.evaluation.study_file import STUDY
from tollgym.policies.catalogue import AGENTS, GRAPH, shipped_agents
from tollgym.tasks.registry import short_name
from tollgym_baselines.results import Runs, group
from tollgym_baselines.study_file import read_study

TOLERANCE = 1e-3
# A fit magnifies rounding, which differs between processors. With the same code and only other
# BLAS kernels (OPENBLAS_CORETYPE=Haswell), an episode's cost above the optimum moves by up to 1%.
ESTIMATOR_TOLERANCE = 0.02


def shipped_run(case: str, name: str, runs: Runs) -> dict[str, Any]:
    """The row of a controller, or of the training run that ships."""
    if name not in AGENTS:
        return runs.results[0]
    agent = tollgym.load_agent(shipped_agents() / short_name(case) / name)
    training = agent.description["training"]
    made_by = training["seed"], training["settings"]
    (row,) = (r for r in runs.results if (r["job"]["seed"], r["job"]["settings"]) == made_by)
    return row


def tolerance(job: dict[str, Any], keywords: dict[str, Any]) -> float:
    """The share by which a row may move on another processor."""
    policy, settings = job["policy"], job["settings"] or {}
    has_estimator = policy in ("adaptive", "mpc", GRAPH) or settings.get("estimator")
    is_hidden = any(keywords.get(name) for name in ("blind", "rogue", "simulator"))
    return ESTIMATOR_TOLERANCE if has_estimator and is_hidden else TOLERANCE


def disagreements(
    case: str, rows: dict[str, Runs], episodes: int = 1, seed: int = 0
) -> dict[str, float]:
    """By what share each policy's cost above the optimum has moved, where that is too much.

    That cost is compared, and not the saving, since untolled flows can swing.
    """
    how: dict[str, Any] = {"episodes": episodes, "seed": seed} | CASES[case].keywords
    comparison, moved = tollgym.evaluate(target_of(case), list(rows), **how), {}
    for name, runs in rows.items():
        row = shipped_run(case, name, runs)
        stored = np.subtract(row["possible_savings"][:episodes], row["savings"][:episodes])
        played = [
            town.possible_savings - town.untolled.episode_costs + town[name].episode_costs
            for town in comparison.towns or [comparison]
        ]
        share = float(np.sum(played) / stored.sum() - 1)
        if not abs(share) <= tolerance(row["job"], comparison.keywords):
            moved[name] = share
    return moved


if __name__ == "__main__":
    published, has_failed = group(read_study(STUDY)[0]), False
    for case in chosen_cases(sys.argv[1:]):
        names = [job.policy for job in jobs_at(case, False) if job.policy != RECURRENT]
        found = disagreements(case, {name: published[case][name] for name in names})
        print(f"{short_name(case)}: {found or 'all agree'}", flush=True)
        has_failed |= bool(found)
    sys.exit(has_failed)
