"""Tolls that a network charges already, and classes that feel tolls differently."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit

import tollgym
from helpers import EVERY_FEATURE, make, play, series

LATENCY = tollgym.Affine([10, 20], 0.01)
FREE = tollgym.Network([(1, 2)] * 2, LATENCY, {(1, 2): 2000})
TOLLED = tollgym.Network([(1, 2)] * 2, LATENCY, {(1, 2): 2000}, tolls=[6, 0])
CLASSES = [{"share": 0.3, "value_of_time": 0.5}, {"share": 0.7, "value_of_time": 2.0}]


def test_own_tolls_are_felt_and_count_in_no_cost():
    before, best = tollgym.equilibrium(TOLLED, math.inf), tollgym.social_optimum(TOLLED, math.inf)
    assert before.flows == pytest.approx([1200, 800])
    assert (before.travel_time, before.social_cost) == pytest.approx((48_800, 48_800))
    assert best.flows == pytest.approx([1250, 750])
    assert best.tolls == pytest.approx([12.5 - 6, 7.5])


@pytest.mark.parametrize("beta", [0.5, math.inf])
@pytest.mark.parametrize("elasticity", [None, 0.4])
def test_the_optimal_tolls_on_top_bring_the_optimum(beta, elasticity):
    best = tollgym.social_optimum(TOLLED, beta, elasticity=elasticity)
    induced = tollgym.equilibrium(TOLLED, beta, best.tolls, elasticity=elasticity)
    assert induced.flows == pytest.approx(best.flows)
    assert tollgym.equilibrium(TOLLED, beta, elasticity=elasticity).trips == pytest.approx([2000])


def test_classes_equal_a_bisection_under_either_kind_of_toll():
    def on_first(flow):
        lead = 20 + 0.01 * (2000 - flow) - (10 + 0.01 * flow)
        return [2000 * c["share"] * expit(lead - 6 / c["value_of_time"]) for c in CLASSES]

    flow = brentq(lambda x: sum(on_first(x)) - x, 0, 2000, xtol=1e-12)
    for network, tolls in ((FREE, [6, 0]), (TOLLED, None)):
        result = tollgym.equilibrium(network, 1, tolls, classes=CLASSES)
        assert result.flows[0] == pytest.approx(flow)
        first = tollgym.build_codag(network).arc_links == 0
        assert result.arc_flows[:, first].ravel() == pytest.approx(on_first(flow))


def test_in_wardrops_equilibrium_one_class_is_split_and_the_other_keeps_off_the_toll():
    for network, tolls in ((FREE, [6, 0]), (TOLLED, None)):
        mixed = tollgym.equilibrium(network, math.inf, tolls, classes=CLASSES)
        assert mixed.flows == pytest.approx([1350, 650])  # 6 is worth 3 to the dearer class
        assert (mixed.beta, mixed.converged) == (math.inf, True)
    alike = tollgym.equilibrium(
        FREE, math.inf, [3, 0], classes=[{"share": 1, "value_of_time": 0.5}]
    )
    assert alike.flows == pytest.approx([1200, 800])


@pytest.mark.parametrize("beta", [0.3, math.inf])
@pytest.mark.parametrize("elasticity", [None, 0.5])
def test_under_own_tolls_every_class_makes_the_given_trips_in_their_periods(beta, elasticity):
    day = tollgym.with_periods(TOLLED, {"am": {}, "md": {"demand": 0.5}}, period_beta=0.2)
    how = {"beta": beta, "classes": CLASSES, "elasticity": elasticity}
    scheme = tollgym.appraise(day, [1e-9, 0, 0, 0], **how)
    for result in (scheme.untolled, scheme.assignment):
        assert result.trips.ravel() == pytest.approx([2000, 1000])


def test_an_environment_starts_with_the_given_trips_and_has_an_exact_gradient():
    env = make("Network", network=TOLLED, beta=0.3, elasticity=0.5, classes=CLASSES).unwrapped
    assert env.reset(seed=0)[1]["flows"].sum() == pytest.approx(2000)
    tolls, move = np.random.default_rng(0).uniform(1, 3, (2, 20, 2))
    up, down = (tollgym.cost_gradient(env, tolls + step * move).cost for step in (1e-4, -1e-4))
    slope = (tollgym.cost_gradient(env, tolls).gradient * move).sum()
    assert slope == pytest.approx((up - down) / 2e-4, rel=1e-6)
    # Marginal pricing is felt alike only at one value of time, so nothing reaches the optimum.
    assert 0.3 < tollgym.evaluate(env, "static", episodes=1)["static"].score < 1


@pytest.mark.parametrize("keywords", [{}, EVERY_FEATURE | {"tollable": None}])
def test_days_under_own_tolls_are_those_under_the_same_tolls_posted(keywords):
    how = keywords | {"beta": 0.3, "max_toll": 12, "initial": "uniform", "reward": "saving"}
    days = []
    for network, action in ((TOLLED, [-1, -1]), (FREE, [0, -1])):
        env = make("Network", network=network, **how)
        env.reset(seed=0)
        days.append([env.step(np.array(action))[-1] for _ in range(300)][-1])
    for name in ("flows", "travel_time", "social_cost", "revenue"):
        assert days[0][name] == pytest.approx(days[1][name], rel=1e-5)  # only day 0 differs


@pytest.mark.parametrize(
    "keywords", [{}, {"classes": CLASSES}, {"classes": CLASSES, "blind": True}]
)
def test_episodes_start_at_rest_under_own_tolls(keywords):
    env = make("Network", network=TOLLED, beta=0.3, elasticity=0.2, **keywords)
    infos = play(env, tollgym.make_policy("none", env), days=30)[1:]
    assert np.ptp(series(infos, "flows"), axis=0).max() < 1e-4
    assert infos[-1]["revenue"] == pytest.approx(6 * infos[-1]["flows"][0])
    assert infos[-1]["reward"] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("policy", ["marginal", "static", "delta"])
def test_controllers_price_on_top_of_own_tolls(policy):
    env = make("Network", network=TOLLED, beta=0.3)
    last = play(env, tollgym.make_policy(policy, env))[-1]
    assert last["flows"] == pytest.approx(tollgym.social_optimum(TOLLED, 0.3).flows, rel=2e-3)
