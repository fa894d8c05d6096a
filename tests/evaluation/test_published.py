"""Published rows. The tests make a small study of their own, and replay its rows as the oracle."""

import csv
import importlib
import json
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import tollgym
from helpers import cli
from tollgym.evaluation import study_file
from tollgym.reports import comparison_text
from tollgym.tasks.registry import ALL_TASKS
from tollgym_baselines.study_file import write_study

TASK, SECOND = "tollgym/NineNodeShocks-v0", 1_000_000
SHIPPED = study_file.STUDY
pytestmark = pytest.mark.filterwarnings("ignore:'mpc' is the name")  # quicker ones stand in for it
RUNS = ("marginal-tuned", "delta", "cautious")  # which stand for three runs of "ppo"


@cache
def played(episodes, seed=0):
    policies = {"marginal": "marginal", "static": "static", "mpc": "delta", "ppo": RUNS}
    return tollgym.evaluate(TASK, policies, episodes=episodes, seed=seed)


def stored(task, policy, towns, rows, episodes, run=None):
    """A result as the study keeps it. Only the suite's arrays have a column for each town."""

    def column(values):
        values = np.transpose(values)[:episodes]
        return (values if task == "towns" else values[:, 0]).tolist()

    pairs = zip(towns, rows, strict=True)
    return {
        "job": {"task": task, "policy": policy, "settings": None if run is None else {}},
        "error": None,
        "figures": {"label": ""},
        "savings": column([town.untolled.episode_costs - row.episode_costs for town, row in pairs]),
        "possible_savings": column([town.possible_savings for town in towns]),
        "curve": None if run is None else [],
    }


def results(seed=0):
    own = played(6, seed)
    counts = {"marginal": 6, "static": 6, "mpc": 2}
    rows = [stored(TASK, name, [own], [own[name]], count) for name, count in counts.items()]
    return rows + [stored(TASK, "ppo", [own], [run], 6, n) for n, run in enumerate(own["ppo"].runs)]


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.setattr(study_file, "STUDY", tmp_path / "study.json")
    write_study(study_file.STUDY, {0: results(), SECOND: results(SECOND)})


def figures(row):
    ends = ("", "_low", "_high")
    return [getattr(row, name + end) for name in ("score", "difference") for end in ends]


@pytest.mark.parametrize(("episodes", "seed"), [(4, 0), (6, 0), (8, 0), (6, SECOND)])
def test_a_published_row_is_what_playing_it_on_the_shared_episodes_gives(episodes, seed):
    result = tollgym.evaluate(TASK, {"mine": "delta"}, episodes=episodes, seed=seed, published=True)
    assert list(result) == ["mine", "marginal", "static", "mpc", "ppo"]
    assert [row.published for row in result.policies] == [False, False, True, True, True]
    for name, count in (("static", min(episodes, 6)), ("ppo", min(episodes, 6)), ("mpc", 2)):
        replay = played(count, seed)
        assert result[name].episodes == count
        assert figures(result[name]) == pytest.approx(figures(replay[name]), abs=1e-5)
        assert result[name].episode_costs == pytest.approx(replay[name].episode_costs)
        lead = replay.difference("mpc", name)  # that row is delta too
        assert result.difference("mine", name) == pytest.approx(lead, abs=1e-5)
    assert (len(result["ppo"].runs), result["mine"].episodes, result.notes) == (3, episodes, ())


def test_published_runs_of_different_lengths_count_as_in_the_studys_tables():
    rows, own = results(), played(6)["ppo"].runs
    rows[-2:] = [stored(TASK, "ppo", [played(6)], [run], 2, 1) for run in own[1:]]
    write_study(study_file.STUDY, {0: rows})
    row = tollgym.evaluate(TASK, episodes=6, published=True)["ppo"]
    short = played(2)["ppo"]
    assert row.score == pytest.approx(own[0].score + short.score - short.runs[0].score, abs=1e-6)
    assert [run.episodes for run in row.runs] == [6, 2, 2]


def test_a_replayed_row_stands_once_and_another_of_its_name_stands_beside_it():
    policies = {"static": "static", "mpc": "static", "ppo": ["none", "static"]}
    result = tollgym.evaluate(TASK, policies, episodes=3, published=True)
    assert list(result) == [
        "static",
        "mpc (2)",
        "ppo",
        "marginal",
        "mpc (published)",
        "ppo (published)",
    ]
    assert result["static (published)"] is result["static"]
    assert (result["ppo"].published, result["ppo (published)"].published) == (False, True)
    assert "(published) (published)" not in str(result)


def test_a_reserved_name_of_the_users_hides_no_published_row():
    with pytest.warns(tollgym.InputWarning, match="your row is"):
        result = tollgym.evaluate(TASK, {"static": "none"}, episodes=2, published=True)
    assert result["static"].score == 0 < result["static (published)"].score


def test_the_action_mode_and_the_reward_do_not_change_the_task():
    env = gym.make(TASK, action_mode="change", reward="saving")
    result = tollgym.evaluate(env, episodes=2, published=True)
    assert list(result) == ["none", "marginal", "static", "mpc", "ppo"]


def test_a_model_that_trained_on_these_episodes_is_sent_to_the_studys_other_range():
    how = {"n_steps": 2, "batch_size": 2, "n_epochs": 1}
    runs = [PPO("MlpPolicy", gym.make(TASK), seed=seed, **how).learn(2) for seed in (0, 1)]
    (note,) = tollgym.evaluate(TASK, {"mine": runs}, episodes=2, published=True).notes
    assert "seed=0, 1, so it trained on 2 of" in note
    assert "pass seed=1000000" in note


@pytest.mark.parametrize(
    ("target", "how", "message"),
    [
        (TASK, {"seed": 3}, r"Pass seed=0 \(--seed 0\) or seed=1000000"),
        (TASK, {"max_episode_steps": 20}, "Pass max_episode_steps=300"),
        (TASK, {"eta": (0, 0.05)}, f"differs from {TASK} in eta. Pass {TASK} with no keyword"),
        ("NineNode-v0", {}, r"no rows for tollgym/NineNode-v0.*tasks \(NineNodeShocks-v0\)"),
        (tollgym.grid_network(2, 2), {}, "no rows for"),
        ("Town-v0", {"town": 3}, "Pass the target towns"),
        ("towns", {"eta": (0, 0.05)}, "differs from towns in eta"),
        (TASK, {"published": "no"}, "True or False"),
    ],
)
def test_what_the_study_did_not_play_is_refused(target, how, message):
    with pytest.raises(tollgym.InputError, match=message):
        tollgym.evaluate(target, "none", **{"published": True} | how)


@pytest.mark.parametrize("factors", [[1, 1, 1.2, 1, 1, 1], [1.01] * 6])
def test_other_episodes_than_the_studys_are_refused_before_any_policy_plays(factors):
    rows = results()
    for row in rows:
        own = row["possible_savings"]
        row["possible_savings"] = np.multiply(own, factors[: len(own)]).tolist()
    write_study(study_file.STUDY, {0: rows})
    with pytest.raises(tollgym.InputError, match="not those that the study played"):
        tollgym.evaluate(TASK, lambda _: 1 / 0, episodes=4, published=True)


def test_a_reference_that_does_not_replay_is_noted():
    rows = results()
    rows[0]["savings"] = rows[1]["savings"]
    write_study(study_file.STUDY, {0: rows})
    result = tollgym.evaluate(TASK, episodes=4, published=True)
    assert result["marginal"].score == pytest.approx(played(4).marginal.score)
    assert "may not replay" in result.notes[0]


def test_the_verdict_pairs_with_a_row_of_fewer_episodes():
    rows = results()
    rows[2]["savings"] = rows[2]["possible_savings"]
    write_study(study_file.STUDY, {0: rows})
    result = tollgym.evaluate(TASK, {"mine": "delta"}, episodes=4, published=True)
    assert comparison_text.verdict(result).endswith(
        "mpc (published), the best other row, at 1.000 on its 2 episodes."
    )
    row = comparison_text.table_rows(result)[3]
    assert row["lead of mine"].startswith(f"{played(2)['mpc'].score - 1:+.3f}")


def test_the_suite_pairs_town_by_town(monkeypatch):
    module = importlib.import_module("tollgym.evaluation.evaluate")
    monkeypatch.setattr(module, "SUITE_TOWNS", [0, 1])
    monkeypatch.setattr("tollgym.evaluation.published.task_steps", lambda _: 10)
    how = {"policies": {"mine": ["static", "delta"]}, "max_episode_steps": 10}
    few, many = (tollgym.evaluate("towns", episodes=n, **how) for n in (1, 2))
    runs = [[town["mine"].runs[n] for town in many.towns] for n in (0, 1)]
    rows = [stored("towns", "apg", many.towns, run, 2, n) for n, run in enumerate(runs)]
    write_study(study_file.STUDY, {0: [*rows, stored("towns", "mpc", many.towns, runs[1], 1)]})
    result = tollgym.evaluate("towns", episodes=2, published=True, **how)
    assert many["mine"].score == pytest.approx(np.mean([[r.score for r in run] for run in runs]))
    assert figures(result["apg"]) == pytest.approx(figures(many["mine"]), abs=1e-4)
    assert figures(result["mpc"]) == pytest.approx(figures(few["mine"].runs[1]), abs=1e-4)
    lead = few["mine"].score - few["mine"].runs[1].score
    assert result.difference("mine", "mpc")[0] == pytest.approx(lead, abs=1e-5)
    assert "mpc (published)" in str(result)


def test_every_output_of_the_command_takes_published_rows(tmp_path):
    files = ["--report", tmp_path / "r.html", "--trajectories", tmp_path / "t.csv"]
    flags = ["--published", "--episodes", 3, "--runs", "mine=static,delta", "--who-pays"]
    rows = json.loads(cli("compare", TASK, *flags, *files, "--json").stdout)["policies"]
    mpc = next(row for row in rows if row["name"] == "mpc")
    assert (mpc["published"], mpc["episodes"], mpc["revenue"]) == (True, 2, None)
    assert "<td>mpc (published)</td>" in (tmp_path / "r.html").read_text("utf-8")
    with open(tmp_path / "t.csv", newline="") as file:
        assert {row["policy"] for row in csv.DictReader(file)} == {"mine", "marginal"}
    with pytest.raises(tollgym.InputError, match="has no tolls"):
        tollgym.plot_against_marginal(tollgym.evaluate(TASK, episodes=1, published=True), "mpc")


def test_the_shipped_study_has_its_rows_found(monkeypatch):
    monkeypatch.setattr(study_file, "STUDY", SHIPPED)
    jobs = [row["job"] for row in study_file.results_by_seed(SHIPPED)[0]]
    task = next(job["task"] for job in jobs if job["task"] in ALL_TASKS)
    result = tollgym.evaluate(task, episodes=2, published=True)
    assert set(result) == {"none", *(job["policy"] for job in jobs if job["task"] == task)}
