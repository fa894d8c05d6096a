import copy
import json
import math
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_sb3_env
from stable_baselines3.common.env_util import make_vec_env

import tollgym
from helpers import (
    EVERY_FEATURE,
    EVERY_KEYWORD,
    EVERYTHING,
    TASK_IDS,
    make,
    play,
    run_python,
    series,
)
from tollgym.assignment import equilibria, wardrop
from tollgym.policies.controller import ConstantTolls


@pytest.mark.parametrize(
    ("task", "keywords"),
    [
        *((task, {}) for task in TASK_IDS),
        ("tollgym/Network-v0", {"network": "braess", **EVERY_FEATURE}),
        ("tollgym/NineNode-v0", EVERY_KEYWORD),
        ("tollgym/NineNode-v0", EVERYTHING),
        ("tollgym/FiveNode-v0", {"action_mode": "change"}),
        ("tollgym/FiveNode-v0", {"action_mode": "residual"}),
    ],
)
def test_both_libraries_checkers_pass_without_a_warning(task, keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(task, **keywords).unwrapped)
        check_sb3_env(gym.make(task, **keywords))


@pytest.mark.parametrize("task", TASK_IDS)
def test_a_spec_is_json_with_string_entry_points(task):
    spec = gym.spec(task)
    assert json.loads(spec.to_json())["kwargs"] == spec.kwargs
    assert isinstance(spec.entry_point, str)
    assert isinstance(spec.vector_entry_point, str)


@pytest.mark.parametrize(
    ("task", "roads"),
    [
        ("NineNodeGantries", "2-5 5-7 7-3 7-4"),
        ("SiouxFallsGantries", "6-8 10-11 10-15 10-16 10-17 11-14 13-24 14-15 21-24 22-23"),
    ],
)
def test_the_gantries_stand_where_the_manual_says(task, roads):
    env, links = make(task).unwrapped, [tuple(map(int, road.split("-"))) for road in roads.split()]
    expected = {*links, *(link[::-1] for link in links)} & set(env.network.links)
    assert {env.network.links[link] for link in env.tollable} == expected


@pytest.mark.parametrize(
    ("task", "reward"),
    [
        ("tollgym/FiveNode-v0", 0.322012594),
        ("tollgym/Braess-v0", 0.77244808),
        ("tollgym/NineNode-v0", -2.60475105),
        ("tollgym/SiouxFalls-v0", -19.2602468),
        ("tollgym/NineNodeGantries-v0", -1.85761036),
        ("tollgym/SiouxFallsGantries-v0", -4.10564484),
        ("tollgym/NineNodeShocks-v0", -2.48652909),
        ("tollgym/NineNodeBlind-v0", -4.41121491),
        ("tollgym/NineNodeRogue-v0", -2.78189411),
        ("tollgym/SiouxFallsCordon-v0", -0.167873967),
        ("tollgym/SiouxFallsUncertain-v0", -18.3025237),
    ],
)
def test_a_released_task_never_changes(task, reward):
    assert play(gym.make(task), days=30)[-1]["reward"] == pytest.approx(reward, rel=1e-6)


def test_a_fresh_worker_finds_the_task_and_loads_neither_torch_nor_matplotlib():
    code = """
import sys, gymnasium
env = gymnasium.make("tollgym:tollgym/FiveNode-v0", render_mode="rgb_array")
env.reset(); env.step(env.action_space.sample())
import tollgym
tollgym.evaluate(policies=["ppo"], episodes=2)
print({"torch", "matplotlib"} & set(sys.modules))
"""
    assert run_python("-c", code).strip() == "set()"


def test_sb3s_make_vec_env_draws_nothing_until_asked():
    envs = make_vec_env("tollgym/FiveNode-v0", 2)
    envs.reset()
    assert envs.envs[0].unwrapped._renderer._figure is None


def test_an_action_first_moves_flows_two_observations_later():
    flows = []
    for action in (np.linspace(-1, 1, 9), -np.ones(9)):
        env = make()
        env.reset(seed=0)
        flows.append([env.step(action)[-1]["flows"] for _ in range(2)])
    np.testing.assert_array_equal(flows[0][0], flows[1][0])
    assert abs(flows[0][1] - flows[1][1]).max() > 1e-3


def test_an_episode_is_truncated_after_300_days_and_never_terminates():
    env = make()
    assert not env.reset(seed=0)[1]["tolls"].any()
    ends = [env.step(np.zeros(9))[2:4] for _ in range(300)]
    assert ends == [(False, False)] * 299 + [(False, True)]


@pytest.mark.parametrize("task", ["FiveNode", "Braess", "NineNode", "SiouxFalls"])
def test_the_reward_is_0_without_tolls_and_1_at_the_optimum(task):
    env = make(task)
    np.testing.assert_allclose(series(play(env, ConstantTolls(env)), "reward"), 0, atol=1e-8)
    optimum = tollgym.social_optimum(env.unwrapped.network, env.unwrapped.beta)
    assert play(env, ConstantTolls(env, optimum.tolls))[-1]["reward"] == pytest.approx(1, abs=1e-4)


def test_the_travel_time_objective_measures_against_wardrops_optimum():
    last = play(make("Braess", objective="travel_time"), days=9)[-1]
    assert last["reward"] == pytest.approx((552 - last["travel_time"]) / (552 - 498))


@pytest.mark.parametrize("constant", [0, 1])
def test_with_no_saving_the_reward_stays_finite_and_says_so(constant):
    network = tollgym.Network([(1, 2), (1, 2)], tollgym.Affine(constant, constant), {(1, 2): 1})
    with pytest.warns(tollgym.InputWarning, match="no saving"):
        env = make("Network", network=network)
    rewards = series(play(env, days=20), "reward")
    assert not env.unwrapped.has_saving
    assert (np.isfinite(rewards) & (rewards < 1e-9)).all()


def test_max_toll_is_one_and_a_half_optimal_tolls_rounded_up():
    tasks = ("FiveNode", "Braess", "NineNode")  # the largest are 1.06, 30.4 and 15.5
    assert [make(task).unwrapped.max_toll for task in tasks] == [2, 50, 30]


@pytest.mark.parametrize(
    ("mode", "expected"),
    [("level", lambda x: [2, 0, 1.5]), ("change", lambda x: [0.2, 0, 0.1]),
     ("residual", lambda x: [0.2 + 0.02 * 2 * x[0], 0, 0.1 + 0.02 * x[2]])],
)  # fmt: skip
def test_action_modes_clip_and_post_what_the_manual_says(mode, expected):
    env = make(action_mode=mode, tollable=[0, 1, 2])
    flows = env.reset(seed=0)[1]["flows"]
    tolls = env.step([7.0, -1.0, 0.5])[-1]["tolls"][:3]
    np.testing.assert_allclose(tolls, expected(flows))
    wanted = tolls * 0.9 + 0.05
    posted = env.step(env.unwrapped.tolls_to_action(wanted))[-1]["tolls"][:3]
    np.testing.assert_allclose(posted, wanted, atol=1e-6)


def test_a_change_of_toll_cannot_be_worked_out_before_there_is_a_today():
    with pytest.raises(tollgym.InputError, match="has not been reset"):
        make(action_mode="change").unwrapped.tolls_to_action(np.zeros(9))


def test_the_observation_shows_the_days_flows_latencies_and_tolls():
    env = make("NineNode")
    last = play(env, days=5)[-1]
    seen = env.unwrapped.read_observation(last["observation"])
    expected = last["flows"], env.unwrapped.network.latency(last["flows"]), last["tolls"]
    np.testing.assert_allclose((seen.flows, seen.latencies, seen.tolls), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "action",
    [[0, math.nan, 0], [math.inf, 0, 0], [0, 0], [[0, 0, 0]], 0.0, "abc", None, [0, [0], 0]],
)
def test_a_bad_action_raises_and_leaves_the_state_untouched(action):
    env = make(**EVERY_FEATURE)
    play(env, days=2)
    twin = copy.deepcopy(env)
    with pytest.raises(tollgym.InputError, match="action"):
        env.step(action)
    for _ in range(8):
        np.testing.assert_array_equal(env.step([0, 0, 0])[0], twin.step([0, 0, 0])[0])


def test_any_kind_of_action_is_accepted_and_never_written_to():
    values = np.arange(-4, 5) / 2
    read_only = values.astype(np.float32)
    read_only.flags.writeable = False
    tolls = []
    for action in (
        values,
        read_only,
        np.repeat(values, 2)[::2],
        values.tolist(),
        values.astype(">f8"),
    ):
        env = make().unwrapped
        env.reset(seed=0)
        tolls.append(env.step(action)[-1]["tolls"])
        np.testing.assert_array_equal(action, np.arange(-4, 5) / 2)
    assert not np.ptp(tolls, axis=0).any()


def test_nothing_that_is_returned_is_a_buffer_of_the_environment():
    env, twin = make().unwrapped, make().unwrapped
    results, expected = [env.reset(seed=0)], [twin.reset(seed=0)]
    for _ in range(3):
        observation, info = results[-1][0], results[-1][-1]
        for array in (observation, info["flows"], info["tolls"], env.shares, env.arc_flows):
            array[:] = -7
        results.append(env.step(np.zeros(9)))
        expected.append(twin.step(np.zeros(9)))
        assert (observation == -7).all()
        assert (info["flows"] == -7).all()
        np.testing.assert_array_equal(results[-1][0], expected[-1][0])


def test_types_are_pythons_own_and_never_vary():
    env = make("NineNodeBlind")
    infos = [env.reset(seed=0)[1]]
    _, *flags, info = env.step(np.zeros(18))
    assert list(map(type, flags)) == [float, bool, bool]
    for each in (*infos, info):
        assert list(map(type, each.values())) == [np.ndarray, np.ndarray, float, float, float]
        assert each["flows"].dtype == each["tolls"].dtype == np.float64


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("keywords", [{"render_mode": "rgb_array"}, EVERY_FEATURE])
def test_a_copy_taken_mid_episode_goes_on_identically(clone, keywords):
    env = make("NineNode", **keywords).unwrapped
    play(env, days=7)
    env.render()
    twin, action = clone(env), np.zeros(env.action_space.shape)

    def go_on(which):
        return [
            *(which.step(action)[0] for _ in range(20)),
            which.reset()[0],
            which.step(action)[0],
        ]

    np.testing.assert_array_equal(go_on(twin), go_on(env))


def test_a_second_environment_on_a_network_solves_nothing(monkeypatch):
    make("Network", network=tollgym.grid_network(6), objective="travel_time")
    for module, solver in ((equilibria, "solve_logit"), (wardrop, "solve_wardrop")):
        monkeypatch.setattr(module, solver, None)
    monkeypatch.setattr("tollgym.assignment.codag._build", None)
    env = make("Network", network=tollgym.grid_network(6), objective="travel_time")
    assert env.reset()[1]["travel_time"] > 0


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"beta": 0}, "beta must be"),
        ({"beta": math.inf}, "beta must be a finite"),
        ({"eta": (0.2, 0.1)}, "eta must be .* in that order"),
        ({"eta": (-0.1, 0.1)}, "eta"),
        ({"eta": (0, 0.5), "update_rate": 3}, "may not exceed 1; got 0.5 × 3"),
        ({"update_rate": [1, 2]}, "one for each of the CoDAG's 7 nodes"),
        ({"tollable": [9]}, "from 0 to 8.*; got 9"),
        ({"tollable": [1, 1]}, "link 1 more than once"),
        ({"tollable": [True] * 9}, "link indices"),
        ({"tollable": []}, "at least one"),
        ({"max_toll": -1}, "max_toll"),
        ({"initial": "zero"}, "unknown initial"),
        ({"objective": "revenue"}, "unknown objective"),
        ({"action_mode": "delta"}, "unknown action_mode"),
        ({"betta": 1}, "Did you mean 'beta'"),
        ({"network": "fivenode"}, "Did you mean 'five-node'"),
        ({"network": None}, "network is missing"),
    ],
)
def test_a_bad_keyword_is_named(keywords, message):
    with pytest.raises(tollgym.InputError, match=message):
        make(**keywords)


def test_a_name_cannot_reorder_or_break_a_rendered_row():
    name = "\u202eone\ntwo"
    network = tollgym.Network([(name, "b")] * 2, tollgym.Affine([1, 2], 1), {(name, "b"): 3})
    env = tollgym.TollEnv(network, render_mode="ansi")
    env.reset(seed=0)
    assert env.render().splitlines()[2].startswith(r"\u202eone\ntwo -> b")
