"""`graph` on the estimate."""

import gymnasium as gym
import numpy as np
import pytest

import tollgym
from helpers import make, play, series
from tollgym.envs.base import model_of
from tollgym.policies import caution
from tollgym.policies.graph.estimated_facts import EstimatedFacts
from tollgym.policies.graph.link_inputs import converted, first_memory
from tollgym.policies.graph.network import shapes
from tollgym.policies.graph.ops import NumpyOps
from tollgym.policies.graph.policy import facts_of, graph_controller

EXACT = dict.fromkeys(("time", "capacity", "power", "beta", "noise"), 0.0)


def with_gain(place=None):
    weights = {name: np.zeros(shape) for name, shape in shapes(4).items()}
    if place is not None:
        weights["doubt_gains_bias"][place] = 1.0
    return weights


def tolls_under(env, policy, days):
    return series(play(env, policy, days=days), "tolls")


def test_without_gains_it_is_adaptive():
    env = make("NineNode", blind={"slope": 1.0, "demand": 0.5}, sensors=0.5)
    policies = graph_controller(env, with_gain()), tollgym.make_policy("adaptive", env)
    ours, theirs = (tolls_under(env, policy, 45) for policy in policies)
    assert np.ptp(theirs[1:], axis=0).max() > 0.1 * theirs.max()
    np.testing.assert_allclose(ours, theirs, atol=2e-3 * theirs.max())


def test_one_gain_of_1_leads_back_to_static():
    env = make("NineNode", blind=EXACT | {"demand": 0.2})
    estimated, ours, static = (
        tolls_under(env, policy, 10)[-1]
        for policy in (
            graph_controller(env, with_gain()),
            graph_controller(env, with_gain(4)),
            tollgym.make_policy("static", env),
        )
    )
    assert abs(ours - static).max() < 0.05 * abs(estimated - static).max()


def test_one_gain_of_1_is_the_rule_cautious_while_tolls_move_little():
    env = make("NineNode", shocks={"incident_rate": 0, "drift": 0.1})
    policies = graph_controller(env, with_gain(0)), tollgym.make_policy("cautious", env)
    ours, theirs = (tolls_under(env, policy, 300) for policy in policies)
    assert abs(theirs[-1] - theirs[2]).max() > 0.02 * theirs.max()
    np.testing.assert_allclose(ours[-1], theirs[-1], atol=2e-3 * theirs.max())  # day 0 differs


@pytest.mark.parametrize("keywords", [{}, {"shocks": True}, {"sensors": 0.5, "memory": 0.5}])
def test_where_no_figure_is_hidden_it_runs_no_estimator(keywords, monkeypatch):
    monkeypatch.delattr(caution, "StateEstimate")
    assert tollgym.evaluate("NineNode-v0", "graph", episodes=2, **keywords)["graph"].score > 0.5


def test_an_episode_gets_the_same_tolls_alone_and_in_a_batch():
    def actions(size):
        envs = gym.make_vec("tollgym/NineNodeBlind-v0", size)
        policy, state = tollgym.make_policy("graph", envs), None
        observations, _ = envs.reset(seed=0)
        for _ in range(8):
            action, state = policy.predict(observations, state)
            observations, *_ = envs.step(action)
        return action

    np.testing.assert_array_equal(actions(3)[:1], actions(1))


def test_a_new_estimate_leaves_the_remembered_flows_and_tolls_as_they_are():
    env, ops = make("NineNodeBlind"), NumpyOps()
    model, (seen, _) = model_of(env), env.reset(seed=0)
    old = facts_of(model)
    new = EstimatedFacts(model, old).observe(model.interface.read(seen))
    before = first_memory(ops, old, seen[None].astype(float))
    after = converted(ops, before, old, new)
    assert not np.allclose(before.flows, after.flows)
    np.testing.assert_allclose(after.flows[0] / new.links.per_flow, seen[:18], rtol=1e-6)
    tolls = (np.sinh(after.tolls[0]) + new.links.toll) / new.links.per_toll
    np.testing.assert_allclose(tolls * model.interface.toll_scale, model.static_prices, atol=1e-9)


def test_readings_turn_back_into_their_observation():
    env = make("NineNodeRoadworks", shocks={"incident_rate": 0.5})
    seen, interface = series(play(env, days=30), "observation"), model_of(env).interface
    assert seen.reshape(30, 8, -1)[:, 3:].any(axis=(0, 2)).all()
    np.testing.assert_allclose(interface.observed(interface.read(seen)), seen, atol=1e-6)


def test_it_finds_hidden_slopes_that_feedback_cannot_see():
    how = {"episodes": 2, "max_episode_steps": 100, "blind": EXACT | {"slope": 2}}
    result = tollgym.evaluate("SiouxFalls-v0", ["cautious", "graph"], **how)
    assert result.difference("graph", "cautious")[0] > 0.2


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_under_a_hidden_value_of_time_it_rests_at_the_tolls_that_are_felt_as_the_optimal(seed):
    env = make("NineNode", blind=EXACT | {"value_of_time": 1.0}, max_toll=100)
    days = play(env, tollgym.make_policy("graph", env), seed, days=200)
    felt = days[-1]["state"][0]._estimated._caution.estimate.conditions.toll_weights[0]
    assert abs(np.log(felt)) > 0.1
    known = make("NineNode", max_toll=100)
    optimal = tolls_under(known, tollgym.make_policy("graph", known), 200)[-1]
    np.testing.assert_allclose(felt * days[-1]["tolls"], optimal, atol=0.01 * optimal.max())
