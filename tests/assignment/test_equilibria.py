import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tollgym
from helpers import small_networks
from oracles import route_equilibrium, simple_routes
from tollgym import equilibrium, load_network, social_optimum
from tollgym.assignment import wardrop
from tollgym.network.network import indexed
from tollgym.network.paths import trip_costs

SMALL = ["five-node", "braess", "nine-node"]


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize(
    ("kind", "solve"), [("equilibrium", equilibrium), ("optimum", social_optimum)]
)
def test_solvers_equal_the_reference(name, kind, solve, reference):
    result = solve(load_network(name), reference[name]["beta"])
    assert result.converged
    for field, expected in reference[name][kind].items():
        np.testing.assert_allclose(getattr(result, field), expected, rtol=0, atol=1e-8)


@given(small_networks(), st.sampled_from([0.1, 1.0, 3.0]))
def test_equilibria_equal_those_over_listed_routes(network, beta):
    latency, tolls = network.latency, np.linspace(0, 1, network.num_links)
    for result, cost in (
        (equilibrium(network, beta, tolls, "all"), lambda x: latency(x) + tolls),
        (social_optimum(network, beta, "all"), lambda x: latency(x) + latency.marginal_toll(x)),
    ):
        flows, entropy = route_equilibrium(network, beta, cost)
        np.testing.assert_allclose(result.flows, flows, rtol=0, atol=1e-8)
        assert result.social_cost == pytest.approx(flows @ latency(flows) + entropy, abs=1e-7)


@given(small_networks(), st.sampled_from([1e-3, 1.0, 1e4, math.inf]))
def test_flow_is_conserved_at_every_node(network, beta):
    flows, surplus = equilibrium(network, beta).flows, dict.fromkeys(network.nodes, 0.0)
    moves = [*zip(network.links, flows, strict=True), *((p, -t) for p, t in network.demand.items())]
    for (start, end), flow in moves:
        surplus[start] -= flow
        surplus[end] += flow
    assert max(map(abs, surplus.values())) < 1e-8


@given(small_networks())
def test_at_wardrops_equilibrium_everyone_pays_the_cheapest_routes_cost(network):
    result = equilibrium(network, math.inf)
    cost = network.latency(result.flows)
    cheapest = [
        trips * min(cost[list(route)].sum() for route in simple_routes(network, *pair))
        for pair, trips in network.demand.items()
    ]
    assert result.converged
    assert result.travel_time == pytest.approx(sum(cheapest), rel=2e-10, abs=1e-12)


@pytest.mark.parametrize("name", [*SMALL, "sioux-falls"])
@pytest.mark.parametrize("beta", [1e-3, 0.1, 10, 1e3, 1e4])
def test_solvers_converge_at_any_beta(name, beta):
    network = load_network(name)
    untolled, optimum = equilibrium(network, beta), social_optimum(network, beta)
    assert untolled.converged
    assert optimum.converged
    assert optimum.social_cost <= untolled.social_cost
    assert np.isfinite(tollgym.potential(network, untolled.arc_flows, beta))
    assert np.isfinite(tollgym.toll_sensitivity(network, beta)).all()
    best = tollgym.cost_to_go(network, untolled.flows, beta).best_response
    np.testing.assert_allclose(best, untolled.shares, rtol=0, atol=1e-9)


def test_converged_is_false_when_the_gap_is_not_reached():
    result = equilibrium(load_network("sioux-falls"), 1e4, tol=1e-17)
    assert result.gap > 1e-17
    assert not result.converged


@pytest.mark.parametrize(
    ("name", "untolled", "optimal", "digits"),
    [
        ("braess", 552, 498, 6),
        ("nine-node", 2455.87, 2253.92, 2),
        ("sioux-falls", 7480225.3, 7194256, 0),
    ],
)
def test_wardrop_travel_times_equal_the_published_ones(name, untolled, optimal, digits):
    results = [solve(load_network(name), math.inf) for solve in (equilibrium, social_optimum)]
    assert [r.travel_time for r in results] == pytest.approx(
        [untolled, optimal], abs=0.5 / 10**digits
    )
    assert all(result.gap <= 1e-10 for result in results)


def test_efficient_routes_are_within_a_thousandth_of_all_routes_on_sioux_falls():
    network = load_network("sioux-falls")
    known = {equilibrium: (7424121.21, 7328162.13), social_optimum: (7198072.37, 7111810.07)}
    for solve, expected in known.items():
        full, efficient = (solve(network, 1, routes=routes) for routes in ("all", "efficient"))
        assert (full.travel_time, full.social_cost) == pytest.approx(expected, abs=0.005)
        assert (efficient.travel_time, efficient.social_cost) == pytest.approx(expected, rel=1e-3)


def test_pigous_example_has_a_price_of_anarchy_of_four_thirds():
    network = tollgym.Network([(1, 2), (1, 2)], tollgym.Affine([1, 0], [0, 1]), {(1, 2): 1.0})
    assert equilibrium(network, math.inf).travel_time == pytest.approx(1)
    assert social_optimum(network, math.inf).travel_time == pytest.approx(0.75)
    assert equilibrium(network).beta == pytest.approx(10)  # though its free-flow trip is free


def test_the_default_beta_of_the_papers_network_is_the_papers():
    assert equilibrium(load_network("five-node")).beta == 10


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"beta": 0}, "beta must be .* above 0; got 0"),
        ({"beta": -1}, "beta"),
        ({"beta": math.nan}, "beta"),
        ({"tolls": [1, 2]}, r"tolls must have shape \(9,\)"),
        ({"tolls": [math.nan] * 9}, r"tolls\[0\]"),
        ({"tolls": [-5] * 9, "beta": math.inf}, "negative"),
        ({"routes": "eficient"}, "Did you mean 'efficient'"),
        ({"tol": 0}, "tol"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises(tollgym.InputError, match=message):
        equilibrium(load_network("five-node"), **keywords)


def test_wardrops_flows_do_not_depend_on_the_number_of_threads(monkeypatch):
    network, results = tollgym.load_network("sioux-falls"), []
    monkeypatch.setattr(wardrop, "_LINKS_PER_GROUP", 1)
    for cores in (1, 3):
        monkeypatch.setattr(wardrop, "available_cores", lambda cores=cores: cores)
        results.append(tollgym.equilibrium(network, math.inf, elasticity=0.2).flows)
    np.testing.assert_array_equal(*results)


def test_groups_of_destinations_give_the_flows_and_the_pairs_costs_of_one(monkeypatch):
    graph, curves, trips, _ = indexed(tollgym.load_network("sioux-falls"))
    whole = wardrop.solve_wardrop(graph, trips, curves, 1e-12)
    monkeypatch.setattr(wardrop, "_LINKS_PER_GROUP", 1)
    grouped = wardrop.solve_wardrop(graph, trips, curves, 1e-12)
    assert (len(whole.paths), len(grouped.paths)) == (1, 16)
    np.testing.assert_allclose(grouped.flows, whole.flows, rtol=1e-8)
    # At an equilibrium, every trip takes its pair's least time.
    latencies = curves.latency(grouped.flows)
    totals = wardrop.pair_totals(graph, grouped, latencies)[0]
    np.testing.assert_allclose(totals, trips * trip_costs(graph, latencies), rtol=1e-8)
