"""Equilibria of a day of several periods, against an oracle that lists routes."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tollgym
from helpers import PERIODS, small_networks
from oracles import ListedDay
from tollgym import InputError, equilibrium, social_optimum, with_periods
from tollgym.assignment.equilibria import demand_on
from tollgym.assignment.wardrop import pair_totals, solve_wardrop
from tollgym.network.network import indexed

NINE = tollgym.load_network("nine-node")
THREE = PERIODS["periods"]
TOLLS = np.random.default_rng(0).uniform(0, 6, 3 * NINE.num_links)
CLASSES = [{"share": 0.3, "value_of_time": 0.5}, {"share": 0.7, "value_of_time": 1.5}]
BETAS = pytest.mark.parametrize("beta", [1.0, math.inf])


@st.composite
def days(draw):
    """Roads, their day, its usual trips and hours, θ, ε and tolls. A pair may skip a period."""
    roads, count = draw(small_networks()), draw(st.integers(2, 3))
    random = np.random.default_rng(draw(st.integers(0, 999)))
    usual = random.choice([0, 0.3, 1.0, 1.6], (count, len(roads.demand)))
    usual[-1, ~usual.any(axis=0)] = 1.0
    hours, theta = random.choice([0.5, 1, 2], count), draw(st.sampled_from([0.3, 1.0, 0.0]))
    periods = {
        f"t{t}": {"demand": dict(zip(roads.demand, usual[t], strict=True)), "hours": hours[t]}
        for t in range(count)
    }
    tolls = random.choice([0, 0, 0.5, 3], (count, roads.num_links))
    elasticity = draw(st.sampled_from([0.4, None, 3.0]))
    return roads, with_periods(roads, periods, theta), usual, hours, theta, elasticity, tolls


@given(days(), st.sampled_from([CLASSES, None]))
@settings(max_examples=20)
def test_equilibria_are_those_over_listed_routes_and_none_beats_the_optimum(case, classes):
    roads, day, usual, hours, theta, elasticity, tolls = case
    oracle = ListedDay(roads, usual, hours, 1.0, theta, elasticity or 0.0)
    groups = [tuple(own.values()) for own in classes] if classes else [(1, 1)]
    flows, trips, cost = oracle.equilibrium(tolls, groups)
    solved = equilibrium(day, 1.0, tolls.ravel(), "all", elasticity=elasticity, classes=classes)
    assert solved.flows == pytest.approx(flows.ravel(), abs=1e-8)
    assert solved.trips == pytest.approx(trips, abs=1e-8)
    assert solved.social_cost == pytest.approx(cost, abs=1e-7)

    optimum = social_optimum(day, 1.0, "all", elasticity=elasticity)
    flows, _, least = oracle.equilibrium(optimum.tolls.reshape(tolls.shape))
    assert optimum.flows == pytest.approx(flows.ravel(), abs=1e-8)
    assert optimum.social_cost == pytest.approx(least, abs=1e-7)
    assert least <= cost + 1e-8


@given(days())
@settings(max_examples=60)
def test_wardrops_travellers_take_cheapest_routes_and_the_periods_they_want(case):
    roads, day, usual, hours, theta, elasticity, tolls = case
    untolled = equilibrium(day, math.inf, tol=1e-13).flows.reshape(tolls.shape)
    oracle = ListedDay(roads, usual, hours, math.inf, theta, elasticity or 0.0, untolled)
    optimum = social_optimum(day, math.inf, elasticity=elasticity)
    for solved in (optimum, equilibrium(day, math.inf, tolls.ravel(), elasticity=elasticity)):
        flows, charged = (own.reshape(tolls.shape) for own in (solved.flows, solved.tolls))
        costs = oracle.latency(flows) + charged
        least, chances = oracle.choices(costs)
        assert solved.converged
        assert (flows * costs).sum() == pytest.approx((solved.trips * least).sum(), abs=1e-7)
        assert solved.trips == pytest.approx(oracle.wanted(least), abs=1e-7)
        leaving = np.array([[(a == n) - (b == n) for n in roads.nodes] for a, b in roads.links])
        assert flows @ leaving == pytest.approx(oracle.load(solved.trips, chances) @ leaving)
        time = (flows * oracle.latency(flows)).sum()
        assert solved.social_cost == pytest.approx(time + oracle.forgone(solved.trips), abs=1e-7)
        assert optimum.social_cost <= solved.social_cost + 1e-7


@pytest.mark.parametrize("elasticity", [None, 0.3, 50])
@pytest.mark.parametrize("theta", [0, 0.1, 100])
def test_wardrops_optimal_tolls_bring_the_optimum(theta, elasticity):
    day = with_periods(NINE, THREE, theta)
    optimum = social_optimum(day, math.inf, elasticity=elasticity)
    tolled = equilibrium(day, math.inf, optimum.tolls, elasticity=elasticity)
    assert (optimum.converged, tolled.converged) == (True, True)
    assert tolled.flows == pytest.approx(optimum.flows, abs=1e-5)


def test_a_warm_start_ends_where_a_cold_one_does_and_pairs_add_up():
    day = with_periods(NINE, THREE, 0.1)
    graph, curves, trips, _ = indexed(day)
    demand = demand_on(day, None, math.inf, np.full(len(trips), 0.3))
    cold = solve_wardrop(graph, trips, curves.plus(TOLLS), 1e-12, demand)
    nobody = solve_wardrop(graph, trips, curves.plus(TOLLS + 999), 1e-12, demand, cold)
    warm = solve_wardrop(graph, trips, curves.plus(TOLLS), 1e-12, demand, nobody)
    assert not nobody.flows.any()
    assert warm.flows == pytest.approx(cold.flows, abs=1e-7)
    assert pair_totals(graph, warm, TOLLS).sum() == pytest.approx(TOLLS @ cold.flows)


def test_wardrops_gap_covers_the_choice_of_period():
    road = tollgym.Network([(1, 2)], tollgym.Affine(1, 0), {(1, 2): 1})
    day, tolls = with_periods(road, {"a": {}, "b": {}}, 1), [math.log(3), 0]
    assert equilibrium(day, math.inf, tolls, tol=1).gap == pytest.approx(0.5)  # before any move
    assert equilibrium(day, math.inf, tolls).flows == pytest.approx([0.5, 1.5])


def test_wardrops_limit_asks_for_period_beta_only_where_it_matters():
    day = with_periods(NINE, THREE)
    assert equilibrium(day, math.inf).trips.sum(axis=1) == pytest.approx([120, 100, 60])
    for keywords in ({}, {"classes": CLASSES}):
        with pytest.raises(InputError, match="Pass period_beta"):
            equilibrium(day, math.inf, TOLLS, **keywords)
    with pytest.raises(InputError, match="Pass period_beta"):
        social_optimum(day, math.inf)


@BETAS
@pytest.mark.parametrize("theta", [1e-9, 1e-13, 1e-17, 5e-324])
def test_a_tiny_period_beta_is_as_good_as_none(beta, theta):
    near, apart = (
        equilibrium(with_periods(NINE, THREE, own), beta, TOLLS, elasticity=0.3)
        for own in (theta, 0)
    )
    assert near.converged
    assert near.flows == pytest.approx(apart.flows, abs=1e-5)
    assert near.social_cost == pytest.approx(apart.social_cost, rel=1e-8)


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        ({}, "must name at least one"),
        (None, "must name at least one"),
        (["peak"], "must name at least one"),
        ("files", "load_network"),
        ({"peak": 1.0}, "a name and its settings"),
        ({7: {}}, "a name and its settings"),
        ({"peak": {"share": 1}}, "setting of the period 'peak'"),
        ({"peak": {"demand": -0.5}}, "the demand of 'peak'"),
        ({"peak": {"demand": math.nan}}, "the demand of 'peak'"),
        ({"peak": {"demand": 1e308}}, "overflows"),
        ({"peak": {"demand": 0}, "late": {"demand": {}}}, "no period has any trips"),
        ({"peak": {"demand": {(1, 3): -1}}}, "'peak': the demand from 1 to 3"),
        ({"peak": {"demand": {(3, 1): 1}}}, "'peak': no route for 3 → 1"),
        ({"peak": {"demand": "missing.csv"}}, "'peak': missing.csv"),
        ({"peak": {"hours": 0}}, "the hours of 'peak'"),
        ({"peak": {"hours": None}}, "the hours of 'peak'"),
        ({"peak": {"hours": 1e308}}, "hours of 'peak'"),
        ({"peak": {"hours": 1e-300}}, "overflows"),
    ],
)
def test_bad_periods_are_refused_with_their_cause(periods, message):
    with pytest.raises(InputError, match=message):
        with_periods(NINE, periods)


def test_period_beta_lies_between_zero_and_beta():
    with pytest.raises(InputError, match="period_beta"):
        with_periods(NINE, THREE, -1)
    with pytest.raises(InputError, match="may not exceed beta"):
        equilibrium(with_periods(NINE, THREE, 2), 1.0)


@BETAS
def test_nobody_shifts_to_a_period_in_which_the_pair_has_no_trips(beta):
    periods = {"day": {}, "night": {"demand": 0}, "late": {"demand": {(1, 3): 5, (5, 7): 2}}}
    day = with_periods(NINE, periods, 0.1)
    trips = equilibrium(day, beta, TOLLS).trips
    assert (trips > 0).tolist() == [[1, 1, 1, 1, 0], [0] * 5, [1, 0, 0, 0, 1]]
    assert trips.sum(axis=0) == pytest.approx([15, 20, 30, 40, 2])


def test_a_day_with_an_empty_period_can_be_scored():
    periods = {"day": {}, "night": {"demand": 0}, "late": {"demand": {(1, 3): 5, (5, 7): 2}}}
    how = {"episodes": 1, "max_episode_steps": 20, "elasticity": 0.3, "beta": 1.0}
    result = tollgym.evaluate("nine-node", "marginal", periods=periods, **how)["marginal"]
    assert np.isfinite([result.score, *result.flows.ravel(), *result.period_trips.ravel()]).all()


def test_a_day_survives_pickling():
    day = with_periods(NINE, THREE, 0.1)
    copy = pickle.loads(pickle.dumps(day))
    assert copy.periods == day.periods
    assert (equilibrium(copy, 1.0, TOLLS).trips == equilibrium(day, 1.0, TOLLS).trips).all()


@pytest.mark.parametrize(
    "call",
    [
        lambda day: tollgym.flow_dynamics(day, [0, 200], 1.0, TOLLS).flows[-1],
        lambda day: tollgym.toll_dynamics(day, [0, 1e-3], 1.0, TOLLS).flows[0],
    ],
)
def test_the_papers_limits_need_fixed_periods(call):
    apart = with_periods(NINE, THREE, 0)
    assert call(apart) == pytest.approx(equilibrium(apart, 1.0, TOLLS).flows, abs=1e-5)
    with pytest.raises(InputError, match="period_beta=0"):
        call(with_periods(NINE, THREE))


def test_the_potential_needs_fixed_periods():
    day = with_periods(NINE, THREE)
    with pytest.raises(InputError, match="period_beta=0"):
        tollgym.potential(day, equilibrium(day, 1.0).arc_flows, 1.0)
