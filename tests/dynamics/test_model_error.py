"""The five ways in which the world may differ from the model."""

import json
from pathlib import Path

import numpy as np
import pytest

import tollgym
from helpers import MODEL_ERROR, cli, make, play, series
from tollgym.envs.base import batch_of

VALUES = Path(__file__).parents[1] / "data" / "memory_and_period_values.json"
EXACT = {"time": 0, "capacity": 0, "power": 0, "beta": 0, "noise": 0}


def truths(env, episodes):
    """The hidden conditions of some episodes."""
    for seed in range(episodes):
        env.reset(seed=seed)
        yield batch_of(env.unwrapped).state(0).conditions


def test_memory_follows_the_reference_trajectory():
    env = make("NineNode", memory=0.7, eta=0.05, action_mode="residual")
    days = play(env, tollgym.MarginalPricing(env))
    for day, fields in json.loads(VALUES.read_text())["memory"].items():
        for field, expected in fields.items():
            np.testing.assert_allclose(days[int(day)][field], expected, rtol=0, atol=1e-5)


def test_memory_is_drawn_from_its_range_and_moves_no_equilibrium():
    env = make("NineNode", memory=(0.2, 0.6))
    drawn = [truth.memory[0] for truth in truths(env, 60)]
    assert 0.2 <= min(drawn) < 0.25 < 0.55 < max(drawn) <= 0.6
    static = tollgym.make_policy("static", env)
    last = play(env, static, days=1500)[-1]
    assert last["flows"] == pytest.approx(tollgym.social_optimum(env.unwrapped.network, 1).flows)


def test_tolls_are_felt_at_once_whatever_the_memory():
    forgetful, remembering = (play(make("NineNode", memory=m), days=3) for m in (None, 0.9))
    assert remembering[2]["flows"] == pytest.approx(forgetful[2]["flows"], rel=1e-9)
    assert remembering[3]["flows"] != pytest.approx(forgetful[3]["flows"], rel=1e-4)


def test_hidden_demand_has_a_factor_for_each_end_and_each_pair_and_keeps_the_total():
    env = make("SiouxFalls", blind=EXACT | {"demand": 0.5})
    demand = env.unwrapped.network.demand
    usual, ends = np.array(list(demand.values())), np.array(list(demand))
    trips = np.array([truth.trips.copy() for truth in truths(env, 40)])
    assert trips.sum(axis=1) == pytest.approx(usual.sum())
    logs = np.log(trips / usual)
    covariance = np.cov((logs - logs.mean(axis=1, keepdims=True)).T) / (np.log(1.5) ** 2 / 3)
    same_origin, same_end = (ends[:, None, side] == ends[:, side] for side in (0, 1))
    assert covariance.diagonal().mean() == pytest.approx(3, abs=0.2)
    assert covariance[same_origin & ~same_end].mean() == pytest.approx(1, abs=0.15)
    assert covariance[same_end & ~same_origin].mean() == pytest.approx(1, abs=0.15)
    assert covariance[~same_end & ~same_origin].mean() == pytest.approx(0, abs=0.15)


@pytest.mark.parametrize("task", ["NineNode", "SiouxFalls"])
def test_hidden_slopes_keep_the_usual_latencies_and_stay_sane_on_empty_links(task):
    env = make(task, blind=EXACT | {"slope": 1.0})
    network = env.unwrapped.network
    flows = tollgym.equilibrium(network, 1, routes=env.unwrapped.codag.routes).flows
    capacity, factors = network.latency.capacity, []
    for truth in truths(env, 30):
        assert truth.curves.latency(flows) == pytest.approx(network.latency(flows), rel=1e-12)
        at_capacity = truth.curves.delay(capacity) / (0.15 * network.latency.free_flow_time)
        assert (abs(np.log(at_capacity[flows < capacity])) <= np.log(4) + 1e-9).all()
        factors.append(truth.curves.marginal_toll(flows) / network.latency.marginal_toll(flows))
    busy = np.array(factors)[:, flows > capacity]
    assert 0.5 <= busy.min() < 0.53 < 1.9 < busy.max() <= 2


def test_hidden_speed_is_a_factor_on_the_update_rate_that_keeps_it_at_most_1():
    env = make("NineNode", blind=EXACT | {"speed": 3.0}, eta=(0.0, 0.4))
    speeds = [truth.speed[0] for truth in truths(env, 40)]
    assert 0.25 <= min(speeds) < 0.3
    assert max(speeds) == pytest.approx(1 / 0.4)
    known = make("NineNode", eta=(0.0, 0.4), update_rate=speeds[0])
    np.testing.assert_allclose(*(series(play(e, days=5), "flows") for e in (env, known)), rtol=1e-7)


def test_the_new_spreads_leave_the_released_draws_alone():
    plain, more = (next(truths(make("NineNode", blind=b), 1)) for b in (True, {"demand": 0.5}))
    assert np.array_equal(plain.curves, more.curves)
    assert plain.beta == more.beta


def test_links_without_a_sensor_read_0_and_traffic_is_the_same():
    env, every = make("NineNodeBlind", sensors=[7, 2]), make("NineNodeBlind")
    assert env.unwrapped.sensors.tolist() == [2, 7]
    assert every.unwrapped.sensors.tolist() == list(range(18))
    is_read = np.isin(np.arange(18), [2, 7])
    for ours, theirs in zip(play(env, days=4)[1:], play(every, days=4)[1:], strict=True):
        expected = theirs["observation"].reshape(3, 18) * [is_read, is_read, np.ones(18)]
        assert np.array_equal(ours["observation"], expected.ravel())
        assert np.array_equal(ours["flows"], theirs["flows"])


def test_a_share_of_sensors_reads_the_busiest_links():
    env = make("NineNode", sensors=1 / 3).unwrapped
    assert set(env.sensors) == set(np.argsort(-tollgym.equilibrium(env.network, 1).flows)[:6])
    assert not make("NineNode", sensors=0.0).reset(seed=0)[0].any()


@pytest.mark.parametrize(
    "keywords",
    [{"blind": EXACT | {"slope": 1}}, {"blind": EXACT | {"speed": 1}}, {"memory": (0, 0.9)}],
)
def test_slopes_speed_and_memory_do_not_show_at_a_reset(keywords):
    env, plain = make("NineNode", **keywords), make("NineNode")
    assert (env.observation_space, env.action_space) == (
        plain.observation_space,
        plain.action_space,
    )
    expected, expected_info = plain.reset(seed=0)
    for seed in range(3):
        observation, info = env.reset(seed=seed)
        assert observation == pytest.approx(expected, rel=1e-6)
        assert info.keys() == expected_info.keys()
        for name, value in info.items():
            assert value == pytest.approx(expected_info[name], rel=1e-6)


def test_a_reset_tells_of_hidden_demand_only_what_the_sensors_read():
    env = make("NineNode", elasticity=0.3, **MODEL_ERROR)
    known = make("NineNode", elasticity=0.3, blind=True)
    assert env.observation_space == known.observation_space
    assert env.unwrapped.max_toll == known.unwrapped.max_toll
    observation, info = env.reset(seed=0)
    seen, network = env.unwrapped.read_observation(observation), env.unwrapped.network
    usual, unread = tollgym.equilibrium(network, 1).flows, seen.flows == 0
    assert unread.sum() == 9
    assert info["flows"] == pytest.approx(seen.flows)
    assert info["trips"] == pytest.approx(list(network.demand.values()))
    assumed = (usual * network.latency(usual))[unread].sum()
    assert info["travel_time"] == pytest.approx(seen.flows @ seen.latencies + assumed)


@pytest.mark.parametrize("name", ["marginal", "delta", "cautious", "speed-bands"])
def test_a_feedback_rule_holds_statics_toll_where_it_sees_nothing(name):
    env = make("FiveNode", sensors=[0, 4], initial="uniform")
    tolls = series(play(env, tollgym.make_policy(name, env), days=20)[1:], "tolls")
    gap = abs(tolls - tollgym.make_policy("static", env).tolls).max(axis=0)
    assert np.flatnonzero(gap > 1e-6).tolist() == [0, 4]


def test_cautious_is_delta_tolling_from_statics_tolls_with_the_power_as_its_gain():
    env = make("NineNode", blind={"noise": 0}, max_toll=100)
    days = play(env, tollgym.make_policy("cautious", env), days=30)
    expected, network = tollgym.make_policy("static", env).tolls, env.unwrapped.network
    for day in days[1:]:
        assert day["tolls"] == pytest.approx(expected, abs=1e-4)
        delays = env.unwrapped.read_observation(day["observation"]).latencies - network.latency(0)
        expected = np.maximum(expected + 0.01 * (4 * delays - expected), 0)


def test_memory_and_sensors_can_change_between_episodes():
    env, other = make("NineNode"), make("NineNode", memory=0.5, sensors=[1])
    env.reset(options={"memory": 0.5, "sensors": [1]})
    env.unwrapped.configure(eta=(0.0, 0.1))
    assert np.array_equal(*(series(play(e, days=5), "observation") for e in (env, other)))


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"memory": 1}, "below 1"),
        ({"memory": -0.1}, "memory"),
        ({"memory": (0.6, 0.2)}, "order"),
        ({"sensors": 30}, "share"),
        ({"sensors": [18]}, "from 0 to 17"),
        ({"sensors": True}, "sensors"),
        ({"blind": {"slope": -1}}, "slope"),
    ],
)
def test_a_bad_setting_is_named(keywords, words):
    with pytest.raises(tollgym.InputError, match=words):
        make("NineNode", **keywords)


def test_the_flags_reach_the_environment():
    flags = ["--memory", "0.1,0.5", "--blind", '{"demand": 0.2}', "--review-days", 2]
    flags += ["--policies", "cautious", "--max-episode-steps", 3, "--episodes", 2, "--json"]
    for sensors, expected in (("0.2", [2, 8, 10, 14]), ("3,1", [1, 3])):
        printed = json.loads(cli("compare", "NineNode-v0", *flags, "--sensors", sensors).stdout)
        keywords = printed["environment"]
        assert (keywords["memory"], keywords["blind"]["demand"]) == ([0.1, 0.5], 0.2)
        assert (keywords["sensors"], printed["days"]) == (expected, 6)
