"""A policy's signature says how it is called, and any other form is refused."""

import gymnasium as gym
import numpy as np
import pytest

import tollgym


def score(policy, target="NineNode-v0", **how):
    return tollgym.evaluate(target, {"it": policy}, episodes=2, max_episode_steps=8, **how)["it"]


def with_predict(predict):
    return type("Mine", (), {"predict": predict})()


def rule(observation):
    return observation[:18] / 4 - 1


class Offline:
    def predict(self, batch):
        assert batch.ndim == 2
        return batch[:, :18] / 4 - 1


@pytest.mark.parametrize(
    "wrappers", [None, lambda env: gym.vector.SyncVectorEnv([lambda: env])], ids=["one", "vector"]
)
def test_every_form_of_one_rule_has_the_same_score(wrappers):
    def exploring(self, batch, deterministic=False):
        return batch[:, :18] / 4 - deterministic

    def as_in_sb3(self, observation, state=None, episode_start=None, deterministic=True):
        assert observation.ndim == (2 if wrappers else 1)
        return observation[..., :18] / 4 - 1, state

    expected = score(rule).score
    assert expected != 0
    for policy in (rule, Offline(), with_predict(exploring), with_predict(as_in_sb3)):
        assert score(policy, wrappers=wrappers).score == expected


def test_a_batch_may_hold_dictionaries_or_the_agents_of_a_parallel_environment():
    def named(env):
        space = gym.spaces.Dict(links=env.observation_space)
        return gym.wrappers.TransformObservation(env, lambda seen: {"links": seen}, space)

    by_name = with_predict(lambda self, batch: batch["links"][:, :18] / 4 - 1)
    by_link, agents = with_predict(lambda self, batch: batch[:, 0] / 4 - 1), "NineNode-v0"
    assert score(by_name, wrappers=named).score == score(rule).score
    assert score(by_link, tollgym.ParallelTollEnv(agents)).score == score(rule).score


@pytest.mark.parametrize(
    "policy",
    [
        3,
        {},
        Offline().predict,
        lambda batch: batch[:, :18],
        lambda observation: np.zeros((2, 9)),
        with_predict(lambda self: 0),
        with_predict(lambda self, observation, state=None: (rule(observation), state)),
        with_predict(lambda self, observation: rule(observation)),
        with_predict(lambda self, batch: (batch[:, :18], None)),
        with_predict(lambda self, batch, **_: (batch[:, :18], None)),
    ],
)
def test_any_other_form_is_refused_with_a_list_of_the_forms(policy):
    with pytest.raises(tollgym.InputError, match=r"one observation to one action.*takes a batch"):
        score(policy)


def test_a_policys_own_error_is_not_taken_for_a_wrong_form():
    def predict(self, observation, **_):
        calls.append(observation)
        raise KeyError("mine")

    calls = []
    with pytest.raises(KeyError, match="mine"):
        score(with_predict(predict))
    assert len(calls) == 1
