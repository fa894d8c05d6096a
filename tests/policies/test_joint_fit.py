"""What `adaptive` and `mpc` find out about a world that differs from the model."""

import copy

import numpy as np
import pytest

import tollgym
from helpers import EVERYTHING, PERIODS, make, play, series
from tollgym.dynamics.reference_costs import untolled_reference
from tollgym.envs.base import batch_of, model_of
from tollgym.policies import state_estimate
from tollgym.policies.state_estimate import StateEstimate, daily_tolls

ONLY = {"time": 0.0, "capacity": 0.0, "power": 0.0, "beta": 0.0, "noise": 0.01}
CALM = {"beta": 0.3}
SEEDS = range(3)


def estimates(steps=21, **keywords):
    """The nominal, estimated and true conditions of some episodes, under static's tolls."""
    env = make("NineNode", **CALM | keywords)
    model, policy = model_of(env), tollgym.make_policy("static", env)
    for seed in SEEDS:
        estimate, (observation, _) = StateEstimate(model), env.reset(seed=seed)
        for _ in range(steps):
            estimate.observe(model.interface.read(observation))
            observation, *_ = env.step(policy.predict(observation)[0])
        truth = copy.deepcopy(batch_of(env.unwrapped).state(0).conditions)
        yield model.world.conditions(), estimate.conditions, truth


def error_left(value_of, **keywords):
    """The estimates' error, as a share of the nominal model's."""
    values = np.array([[value_of(own) for own in each] for each in estimates(**keywords)])
    nominal, found, truth = values.swapaxes(0, 1)
    return np.linalg.norm(found - truth) / np.linalg.norm(nominal - truth)


@pytest.mark.parametrize("keywords", [{}, {"sensors": 0.5}, {"review_days": 4, "steps": 6}])
def test_the_estimate_of_the_demand_approaches_the_truth(keywords):
    assert error_left(lambda own: own.trips, blind=ONLY | {"demand": 0.5}, **keywords) < 0.4


def test_the_estimate_of_the_slopes_approaches_the_truth():
    flows = model_of(make("NineNode", **CALM)).world.optimal_flows
    hidden = {"blind": ONLY | {"slope": 1.0}, "steps": 41}  # flows need time to move
    assert error_left(lambda own: own.curves.marginal_toll(flows), **hidden) < 0.4


@pytest.mark.parametrize("keywords", [{}, {"review_days": 4, "steps": 6}])
@pytest.mark.parametrize("name", ["speed", "memory"])
def test_the_estimates_of_speed_and_memory_approach_the_truth(name, keywords):
    hidden = {"blind": ONLY | {"speed": 1.0}, "memory": [0, 0.9], "eta": [0.05, 0.05]}
    assert error_left(lambda own: getattr(own, name), **hidden, **keywords) < 0.4


def test_links_without_a_sensor_are_known_by_the_traffic_on_the_others():
    keywords = {"blind": ONLY | {"capacity": 0.4}, "sensors": 0.5}
    model = model_of(make("NineNode", **CALM | keywords))
    unread = ~model.interface.sensors

    def flows(conditions):
        return untolled_reference(model.world, conditions._replace(trips=conditions.trips.copy()))

    assert error_left(lambda own: flows(own).solver[1].flows[unread], **keywords) < 0.4


def test_a_road_and_a_pair_have_one_estimate_for_all_periods():
    for nominal, found, _ in estimates(4, blind={"demand": 0.5, "slope": 1.0}, **PERIODS):
        powers = found.curves.power.reshape(3, -1)
        assert np.ptp(powers[0]) > 0
        np.testing.assert_array_equal(powers, powers[[0, 0, 0]])
        assert len(np.unique((found.trips / nominal.trips).round(9))) == len(found.trips) // 3


@pytest.mark.parametrize("keywords", [{}, {"max_change": 0.1}, {"action_mode": "change"}])
def test_the_tolls_of_a_reviews_days_follow_from_those_of_its_last(keywords):
    daily, reviewed = (make("NineNode", review_days=days, **keywords) for days in (1, 4))
    action = np.linspace(-1, 0.9, daily.action_space.shape[0])
    before = daily.reset(seed=0)[1]["tolls"]
    posted = np.array([daily.step(action)[4]["tolls"] for _ in range(4)])
    np.testing.assert_allclose(daily_tolls(model_of(reviewed), before, posted[-1]), posted)


def test_a_network_too_large_for_the_joint_fit_still_learns_some_of_its_demand(monkeypatch):
    monkeypatch.setattr(state_estimate, "MOST_LINKS", 0)
    hidden = {"blind": ONLY | {"demand": 0.5, "slope": 0.1}, "sensors": 0.5}
    assert error_left(lambda own: own.trips, **hidden) < 0.8


@pytest.mark.parametrize("name", ["adaptive", "mpc"])
def test_they_play_under_every_keyword_at_once(name):
    env = make("NineNode", **EVERYTHING)
    tolls = series(play(env, tollgym.make_policy(name, env), days=3), "tolls")
    assert np.isfinite(tolls).all()
    assert tolls[-1].any()


def test_with_no_sensor_adaptive_stays_at_statics_tolls():
    env = make("NineNode", **CALM, blind={"demand": 0.5}, sensors=0.0)
    ours, static = (play(env, tollgym.make_policy(n, env), days=4) for n in ("adaptive", "static"))
    np.testing.assert_allclose(series(ours, "tolls"), series(static, "tolls"), atol=1e-3)


class Nonsense:
    """Days that no model explains."""

    def __init__(self, network):
        self.links = network.num_links

    def reset(self, seed):
        self.random = np.random.default_rng(seed)
        return self.step(None)

    def step(self, tolls):
        return self.random.exponential(30, (2, self.links)).round(-1).tolist()


@pytest.mark.parametrize("name", ["adaptive", "mpc"])
def test_estimates_stay_in_their_ranges_whatever_a_simulator_gives(name):
    hidden = {"blind": {"demand": 0.5, "slope": 1.0, "speed": 1.0}, "memory": [0, 0.8]}
    env = make("NineNode", **CALM, **hidden, simulator=Nonsense)
    days = play(env, tollgym.make_policy(name, env), days=8)
    found = days[-1]["state"][0].estimate.conditions
    assert np.isfinite(series(days, "tolls")).all()
    assert 0.5 <= found.speed[0] <= 2
    assert 0 <= found.memory[0] <= 0.8
    assert 0.15 <= found.beta[0] <= 0.6
