"""`tollgym.Controller`, the base of a user's policy with memory."""

import threading

import gymnasium as gym
import numpy as np
import pytest

import tollgym
from helpers import make

TASK, DAYS = "NineNodeBlind", 10


class Averaging(tollgym.Controller):
    """Its memory is a list that `__init__` makes, and it has no `reset`."""

    def __init__(self, env):
        super().__init__(env)
        self.seen = []

    def tolls(self, readings):
        self.seen.append(readings.latencies[self.tollable])
        return 0.02 * np.sum(self.seen, axis=0)


class Counting(tollgym.Controller):
    def reset(self):
        self.day = 0

    def tolls(self, readings):
        self.day += 1
        return np.full(len(self.tollable), 0.1 * self.day)


def test_each_episode_costs_what_it_does_by_hand():
    env, costs = make(TASK, tollable=[5, 2]).unwrapped, np.zeros(3)
    for seed in range(3):
        observation, total = env.reset(seed=seed)[0], 0.0
        for _ in range(DAYS):
            total += env.read_observation(observation).latencies[[5, 2]]
            observation, *_, info = env.step(env.tolls_to_action(0.02 * total))
            costs[seed] += info["social_cost"]
    result = tollgym.evaluate(env, [Averaging, Averaging(env)], episodes=3, max_episode_steps=DAYS)
    for row in result.policies:
        assert row.episode_costs == pytest.approx(costs)


@pytest.mark.parametrize("mode", ["level", "change", "residual"])
def test_it_plays_singly_and_in_a_batch_whose_episodes_start_apart(mode):
    env = make(TASK, action_mode=mode)
    policy, state, observation = Counting(env), None, env.reset(seed=0)[0]
    for _ in range(3):
        action, state = policy.predict(observation, state)
        observation, *_, info = env.step(action)
    assert info["tolls"] == pytest.approx(0.3, abs=1e-5)

    envs = gym.make_vec(f"tollgym/{TASK}-v0", 2, action_mode=mode)
    policy, state, observations = Counting(envs), None, envs.reset(seed=0)[0]
    for starts in ([True, True], [False, False], [False, True]):
        actions, state = policy.predict(observations, state, np.array(starts))
        observations, *_, infos = envs.step(actions)
    assert infos["tolls"][:, 0] == pytest.approx([0.3, 0.1], abs=1e-5)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"tolls": lambda self, readings: [1.0, 2.0]}, "tolls of the tollable links"),
        ({"tolls": lambda self, readings: np.full(18, np.nan)}, "tolls of the tollable links"),
        ({"__init__": lambda self, env: None}, r"super\(\).__init__\(env\)"),
    ],
)
def test_a_mistake_in_a_subclass_is_named(members, message):
    with pytest.raises(tollgym.InputError, match=message):
        tollgym.evaluate(f"{TASK}-v0", type("Mine", (Counting,), members), episodes=1)


def test_an_attribute_that_cannot_be_copied_is_named():
    policy = Counting(env := make(TASK))
    policy.lock = threading.Lock()
    with pytest.raises(tollgym.InputError, match=r"Make that attribute in reset\(\)"):
        policy.predict(env.reset(seed=0)[0])
