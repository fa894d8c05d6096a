"""A sweep's tables on results whose truth is known, and the file of many results."""

import json
from pathlib import Path

import pytest

from tollgym import InputError
from tollgym_baselines.results import best, group
from tollgym_baselines.study_file import read_study, write_study
from tollgym_baselines.tables import aggregate, detail, standings

STORED = Path(__file__).parents[1] / "data" / "version-1"
SAMPLE = json.loads((STORED / "result.json").read_text())


def result(policy, savings, task="A", seed=None, label=""):
    """A row whose episodes each could save 1. With a seed, it is a training run."""
    job = {"task": task, "policy": policy, "episodes": len(savings), "seed": seed}
    return SAMPLE | {
        "job": job | {"settings": None if seed is None else SAMPLE["job"]["settings"]},
        "figures": SAMPLE["figures"] | {"label": label},
        "savings": list(savings),
        "possible_savings": [1.0] * len(savings),
        "curve": None if seed is None else [[240, 90.0, 0.5]],
        "decision_seconds": 0.002,
    }


def cells(table):
    return [[cell.strip() for cell in line[1:-1].split("|")] for line in table.splitlines()[2:]]


def test_a_slow_controller_is_not_best_for_having_met_only_easy_episodes():
    rows = [result("static", [0.9, 0.9, 0.1, 0.1]), result("mpc", [0.8, 0.8])]
    assert best(group(rows)["A"], learned=False) == "static"


def test_standings_name_the_best_fair_rival_and_pair_on_its_episodes():
    rows = [
        result("marginal", [0.1, 0.2, 0.1, 0.1]),
        result("mpc", [0.5, 0.7]),
        result("planner", [1.0] * 4, label="clairvoyant"),
        result("ppo", [0.4, 0.6, 0.9, 0.9], seed=0),
        result("sac", [0.3, 0.3, 0.3, 0.3], seed=0),
    ]
    again = [result("mpc", [0.2, 0.2]), result("ppo", [0.5, 0.5], seed=0)]
    assert cells(standings(group(rows), group(again))) == [
        ["A", "2", "mpc 0.600 (0.50)", "ppo 0.500 (0.40)", "-0.100 ±0.000", "+0.300 ±0.000"]
    ]


def test_the_aggregate_leaves_out_a_policy_that_ran_on_the_easy_task_only():
    rows = [result("static", [score] * 2, task) for task, score in (("A", 0.9), ("B", 0.3))]
    rows.append(result("td3", [0.8, 0.8], "A", seed=0))
    assert cells(aggregate(group(rows))) == [["static", "0.600 ±0.000"]]


def test_a_tasks_table_shows_times_and_a_controller_that_repeats_another():
    rows = [result(name, [0.5, 0.6]) for name in ("delta", "delta-enhanced")]
    _, enhanced, ppo = cells(detail(group([*rows, result("ppo", [0.1, 0.2], seed=0)])["A"]))
    assert enhanced[0] == "delta-enhanced (same as delta)"
    assert ppo[3:8] == ["0.10", "-0.400 ±0.000", "1 × 240 steps, level", "1.5", "2"]


def test_a_study_reads_back_as_it_was_written(tmp_path):
    rows = [result("static", [0.5, 0.25, 1.0]), result("ppo", [0.125], seed=0)]
    rows = [row | {"figures": {"label": ""}} for row in rows]
    write_study(tmp_path / "study.json", {0: rows, 7: rows[:1]})
    assert read_study(tmp_path / "study.json") == {0: rows, 7: rows[:1]}


def test_a_result_whose_untolled_cost_differs_a_little_keeps_its_own_cost(tmp_path):
    rows = [result("static", [0.5, 0.5]), result("delta", [0.61]) | {"possible_savings": [1.01]}]
    write_study(tmp_path / "study.json", {0: rows})
    _, delta = read_study(tmp_path / "study.json")[0]
    assert (delta["savings"], delta["possible_savings"]) == ([0.6], [1.0])


def test_results_of_other_episodes_do_not_go_into_one_study(tmp_path):
    rows = [result("static", [0.5]), result("delta", [0.5]) | {"possible_savings": [2.0]}]
    with pytest.raises(InputError, match="not of the same episodes"):
        write_study(tmp_path / "study.json", {0: rows})


def test_a_study_of_version_1_opens():
    (row,) = read_study(STORED / "study.json")[0]
    assert row["job"] == SAMPLE["job"]
    assert group([row])["tollgym/Braess-v0"]["ppo"].score().value == pytest.approx(
        SAMPLE["figures"]["score"]
    )


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:200], "is cut off"),
        (lambda text: text.replace("tollgym-study", "tollgym-run"), "is not a tollgym study"),
        (lambda text: text.replace('"version":1', '"version":2', 1), "format version 2"),
        (lambda text: text.replace('"first_seed"', '"x"'), "damaged.*first_seed"),
        (lambda text: text.replace('"curve"', '"x"'), "it has no 'curve'"),
        (lambda text: text.replace("[5647.263", "[null"), r"its savings are \[None"),
        (lambda text: text.replace("[13376.28", "[NaN"), r"its possible_savings are \[nan"),
    ],
)
def test_a_damaged_foreign_or_newer_study_gets_a_clear_error(damage, message, tmp_path):
    (tmp_path / "study.json").write_text(damage((STORED / "study.json").read_text()))
    with pytest.raises(InputError, match=message):
        read_study(tmp_path / "study.json")
