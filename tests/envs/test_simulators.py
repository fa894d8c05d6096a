"""The keyword `simulator`, in every kind of environment."""

import copy
import pickle
import threading
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from stable_baselines3.common.env_util import make_vec_env

import tollgym
from helpers import PERIODS, PRICED, make, play, series
from simulators import Counted, OwnDay
from tollgym import InputError

TASK = "tollgym/NineNode-v0"
OWN_DAY = partial(OwnDay, beta=1.0)
NOISE = {"time": 0, "capacity": 0, "power": 0, "beta": 0, "noise": 0.1}


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"action_mode": "change", "tollable": [4, 0, 2]},
        {"action_mode": "residual", "max_change": 0.1},
        {"action_mode": "offset", "sensors": 0.5},
        {"action_mode": "residual", "blind": NOISE, "review_days": 2},
        PRICED | {"action_mode": "residual", "sensors": [0, 2, 4]},
        PERIODS | {"period_beta": 0},
    ],
    ids=lambda keywords: "-".join(keywords),
)
def test_a_simulator_of_our_own_day_gives_what_the_environment_gives(keywords):
    own = make("NineNode", objective="travel_time", reward="saving", **keywords)
    simulated = make("NineNode", objective="travel_time", simulator=OWN_DAY, **keywords)
    assert (own.observation_space, own.action_space) == (
        simulated.observation_space,
        simulated.action_space,
    )
    expected, found = play(own, seed=3, days=12), play(simulated, seed=3, days=12)
    assert expected[-1].keys() == found[-1].keys()
    for key in {*expected[-1]} - {"social_cost", "state"}:
        np.testing.assert_allclose(series(found, key), series(expected, key), 1e-6, 1e-9, True, key)


def test_the_reward_is_the_time_saved_over_the_nominal_saving_whatever_blind_says(counted):
    network, tolls = tollgym.load_network("braess"), np.arange(5.0)
    env = make("Braess", simulator=Counted, blind=True, memory=0.5, max_toll=8)
    env.reset(seed=4)
    _, reward, _, _, info = env.step(env.unwrapped.tolls_to_action(tolls))
    times = []
    for posted in (0 * tolls, tolls):
        (alone := Counted(network)).reset(4)
        times.append(np.dot(*alone.step(posted)))
    # All three routes cost 92 without tolls, and at the optimum the two outer ones cost 83.
    assert reward == pytest.approx((times[0] - times[1]) / (6 * 92 - 6 * 83))
    assert [info["travel_time"], info["social_cost"]] == pytest.approx([times[1]] * 2)
    assert info["revenue"] == pytest.approx(info["flows"] @ tolls)


def test_a_third_entry_is_the_days_travel_time():
    class Queueing(Counted):
        def day(self, tolls):
            return *super().day(tolls), 1000 + self.today

    infos = play(make("Braess", simulator=Queueing), days=2)
    assert series(infos, "travel_time").tolist() == [1000, 1001, 1002]


def singles(actions):
    """The observations and rewards of two single environments with the seeds 5 and 6."""
    envs = [make("NineNode", simulator=Counted) for _ in range(2)]
    for seed, env in enumerate(envs, 5):
        env.reset(seed=seed)
    steps = [[env.step(a)[:2] for env, a in zip(envs, row, strict=True)] for row in actions]
    for env in envs:
        env.close()
    return [np.array([[step[part] for step in row] for row in steps]) for part in (0, 1)]


VECTORS = {
    mode: partial(gym.make_vec, TASK, 2, mode, max_episode_steps=4)
    for mode in ("vector_entry_point", "sync", "async")
} | {
    "make_vec_env": lambda **own: make_vec_env(TASK, 2, env_kwargs=own | {"max_episode_steps": 4}),
    "SB3VecEnv": partial(tollgym.SB3VecEnv, TASK, 2, max_episode_steps=4),
}


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("kind", VECTORS)
def test_a_vector_equals_single_environments_and_closes_its_simulators(kind, counted):
    actions = np.random.default_rng(0).uniform(-1, 1, (7, 2, 18)).astype(np.float32)
    expected, envs = singles(actions[:3]), VECTORS[kind](simulator=lambda net: Counted(net))
    if isinstance(envs, gym.vector.VectorEnv):
        envs.reset(seed=5)
    else:
        envs.seed(5)
        envs.reset()
    steps = [envs.step(row) for row in actions]  # and so through an automatic reset
    for part in (0, 1):
        np.testing.assert_allclose([step[part] for step in steps[:3]], expected[part], 1e-6)
    assert len(counted.running) == (0 if kind == "async" else 4)
    assert tollgym.evaluate(envs, "none", episodes=1).days == 4
    envs.close()
    assert not counted.running


def test_the_agents_of_a_parallel_environment_share_the_simulator(counted):
    env, actions = tollgym.ParallelTollEnv(TASK, simulator=Counted), np.zeros((1, 2, 18))
    env.reset(seed=5)
    rewards = env.step({agent: [0.0] for agent in env.agents})[1]
    observations, expected = singles(actions)
    assert rewards["link_0"] == expected[0, 0]
    np.testing.assert_array_equal(env.state(), observations[0, 0])
    env.close()
    assert not counted.running


def test_a_seed_reaches_the_simulator_and_its_twin_and_always_fits_32_bits(counted):
    env = make("Braess", simulator=Counted)
    for seed in (7, None, 2**62):
        env.reset(seed=seed)
    assert counted.seeds[::2] == counted.seeds[1::2]
    assert (counted.seeds[0], len(set(counted.seeds)), max(counted.seeds) < 2**32) == (7, 3, True)
    gym.make_vec(TASK, 2, simulator=Counted).reset(seed=np.array([1, 2]))
    assert counted.seeds[-4:] == [1, 1, 2, 2]


def test_configure_keeps_the_simulator_and_closes_the_old_ones(counted):
    env = make("Braess", simulator=Counted)
    env.reset(seed=0)
    old = set(counted.running)
    observation, _ = env.reset(seed=0, options={"sensors": [1]})
    assert np.flatnonzero(observation[:5]).tolist() == [1]
    assert (len(counted.running), old & counted.running) == (2, set())
    for refused in ({"shocks": True}, {"reward": "share"}, {"simulator": None}):
        with pytest.raises(InputError, match="simulator"):
            env.unwrapped.configure(**refused)


def test_rendering_shows_the_simulators_day():
    env = make("Braess", simulator=Counted, render_mode="ansi")
    flows = env.reset(seed=0)[1]["flows"]
    assert f"{flows[0]:.5g}" in env.render()
    env = make("Braess", simulator=Counted, render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(env.action_space.high)
    assert (before != env.render()).any()


def test_a_named_simulator_leaves_the_spec_as_json():
    spec = make("Braess", simulator="simulators:Counted").spec
    assert play(gym.make(EnvSpec.from_json(spec.to_json())), days=1)[1]["revenue"] > 0
    with pytest.raises(InputError, match="module:attribute"):
        make("Braess", simulator=Counted).spec.to_json()


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_starts_simulators_of_its_own(duplicate):
    def with_a_lock(network):
        (simulator := Counted(network)).lock = threading.Lock()
        return simulator

    env = tollgym.TollEnv("braess", simulator=with_a_lock)
    observation, _ = env.reset(seed=1)
    other = duplicate(env)
    with pytest.raises(ResetNeeded, match="copy"):
        other.step(other.action_space.low)
    np.testing.assert_array_equal(other.reset(seed=1)[0], observation)


ONES = np.ones(5)


@pytest.mark.parametrize("day", [0, 2])
@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((ONES[:4], ONES), r"one flow for each of the 5 links; got shape \(4,\)"),
        ((ONES, ONES[None]), r"one latency for each of the 5 links; got shape \(1, 5\)"),
        (([1, 1, np.nan, 1, 1], ONES), r"the flow of link 3 → 2 \(2\) .* got nan"),
        (([1, -2, 1, 1, 1], ONES), r"the flow of link 1 → 4 \(1\) .* got -2"),
        ((ONES, [1, 1, 1, 1, np.inf]), r"the latency of link 4 → 2 \(4\) .* got inf"),
        ((ONES, ONES, -1), "the travel time must be finite and at least 0"),
        ((ONES, ONES, {}), "each travel time must be a number"),
        (None, r"a day must be \(flows, latencies\)"),
        (OSError("lost the server"), "it raised OSError: lost the server"),
    ],
)
def test_a_bad_day_is_named_and_closes_the_simulators(answer, cause, day, counted):
    class Failing(Counted):
        def day(self, tolls):
            if self.today == day and isinstance(answer, Exception):
                raise answer
            return answer if self.today == day else super().day(tolls)

    env = tollgym.TollEnv("braess", simulator=Failing)
    for run in (partial(play, env), partial(tollgym.evaluate, env, "none")):
        with pytest.raises(InputError, match=f"Failing, on day {day}: .*{cause}") as raised:
            run()
        assert not counted.running
        assert raised.value.__cause__ is answer or not isinstance(answer, Exception)
    with pytest.raises(ResetNeeded):
        env.step(env.action_space.low)


def test_a_bad_action_leaves_the_simulator_running(counted):
    env = make("Braess", simulator=Counted)
    env.reset(seed=0)
    with pytest.raises(InputError, match="action"):
        env.step([np.nan] * 5)
    assert (len(counted.running), counted.calls["step"]) == (2, 0)


def test_what_is_not_a_simulator_is_refused():
    one = Counted(tollgym.load_network("braess"))
    for simulator, cause in [
        (one, "Pass its class"),
        ("uxsim", "module:attribute"),
        ("simulators:Missing", "no attribute"),
        (lambda network: one, "same object twice"),
        (lambda network: None, "no method reset"),
        (lambda: one, "raised TypeError"),
    ]:
        with pytest.raises(InputError, match=cause):
            make("Braess", simulator=simulator).reset(seed=0)


def test_what_needs_our_own_day_is_refused_before_any_day_is_played(counted):
    env = make("Braess", simulator=Counted)
    for refused in (
        lambda: tollgym.make_policy("planner", env),
        lambda: tollgym.evaluate(env, ["static", "planner"]),
        lambda: tollgym.evaluate(env, "static", who_pays=True),
        lambda: tollgym.DifferentiableEnv("tollgym/Braess-v0", simulator=Counted),
        lambda: tollgym.cost_gradient(env, np.zeros((3, 5))),
        lambda: env.unwrapped.shares,
        lambda: env.unwrapped.arc_flows,
        lambda: make("NineNodeShocks", simulator=Counted),
        lambda: make("Braess", simulator=Counted, **PERIODS),
    ):
        with pytest.raises(InputError, match="simulator"):
            refused()
    assert not counted.calls


@pytest.mark.parametrize("head_start", [0, 1])
def test_a_vector_ignores_the_step_after_the_end_as_gymnasiums_own_does(head_start, counted):
    days, found = [], []
    for mode in ("sync", "vector_entry_point"):
        counted.forget()
        envs = gym.make_vec("tollgym/Braess-v0", 2, mode, max_episode_steps=3, simulator=counted)
        envs.reset(seed=0)
        actions, ended = np.zeros((2, 5)), np.zeros(2, bool)
        if head_start:
            envs.step(actions)
            envs.reset(seed=[None, 7], options={"reset_mask": np.array([False, True])})
        for _ in range(5):
            observations, _, _, ended, _ = envs.step(np.where(ended[:, None], np.nan, actions))
        days.append(counted.calls["step"])
        found.append(observations)
    assert days == [2 * 2 * (4 + head_start)] * 2  # each of two environments has a twin
    np.testing.assert_array_equal(*found)
