"""A sweep's tables, made from its result files alone."""

import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.support.files import unless_in_use, write_csv, write_file
from tollgym.support.plain import amount
from tollgym.tasks.registry import short_name
from tollgym_baselines.curves import write_curves
from tollgym_baselines.jobs import Job
from tollgym_baselines.results import Runs, group, read_results
from tollgym_baselines.statistics import interquartile_mean, probability_of_beating
from tollgym_baselines.sweep import REFERENCES

Tasks = dict[str, dict[str, Runs]]

_FIGURES = (
    "label", "score", "score_low", "score_high", "difference", "difference_low", "difference_high",
    "travel_time", "social_cost", "revenue", "settling_days", "toll_change",
)  # fmt: skip


def write_tables(folder: Path) -> str:
    """Write results.csv, tables.md and curves.png. Returns the overview."""
    results = read_results(folder)
    job_columns = ("task", "policy", "seed", "episodes")
    header = [*job_columns, *_FIGURES, "seconds", "error", "settings", "versions"]
    rows = (
        [
            *(result["job"][name] for name in job_columns),
            *(result.get("figures", {}).get(name) for name in _FIGURES),
            result.get("seconds"),
            _cause(result),
            *(
                json.dumps(part or {})
                for part in (result["job"]["settings"], result.get("versions"))
            ),
        ]
        for result in results
    )
    with unless_in_use():
        write_csv(folder / "results.csv", header, rows)
    with unless_in_use():
        write_file(folder / "tables.md", all_tables(results))
    with unless_in_use():
        write_curves(group(results), folder / "curves.png")
    return overview(group(results))


def all_tables(results: list[dict[str, Any]]) -> str:
    """The content of tables.md."""
    tasks = group(results)
    parts = ["# Results", overview(tasks), "## All tasks", aggregate(tasks)]
    for task, policies in tasks.items():
        parts += [f"## {short_name(task)}", _detail(policies)]
    if failed := [result for result in results if result["error"]]:
        rows = [(Job(**result["job"]).folder, _cause(result)) for result in failed]
        parts += ["## Failed runs", markdown(("run", "cause"), rows)]
    return "\n\n".join(parts) + "\n"


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table whose columns line up as plain text too."""
    cells = [
        [cell.replace("|", "\\|").replace("<", "&lt;") for cell in row] for row in (header, *rows)
    ]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def overview(tasks: Tasks) -> str:
    """Each task's references and agents, by score."""
    agents = [name for policies in tasks.values() for name in policies if policies[name].settings]
    names = [*REFERENCES, *sorted(set(agents))]

    def cell(runs: Runs | None) -> str:
        return f"{runs.score()[0]:z.3f}" + " (r)" * (runs.label == "residual") if runs else ""

    rows = [[short_name(task), *(cell(tasks[task].get(name)) for name in names)] for task in tasks]
    legend = "`planner` is clairvoyant. (r) marks a residual agent, which starts from `marginal`."
    return f"{markdown(['task', *names], rows)}\n\n{legend}"


def aggregate(tasks: Tasks) -> str:
    """Each policy over all the tasks on which it ran."""
    rows = []
    for name in dict.fromkeys(name for policies in tasks.values() for name in policies):
        where = [policies for policies in tasks.values() if {name, "marginal"} <= policies.keys()]
        if where:
            scores = [policies[name].figure("score") for policies in where]
            marginal = [policies["marginal"].score()[0] for policies in where]
            counts = str(len(where)), str(sum(map(len, scores)))
            chance = _interval(*probability_of_beating(scores, marginal), digits=2)
            rows.append((name, *counts, _interval(*interquartile_mean(scores)), chance))
    return markdown(("policy", "tasks", "runs", "interquartile mean", "P(beats marginal)"), rows)


def _detail(policies: dict[str, Runs]) -> str:
    header = (
        "policy", "trained", "score", "P(beats marginal)", "median run - marginal-tuned",
        "days to settle", "revenue", "daily toll move",
    )  # fmt: skip
    marginal, tuned = policies.get("marginal"), policies.get("marginal-tuned")
    rows = []
    for name, runs in policies.items():
        trained = chance = ""
        if settings := runs.settings:
            trained = (
                f"{len(runs.results)} × {settings['steps']:,} steps, {settings['action_mode']}"
            )
            if marginal:
                beats = probability_of_beating([runs.figure("score")], [marginal.score()[0]])
                chance = f"{beats[0]:.2f}"
        rows.append(
            (
                f"{name} ({runs.label})" if runs.label else name,
                trained,
                _interval(*runs.score()),
                chance,
                _interval(*runs.lead_over(tuned)) if tuned and runs is not tuned else "",
                f"{np.median(runs.figure('settling_days')):.0f}",
                amount(float(np.median(runs.figure("revenue")))),
                f"{np.median(runs.figure('toll_change')):.2g}",
            )
        )
    return markdown(header, rows)


def _interval(value: float, low: float, high: float, digits: int = 3) -> str:
    ends = "" if math.isnan(low) else f" [{low:z.{digits}f}, {high:z.{digits}f}]"
    return f"{value:z.{digits}f}{ends}"


def _cause(result: dict[str, Any]) -> str:
    return (result["error"] or " ").splitlines()[-1].strip()
