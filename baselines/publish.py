"""Publish the study: `python baselines/publish.py`.

It writes the study's file in the package, the shipped agents, results/ and the manual's tables. A
row in runs/study replaces the published one, and all others stay.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

import graph_table
from study import RUNS, is_done, row_path
from study_plan import (
    CASES,
    ELSEWHERE,
    FIRST,
    FOR_A_PAPER,
    IN_SIMULATORS,
    RECURRENT,
    SECOND_SEED,
    SIMULATED,
    jobs_at,
)
from tollgym.evaluation.study_file import STUDY, Results
from tollgym.policies.agent import load_agent, save_agent
from tollgym.policies.catalogue import shipped_agents
from tollgym.support.files import write_file
from tollgym.tasks.registry import PAPER_TASKS, SUITE, short_name
from tollgym_baselines.curves import write_curves
from tollgym_baselines.jobs import Job, read_result
from tollgym_baselines.results import Runs, finalists, group, in_order
from tollgym_baselines.study_file import read_study, write_study
from tollgym_baselines.tables import Tasks, aggregate, detail, markdown, standings, with_worst

HERE = Path(__file__).parent
RESULTS = HERE / "results"

_CONSTANT = ("static", "static-tuned")
_RIVALS = (*_CONSTANT, "delta", "notices", "adaptive", "mpc")
_LEARNERS = ("ppo", RECURRENT, "sac", "ppo-graph", "apg", "graph")


def with_new_rows(published: dict[int, Results]) -> dict[int, Results]:
    """Each range's results, with those that the study has made since."""
    merged = {}
    for seed in (0, SECOND_SEED):
        rows = {Job(**row["job"]).folder: row for row in published.get(seed, [])}
        for job in (job for case in CASES for job in jobs_at(case, seed > 0)):
            if is_done(job, seed > 0):
                rows[job.folder] = read_result(row_path(job, seed > 0))
        merged[seed] = in_order(rows.values())
    return merged


def median_run(runs: Runs) -> Job:
    """The run whose score is the median, on the episodes that all runs have played."""
    episodes = min(len(result["savings"]) for result in runs.results)

    def score(result: dict[str, Any]) -> float:  # for the suite, the mean over towns
        won, possible = (np.sum(result[n][:episodes], 0) for n in ("savings", "possible_savings"))
        return float(np.mean(won / possible))

    ranked = sorted(runs.results, key=score)
    return Job(**ranked[len(ranked) // 2]["job"])


def ship_median_agents(tasks: Tasks) -> None:
    """Put each algorithm's median agent into the package, if it is among the study's runs."""
    for task in (*PAPER_TASKS, SUITE):
        for algo in CASES[task].algos:
            if is_done(job := median_run(tasks[task][algo]), is_second=False):
                agent = load_agent(RUNS / job.folder)
                save_agent(agent, shipped_agents() / short_name(task) / algo)


def pages(study: dict[int, Results]) -> dict[Path, str]:
    """What each page should say. Its tables stand between `<!-- NAME -->` and an end."""
    first, second = group(study[0]), group(study[SECOND_SEED])
    tables = {
        "headline": _headline(_only(first, FOR_A_PAPER)),
        "for a paper": standings(_only(first, FOR_A_PAPER), second),
        "learners": _scores(_only(first, PAPER_TASKS), (*_RIVALS, *_LEARNERS)),
        "outside": _time_saved(_only(first, SIMULATED)),
        **graph_table.tables(),
    }
    texts = {RESULTS / "tables.md": _every_row(_only(first, CASES), second)}
    for page in (HERE / "README.md", HERE.parent / "README.md", HERE.parent / "docs/graph.md"):
        texts[page] = re.sub(
            r"<!-- ([a-z ]+) -->\n.*?<!-- end -->",
            lambda match: f"<!-- {match[1]} -->\n{tables[match[1]]}\n<!-- end -->",
            page.read_text("utf-8"),
            flags=re.DOTALL,
        )
    return texts


def _only(tasks: Tasks, names: Iterable[str]) -> Tasks:
    return {name: tasks[name] for name in names if name in tasks}


def _headline(tasks: Tasks) -> str:
    rows = []
    for task, policies in tasks.items():
        pair = finalists(policies)
        assert pair is not None
        rival, agent, episodes = pair
        scores = {name: with_worst(runs, episodes, 2) for name, runs in policies.items()}
        lead = policies[agent].lead_over(policies[rival])
        named = (f"`{name}` {scores[name]}" for name in (rival, agent))
        constant = max(_CONSTANT, key=lambda name: policies[name].score(episodes).value)
        rows.append((short_name(task), scores["marginal"], scores[constant], *named, f"{lead:+}"))
    header = ("task", "marginal", "constant", "best hand-made", "best learned", "its lead")
    return markdown(header, rows)


def _heading(task: str) -> str:
    """The task's name as words, so that a narrow column can wrap it."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", short_name(task).removesuffix("-v0"))


def _scores(tasks: Tasks, names: Iterable[str]) -> str:
    def cell(runs: Runs | None) -> str:
        return f"{runs.score()} ({runs.worst():z.2f})" if runs else ""

    rows = [[name, *(cell(policies.get(name)) for policies in tasks.values())] for name in names]
    return markdown(("policy", *map(_heading, tasks)), rows)


def _time_saved(tasks: Tasks) -> str:
    """In a simulator the cost is travel time, so one factor turns any score into time saved."""
    rows = []
    for task, policies in tasks.items():
        marginal = policies["marginal"]
        percent = 100 * marginal.figure("time_saved")[0] / marginal.score().value
        saved = (f"{percent * policies[name].score().value:z.1f}" for name in IN_SIMULATORS)
        lead = policies["graph"].lead_over(policies["static"])
        rows.append(
            (short_name(task), *saved, f"{percent * lead.value:+z.1f} ±{percent * lead.margin:.1f}")
        )
    return markdown(("simulator", *IN_SIMULATORS, "graph − static"), rows)


def _every_row(first: Tasks, second: Tasks) -> str:
    parts = [
        "# Every row of the study",
        "[The baselines](../README.md#method) explain the method. Revenue, days to settle and "
        "toll moves are medians over runs. Times are processor time: that of one training run, and "
        "that of one decision in a batch of episodes.",
        "## Other networks and keywords",
        standings(_only(first, ELSEWHERE), second),
        "## The first nine tasks",
        standings(_only(first, FIRST), second),
        "This is their mean, on the episodes that all of these policies have played:",
        aggregate(_only(first, FIRST)),
    ]
    for task, policies in first.items():
        parts += [f"## {short_name(task)}", detail(policies, second.get(task))]
    return "\n\n".join(parts) + "\n"


def publish() -> None:
    """Write all of it."""
    write_study(STUDY, with_new_rows(read_study(STUDY) if STUDY.exists() else {}))
    as_stored = read_study(STUDY)
    ship_median_agents(group(as_stored[0]))
    write_curves(_only(group(as_stored[0]), CASES), RESULTS / "curves.png")
    for path, text in pages(as_stored).items():
        write_file(path, text)


if __name__ == "__main__":
    publish()
