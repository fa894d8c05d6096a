"""The claims of Chiu, Maheshwari, Su and Sastry (2023)."""

import numpy as np
import pytest

import tollgym
from helpers import make, play
from oracles import plain_flows
from tollgym import equilibrium, load_network, social_optimum

CASES = [("five-node", 10.0), ("braess", 0.25), ("nine-node", 1.0)]
cases = pytest.mark.parametrize(("name", "beta"), CASES)


def random_shares(codag, random):
    weights = random.exponential(size=codag.num_arcs)
    return weights / np.bincount(codag.arc_tails, weights)[codag.arc_tails]


@cases
def test_theorem_1_the_equilibrium_minimises_the_potential(name, beta):
    network, random = load_network(name), np.random.default_rng(0)
    codag, tolls = tollgym.build_codag(network), random.uniform(0, 1, network.num_links)
    at_rest = equilibrium(network, beta, tolls).arc_flows
    least = tollgym.potential(network, at_rest, beta, tolls)
    for step in (1.0, 0.1, 1e-3) * 10:
        other = plain_flows(codag, list(network.demand.values()), random_shares(codag, random))
        assert tollgym.potential(network, at_rest + step * (other - at_rest), beta, tolls) > least


@cases
def test_theorem_2_the_optimal_tolls_are_a_fixed_point_and_induce_the_optimum(name, beta):
    network = load_network(name)
    optimum = social_optimum(network, beta)
    induced = equilibrium(network, beta, optimum.tolls)
    np.testing.assert_allclose(induced.flows, optimum.flows, rtol=0, atol=1e-9)
    np.testing.assert_allclose(
        network.latency.marginal_toll(induced.flows), optimum.tolls, atol=1e-8
    )
    for tolls in optimum.tolls + np.random.default_rng(0).normal(0, 0.1, (10, network.num_links)):
        assert equilibrium(network, beta, tolls).social_cost > optimum.social_cost


@cases
def test_lemma_1_the_sensitivity_matches_finite_differences(name, beta):
    network = load_network(name)
    tolls, step = np.random.default_rng(0).uniform(0, 1, network.num_links), 1e-5
    columns = [
        equilibrium(network, beta, tolls + move).flows
        - equilibrium(network, beta, tolls - move).flows
        for move in step * np.eye(network.num_links)
    ]
    expected = np.transpose(columns) / (2 * step)
    np.testing.assert_allclose(tollgym.toll_sensitivity(network, beta, tolls), expected, atol=1e-6)


@cases
def test_lemma_2_flows_are_monotone_in_tolls(name, beta):
    network = load_network(name)
    for first, second in np.random.default_rng(0).uniform(0, 3, (30, 2, network.num_links)):
        change = equilibrium(network, beta, second).flows - equilibrium(network, beta, first).flows
        assert change @ (second - first) < 0


@cases
def test_lemma_5_the_potential_falls_when_the_update_rate_grows_with_depth(name, beta):
    network, random = load_network(name), np.random.default_rng(0)
    codag, tolls = tollgym.build_codag(network), random.uniform(0, 1, network.num_links)
    path = tollgym.flow_dynamics(
        network, np.geomspace(1e-6, 30, 150), beta, tolls,
        shares=random_shares(codag, random), update_rate=10.0**codag.depths,
    )  # fmt: skip
    values = np.array([tollgym.potential(network, flows, beta, tolls) for flows in path.arc_flows])
    assert path.converged
    assert np.diff(values).max() < 1e-9 * (values[0] - values[-1])
    np.testing.assert_allclose(path.flows[-1], equilibrium(network, beta, tolls).flows, atol=1e-6)


@pytest.mark.parametrize(("name", "beta"), [*CASES[:2], ("five-node", 1e-3), ("five-node", 1e4)])
def test_lemma_6_the_tolls_lyapunov_function_falls_at_rate_2(name, beta):
    network, times = load_network(name), np.linspace(0, 6, 25)
    path = tollgym.toll_dynamics(network, times, beta)
    values = ((path.tolls - social_optimum(network, beta).tolls) ** 2 / network.latency.slope).sum(
        1
    ) / 2
    assert path.converged
    assert (values[1:] <= values[:-1] * np.exp(-2 * np.diff(times)) * (1 + 1e-6)).all()
    assert values[-1] > 0


@pytest.mark.parametrize("beta", [1e-3, 1e4])
def test_the_flow_dynamics_reach_the_equilibrium_at_extreme_beta(beta):
    network = load_network("five-node")
    path = tollgym.flow_dynamics(network, [0, 40], beta)
    assert path.converged
    np.testing.assert_allclose(path.flows[-1], equilibrium(network, beta).flows, atol=1e-6)


@pytest.mark.parametrize("initial", ["equilibrium", "uniform", "random"])
@pytest.mark.parametrize("seed", range(5))
def test_theorem_3_table_2s_settings_reach_the_optimum_by_day_300(initial, seed, reference):
    env = make(initial=initial)
    last, optimum = (
        play(env, tollgym.MarginalPricing(env), seed)[300],
        reference["five-node"]["optimum"],
    )
    np.testing.assert_allclose(last["flows"], optimum["flows"], rtol=0, atol=0.01)
    np.testing.assert_allclose(last["tolls"], optimum["tolls"], rtol=0, atol=0.01)


@pytest.mark.parametrize("action_mode", ["level", "change", "residual"])
def test_marginal_pricing_retraces_the_reference_trajectory(action_mode, reference):
    env = make(initial="uniform", eta=(0.05, 0.05), action_mode=action_mode)
    infos = play(env, tollgym.MarginalPricing(env, step_size=0.02))
    for day, expected in reference["five-node"]["trajectory"].items():
        for field in ("flows", "tolls"):
            found = infos[int(day.removeprefix("day "))][field]
            np.testing.assert_allclose(found, expected[field], rtol=0, atol=1e-5)
