"""What README.md and baselines/README.md say in words, on both ranges of seeds."""

import pytest

from helpers import published
from study_plan import ELSEWHERE, FIRST, FOR_A_PAPER, SECOND_SEED
from tollgym.tasks.registry import SUITE
from tollgym_baselines.results import best

HARD = [task for task in FOR_A_PAPER if task != SUITE]
WORKS, BLIND, BOTH, COMMUTE = HARD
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


def test_learning_beats_marginal_pricing_by_far(rows):
    for task in FOR_A_PAPER:
        assert lead(rows[task], best(rows[task], learned=True), "marginal").value > 0.1
    assert rows[BOTH]["marginal"].score().value < 0


def test_apg_against_the_best_hand_made_controller(rows):
    for task in (WORKS, BLIND, BOTH):
        leads = [lead(rows[task], "apg", name).value for name in hand_made(rows[task])]
        assert 0.02 < min(leads) < 0.05
    for task in (BLIND, BOTH):
        assert beats(rows[task], "apg", best(rows[task], learned=False))
    assert -0.01 < lead(rows[COMMUTE], "apg", "mpc").value < 0
    assert 0 < lead(rows[COMMUTE], "apg", "static").value < 0.02


def test_two_leads_depend_on_the_range():
    ranges = [published(seed) for seed in (0, SECOND_SEED)]
    assert sorted(beats(rows[WORKS], "apg", "mpc") for rows in ranges) == [False, True]
    behind, ahead = sorted(lead(rows[SUITE], "graph-v1", "mpc").value for rows in ranges)
    assert -0.03 < behind < 0 < ahead < 0.03


@pytest.mark.parametrize("task", HARD)
def test_the_order_of_the_learners(task, rows):
    assert beats(rows[task], "ppo", "static") == (task == WORKS)
    assert lead(rows[task], "graph-v1", "ppo").value > 0.1
    assert lead(rows[task], "apg", "ppo-graph").value > 0
    assert beats(rows[task], "graph-v1", "static")
    assert lead(rows[task], "graph-v1", "delta").value > 0
    assert 0 < lead(rows[task], "apg", "graph-v1").value < 0.06


def test_notices_win_and_flicker_does_not(rows):
    assert lead(rows[SHOCKS], "graph-v1", "static").value == pytest.approx(0.02, abs=0.005)
    assert lead(rows[WORKS], "graph-v1", "static").value == pytest.approx(0.2, abs=0.05)
    for task in HARD:
        assert abs(lead(rows[task], "cycle", "static").value) < 0.005


def test_graph_on_other_networks(rows):
    for case in list(ELSEWHERE)[:3]:
        for name in ("marginal", "static", "delta"):
            assert lead(rows[case], "graph-v1", name).value > 0.1
        assert lead(rows[case], "graph-v1", "mpc").value < 0
    for case in list(ELSEWHERE)[3:]:
        assert abs(lead(rows[case], "graph-v1", best(rows[case], learned=False)).value) < 0.01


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
    assert abs(lead(rows[ROGUE], "graph-v1", "static").value) < 0.01


def test_the_checks_leave_a_hundredth_and_the_gantries_flicker(rows):
    for task in list(FIRST)[:4]:
        assert max(lead(rows[task], name, "marginal-tuned").value for name in rows[task]) < 0.01
    for task, limited in zip(list(FIRST)[4:6], list(ELSEWHERE)[5:], strict=True):
        assert best(rows[task], learned=False) == "cycle"
        assert lead(rows[task], "cycle", "static").value == pytest.approx(0.05, abs=0.01)
        assert lead(rows[limited], "cycle", "static").value < 0.01
