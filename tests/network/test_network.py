import math

import networkx as nx
import numpy as np
import pytest

import tollgym
from tollgym import BPR, Affine, InputError, InputWarning, Network

PIGOU = {"links": [(1, 2), (1, 2)], "latency": Affine([1, 0], [0, 1]), "demand": {(1, 2): 1.0}}


def test_latencies_follow_their_formulas():
    assert Affine([1, 2], [3, 0])([2, 5]).tolist() == [7, 2]
    bpr = BPR(free_flow_time=[2, 2, 2], capacity=10, alpha=0.5, power=[2, 0, 0.5], fixed_cost=1)
    np.testing.assert_allclose(bpr([40, 0, 40]), [19, 4, 5])
    np.testing.assert_allclose(bpr.marginal_toll([40, 40, 0]), [32, 0, 0])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Affine([1, -1], [0, 1]), r"constant\[1\] must be finite and at least 0"),
        (lambda: Affine([1, 1], [math.nan, 1]), r"slope\[0\] .* nan"),
        (lambda: Affine([1, 1], [1]), "constant has 2, slope has 1"),
        (lambda: Affine(["a"], [1]), "constant must hold numbers"),
        (lambda: BPR([1, 1], [5, 0]), r"capacity\[1\] must be above 0"),
        (lambda: BPR(1, 1, power=math.inf), "power must be finite"),
    ],
)
def test_a_bad_latency_is_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"latency": Affine([1, 1, 1], 1)}, "length 3, but there are 2 links"),
        ({"latency": abs}, "latency must be"),
        ({"latency": BPR(1, 1e-9, 1, 50)}, r"link 1 → 2 \(0\) overflows"),
        ({"links": []}, "from 1 to 500,000 links"),
        ({"links": [(1, 2), (1.5, 2)]}, "integer or a string; got 1.5"),
        ({"demand": {}}, "no demand"),
        ({"demand": {(1, 2): 0}}, "no demand"),
        ({"demand": {(1, 2): -1}}, "demand from 1 to 2"),
        ({"demand": {(1, 2): math.nan}}, "demand from 1 to 2"),
        ({"demand": {(1, 2): 1, (2, 1): 7}}, r"no route for 2 → 1 \(7 trips\)"),
        ({"demand": {(1, "2"): 1}}, "No link touches node '2'"),
        ({"end_only": [9]}, "end_only names nodes on no link: 9"),
        ({"coordinates": {1: (0, 0)}}, "missing for node 2"),
    ],
)
def test_a_bad_network_is_named(change, message):
    with pytest.raises(InputError, match=message):
        Network(**PIGOU | change)


def test_trips_inside_a_zone_are_left_out_and_reported():
    with pytest.warns(InputWarning, match=r"1 trips \(25.0%\) stay inside"):
        network = Network(**PIGOU | {"demand": {(1, 2): 3, (1, 1): 1}})
    assert network.demand == {(1, 2): 3}


def test_pairs_without_a_route_can_be_dropped():
    with pytest.warns(InputWarning, match="2 → 1"):
        network = Network(**PIGOU | {"demand": {(1, 2): 3, (2, 1): 1}}, drop_unreachable=True)
    assert network.demand == {(1, 2): 3}


def test_a_route_through_an_end_only_node_is_no_route():
    with pytest.raises(InputError, match="no route for 1 → 3"):
        Network([(1, 2), (2, 3)], Affine(1, 1), {(1, 3): 1}, end_only=[2])


def test_the_callers_arrays_are_copied():
    slope = np.array([0.0, 1.0])
    network = Network(**PIGOU | {"latency": Affine([1, 0], slope)})
    slope[1] = 5
    assert network.latency([1, 1]).tolist() == [1, 1]


def test_a_grid_depends_on_its_seed_alone():
    first, again, other = (tollgym.grid_network(3, 4, seed=seed) for seed in (1, 1, 2))
    assert (len(first.nodes), first.num_links, len(first.demand)) == (12, 34, 42)
    assert first.demand == again.demand != other.demand


def test_an_osmnx_style_multigraph_comes_in_with_its_parallel_edges():
    graph = nx.MultiDiGraph()
    graph.add_nodes_from([(2**40, {"x": 0, "y": 1}), (7, {"x": 2, "y": 3})])
    graph.add_edges_from([(2**40, 7, {"travel_time": 30}), (2**40, 7, {"travel_time": 45})])
    network = Network.from_networkx(graph, {(2**40, 7): 10}, attributes={"capacity": 5})
    np.testing.assert_allclose(network.latency([5, 0]), [34.5, 45])
    assert network.coordinates == {2**40: (0, 1), 7: (2, 3)}
    with pytest.raises(InputError, match="has no 'capacity'"):
        Network.from_networkx(graph, {(2**40, 7): 10})
    with pytest.raises(InputError, match="to_directed"):
        Network.from_networkx(nx.Graph(graph), {(2**40, 7): 10})


def test_a_digraph_with_slopes_is_affine():
    graph = nx.DiGraph([("a", "b", {"constant": 1, "slope": 2})])
    assert Network.from_networkx(graph, {("a", "b"): 1}).latency([3]).tolist() == [7]
