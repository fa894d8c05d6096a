"""The study's rows for one task, set beside those that were played here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tollgym.evaluation import study_file
from tollgym.policies.catalogue import task_of
from tollgym.reports.comparison import Comparison
from tollgym.scores.policy_result import PolicyResult
from tollgym.scores.score_table import LEAST_SHOWN, SUFFIX, row_named
from tollgym.scores.statistics import mean_by_episode, score_fields
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError
from tollgym.tasks.keywords import make_model
from tollgym.tasks.model import Model
from tollgym.tasks.registry import ALL_TASKS, SUITE, TOWN, network_name, short_name, task_steps

_USUAL_SHIFT = 1e-3  # few episodes swing, so the median one moves far less than `MOST_SHIFT`
_REPLAYED = 1e-5  # the most by which rounding moves the score of an episode that does not swing
_NOTED_DRIFT = 0.005  # of marginal pricing's score
_OTHERWISE = "or leave out published (--published)"


@dataclass(frozen=True)
class Study:
    """The published results of one task, or of the suite, on one range of seeds."""

    task: str
    runs: dict[str, study_file.Results]  # by policy
    possible: Floats  # (episodes, towns), where a task is one town
    other_seed: int | None  # where its other range starts


def find_study(model: Model, seed: int, is_suite: bool) -> Study:
    """The results for this model, which for the suite is its first town. Raises if none fit."""
    by_seed = study_file.results_by_seed(study_file.STUDY)
    starts: dict[str, set[int]] = {}
    for start, results in by_seed.items():
        for result in results:
            starts.setdefault(result["job"]["task"], set()).add(start)
    task = task_of(model)
    if is_suite and task == TOWN:
        task = SUITE
    if task is None or task not in starts:
        raise InputError(_why_not_published(model, task, is_suite, list(starts)))
    if seed not in starts[task]:
        seeds = " or ".join(f"seed={start} (--seed {start})" for start in sorted(starts[task]))
        raise InputError(f"the study has no episodes from seed {seed}. Pass {seeds}, {_OTHERWISE}")
    runs: dict[str, study_file.Results] = {}
    finished = [row for row in by_seed[seed] if row["job"]["task"] == task and row["error"] is None]
    for result in finished:
        runs.setdefault(result["job"]["policy"], []).append(result)
    possible = _by_town(max((result["possible_savings"] for result in finished), key=len))
    return Study(task, runs, possible, min(starts[task] - {seed}, default=None))


def _why_not_published(model: Model, task: str | None, is_suite: bool, cases: list[str]) -> str:
    tasks = [case for case in cases if case in ALL_TASKS or case == SUITE]
    name = model.world.network.name
    if not is_suite and name.startswith("town-"):
        return f"the study has the suite, and no single town. Pass the target {SUITE}, {_OTHERWISE}"
    alike = [TOWN] if is_suite else [case for case in ALL_TASKS if network_name(case) == name]
    if task or not alike:
        return (
            f"the study has no rows for {task or name}. Pass one of its tasks "
            f"({', '.join(map(short_name, tasks))}), {_OTHERWISE}"
        )
    differences = {case: _differing_keywords(model, case) for case in alike}
    nearest = min(alike, key=lambda case: len(differences[case]))
    target = SUITE if is_suite else nearest
    return (
        f"published rows hold only for a task as it is registered, and this differs from {target} "
        f"in {', '.join(differences[nearest]) or 'its network'}. Pass {target} with no keyword "
        f"but action_mode or reward, {_OTHERWISE}. A policy that trained under other keywords, "
        "such as review_days, may still play the registered task"
    )


def _differing_keywords(model: Model, task: str) -> list[str]:
    given = dict(ALL_TASKS[task][1])
    simulator = given.pop("simulator", None)  # which may not be installed
    ours, theirs = model.keywords(), make_model(**given).keywords() | {"simulator": simulator}
    names = (ours.keys() | theirs.keys()) - {"action_mode", "reward"}
    return sorted(name for name in names if ours.get(name) != theirs.get(name))


def check_length(study: Study, steps: int) -> None:
    """Refuse episodes of another length than the study's."""
    if steps != (its_steps := task_steps(study.task)):
        raise InputError(
            f"the study's episodes have {its_steps} steps, and these have {steps}. Pass "
            f"max_episode_steps={its_steps} (--max-episode-steps {its_steps}), {_OTHERWISE}"
        )


def check_episodes(study: Study, town: int, possible: Floats) -> None:
    """Refuse unless the episodes that were played here could save what the study's could."""
    count = min(len(possible), len(study.possible))
    shifts = abs(possible[:count] / study.possible[:count, town] - 1)
    if not shifts.max() <= study_file.MOST_SHIFT or (
        count > 2 and np.median(shifts) > _USUAL_SHIFT
    ):
        where = f"{study.task}, town {town}," if study.task == SUITE else study.task
        raise InputError(
            f"the episodes of {where} are not those that the study played: their possible savings "
            f"differ by up to {shifts.max():.1%}. Install a release of tollgym as it was "
            f"published, {_OTHERWISE} and name the policies to play"
        )


def with_published(towns: Sequence[Comparison], study: Study) -> list[Comparison]:
    """A task's one comparison, or each town's, with the study's rows after its own.

    Marginal pricing is always the one that was played here. Any other row that was played here
    with the same result stands once, and a name that is taken gets a suffix.
    """
    first = towns[0]
    added: list[list[PolicyResult]] = [[] for _ in towns]
    aliases, notes = {}, []
    for policy, results in study.runs.items():
        rows = [_row(policy, results, study, town, place) for place, town in enumerate(towns)]
        is_played = policy in (*first, "none", "marginal")
        gaps = _gaps(towns, rows) if is_played else np.full(1, np.inf)
        drift = abs(gaps.mean())
        is_replayed = drift < LEAST_SHOWN and np.median(abs(gaps)) < _REPLAYED
        if policy == "marginal" and drift > _NOTED_DRIFT:
            notes.append(
                f"Marginal pricing's score here is {drift:.3f} from the study's on the same "
                "episodes, so the published rows may not replay on this installation either."
            )
        name = policy
        if policy in ("none", "marginal") or is_replayed:
            rows = [] if policy in list(first) else [row_named(town, policy) for town in towns]
        else:
            while name in first:
                name += SUFFIX
            rows = [replace(row, name=name) for row in rows]
        if name == policy and policy + SUFFIX not in first:
            aliases[policy + SUFFIX] = name
        for its_rows, row in zip(added, rows, strict=False):
            its_rows.append(row)
    return [
        replace(
            town,
            policies=(*town.policies, *its_rows),
            renamed=town.renamed | aliases,
            notes=(*town.notes, *(notes if town is first else ())),
        )
        for town, its_rows in zip(towns, added, strict=True)
    ]


def _gaps(towns: Sequence[Comparison], rows: Sequence[PolicyResult]) -> Floats:
    """A published row's score less that of the played row of its name, (episodes, towns)."""
    gaps = []
    for town, row in zip(towns, rows, strict=True):
        played = row_named(town, row.name).episode_costs[: row.episodes]
        gaps.append((played - row.episode_costs) / town.possible_savings[: row.episodes].mean())
    return np.transpose(gaps)


def _row(
    name: str, results: study_file.Results, study: Study, town: Comparison, place: int
) -> PolicyResult:
    """A policy's row on the episodes that both it and the comparison have."""
    untolled, possible = town.untolled.episode_costs, town.possible_savings
    marginal, no_days = untolled - town.marginal.episode_costs, town.untolled.flows[:0]

    def savings_in(result: dict[str, Any]) -> Floats:
        saved = _by_town(result["savings"])[: town.episodes, place]
        # Where the untolled cost has moved a little, the policy's own cost has not.
        return saved + possible[: len(saved)] - study.possible[: len(saved), place]

    def scored(name: str, runs: list[Floats]) -> PolicyResult:
        saved = mean_by_episode(runs)
        unknown: dict[str, Any] = dict.fromkeys(
            ("travel_time", "social_cost", "revenue", "toll_change"), np.nan
        )
        return PolicyResult(
            name,
            results[0]["figures"]["label"],
            **score_fields(runs, marginal, possible),
            **unknown,
            settling_days=None,
            episode_costs=untolled[: len(saved)] - saved,
            daily_costs=np.zeros(0),
            flows=no_days,
            tolls=no_days,
            hand_made=results[0]["curve"] is None,
            episodes=len(saved),
            published=True,
        )

    savings = list(map(savings_in, results))
    if results[0]["job"]["settings"] is None:
        return scored(name, savings)
    runs = (scored(f"{name}, run {number}", [run]) for number, run in enumerate(savings, 1))
    return replace(scored(name, savings), runs=tuple(runs))


def _by_town(values: list[Any]) -> Floats:
    return np.reshape(np.array(values, float), (len(values), -1))
