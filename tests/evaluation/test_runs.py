"""A list under one name is the training runs of one method."""

import json
import shutil

import numpy as np
import pytest
from scipy import stats

import tollgym
from helpers import cli, make
from tollgym.policies.catalogue import shipped_agents

QUICK = {"episodes": 4, "max_episode_steps": 20}


def rules(*step_sizes):
    return [tollgym.MarginalPricing(make(), step_size) for step_size in step_sizes]


def run_margin(rows):
    return stats.t.ppf(0.975, len(rows) - 1) * stats.sem([row.score for row in rows])


def test_a_method_is_the_mean_of_its_runs_and_its_intervals_count_them():
    ours, theirs = rules(0.05, 0.1, 0.3), rules(0.01, 0.03)
    apart = tollgym.evaluate("FiveNode-v0", ours + theirs, who_pays=True, **QUICK).policies
    methods = {"ours": ours, "theirs": iter(theirs)}
    result = tollgym.evaluate("FiveNode-v0", methods, who_pays=True, **QUICK)
    row, alone = result["ours"], apart[:3]
    assert list(result) == ["ours", "theirs"]
    assert [run.score for run in row.runs] == [run.score for run in alone]
    for name in ("score", "difference", "travel_time", "revenue", "time_saved", "episode_costs"):
        assert getattr(row, name) == pytest.approx(np.mean([getattr(r, name) for r in alone], 0))
    assert row.who_pays.total.tolls == pytest.approx(
        np.mean([run.who_pays.total.tolls for run in alone])
    )
    np.testing.assert_array_equal(row.tolls, alone[0].tolls)

    most_by_episode = max(run.score_high - run.score for run in apart)
    for margin in (row.score_high - row.score, row.difference - row.difference_low):
        assert run_margin(alone) < margin < np.hypot(run_margin(alone), most_by_episode)
    lead, _, high = result.difference("ours", "theirs")
    assert lead == pytest.approx(row.score - result["theirs"].score)
    assert high - lead > np.hypot(run_margin(alone), run_margin(apart[3:]))
    assert result.difference("ours") == pytest.approx(
        (row.difference, row.difference_low, row.difference_high)
    )
    assert result.difference("ours", "ours") == (0, 0, 0)


def test_a_list_of_one_scores_as_its_policy_does():
    (rule,) = rules(0.1)
    listed, bare = tollgym.evaluate("FiveNode-v0", {"a": [rule], "b": rule}, **QUICK).policies
    assert (listed.score, listed.score_low) == pytest.approx((bare.score, bare.score_low))
    assert (len(listed.runs), len(bare.runs)) == (1, 0)


def test_runs_cannot_pass_for_a_reference_or_hide_foresight(short_searches):
    with pytest.warns(tollgym.InputWarning, match="your row is"):
        result = tollgym.evaluate("Braess-v0", {"marginal": ["none", "planner"]}, **QUICK)
    assert result["marginal"].runs[0].score == 0
    assert result["marginal"].label == "clairvoyant"


def test_the_same_run_twice_is_refused():
    with pytest.raises(tollgym.InputError, match="same policy twice"):
        tollgym.evaluate("FiveNode-v0", {"mine": rules(0.1) * 2}, **QUICK)


@pytest.mark.parametrize(
    ("policies", "message"),
    [
        ({"mine": []}, "runs of 'mine' is empty"),
        ([["static", "delta"]], "need a name"),
        ({"mine": ["static", 3]}, "'mine, run 2': .* has no form"),
        ({"mine": [["static"]]}, "'mine, run 1': .* has no form"),
    ],
)
def test_bad_runs_are_named(policies, message):
    with pytest.raises(tollgym.InputError, match=message):
        tollgym.evaluate("Braess-v0", policies, **QUICK)


def test_the_command_takes_runs_by_name_and_by_pattern():
    folder = shipped_agents() / "Braess-v0"
    flags = ["--runs", f"agents={folder}/*", "--runs", "rules=static,delta", "--policies", "none"]
    output = cli("compare", "Braess-v0", *flags, "--episodes", 2, "--json").stdout
    rows = {row["name"]: len(row.get("runs", [])) for row in json.loads(output)["policies"]}
    assert rows == {"agents": len(list(folder.iterdir())), "rules": 2, "none": 0}


def test_a_pattern_passes_over_normalisers(tmp_path):
    for name in ("ppo", "sac"):
        shutil.copytree(shipped_agents() / "Braess-v0" / name, tmp_path / f"run-{name}")
        (tmp_path / f"run-{name}_vecnormalize.pkl").touch()
    flags = ["--runs", f"mine={tmp_path}/run-*", "--episodes", 2, "--json"]
    assert len(json.loads(cli("compare", "Braess-v0", *flags).stdout)["policies"][0]["runs"]) == 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--runs", "static,delta"], "NAME=a,b"),
        (["--runs", "mine=nowhere/*"], "matches 'nowhere/*'"),
        (["--runs", "static=delta", "--policies", "static"], "two rows have the name"),
    ],
)
def test_the_command_names_bad_runs(flags, message):
    assert message in cli("compare", "Braess-v0", *flags).stderr
