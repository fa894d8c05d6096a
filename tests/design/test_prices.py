"""Tolls that are tuned on Wardrop's own cost, and the search over prices that does it."""

import math

import numpy as np
import pytest

import tollgym
from tollgym.assignment.classes import ONE_CLASS, parse_classes
from tollgym.assignment.demand import check_elasticity
from tollgym.assignment.equilibria import demand_on
from tollgym.assignment.wardrop import solve_wardrop
from tollgym.design.problem import DesignProblem
from tollgym.design.wardrop_cost import WardropCost
from tollgym.network.network import indexed

NINE, SIOUX = map(tollgym.load_network, ("nine-node", "sioux-falls"))


@pytest.mark.parametrize("how", [{"candidates": [0]}, {"gantries": 1}])
def test_the_second_best_toll_on_two_routes_is_the_closed_form(how):
    """With slopes s = 0.02 and an inverse demand of slope a = 0.01, τ = s·x - s·y·a/(a + s)."""
    roads = tollgym.Network([(0, 1)] * 2, tollgym.Affine(20, 0.02), {(0, 1): 1500})
    scheme = tollgym.design_tolls(roads, beta=math.inf, elasticity=7 / 3, **how)
    assert scheme.tolls.max() == pytest.approx(60 / 11, abs=1e-5)
    assert scheme.score == pytest.approx(3 / 11, abs=1e-8)


@pytest.mark.parametrize(
    "how", [{"candidates": [0]}, {"gantries": 1}, {"max_toll": 3.21, "candidates": [0, 1]}]
)
def test_a_toll_against_a_bypass_of_constant_time_is_the_marginal_one(how):
    """The marginal cost 10 + 7.5·(x/1000)⁴ equals 14 where the delay is 0.8, so τ = 3.2."""
    latency = tollgym.BPR([10, 7, 7], 1000, [0.15, 0, 0])
    network = tollgym.Network([(1, 2), (1, 3), (3, 2)], latency, {(1, 2): 1200})
    scheme = tollgym.design_tolls(network, beta=math.inf, **how)
    assert scheme.tolls == pytest.approx([3.2, 0, 0], abs=1e-4)


def test_with_every_link_under_a_cap_no_small_change_of_a_toll_helps():
    how = {"beta": math.inf, "elasticity": 0.5}
    scheme = tollgym.design_tolls(NINE, max_toll=2, **how)
    for change in np.vstack([np.eye(18), -np.eye(18)]) / 100:
        other = tollgym.equilibrium(NINE, tolls=(scheme.tolls + change).clip(0, 2), **how)
        assert other.social_cost > scheme.assignment.social_cost - 1e-4


def test_three_gantries_on_anaheim_win_as_much_as_the_best_known(public_data):
    network = tollgym.load_network(public_data / "tntp" / "Anaheim")
    scheme = tollgym.design_tolls(network, 3, beta=math.inf)
    assert scheme.score >= 0.49


def test_a_cordons_price_leaves_the_lower_of_two_peaks():
    """A scan with `equilibrium` has a peak of 0.093 at 15, and one of 0.1291 at 5.3."""
    inside, elasticity = {10, 15, 16, 17, 19}, check_elasticity(SIOUX, 0.3)
    weights = np.array([[float((a in inside) != (b in inside)) for a, b in SIOUX.links]])
    problem = DesignProblem(SIOUX, 1.0, "detours", np.arange(76), math.inf, ONE_CLASS, elasticity)
    search = problem.price_search(problem.verify(np.zeros(76)), weights, 5 * weights[0])
    best = search.tune(search.at(np.array([15.0])), [0])
    assert best.prices[0] == pytest.approx(5.3, abs=0.1)
    assert problem.verify(best.prices @ weights).score == pytest.approx(0.1291, abs=2e-4)


@pytest.mark.parametrize("elasticity", [None, 0.5])
@pytest.mark.parametrize("values", [[0.5], [0.5, 2]])
def test_the_gradient_at_wardrops_limit_matches_finite_differences(elasticity, values):
    tolls, direction = np.random.default_rng(0).uniform(0.5, 2, (2, 18))
    classes = [{"share": 1 / len(values), "value_of_time": value} for value in values]
    demand = demand_on(NINE, None, math.inf, check_elasticity(NINE, elasticity))
    equilibria = WardropCost(NINE, demand, parse_classes(classes), np.ones(len(values)), 1e-12)
    equilibria.cost(tolls)
    how = {"tol": 1e-13, "elasticity": elasticity, "classes": classes}
    ahead, behind = (
        tollgym.equilibrium(NINE, math.inf, tolls + step * direction, **how).social_cost
        for step in (1e-4, -1e-4)
    )
    assert equilibria.gradient() @ direction == pytest.approx((ahead - behind) / 2e-4, rel=1e-3)


def test_a_warm_start_gives_the_same_flows_and_leaves_its_start_alone():
    graph, curves, trips, _ = indexed(SIOUX)
    start, tolled = solve_wardrop(graph, trips, curves, 1e-12), curves.plus(np.arange(76) % 5)
    before = start.paths[0].flow.copy()
    warm, cold = (solve_wardrop(graph, trips, tolled, 1e-12, start=own) for own in (start, None))
    np.testing.assert_allclose(warm.flows, cold.flows, rtol=1e-7)
    np.testing.assert_array_equal(start.paths[0].flow, before)
