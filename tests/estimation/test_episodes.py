"""What `adaptive` and `mpc` find out about a world that differs from the model."""

import copy

import numpy as np
import pytest
from scipy import stats

import tollgym
from helpers import EVERYTHING, MODEL_ERROR, PERIODS, make, play, series
from tollgym.compiled.lanes import WIDTH
from tollgym.dynamics.reference_costs import untolled_reference
from tollgym.envs.base import batch_of, model_of
from tollgym.estimation.replay import Replay
from tollgym.policies.state_estimate import StateEstimate, daily_tolls

ONLY = {"time": 0.0, "capacity": 0.0, "power": 0.0, "beta": 0.0, "noise": 0.01}
CALM = {"beta": 0.3}
SEEDS = range(8)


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


def test_the_estimate_of_the_value_of_time_approaches_the_truth():
    assert error_left(lambda own: own.toll_weights, blind=ONLY | {"value_of_time": 0.5}) < 0.4


def watched(env, seed, steps):
    """The estimate after so many steps of static's tolls, and the last info."""
    model, policy = model_of(env), tollgym.make_policy("static", env)
    estimate, (observation, info) = StateEstimate(model), env.reset(seed=seed)
    for _ in range(steps):
        estimate.observe(model.interface.read(observation))
        observation, *_, info = env.step(policy.predict(observation)[0])
    return estimate, info


def test_the_replays_derivative_agrees_with_finite_differences_for_every_kind_of_unknown():
    hidden = MODEL_ERROR | {"blind": MODEL_ERROR["blind"] | {"value_of_time": 0.3}}
    estimate, _ = watched(make("NineNode", **CALM | hidden), 5, 30)
    fit, random = estimate.fit, np.random.default_rng(0)
    replay = Replay(estimate._hidden, estimate._history(), estimate._first_flows)
    run = replay.run(fit.logs, fit.misfits)
    jacobian, weights = run.jacobian(), run.noise.ravel() ** -0.5
    assert len(fit.unknowns.places) == 11
    for kind, place in fit.unknowns.places.items():
        change = np.zeros((fit.unknowns.size, WIDTH))
        change[place, 0] = random.normal(size=place.stop - place.start)
        nudged = replay.run(fit.logs + 1e-4 * change[:, 0], fit.misfits)
        exact = (run.misses - nudged.misses).ravel() / 1e-4 * weights
        # One implicit step stands for all the days of a span, so the derivative is not exact.
        error = np.linalg.norm(jacobian.times(change)[:, 0] * weights - exact)
        assert error < 0.15 * np.linalg.norm(exact), kind
    change, back = random.normal(size=change.shape), random.normal(size=(len(weights), WIDTH))
    there, again = jacobian.times(change) * back, jacobian.transposed_times(back) * change
    assert there.sum() == pytest.approx(again.sum(), abs=0.01 * np.linalg.norm(there))


def test_the_draws_range_holds_the_true_flow_of_links_without_a_sensor():
    env, held = make("SiouxFallsUncertain"), []
    model = model_of(env)
    for seed in range(12):
        estimate, _ = watched(env, seed, 12)
        truth = batch_of(env.unwrapped).state(0).conditions
        true, found, *drawn = (
            untolled_reference(model.world, each._replace(trips=each.trips.copy())).solver[1].flows
            for each in (truth, estimate.conditions, *estimate.draws())
        )
        half = stats.t.ppf(0.95, len(drawn)) * np.sqrt(np.mean((drawn - found) ** 2, axis=0))
        held += list((abs(true - found) <= half)[~model.interface.sensors])
    assert 0.80 <= np.mean(held) <= 0.97


def test_spreads_that_were_declared_too_wide_are_learned():
    wide, narrow = (make("SiouxFalls", blind={"capacity": spread}) for spread in (0.8, 0.1))
    estimate, (observation, _) = StateEstimate(model_of(wide)), narrow.reset(seed=0)
    policy = tollgym.make_policy("static", narrow)
    for _ in range(30):
        estimate.observe(model_of(narrow).interface.read(observation))
        observation, *_ = narrow.step(policy.predict(observation)[0])
    first = estimate.fit.unknowns.spreads
    learned = dict(zip(first, estimate.fit.spreads, strict=True))
    assert learned["capacity"] < 0.5 * first["capacity"]


@pytest.mark.parametrize("name", ["adaptive", "mpc"])
def test_they_play_under_every_keyword_at_once(name):
    env = make("NineNode", **EVERYTHING)
    tolls = series(play(env, tollgym.make_policy(name, env), days=3), "tolls")
    assert np.isfinite(tolls).all()
    assert tolls[-1].any()


def test_with_no_sensor_adaptive_hedges_with_tolls_below_statics():
    env = make("NineNode", **CALM, blind={"demand": 0.5}, sensors=0.0)
    ours, static = (play(env, tollgym.make_policy(n, env), days=4) for n in ("adaptive", "static"))
    tolls = series(ours, "tolls")[1:]
    assert 0 < tolls.sum(axis=1).min() <= tolls.sum(axis=1).max() < static[1]["tolls"].sum()


class Nonsense:
    """Days that no model explains."""

    def __init__(self, network):
        self.links, self.network = network.num_links, network

    def reset(self, seed):
        self.random = np.random.default_rng(seed)
        flows = tollgym.equilibrium(self.network).flows
        return flows, self.network.latency(flows)

    def step(self, tolls):
        return self.random.exponential(30, (2, self.links)).round(-1).tolist()


@pytest.mark.parametrize("name", ["adaptive", "mpc"])
def test_readings_that_no_model_explains_give_a_large_misfit(name):
    hidden = {"blind": {"demand": 0.5, "slope": 1.0, "speed": 1.0}, "memory": [0, 0.8]}
    env = make("NineNode", **CALM, **hidden, simulator=Nonsense)
    days = play(env, tollgym.make_policy(name, env), days=8)
    estimate = days[-1]["state"][0].estimate
    assert np.isfinite(series(days, "tolls")).all()
    assert 0 <= estimate.conditions.memory[0] <= 0.8
    assert estimate.fit.misfit.sum() > 0.3**2
