"""What the README, the study and docs/graph.md say in words, on both ranges of seeds."""

import json

import numpy as np
import pytest

import graph_table
from helpers import published
from study_plan import BOLOGNA, ELSEWHERE, FIRST, INSIDE, RECURRENT, SB3, SECOND_SEED, WORLDS
from tollgym.tasks.registry import PAPER_TASKS, SUITE, UXSIM
from tollgym_baselines.results import best

WORKS, BLIND, BOTH, COMMUTE, UNCERTAIN = PAPER_TASKS
SHOCKS, NINE_BLIND, ROGUE = list(FIRST)[6:]


@pytest.fixture(params=[0, SECOND_SEED])
def rows(request):
    return published(request.param)


def lead(policies, name, other):
    return policies[name].lead_over(policies[other])


def beats(policies, name, other):
    estimate = lead(policies, name, other)
    return estimate.value > estimate.margin


def hand_made(policies):
    return [name for name, runs in policies.items() if not runs.is_learned and name != "planner"]


def is_level(policies, name, other):
    return not beats(policies, name, other) and not beats(policies, other, name)


def test_inside_the_model_learning_beats_marginal_pricing_by_far(rows):
    for task in INSIDE:
        assert lead(rows[task], best(rows[task], learned=True), "marginal").value > 0.1
    assert rows[BOTH]["marginal"].score().value < 0


def test_inside_the_model_learning_leads_the_best_controller_on_one_task_and_is_near_on_all(rows):
    for task in INSIDE:
        rivals = best(rows[task], learned=True), best(rows[task], learned=False)
        assert abs(lead(rows[task], *rivals).value) < 0.03
        assert (lead(rows[task], *rivals).value > 0) == (task == WORKS)
    assert beats(rows[WORKS], "apg", best(rows[WORKS], learned=False))
    assert is_level(rows[BOTH], "apg", "mpc")
    for task in (BLIND, COMMUTE):
        assert -0.005 < lead(rows[task], "graph", "mpc").value < 0
    assert 0 < lead(rows[COMMUTE], "mpc", "static").value < 0.02


def test_on_the_towns_graph_is_level_with_mpc_and_has_better_worst_episodes(rows):
    towns = rows[SUITE]
    assert is_level(towns, "graph", "mpc")
    assert towns["mpc"].worst() < towns["graph"].worst()
    assert towns["ppo-graph"].score().value == pytest.approx(0.72, abs=0.005)
    assert towns["notices"].score().value == pytest.approx(0.68, abs=0.02)


def test_under_a_wrong_model_the_policies_that_estimate_are_level_and_far_ahead(rows):
    policies, estimating = rows[UNCERTAIN], ("adaptive", "mpc", "graph", "apg")
    assert all(is_level(policies, name, "mpc") for name in estimating if name != "mpc")
    assert abs(lead(policies, "graph", "mpc").value) < 0.03
    assert min(lead(policies, name, "static-tuned").value for name in estimating) > 0.25
    assert max((*SB3, RECURRENT), key=lambda name: policies[name].score().value) == "ppo"
    assert lead(policies, "ppo", "static-tuned").value == pytest.approx(0.07, abs=0.005)
    assert not beats(policies, RECURRENT, "ppo")


def test_in_uxsim_constant_tolls_are_hard_to_beat():
    policies = published()[UXSIM]
    for name in ("adaptive", "mpc"):
        assert 0.1 < lead(policies, "static", name).value < 0.2
    assert lead(policies, "static", "graph").value == pytest.approx(0.05, abs=0.005)
    assert beats(policies, "static", "graph")
    assert best(policies, learned=False) == "cautious"
    assert beats(policies, "cautious", "graph")


def test_in_bologna_no_policy_can_be_shown_to_save_time():
    policies = published()[BOLOGNA]
    assert all(runs.score().value < runs.score().margin for runs in policies.values())
    assert is_level(policies, "graph", "static")


def test_in_the_worlds_estimating_pays_where_the_curves_have_another_shape():
    for world in WORLDS:
        for name in ("adaptive", "mpc", "graph"):
            ahead = lead(published()[world], name, "cautious").value
            assert ahead > 0.1 if world in ("world conical", "world queues") else abs(ahead) < 0.05
    leads = [lead(published()[world], "graph", "cautious").value for world in WORLDS]
    assert np.mean(leads) == pytest.approx(0.07, abs=0.005)


def test_what_graphs_own_tables_show():
    cases = json.loads(graph_table.RESULTS.read_text("utf-8"))["cases"]
    for title in graph_table.WRONG_MODELS:
        ahead = cases[title][graph_table.best_rule(cases[title])]["lead"][0]
        assert ahead > -0.02
        assert (ahead > 0.05) == (title == "Sioux Falls, slope 2")
    adds = {title: cases[title][graph_table.NO_GAINS]["lead"][0] for title in graph_table.ABLATION}
    assert min(adds["NineNodeRoadworks-v0"], adds["SiouxFallsRoadworks-v0"]) > 0.2
    for hidden in ("Blind", "Commute", "Uncertain"):
        assert abs(adds[f"SiouxFalls{hidden}-v0"]) < 0.01
    assert [world for world in WORLDS if adds[world] < 0] == ["world conical", "world queues"]


@pytest.mark.parametrize("task", PAPER_TASKS)
def test_the_order_of_the_learners(task, rows):
    policies = rows[task]
    assert best(policies, learned=True) in ("apg", "graph")
    assert beats(policies, "ppo", "static")
    assert beats(policies, "notices", "ppo") == (task in (BLIND, BOTH, COMMUTE))
    ranked = sorted(SB3, key=lambda name: policies[name].score().value)
    assert ranked[0] == "sac"
    assert ranked[-1] == "ppo-graph" or task == UNCERTAIN
    assert (lead(policies, "ppo-graph", "ppo").value > 0.1) == (task == BOTH)
    assert abs(lead(policies, "cycle", "static").value) < 0.005


def test_the_learners_train_until_they_are_flat_or_for_twelve_minutes():
    def late_gain(curve):
        scores = [score for _, _, score in curve]
        return max(scores) - max(scores[: max(len(scores) // 2, 1)])

    rising = {}
    for task in (*PAPER_TASKS, SUITE):
        for name in {*SB3, "apg", RECURRENT} & published()[task].keys():
            curves = [result["curve"] for result in published()[task][name].results]
            if np.mean([late_gain(curve) for curve in curves]) >= 0.02:
                rising[task, name] = min(curve[-1][1] for curve in curves)
    assert rising.keys() == {(BOTH, "ppo"), (UNCERTAIN, "ppo"), (UNCERTAIN, RECURRENT)}
    assert min(rising.values()) > 12 * 60


def test_where_the_agents_of_sb3_fall_short(rows):
    assert abs(lead(rows[COMMUTE], "sac", "static").value) < 0.002
    assert all(beats(rows[BLIND], "delta", name) for name in SB3)


def test_graph_on_other_networks(rows):
    for case in list(ELSEWHERE)[:3]:
        for name in ("marginal", "static", "static-tuned", "delta", "notices"):
            assert lead(rows[case], "graph", name).value > 0.05
        assert abs(lead(rows[case], "graph", "mpc").value) < 0.04
    for case in list(ELSEWHERE)[3:]:
        assert abs(lead(rows[case], "graph", best(rows[case], learned=False)).value) < 0.01


@pytest.mark.parametrize("task", FIRST)
def test_learning_wins_none_of_the_first_nine_and_ppo_beats_marginal_on_all(task, rows):
    policies = rows[task]
    assert lead(policies, best(policies, learned=True), best(policies, learned=False)).value < 0
    assert beats(policies, "ppo", "marginal")


def test_where_ppo_and_graph_stand_on_the_first_nine(rows):
    assert lead(rows[SHOCKS], "ppo", "static").value < 0
    assert beats(rows[NINE_BLIND], "adaptive", "ppo")
    ahead = [name for name in hand_made(rows[ROGUE]) if lead(rows[ROGUE], name, "ppo").value > 0]
    assert ahead == ["mpc"]
    assert 0 < lead(rows[ROGUE], "graph", "static").value < 0.02


def test_the_checks_leave_a_hundredth_and_the_gantries_flicker(rows):
    for task in list(FIRST)[:4]:
        assert max(lead(rows[task], name, "marginal-tuned").value for name in rows[task]) < 0.01
    for task, limited in zip(list(FIRST)[4:6], list(ELSEWHERE)[5:7], strict=True):
        assert best(rows[task], learned=False) == "cycle"
        assert lead(rows[task], "cycle", "static").value == pytest.approx(0.05, abs=0.01)
        assert lead(rows[limited], "cycle", "static").value < 0.01
