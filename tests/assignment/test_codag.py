import hashlib
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

import tollgym
from helpers import make, small_networks
from oracles import codag_routes, simple_routes


@pytest.mark.parametrize("name", ["five-node", "braess", "nine-node"])
def test_sizes_equal_the_reference(name, reference):
    codag, expected = tollgym.build_codag(tollgym.load_network(name), "all"), reference[name]
    assert (codag.num_routes, codag.num_nodes, codag.num_arcs) == (
        expected["routes"], expected["codag_nodes"], expected["codag_arcs"],
    )  # fmt: skip


def test_five_node_has_the_copies_of_the_papers_table_1():
    codag = tollgym.build_codag(tollgym.load_network("five-node"))
    assert np.bincount(codag.arc_links).tolist() == [1, 1, 1, 1, 2, 2, 2, 1, 1]


def test_sioux_falls_has_its_known_routes_and_auto_avoids_them():
    network = tollgym.load_network("sioux-falls")
    codag = tollgym.build_codag(network, "all")
    assert (codag.num_routes, codag.num_nodes, codag.num_arcs) == (1_632_820, 112_304, 202_188)
    assert tollgym.build_codag(network).routes == "efficient"


@given(small_networks())
def test_paths_are_exactly_the_cycle_free_routes(network):
    codag = tollgym.build_codag(network, "all")
    for pair, node in zip(network.demand, codag.pair_nodes, strict=True):
        assert Counter(codag_routes(codag, node)) == Counter(simple_routes(network, *pair))
    assert (codag.arc_tails < codag.arc_heads).all()


@pytest.mark.parametrize("routes", ["all", "efficient"])
@given(small_networks())
def test_no_two_nodes_can_merge_and_none_is_unused(routes, network):
    codag = tollgym.build_codag(network, routes)
    nodes = range(codag.num_nodes)
    continuations = {(codag.node_labels[n], frozenset(codag_routes(codag, n))) for n in nodes}
    assert len(continuations) == codag.num_nodes
    assert {*codag.pair_nodes, *codag.arc_heads} == set(nodes)


@given(small_networks())
def test_efficient_routes_are_routes_and_every_pair_has_one(network):
    codag = tollgym.build_codag(network, "efficient")
    for pair, node in zip(network.demand, codag.pair_nodes, strict=True):
        assert set(codag_routes(codag, node)) <= set(simple_routes(network, *pair))


def test_efficient_routes_are_those_that_lead_closer_under_one_of_three_costs():
    network = tollgym.grid_network(3, 4, seed=3)
    tails, heads = np.array(network.links).T - 1
    equilibrium = tollgym.equilibrium(network, math.inf).flows
    optimum = tollgym.social_optimum(network, math.inf)
    latency, distances = network.latency, []
    for cost in (latency(0 * tails), latency(equilibrium), latency(optimum.flows) + optimum.tolls):
        dense = np.zeros((12, 12))
        dense[tails, heads] = cost
        distances.append(dijkstra(csgraph_from_dense(dense)))
    codag = tollgym.build_codag(network, "efficient")
    for (origin, end), node in zip(network.demand, codag.pair_nodes, strict=True):
        closer = [d[heads, end - 1] < d[tails, end - 1] - 1e-5 for d in distances]
        routes = simple_routes(network, origin, end)
        expected = {route for route in routes if any(ok[list(route)].all() for ok in closer)}
        assert set(codag_routes(codag, node)) == expected


def test_a_tie_is_not_closer_but_a_free_link_on_the_shortest_path_is():
    links = [("o", "a"), ("a", "o"), ("a", "d"), ("a", "b"), ("b", "d")]
    network = tollgym.Network(links, tollgym.Affine([0, 0, 1, 1, 1], 0), {("o", "d"): 1})
    codag = tollgym.build_codag(network, "efficient")
    assert codag_routes(codag, codag.pair_nodes[0]) == [(0, 2)]


def test_the_route_set_does_not_depend_on_the_unit_of_time():
    network = tollgym.load_network("sioux-falls")
    hours = tollgym.BPR(network.latency.free_flow_time / 60, network.latency.capacity)
    codags = map(
        tollgym.build_codag, (network, tollgym.Network(network.links, hours, network.demand))
    )
    assert len({codag.arc_links.tobytes() + codag.arc_heads.tobytes() for codag in codags}) == 1


@pytest.mark.parametrize(
    ("task", "fingerprint"),
    [
        ("FiveNode", "28f2a90a6843"),
        ("Braess", "f5152005f653"),
        ("NineNode", "53c72f6d694f"),
        ("SiouxFalls", "a64440f484eb"),
    ],
)
def test_a_released_tasks_codag_never_changes(task, fingerprint):
    codag = make(task).unwrapped.codag
    arrays = np.concatenate([codag.arc_tails, codag.arc_heads, codag.arc_links, codag.pair_nodes])
    assert hashlib.sha256(arrays.astype("<i8").tobytes()).hexdigest()[:12] == fingerprint


def test_too_many_routes_are_refused_with_advice():
    with pytest.raises(tollgym.InputError, match=r'1,000,000 arcs.*routes="efficient"'):
        tollgym.build_codag(tollgym.grid_network(8), "all")
