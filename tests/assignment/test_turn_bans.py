"""Networks with turn bans, against the same junctions drawn out as links."""

import itertools
import math

import numpy as np
import pytest

import tollgym
from oracles import codag_routes
from tollgym.network.network import indexed
from tollgym.network.paths import NO_LINK, repair_tree, shortest_to


def turns_of(network):
    pairs = itertools.product(enumerate(network.links), repeat=2)
    return [(a, b) for (a, (_, head)), (b, (tail, _)) in pairs if head == tail]


def banned_grid(rows, columns, seed, share=0.15):
    grid, random = tollgym.grid_network(rows, columns, seed=seed), np.random.default_rng(seed)
    while True:
        turns = [turn for turn in turns_of(grid) if random.random() < share]
        try:
            return tollgym.Network(grid.links, grid.latency, grid.demand, banned_turns=turns)
        except tollgym.InputError as error:
            assert "with the turn bans applied" in str(error)  # noqa: PT017


def by_hand(network):
    """The roads first, and then a link that takes no time for each turn, start and end."""
    split = {network.links[a][1] for a, _ in network.banned_turns}
    roads = [
        (f"out {k}" if tail in split else tail, f"in {k}" if head in split else head)
        for k, (tail, head) in enumerate(network.links)
    ]
    others = [
        (f"in {a}", f"out {b}")
        for a, b in turns_of(network)
        if network.links[a][1] in split and (a, b) not in network.banned_turns
    ]
    ends = split & set(itertools.chain(*network.demand))
    for k, (tail, head) in enumerate(network.links):
        others += [(tail, f"out {k}")] if tail in ends else []
        others += [(f"in {k}", head)] if head in ends else []
    times, capacities = network.latency.free_flow_time, network.latency.capacity
    latency = tollgym.BPR([*times, *[0] * len(others)], [*capacities, *[1] * len(others)])
    return tollgym.Network(roads + others, latency, network.demand, end_only=ends)


@pytest.mark.parametrize("seed", range(5))
def test_wardrops_flows_equal_those_with_the_turns_drawn_out(seed):
    network = banned_grid(4, 4, seed)
    for solve in (tollgym.equilibrium, tollgym.social_optimum):
        flows = solve(network, math.inf, tol=1e-13).flows
        expected = solve(by_hand(network), math.inf, tol=1e-13).flows[: network.num_links]
        np.testing.assert_allclose(flows, expected, atol=1e-4 * flows.max())
    free = tollgym.equilibrium(tollgym.grid_network(4, 4, seed=seed), math.inf).flows
    assert abs(tollgym.equilibrium(network, math.inf).flows - free).max() > 0.01 * free.max()


@pytest.mark.parametrize("seed", range(5))
def test_logit_flows_equal_those_with_the_turns_drawn_out(seed):
    grid, random = tollgym.grid_network(3, 4, seed=seed), np.random.default_rng(seed)
    inner = [turn for turn in turns_of(grid) if grid.links[turn[0]][1] in (2, 6, 7)]
    turns = [turn for turn in inner if random.random() < 0.3]
    demand = {(1, 12): 900, (9, 4): 700, (8, 5): 1100}
    network = tollgym.Network(grid.links, grid.latency, demand, banned_turns=turns)
    flows = tollgym.equilibrium(network, 1, routes="all").flows
    expected = tollgym.equilibrium(by_hand(network), 1, routes="all").flows
    np.testing.assert_allclose(flows, expected[: network.num_links], atol=1e-6)


@pytest.mark.parametrize("routes", ["all", "efficient", "detours"])
@pytest.mark.parametrize("seed", range(3))
def test_no_route_makes_a_banned_turn_or_passes_its_own_ends(routes, seed):
    network = banned_grid(2, 4, seed)
    codag = tollgym.build_codag(network, routes, np.arange(network.num_links) % 3 * 5.0)
    for (origin, destination), node in zip(network.demand, codag.pair_nodes, strict=True):
        assert codag.node_labels[node] == origin
        for route in codag_routes(codag, node):
            assert set(itertools.pairwise(route)) <= set(turns_of(network))
            assert not set(itertools.pairwise(route)) & set(network.banned_turns)
            *passed, last = (network.links[link][1] for link in route)
            assert last == destination
            assert not {origin, destination} & set(passed)


BLOCK = [("a", "x"), ("x", "b"), ("x", "p"), ("p", "q"), ("q", "x")]


def block(turns, **more):
    return tollgym.Network(BLOCK, tollgym.BPR(1, 100), {("a", "b"): 10}, banned_turns=turns, **more)


@pytest.mark.parametrize("beta", [1, math.inf])
@pytest.mark.parametrize("routes", ["all", "efficient"])
def test_a_trip_goes_round_the_block_and_passes_a_junction_twice(beta, routes):
    day = tollgym.with_periods(block([(0, 1)]), {"am": {}, "pm": {"demand": 0.5}}, period_beta=0)
    flows = tollgym.equilibrium(day, beta, routes=routes).flows
    np.testing.assert_allclose(flows, [10] * 5 + [5] * 5)


def test_an_environment_keeps_the_files_links_and_has_an_exact_gradient():
    network = banned_grid(3, 3, 0)
    env = tollgym.TollEnv(network, render_mode="rgb_array")
    assert env.action_space.shape == env.reset(seed=0)[1]["flows"].shape == (network.num_links,)
    assert env.render().ndim == 3
    random = np.random.default_rng(0)
    tolls, move = random.uniform(0.1, 0.3, (2, 12, network.num_links)) * env.max_toll
    up, down = (tollgym.cost_gradient(env, tolls + step * move).cost for step in (1e-5, -1e-5))
    slope = (tollgym.cost_gradient(env, tolls).gradient * move).sum()
    assert slope == pytest.approx((up - down) / 2e-5, rel=1e-6)


def test_the_least_revenue_tolls_bring_the_optimum_under_bans():
    scheme = tollgym.design_tolls(banned_grid(3, 3, 1), least="revenue", beta=math.inf)
    assert scheme.score == pytest.approx(1, abs=1e-4)


def test_links_are_named_by_index_id_or_ends():
    ids = {"link_ids": [1, 2, 3, 4, 5]}
    named = [block([(0, 1)]), block([("1", "2")], **ids), block([(BLOCK[0], BLOCK[1])] * 2, **ids)]
    named.append(block(named[1].banned_turns, **ids))
    assert [network.banned_turns for network in named] == [((0, 1),)] * 4
    assert len({indexed(network).fingerprint for network in [*named, block([])]}) == 2


@pytest.mark.parametrize(
    ("turns", "cause"),
    [
        ([(1, 2)], "1 is the id of a link whose index is not 1"),
        ([("1", "4")], "is no turn"),
        ([("1", "9")], "there is no link '9'"),
        ([("1", "2", "3")], r"a turn is \(link in, link out\)"),
        ([("1", "2"), ("5", "2")], "no route for 'a' → 'b'.*with the turn bans applied"),
        ("12", "must be a list"),
    ],
)
def test_bad_turns_are_refused(turns, cause):
    with pytest.raises(tollgym.InputError, match=cause):
        block(turns, link_ids=[1, 2, 3, 4, 5])


@pytest.mark.parametrize("seed", range(3))
def test_a_repaired_tree_has_the_distances_of_a_fresh_search(seed):
    networks = banned_grid(4, 5, seed), tollgym.town_network(seed)  # with bans, and with zones
    random = np.random.default_rng(seed)
    for graph in (indexed(network).graph for network in networks):
        end = int(graph.destinations[seed])
        tree = shortest_to(graph, np.ones(len(graph.tail)), end)[1]
        for _ in range(5):
            cost = random.exponential(size=len(graph.tail)) * (random.random(len(graph.tail)) > 0.2)
            distance = repair_tree(graph, cost, end, tree)
            np.testing.assert_array_equal(distance, shortest_to(graph, cost, end)[0])
            links = tree[leaves := tree != NO_LINK]
            np.testing.assert_array_equal(
                distance[leaves], cost[links] + distance[graph.head[links]]
            )
