"""The layers with which agents of version 3 check their model."""

from pathlib import Path

import numpy as np
import pytest

import tollgym
from helpers import EVERY_KEYWORD, make, play, series
from tollgym.envs.base import model_of
from tollgym.policies.agent import graph_agent, save_agent
from tollgym.policies.graph import model_check
from tollgym.policies.graph.link_inputs import checks_model
from tollgym.policies.graph.network import shapes
from tollgym.policies.graph.policy import facts_of, graph_controller
from tollgym.policies.graph.side_by_side import join


def zeros():
    return {name: np.zeros(shape) for name, shape in shapes(3).items()}


def one_road(power=4.0, alpha=0.15):
    latency = tollgym.BPR([10.0, 20.0], [100.0, 100.0], [alpha, 0.15], [power, 4.0])
    return tollgym.Network([(0, 1), (0, 1)], latency, {(0, 1): 300.0})


def statistics_of(env, flows, latencies):
    """After these days' readings, each (days, links) in the network's units."""
    model = model_of(env)
    facts, interface = facts_of(model).checks, model.interface
    statistics, nothing = np.zeros((1, 2, model_check.STATISTICS)), np.zeros((1, 2))
    for flow, latency in zip(flows, latencies, strict=True):
        readings = np.array([[flow / interface.flow_scale, latency / interface.latency_scale]])
        usual = readings[:, 0] * facts.priors.per_flow
        statistics = model_check.updated(facts, statistics, readings, usual, nothing, nothing)
    return facts, statistics


@pytest.mark.parametrize(("noise", "tolerance"), [(0.0, 0.03), (0.03, 0.15)])
@pytest.mark.parametrize("power", [2.5, 4.0, 6.0])
def test_the_regression_finds_a_power_that_the_usual_latency_hides(power, noise, tolerance):
    env, random = make("Network", network=one_road()), np.random.default_rng(0)
    usual = model_of(env).world.untolled.flows
    truth = one_road(power, 0.15 * (usual[0] / 100) ** (4 - power)).latency
    flows = usual * (1 + 0.15 * np.sin(np.arange(250) / 8))[:, None]
    errors = random.normal(1, noise, (2, *flows.shape))
    facts, statistics = statistics_of(
        env, flows * errors[0], np.array([*map(truth, flows)]) * errors[1]
    )
    log_power, certainty = model_check.power_estimate(facts, statistics, 0.0)
    np.testing.assert_allclose(4 * np.exp(log_power[0]), [power, 4.0], rtol=tolerance)
    assert certainty.min() > 0.9


def test_steady_flows_tell_nothing_of_the_power():
    env = make("Network", network=one_road())
    flows = np.tile(model_of(env).world.untolled.flows, (50, 1))
    facts, statistics = statistics_of(env, flows, [1.3 * one_road().latency(f) for f in flows])
    np.testing.assert_allclose(model_check.power_estimate(facts, statistics, 0.0), 0, atol=1e-6)


def test_only_a_toll_that_keeps_swinging_is_damped():
    facts = facts_of(model_of(make("Network", network=one_road()))).checks
    statistics, ones = np.zeros((1, 2, model_check.STATISTICS)), np.ones((1, 2))
    for day in range(60):
        tolls = np.array([[0.3 * np.sin(day), 0.1 * day]])
        statistics = model_check.updated(facts, statistics, ones[:, None] * ones.T, ones, tolls, 0)
    swinging, rising = model_check.damping(statistics)[0]
    assert swinging < 0.05
    assert rising == 1


def test_but_for_damping_layers_of_zeros_change_no_toll(tmp_path, monkeypatch):
    monkeypatch.setattr(model_check, "_DAMPING", 0.0)
    env = make("NineNode", **EVERY_KEYWORD)
    narrow = tollgym.load_agent(Path(__file__).parents[1] / "data/version-2/graph").arrays
    assert not checks_model(narrow)
    save_agent(graph_agent(zeros() | narrow, remembers=True), tmp_path)
    assert tollgym.load_agent(tmp_path).description["version"] == 3
    for world in (env, make("NineNode")):
        policies = tollgym.load_agent(tmp_path, world), graph_controller(world, narrow)
        wide, before = (series(play(world, policy, days=20), "tolls") for policy in policies)
        np.testing.assert_array_equal(wide, before)


def test_one_gain_of_1_is_the_rule_cautious():
    blind = {"time": 0, "capacity": 0, "power": 0, "beta": 0, "noise": 0, "demand": 0.3}
    env, weights = make("NineNode", blind=blind), zeros()
    weights["slow_gains_bias"][1] = 1.0
    policies = graph_controller(env, weights), tollgym.make_policy("cautious", env)
    ours, theirs = (series(play(env, policy, days=300), "tolls") for policy in policies)
    assert abs(theirs[-1] - theirs[2]).max() > 0.02 * theirs.max()
    np.testing.assert_allclose(ours[-1], theirs[-1], atol=2e-3 * theirs.max())  # day 0 differs


def test_networks_side_by_side_keep_their_evidence_apart():
    checks = join(
        [facts_of(model_of(make(task, sensors=0.5))) for task in ("Braess", "NineNode")]
    ).checks
    means = checks.members.T @ checks.importance
    np.testing.assert_allclose(means.sum(axis=1), 1.0)
    assert not (means[:5, 5:].any())
    assert not (means[5:, :5].any())
    assert not (means[:, checks.is_sensed == 0].any())
