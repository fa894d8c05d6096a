"""The logit solver converges on small networks, however sharp the choices and heavy the load.

`python tests/assignment/test_convergence.py 20000` runs so many cases, and lists those that fail.
"""

import math
import sys

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit

import tollgym
from tollgym.network.network import indexed
from tollgym.network.paths import trip_costs

BRAESS = [(0, 1), (0, 2), (1, 3), (2, 3), (1, 2)]
LIMITED_BY_ROUNDING = 31  # a seed that misses the gap of 1e-10, and has its own test


def draw_case(seed):
    """A network of constant, affine and BPR links, with β and an elasticity."""
    random = np.random.default_rng(seed)

    def spread(low, high, size=None):
        return np.exp(random.uniform(np.log(low), np.log(high), size))

    links, pairs = [(0, 1)] * 2, [(0, 1)]
    if seed % 4 == 1:
        links = [(0, 1)] * random.integers(3, 6)
    elif seed % 4 == 2:
        links, pairs = BRAESS, [(0, 3)]
    elif seed % 4 == 3:
        ends = random.integers(5, size=(random.integers(2, 9), 2)).tolist()
        links = [(node, (node + 1) % 5) for node in range(5)] + [(a, b) for a, b in ends if a != b]
        pairs = [(0, 3), (1, 4), (4, 2), (0, 4)][: random.integers(1, 5)]
    size, is_round = len(links), random.random() < 0.5  # round numbers make ties
    times = random.choice([5.0, 10.0, 20.0], size) if is_round else spread(1, 30, size)
    capacities = np.full(size, 1000.0) if is_round else spread(300, 3000, size)
    power = random.choice([0.0, 1.0, 4.0], size)
    alpha = np.where(power == 4, 0.15, power * random.choice([0.5, 1.0, 2.0], size))
    load = random.choice([0.01, 0.1, 0.5, 1, 2, 10]) if is_round else spread(0.01, 10)
    latency = tollgym.BPR(times, capacities, alpha, power)
    network = tollgym.Network(links, latency, dict.fromkeys(pairs, 1000.0 * load / len(pairs)))
    sharpness = random.choice([0.01, 1, 10, 100, 1000]) if is_round else spread(0.01, 1000)
    elasticity = random.choice([0.1, 0.3, 1.0, 3.0]) if random.random() < 0.5 else None
    return network, float(sharpness / times.mean()), elasticity


def bisection(cost, beta, trips):
    """The flows on two roads, where `trips(φ)` travel and `cost(flows)` gives the roads' costs."""

    def split(total):
        def excess(first):
            costs = cost(np.array([first, total - first]))
            return first - total * expit(beta * (costs[1] - costs[0]))

        first = brentq(excess, 0, total, xtol=1e-14 * total, rtol=1e-15) if total else 0.0
        return np.array([first, total - first])

    def excess_trips(total):
        return total - trips(to_go(cost(split(total)), beta))

    most = trips(to_go(cost(np.zeros(2)), beta))
    is_inside = most > 0 and excess_trips(most) > 0
    return split(brentq(excess_trips, 0, most, xtol=1e-13 * most) if is_inside else most)


def to_go(costs, beta):
    return -np.logaddexp(*(-beta * costs)) / beta


def check_case(seed):
    network, beta, elasticity = draw_case(seed)
    untolled = tollgym.equilibrium(network, beta, elasticity=elasticity)
    optimum = tollgym.social_optimum(network, beta, elasticity=elasticity)
    assert untolled.converged, untolled.gap
    assert optimum.converged, optimum.gap
    if network.num_links > 2:
        return
    latency, usual = network.latency, network.demand[0, 1]
    flows = bisection(latency, beta, lambda _: usual)
    usual_cost, trip_time = to_go(latency(flows), beta), flows @ latency(flows) / usual
    best = bisection(
        lambda x: latency(x) + latency.marginal_toll(x),
        beta,
        lambda cost: usual * max(1 - (elasticity or 0) * (cost - usual_cost) / trip_time, 0),
    )
    assert untolled.flows == pytest.approx(flows, abs=1e-7 * usual)
    assert optimum.flows == pytest.approx(best, abs=1e-7 * usual)


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_equilibrium_and_optimum_converge_and_on_two_roads_equal_a_bisection(first):
    for seed in sorted(set(range(first, first + 100)) - {LIMITED_BY_ROUNDING}):
        check_case(seed)


def test_where_rounding_limits_the_gap_the_flows_are_still_right():
    """Both routes end on a link that costs 150,000, and β is 78.

    The least change in a route's cost then moves 3e-10 of the trips, so that no flows in double
    precision need have a gap of 1e-10.
    """
    network, beta, _ = draw_case(LIMITED_BY_ROUNDING)
    optimum, latency = tollgym.social_optimum(network, beta), network.latency
    routes = np.eye(network.num_links)[[0, 6]]
    routes[0, 1] = 1  # each route's links, without the last

    def cost(trips):
        return routes @ (latency(trips @ routes) + latency.marginal_toll(trips @ routes))

    assert optimum.flows[[0, 6]] == pytest.approx(bisection(cost, beta, lambda _: 1e4), rel=1e-9)
    assert optimum.gap <= beta * np.spacing(150_000.0) / 4
    assert optimum.converged == (optimum.gap <= 1e-10)


def test_newtons_method_does_not_swing_between_two_empty_roads():
    """All on one road and all on the other have the same dual here, and the answer lies between."""
    network = tollgym.Network([(1, 2)] * 2, tollgym.Affine([10, 20], [0.02, 0]), {(1, 2): 1000})
    assert tollgym.equilibrium(network).flows == pytest.approx([500, 500])
    assert tollgym.social_optimum(network).flows[0] == pytest.approx(274.32, abs=0.005)


if __name__ == "__main__":
    failures = 0
    for case in range(int(sys.argv[1])):
        try:
            check_case(case)
        except (AssertionError, tollgym.InputError) as error:
            failures += 1
            print(case, str(error)[:100].splitlines()[:1])
    print(f"{failures} of {sys.argv[1]} cases fail")


@pytest.mark.parametrize("elasticity", [50, 300])
def test_wardrops_solver_converges_at_high_elasticity(elasticity):
    network = tollgym.load_network("sioux-falls")
    (graph, _, usual, _), tolls = indexed(network), np.arange(76) % 3 * 0.3
    result = tollgym.equilibrium(network, math.inf, tolls, elasticity=elasticity)
    before = trip_costs(
        graph, network.latency(tollgym.equilibrium(network, math.inf, tol=1e-13).flows)
    )
    after = trip_costs(graph, network.latency(result.flows) + tolls)
    wanted = usual * np.maximum(1 - elasticity * (after / before - 1), 0)
    assert result.converged
    assert abs(result.trips - wanted).sum() < 1e-6 * usual.sum()
