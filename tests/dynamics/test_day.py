import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from scipy.special import xlogy

import tollgym
from helpers import make
from oracles import plain_flows, plain_response


@pytest.mark.parametrize("task", ["FiveNode", "NineNode", "SiouxFalls"])
@pytest.mark.parametrize("beta", [1e-3, 1.0, 1e4])
@pytest.mark.parametrize("tolls", ["maximal", "random"])
def test_the_kernel_equals_its_plain_twin(task, beta, tolls):
    nodes = make(task).unwrapped.codag.num_nodes
    rates = np.linspace(0.5, 2, nodes)
    keywords = {"beta": beta, "eta": 0.3, "update_rate": rates, "initial": "random"}
    env, batch = make(task, **keywords).unwrapped, gym.make_vec(f"tollgym/{task}-v0", 3, **keywords)
    network, codag, random = env.network, env.codag, np.random.default_rng(0)
    trips = list(network.demand.values())
    _, info = env.reset(seed=0)
    batch.reset(seed=0)
    for _ in range(4):
        cost = network.latency(info["flows"]) + info["tolls"]
        shares = plain_response(codag, beta, cost, env.shares, 0.3 * rates)
        arc_flows = plain_flows(codag, trips, shares)
        flows = np.bincount(codag.arc_links, arc_flows, network.num_links)
        action = (
            np.ones(network.num_links) if tolls == "maximal" else random.uniform(-1, 1, len(flows))
        )
        info, in_lanes = env.step(action)[-1], batch.step([action] * 3)[-1]

        # A cost is known to 1e-16 of itself, and β multiplies that error.
        rounding = 1e-13 + 1e-14 * beta * cost.max()
        np.testing.assert_allclose(env.shares, shares, rtol=0, atol=rounding)
        np.testing.assert_allclose(env.arc_flows, arc_flows, rtol=0, atol=rounding * sum(trips))
        social_cost = flows @ network.latency(flows) + xlogy(arc_flows, shares).sum() / beta
        assert info["social_cost"] == pytest.approx(social_cost, rel=100 * rounding)
        assert info["revenue"] == pytest.approx(
            flows @ (action + 1) / 2 * env.max_toll, rel=100 * rounding
        )
        np.testing.assert_array_equal(in_lanes["flows"][0], info["flows"])


def test_eta_is_uniform_and_drawn_afresh_for_each_node_and_day():
    env, draws = make(eta=(0.02, 0.1), initial="random", beta=1).unwrapped, []
    codag, random = env.codag, np.random.default_rng(0)
    _, info = env.reset(seed=0)
    choices = np.searchsorted(codag.arc_tails, np.flatnonzero(np.bincount(codag.arc_tails) > 1))
    for _ in range(600):
        best = tollgym.cost_to_go(env.network, info["flows"], 1, info["tolls"]).best_response
        before, info = env.shares, env.step(random.uniform(-1, 1, 9))[-1]
        draws.append((env.shares - before)[choices] / (best - before)[choices])
    draws = np.array(draws)
    assert stats.kstest(draws.ravel(), stats.uniform(0.02, 0.08).cdf).pvalue > 0.01
    together = np.corrcoef(np.hstack([draws[1:], draws[:-1]]).T)
    assert abs(together - np.eye(len(together))).max() < 0.15


def test_everyone_choosing_again_at_a_huge_beta_stays_finite():
    env = make("NineNode", beta=1e4, eta=1.0).unwrapped
    env.reset(seed=0)
    for _ in range(20):
        observation, reward, *_ = env.step(np.ones(18))
        assert np.isfinite(reward)
        assert observation in env.observation_space
    assert (env.shares == 0).any()


def test_costs_beyond_the_range_of_floats_take_the_slow_way_whatever_the_neighbours_do():
    """With β·cost above 1,000 on every route, exp(-β·cost) is 0."""
    keywords = {"max_toll": 200, "eta": 0.1, "elasticity": 0.001}
    actions = np.repeat([[1.0], [-1.0], [0.9]], 9, axis=1) - 0.001 * np.arange(9)
    batch = gym.make_vec("tollgym/FiveNode-v0", 3, **keywords)
    batch.reset(seed=0)
    flows = [batch.step(actions)[-1]["flows"] for _ in range(300)][-1]
    for action, found in zip(actions, flows, strict=True):
        env = make(**keywords)
        env.reset(seed=0)
        info = [env.step(action)[-1] for _ in range(300)][-1]
        np.testing.assert_array_equal(found, info["flows"])
        rest = tollgym.equilibrium(env.unwrapped.network, 10, info["tolls"], elasticity=0.001)
        np.testing.assert_allclose(found, rest.flows, atol=1e-6)


@pytest.mark.parametrize(("subsidy", "toll"), [(-750.0, 700.0), (-690.0, 750.0), (40.0, -760.0)])
def test_a_weight_beyond_the_range_of_floats_is_exact_where_the_next_makes_up_for_it(subsidy, toll):
    links, latency = [("a", "b"), ("b", "c"), ("a", "c")], tollgym.Affine(1.0, 0.0)
    network = tollgym.Network(links, latency, {("a", "c"): 1.0})
    for tolls in ([subsidy, toll, subsidy + toll], [toll, subsidy, subsidy + toll]):
        found = tollgym.cost_to_go(network, np.zeros(3), 1.0, tolls)
        expected = [1 / (1 + np.e), np.e / (1 + np.e), 1.0]  # two links cost 1 more than one
        np.testing.assert_allclose(np.sort(found.best_response), expected, rtol=1e-12)
