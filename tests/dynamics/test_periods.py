"""Times of day, day by day. The solvers' own tests are in tests/assignment."""

import json
from pathlib import Path

import numpy as np
import pytest

import tollgym
from helpers import EVERY_KEYWORD, MODEL_ERROR, PERIODS, make, play, series
from tollgym.envs.base import batch_of

VALUES = Path(__file__).parents[1] / "data" / "memory_and_period_values.json"
REFERENCE = json.loads(VALUES.read_text())["periods"]
NINE = tollgym.load_network("nine-node")
DAY = tollgym.with_periods(NINE, PERIODS["periods"], period_beta=0.1)


@pytest.mark.parametrize("elasticity", REFERENCE)
def test_the_solvers_give_the_reference_values(elasticity):
    how = {"beta": 1, "elasticity": float(elasticity) or None}
    results = {
        "untolled": tollgym.equilibrium(DAY, **how),
        "tolled": tollgym.equilibrium(DAY, tolls=8 * np.eye(54)[18 + 5], **how),
        "optimum": tollgym.social_optimum(DAY, **how),
    }
    for name, result in results.items():
        assert result.trips.shape == (3, 4)
        for field, expected in REFERENCE[elasticity][name].items():
            assert np.ravel(getattr(result, field)) == pytest.approx(np.ravel(expected), abs=1e-8)


@pytest.mark.parametrize("elasticity", REFERENCE)
def test_marginal_pricing_follows_the_reference_trajectory(elasticity):
    how = {"elasticity": float(elasticity) or None, "eta": 0.05, "action_mode": "residual"}
    env = make("NineNode", **PERIODS, **how)  # period_beta is a tenth of β by default
    days = play(env, tollgym.MarginalPricing(env))
    for day, fields in REFERENCE[elasticity]["days"].items():
        for field, expected in fields.items():
            assert np.ravel(days[int(day)][field]) == pytest.approx(np.ravel(expected), abs=1e-5)


@pytest.mark.parametrize("keywords", [{}, {"elasticity": 0.4}, EVERY_KEYWORD | MODEL_ERROR])
def test_one_period_is_the_network_itself(keywords):
    envs = make("NineNode", **keywords), make("NineNode", periods={"day": {}}, **keywords)
    days = [play(env, days=30) for env in envs]
    for name in ("observation", "reward", "flows", "social_cost"):
        assert np.array_equal(*(series(own, name) for own in days))


def test_with_no_shifting_each_period_is_its_own_equilibrium():
    tolls = np.random.default_rng(0).uniform(0, 5, (3, 18))
    apart = tollgym.with_periods(NINE, PERIODS["periods"], period_beta=0)
    flows = tollgym.equilibrium(apart, 1, tolls.ravel()).flows.reshape(3, 18)
    for own, posted, (share, hours) in zip(flows, tolls, [(1.2, 2), (1, 1), (0.6, 1)], strict=True):
        hourly = {pair: trips * share / hours for pair, trips in NINE.demand.items()}
        alone = tollgym.equilibrium(tollgym.Network(NINE.links, NINE.latency, hourly), 1, posted)
        assert own == pytest.approx(hours * alone.flows)


def test_without_elasticity_no_trip_is_lost_or_made():
    how = {name: EVERY_KEYWORD[name] for name in ("classes", "rogue", "initial")}
    trips = series(play(make("NineNode", **PERIODS, **how, eta=(0, 0.3)), days=60)[1:], "trips")
    assert trips.sum(axis=1) == pytest.approx(np.tile([28, 56, 84, 112], (60, 1)), rel=1e-12)
    assert np.ptp(trips, axis=0).min() > 0.1


def test_what_is_hidden_and_what_happens_hold_in_all_periods():
    env = make("NineNode", **PERIODS, **EVERY_KEYWORD | MODEL_ERROR | {"elasticity": None})
    info = play(env, days=25)[-1]
    curves, trips, *_ = batch_of(env.unwrapped).state(0).conditions
    hourly = curves._replace(capacity=curves.capacity / np.repeat([2, 1, 1], 18))
    for values in (*hourly, trips / np.repeat([1.2, 1, 0.6], 4)):
        assert values.reshape(3, -1) == pytest.approx(np.tile(values.reshape(3, -1)[0], (3, 1)))
    assert info["trips"].sum(axis=0) == pytest.approx(trips.reshape(3, 4).sum(axis=0))
    works = env.unwrapped.read_observation(info["observation"]).works_capacity.reshape(3, 18)
    assert works.min() < 1
    assert (works == works[0]).all()
    assert np.array_equal(*np.split(env.unwrapped.sensors % 18, 3)[::2])


def test_sensitivities_match_finite_differences():
    tolls, direction = np.random.default_rng(0).uniform(0, 3, (2, 54))
    up, down = (
        tollgym.equilibrium(DAY, 1, tolls + step * direction, elasticity=0.3).flows
        for step in (1e-5, -1e-5)
    )
    matrix = tollgym.toll_sensitivity(DAY, 1, tolls, elasticity=0.3)
    assert matrix @ direction == pytest.approx((up - down) / 2e-5, abs=1e-6)


def test_travel_time_is_an_objective_only_where_nobody_shifts():
    with pytest.raises(tollgym.InputError, match="period_beta=0"):
        make("NineNode", **PERIODS, objective="travel_time")
    assert make("NineNode", **PERIODS, period_beta=0, objective="travel_time").unwrapped.has_saving


def test_the_cordon_task_has_a_price_for_crossing_the_centre_in_each_period():
    env = make("SiouxFallsCordon")
    assert (env.action_space.shape, env.spec.max_episode_steps) == ((3,), 60)
    env.reset(seed=0)
    tolls, day = env.step(np.array([-0.5, 0.0, 0.5]))[-1]["tolls"], env.unwrapped.network
    expected = np.zeros(3 * 76)
    for period, price in zip(day.periods, (7.5, 15, 22.5), strict=True):
        links = tollgym.cordon(day, {10, 11, 14, 15, 16, 17, 19}, "crossing", period=period)
        expected[list(links)] = price
    assert np.array_equal(tolls, expected)
