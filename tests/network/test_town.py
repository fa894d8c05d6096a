"""Generated towns, and the gravity demand that they use."""

from fractions import Fraction
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

import tollgym
from tollgym.engine.stability import settles
from tollgym.network.gravity import gravity_trips
from tollgym.network.network import indexed
from tollgym.network.saving_estimate import saving_estimates
from tollgym.tasks.keywords import make_model

FINGERPRINTS = {
    0: "c065e58c8d0dd076",
    1: "925af1204d68683d",
    2: "374536db360aefdd",
    31: "f3fb5ce2e49eef65",
    2**40: "e25b4964feb676be",
    2**41: "495761aade750151",
}


@pytest.fixture(scope="module")
def towns():
    return [tollgym.town_network(seed) for seed in range(32)]


@pytest.mark.parametrize("seed", FINGERPRINTS)
def test_a_town_never_changes(seed):
    town = tollgym.town_network(seed)
    assert town.name == f"town-{seed}"
    assert indexed(town).fingerprint == FINGERPRINTS[seed]


@pytest.mark.parametrize("seed", [-1, 1.5, "3", True, None])
def test_a_bad_seed_is_refused(seed):
    with pytest.raises(tollgym.InputError, match="seed must be a whole number"):
        tollgym.town_network(seed)


def test_every_town_of_the_suite_settles_and_has_a_saving(towns):
    for town in towns:
        model = make_model(town)
        world = model.world
        assert settles(model), town
        assert world.saving >= 0.01 * world.untolled.travel_time, town
        assert world.saving >= 0.01 * abs(world.untolled.social_cost), town
        assert world.codag.num_arcs < 12_000, town


def test_streets_are_strongly_connected_without_the_zones(towns):
    for town in towns:
        graph = nx.DiGraph(town.links)
        assert 30 <= graph.number_of_edges() == town.num_links <= 400
        assert nx.is_strongly_connected(graph)
        assert nx.is_strongly_connected(graph.subgraph(set(graph) - town.end_only))


def test_streets_do_not_cross(towns):
    def side(a, b, c):
        return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])

    for town in towns:
        streets = {tuple(sorted(link)) for link in town.links if town.end_only.isdisjoint(link)}
        lines = [[town.coordinates[node] for node in street] for street in streets]
        for (a, b), (c, d) in combinations(lines, 2):
            assert side(a, b, c) * side(a, b, d) >= 0 or side(c, d, a) * side(c, d, b) >= 0, town


def test_towns_differ_in_size_zones_and_power(towns):
    links, pairs = [t.num_links for t in towns], [len(t.demand) for t in towns]
    assert min(links) < 50
    assert max(links) > 250
    assert min(pairs) < 15
    assert max(pairs) > 300
    assert {bool(town.end_only) for town in towns} == {True, False}
    powers = [float(town.latency.power) for town in towns]
    assert 16 < powers.count(4.0) < 32
    one_way = [any(link[::-1] not in town.links for link in town.links) for town in towns]
    assert sum(one_way) > 24


def star(alpha=0.15):
    """Roads from node 0 to nodes 1 and 2, of 1 and 3 minutes, and none back."""
    latency = tollgym.BPR([1, 3], 1000, alpha=alpha)
    return indexed(tollgym.Network([(0, 1), (0, 2)], latency, {(0, 1): 1}))


def test_gravity_trips_follow_attraction_and_distance_at_the_congestion_asked_for():
    graph, curves, *_ = star()
    trips = gravity_trips(graph, curves, [0, 1, 2], [1, 1, 1], [1, 1, 2], congestion=0.5)
    assert np.count_nonzero(trips) == 2
    ratio = (1 / Fraction(3, 2) ** 2) / (2 / Fraction(5, 2) ** 2)  # the mean time is 2
    flows = trips[0, 1:]
    assert flows[0] / flows[1] == pytest.approx(float(ratio))
    assert flows @ curves.delay(flows) / (flows @ curves.constant) == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("alpha", "zones", "message"),
    [(0.15, [1, 2], "no zone"), (0.15, [0, 3], "below 3"), (0.0, [0, 1], "no demand gives")],
)
def test_gravity_refuses_what_it_cannot_load(alpha, zones, message):
    graph, curves, *_ = star(alpha)
    with pytest.raises(tollgym.InputError, match=message):
        gravity_trips(graph, curves, zones, [1, 1], [1, 1], congestion=0.5)


def test_the_estimate_agrees_with_the_solvers_where_it_sees_every_route():
    network = tollgym.Network([(0, 1), (0, 1)], tollgym.BPR([1, 1.5], [1, 3]), {(0, 1): 3})
    graph, curves, *_ = indexed(network)
    world = make_model(network).world
    flows = world.untolled.flows
    # For two parallel links, the one eigenvalue is β·x₁·x₂/(x₁ + x₂)·(s₁' + s₂').
    slopes = curves.marginal_toll(flows) / flows
    overreaction = world.beta * flows.prod() / flows.sum() * slopes.sum()
    trips = np.array([[0, 3.0], [0, 0]])
    first, second, third = saving_estimates(
        graph, curves.copy(), np.arange(2), trips, np.full(2, 1.5)
    )
    for found in (first, second, third):
        assert found.saving == pytest.approx(world.saving / world.untolled.travel_time, rel=0.01)
        assert found.overreaction == pytest.approx(overreaction, rel=0.01)
