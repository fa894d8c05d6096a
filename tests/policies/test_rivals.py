"""`mpc` and `cycle`."""

import numpy as np
import pytest

import tollgym
from helpers import make, play, series
from tollgym.policies import cycle
from tollgym.tasks.keywords import make_model
from tollgym.tasks.registry import TASKS


@pytest.mark.parametrize(("task", "least"), [("NineNode", 0.72), ("SiouxFalls", 0.245)])
def test_flicker_beats_constant_tolls_on_the_gantries_tasks(task, least):
    assert tollgym.evaluate(f"{task}Gantries-v0", "cycle")["cycle"].score >= least


def test_max_change_leaves_flicker_next_to_nothing():
    result = tollgym.evaluate("NineNodeGantries-v0", ["static", "cycle"], max_change=0.02)
    assert 0 <= result.difference("cycle", "static")[0] < 0.01


def test_the_search_finds_a_cycle_that_beats_constant_tolls():
    env = make("NineNodeGantries")
    tolls = cycle.search_cycle(make_model(**TASKS["tollgym/NineNodeGantries-v0"][1]))
    result = tollgym.evaluate(env, [cycle.Cycle(env, tolls)]).policies[0]
    assert result.score >= 0.72
    np.testing.assert_allclose(result.tolls[1 + len(tolls)], result.tolls[1])


def test_mpc_acts_on_a_notice_and_on_nothing_that_is_still_unannounced():
    """Two worlds with the same draws, of which one never has works."""
    shocks = {"notice_days": 6, "incident_rate": 0.05}
    runs = []
    for rate in (0.05, 1e-9):
        env = make("NineNode", shocks=shocks | {"incident_rate": rate})
        runs.append(play(env, tollgym.make_policy("mpc", env), seed=1, days=60)[1:])
    seen = env.unwrapped.read_observation(series(runs[0], "observation"))
    told = np.flatnonzero(seen.planned_start.any(axis=1))[0]
    with_works, without = (series(run, "tolls") for run in runs)
    assert told > 5
    np.testing.assert_array_equal(with_works[: told + 1], without[: told + 1])
    assert abs(with_works - without)[told + 1 : told + 5].max() > 0.1


@pytest.mark.parametrize("behaviour", ["ignore", "harm"])
def test_mpc_finds_out_how_many_rogues_there_are_and_what_they_want(behaviour):
    env = make("NineNodeRogue", rogue={"behaviour": behaviour, "share": 0.16})
    policy = tollgym.make_policy("mpc", make("NineNodeRogue"))
    found = play(env, policy, days=50)[-1]["state"][0].estimate.conditions
    assert found.class_shares[-1] == pytest.approx(0.16, abs=0.03)
    assert found.harm_weight[-1] == (behaviour == "harm")


def test_mpc_wins_much_of_what_static_leaves_under_roadworks():
    result = tollgym.evaluate("NineNodeRoadworks-v0", ["static", "mpc"], episodes=3)
    assert 1 - result["mpc"].score < 0.4 * (1 - result["static"].score)


@pytest.mark.parametrize("inside", [(10, 15, 16, 17, 19), (10, 11, 14, 15, 16, 17, 19), (6, 8)])
def test_on_a_one_price_cordon_cautious_stays_with_static(inside):
    network = tollgym.load_network("sioux-falls")
    prices = {"centre": tollgym.cordon(network, inside)}
    result = tollgym.evaluate(network, ["static", "cautious"], prices=prices, beta=1, episodes=1)
    assert result["cautious"].score > result["static"].score - 0.01


def test_on_gantries_cautious_still_follows_the_delay():
    env = make("NineNodeGantries")
    policy, (observation, _) = tollgym.make_policy("cautious", env), env.reset(seed=0)
    start, state = policy.predict(observation)
    for _ in range(200):
        observation = env.step(start)[0]
    assert policy.predict(observation, state)[1] == pytest.approx(state, abs=1e-4)
    observation[18:36] *= 2  # the latencies
    assert (policy.predict(observation, state)[1] > state + 1e-3).any()
