"""A sweep's tables, made from its result files alone."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.scores.statistics import over_tasks
from tollgym.support.files import unless_in_use, write_csv, write_file
from tollgym.support.plain_text import amount
from tollgym.support.tables import pipe_table
from tollgym.tasks.registry import short_name
from tollgym_baselines.curves import write_curves
from tollgym_baselines.jobs import Job
from tollgym_baselines.results import Runs, best, finalists, group, read_results
from tollgym_baselines.sweep import REFERENCES

Tasks = dict[str, dict[str, Runs]]

_FIGURES = (
    "label", "score", "score_low", "score_high", "difference", "difference_low", "difference_high",
    "travel_time", "social_cost", "revenue", "settling_days", "toll_change", "worst",
)  # fmt: skip
_AGAIN = "on other seeds"
_METHOD = (
    "A trained policy's score is the mean over its runs. ± is a 95% interval that counts both "
    "episodes and training seeds; with one run it counts episodes alone. Leads are paired by "
    "episode. In brackets is the score of the worst tenth of the episodes. Times are processor "
    "time."
)


def write_tables(folder: Path) -> str:
    """Write results.csv, tables.md and curves.png. Returns the first two tables."""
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
        write_curves(tasks := group(results), folder / "curves.png")
    return "\n\n".join(filter(None, (overview(tasks), standings(tasks))))


def all_tables(results: list[dict[str, Any]]) -> str:
    """The content of tables.md."""
    tasks = group(results)
    parts = ["# Results", _METHOD, standings(tasks), "## All tasks", aggregate(tasks)]
    for task, policies in tasks.items():
        parts += [f"## {short_name(task)}", detail(policies)]
    if failed := [result for result in results if result["error"]]:
        rows = [(Job(**result["job"]).folder, _cause(result)) for result in failed]
        parts += ["## Failed runs", markdown(("run", "cause"), rows)]
    return "\n\n".join(filter(None, parts)) + "\n"


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table whose columns line up as plain text too."""
    cells = [
        [cell.replace("|", "\\|").replace("<", "&lt;") for cell in row] for row in (header, *rows)
    ]
    return pipe_table(cells, numbers=False)


def overview(tasks: Tasks) -> str:
    """Each task's references and agents, by score."""
    agents = [name for policies in tasks.values() for name in policies if policies[name].settings]
    names = [*REFERENCES, *sorted(set(agents))]

    def cell(runs: Runs | None) -> str:
        mark = " (r)" if runs and runs.label == "residual" else ""
        return f"{runs.score().value:z.3f}{mark}" if runs else ""

    rows = [[short_name(task), *(cell(tasks[task].get(name)) for name in names)] for task in tasks]
    legend = "`planner` is clairvoyant. (r) marks a residual agent, which starts from `marginal`."
    return f"{markdown(['task', *names], rows)}\n\n{legend}"


def standings(tasks: Tasks, again: Tasks | None = None) -> str:
    """Each task's best learned policy against its best fair controller, on the episodes of both.

    `again` has the same tasks on other seeds, where the same two meet once more.
    """
    rows = []
    for task, policies in tasks.items():
        if pair := finalists(policies):
            rival, agent, episodes = pair
            cells = (f"{name} {with_worst(policies[name], episodes)}" for name in (rival, agent))
            ranges = [policies, *([again.get(task, {})] if again else [])]
            leads = (_lead(each, agent, rival) for each in ranges)
            rows.append((short_name(task), str(episodes), *cells, *leads))
    header = ["task", "episodes", "best hand-made", "best learned", "its lead"]
    return markdown([*header, _AGAIN] if again else header, rows) if rows else ""


def with_worst(runs: Runs, episodes: int, digits: int = 3) -> str:
    """The score on the first episodes, and in brackets that of their worst tenth."""
    return f"{runs.score(episodes).value:z.{digits}f} ({runs.worst(episodes):z.2f})"


def aggregate(tasks: Tasks) -> str:
    """The fair policies that ran on every task, on the episodes that all of those played."""
    everywhere = [
        name
        for name, runs in next(iter(tasks.values()), {}).items()
        if runs.label != "clairvoyant" and all(name in policies for policies in tasks.values())
    ]
    if not everywhere:
        return ""
    common = [(rows, min(rows[name].episodes for name in everywhere)) for rows in tasks.values()]
    means = {name: over_tasks([rows[name].score(n) for rows, n in common]) for name in everywhere}
    ranked = sorted(means, key=lambda name: -means[name].value)
    header = ("policy", f"mean of {len(tasks)} {'tasks' if len(tasks) > 1 else 'task'}")
    return markdown(header, [(name, f"{means[name]}") for name in ranked])


def detail(policies: dict[str, Runs], again: dict[str, Runs] | None = None) -> str:
    """Every row of one task. `again` has those on other seeds."""
    rival = best(policies, learned=False)
    header = (
        "policy", "episodes", "score", "worst", f"lead over {rival or 'a controller'}",
        *([_AGAIN] if again else []), "runs", "minutes to train", "ms a decision",
        "days to settle", "revenue", "daily toll move",
    )  # fmt: skip
    rows = []
    for name, runs in policies.items():
        remark = runs.label or _repeated(name, policies)
        trained = "1" if runs.is_learned else ""
        if settings := runs.settings:
            trained = (
                f"{len(runs.results)} × {settings['steps']:,} steps, {settings['action_mode']}"
            )
        rows.append(
            (
                f"{name} ({remark})" if remark else name,
                str(runs.episodes),
                f"{runs.score()}",
                f"{runs.worst():z.2f}",
                *(_lead(each, name, rival) for each in (policies, again) if each),
                trained,
                _minutes(runs),
                _milliseconds(runs),
                f"{np.median(runs.figure('settling_days')):.0f}",
                amount(float(np.median(runs.figure("revenue")))),
                f"{np.median(runs.figure('toll_change')):.2g}",
            )
        )
    return markdown(header, rows)


def _lead(policies: dict[str, Runs], name: str, rival: str | None) -> str:
    if name == rival or name not in policies or rival not in policies:
        return ""
    return f"{policies[name].lead_over(policies[rival]):+}"


def _minutes(runs: Runs) -> str:
    """The time of one training run, if there was one."""
    return _typical(result["curve"] and result["curve"][-1][1] / 60 for result in runs.results)


def _milliseconds(runs: Runs) -> str:
    """The time of one decision, if the results have it."""
    return _typical(1000 * (result.get("decision_seconds") or 0) for result in runs.results)


def _typical(values: Iterable[float | None]) -> str:
    known = [value for value in values if value]
    return np.format_float_positional(float(f"{np.median(known):.2g}"), trim="-") if known else ""


def _repeated(name: str, policies: dict[str, Runs]) -> str:
    """A tuned controller that has found nothing better is the one that it started from."""
    savings = policies[name].results[0]["savings"]
    first = next(key for key, runs in policies.items() if runs.results[0]["savings"] == savings)
    return "" if first == name else f"same as {first}"


def _cause(result: dict[str, Any]) -> str:
    return (result["error"] or " ").splitlines()[-1].strip()
