import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tollgym
from helpers import cli, make, play, series, small_networks
from oracles import elastic_route_equilibrium, simple_routes
from tollgym import equilibrium, load_network, social_optimum
from tollgym.policies.controller import ConstantTolls

# Nine-node at β = 1 and ε = 0.3, from an implementation that shares no code with this one.
REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "elastic_values.json").read_text())
NINE = load_network("nine-node")


def test_the_solvers_give_the_reference_values():
    results = {
        "toll of 8 on link 5": equilibrium(NINE, 1, 8 * np.eye(18)[5], elasticity=0.3),
        "optimum": social_optimum(NINE, 1, elasticity=0.3),
    }
    for name, result in results.items():
        for field, expected in REFERENCE[name].items():
            np.testing.assert_allclose(getattr(result, field), expected, rtol=0, atol=1e-8)


def test_marginal_pricing_follows_the_reference_trajectory():
    # In the level mode, a float32 action is too coarse for the last small moves of a toll.
    env = make("NineNode", elasticity=0.3, eta=0.05, action_mode="residual")
    days = play(env, tollgym.MarginalPricing(env))
    for day in (2, 10, 300):
        name = f"marginal pricing from the equilibrium, eta 0.05, gamma 0.02: day {day}"
        for field, expected in REFERENCE[name].items():
            np.testing.assert_allclose(days[day][field], expected, rtol=1e-5, atol=1e-5)


def test_hearn_and_yildirims_nine_node_problem():
    usual = dict(zip(NINE.demand, (0.150931, 10.697734, 20.672198, 29.231509), strict=True))
    elasticity = dict(zip(usual, (65.255648, 0.869555, 0.451224, 0.368386), strict=True))
    network = tollgym.Network(NINE.links, NINE.latency, usual)
    untolled = equilibrium(network, math.inf, elasticity=elasticity)
    best = social_optimum(network, math.inf, elasticity=elasticity)
    assert best.trips.sum() == pytest.approx(57.411, abs=1e-3)
    assert best.tolls @ best.flows == pytest.approx(268.519, abs=1e-3)
    assert untolled.social_cost - best.social_cost == pytest.approx(142.999, abs=1e-3)


@settings(max_examples=40)
@given(small_networks(), st.sampled_from([0.5, 3.0]), st.sampled_from([0.0, 0.3, 4.0]), st.data())
def test_equilibria_equal_the_oracles_and_no_toll_beats_the_optimum(network, beta, eps, data):
    size = network.num_links
    tolls = np.array(
        data.draw(st.lists(st.sampled_from([0, 0.4, 3]), min_size=size, max_size=size))
    )
    best = social_optimum(network, beta, elasticity=eps)
    result = equilibrium(network, beta, tolls, elasticity=eps)
    flows, trips, cost = elastic_route_equilibrium(
        network, beta, eps, lambda flows: network.latency(flows) + tolls
    )
    np.testing.assert_allclose(result.flows, flows, atol=1e-7)
    np.testing.assert_allclose(result.trips, trips, atol=1e-7)
    assert result.social_cost == pytest.approx(cost, abs=1e-7)
    assert result.social_cost >= best.social_cost - 1e-9
    induced = equilibrium(network, beta, best.tolls, elasticity=eps)
    np.testing.assert_allclose(induced.flows, best.flows, atol=1e-7)


@given(small_networks(), st.sampled_from([0.3, 4.0]), st.sampled_from([0.4, 3.0]))
def test_at_wardrops_limit_each_pair_makes_the_trips_that_its_least_cost_asks_for(
    network, eps, toll
):
    def least_costs(costs):
        routes = (simple_routes(network, *pair) for pair in network.demand)
        return np.array([min(costs[list(route)].sum() for route in each) for each in routes])

    tolls = toll * (np.arange(network.num_links) % 2)
    usual = equilibrium(network, math.inf, tol=1e-13)
    result = equilibrium(network, math.inf, tolls, tol=1e-13, elasticity=eps)
    before = least_costs(network.latency(usual.flows))
    costs = network.latency(result.flows) + tolls
    rise = np.divide(least_costs(costs) - before, before, 0 * before, where=before > 0)
    np.testing.assert_allclose(result.trips, usual.trips * np.maximum(1 - eps * rise, 0), atol=1e-5)
    assert costs @ result.flows == pytest.approx(least_costs(costs) @ result.trips, abs=1e-8)
    best = social_optimum(network, math.inf, elasticity=eps)
    assert result.social_cost >= best.social_cost - 1e-7


@pytest.mark.parametrize("beta", [1.0, math.inf])
def test_a_toll_can_send_everyone_home(beta):
    result = equilibrium(NINE, beta, np.full(18, 1e3), elasticity=1)
    assert result.converged
    assert result.trips == pytest.approx(0, abs=1e-9)
    assert result.social_cost > equilibrium(NINE, beta).social_cost


def test_the_sensitivity_matches_finite_differences():
    tolls, step = np.linspace(0, 3, 18), 1e-4 * np.eye(18)[5]
    up, down = (equilibrium(NINE, 1, tolls + s, elasticity=0.5).flows for s in (step, -step))
    matrix = tollgym.toll_sensitivity(NINE, 1, tolls, elasticity=0.5)
    np.testing.assert_allclose(matrix[:, 5], (up - down) / 2e-4, atol=1e-6)


def test_static_finds_the_best_toll_when_trips_answer_to_it():
    toll = tollgym.make_policy("static", make("NineNode", elasticity=0.3, tollable=[5])).tolls[0]
    costs = [
        equilibrium(NINE, 1, (toll + step) * np.eye(18)[5], elasticity=0.3).social_cost
        for step in (-0.01, 0, 0.01)
    ]
    assert np.argmin(costs) == 1


def test_each_class_answers_to_the_toll_as_it_feels_it_and_rogues_do_not():
    road = tollgym.Network([(1, 2)], tollgym.Affine(10, 1e-3), {(1, 2): 1.0})
    classes = [{"share": 0.5, "value_of_time": 0.5}, {"share": 0.5, "value_of_time": 2.0}]
    rogue = {"share": 0.2, "behaviour": "ignore"}
    env = make(
        "Network", network=road, elasticity=1, classes=classes, rogue=rogue, max_toll=2, eta=0.2
    )
    last = play(env, ConstantTolls(env, np.array([2.0])))[-1]
    expected = [0.4 * (1 - 4 / 10), 0.4 * (1 - 1 / 10), 0.2]
    assert env.unwrapped.arc_flows.ravel() == pytest.approx(expected, abs=1e-4)
    assert last["trips"] == pytest.approx([sum(expected)], abs=1e-4)


def test_an_elasticity_of_zero_changes_no_day():
    fixed, zero = (play(make("NineNodeShocks", elasticity=e), days=40) for e in (None, 0))
    for field in ("flows", "social_cost", "reward"):
        np.testing.assert_allclose(series(zero, field), series(fixed, field), rtol=1e-9)


@pytest.mark.parametrize("keywords", [{"blind": True}, {"rogue": {"behaviour": "harm"}}])
def test_an_episode_starts_at_rest_and_no_day_beats_the_optimum(keywords):
    env = make("NineNode", elasticity=0.5, eta=0.02, **keywords)
    assert abs(series(play(env, ConstantTolls(env), days=30), "reward")).max() < 1e-4
    assert 0.3 < series(play(env, tollgym.make_policy("static", env)), "reward").max() <= 1


def test_the_score_counts_the_trips_that_are_lost():
    def everyone_home(observation):
        return np.ones(18)

    result = tollgym.evaluate("NineNode-v0", ["static", everyone_home], episodes=2, elasticity=0.3)
    assert 0.97 < result["static"].score < 1
    assert result["everyone_home"].travel_time < 0.2 * result["static"].travel_time
    assert result["everyone_home"].score < -1


def test_the_command_line_takes_a_number_or_a_list_of_pairs():
    solved = json.loads(cli("solve", "NineNode-v0", "--elasticity", 0.3, "--json").stdout)
    assert solved["optimum"]["trips"] == pytest.approx(REFERENCE["optimum"]["trips"])
    solved = json.loads(cli("solve", "NineNode-v0", "--elasticity", "[[1,4,1]]", "--json").stdout)
    assert (np.array(solved["optimum"]["trips"]) == [10, 20, 30, 40]).tolist() == [1, 0, 1, 1]


@pytest.mark.parametrize(
    "value", [-0.1, math.nan, math.inf, True, "0.3", [0.1] * 4, {}, {(1, 2): 0.3}, {(1, 3): -1}]
)
def test_a_bad_elasticity_is_named(value):
    for attempt in (equilibrium, social_optimum, tollgym.TollEnv):
        with pytest.raises(tollgym.InputError, match="elasticity"):
            attempt(NINE, elasticity=value)


def test_travel_time_is_no_objective_when_travellers_can_stay_home():
    with pytest.raises(tollgym.InputError, match="sending everyone home"):
        make("NineNodeRogue", elasticity=0.3)
