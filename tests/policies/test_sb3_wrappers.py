import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import tollgym
from rounding import same_score
from tollgym.policies.agent import graph_agent
from tollgym.policies.graph.network import without_hidden_state
from tollgym.policies.graph.torch_ops import as_arrays

TASK = "tollgym/NineNodeRoadworks-v0"
BLIND = "tollgym/NineNodeBlind-v0"


def batch(kind, size, days=3):
    if kind == "native":
        return tollgym.SB3VecEnv(BLIND, size, max_episode_steps=days)
    return DummyVecEnv([lambda: gym.make(BLIND, max_episode_steps=days)] * size)


def actions_for(envs, levels):
    return np.outer(levels, np.ones(envs.action_space.shape)).astype(np.float32)


@pytest.mark.parametrize("seed", [None, 5])
@pytest.mark.parametrize("kind", ["native", "dummy"])
def test_a_group_shares_every_episode_and_the_leftover_joins_the_last(kind, seed):
    envs = tollgym.SharedEpisodes(batch(kind, 5), 2)
    if seed:
        envs.seed(seed)
    for _ in range(2):
        envs.reset()
        for _ in range(7):  # through two automatic resets
            observations, rewards, *_ = envs.step(actions_for(envs, [-0.9] * 5))
            _, kinds = np.unique(observations, axis=0, return_inverse=True)
            assert kinds[0] == kinds[1] != kinds[2] == kinds[3] == kinds[4]
            np.testing.assert_allclose(rewards, 0, atol=1e-6)


def test_a_shared_reward_is_the_plain_one_less_its_groups_mean():
    shared, levels = tollgym.SharedEpisodes(batch("native", 2)), [-0.9, -0.5]
    shared.seed(3)
    shared.reset()
    rewards = [shared.step(actions_for(shared, levels))[1] for _ in range(3)][-1]
    plain = []
    for level in levels:
        env = gym.make(BLIND)
        env.reset(seed=3)
        plain.append([env.step(actions_for(env, [level])[0])[1] for _ in range(3)][-1])
    assert abs(plain[0] - plain[1]) > 1e-3
    np.testing.assert_allclose(rewards, plain - np.mean(plain), atol=1e-5)


def test_features_start_afresh_with_each_episode_and_the_last_observation_has_them():
    short, long = (tollgym.LinkFeatures(batch("native", 2, days)) for days in (3, 4))
    for envs in (short, long):
        envs.seed(0)
        envs.reset()
    for _ in range(3):
        first, _, ended, infos = short.step(actions_for(short, [-0.9, -0.5]))
        going_on = long.step(actions_for(long, [-0.9, -0.5]))[0]
    assert ended.all()
    np.testing.assert_array_equal([info["terminal_observation"] for info in infos], going_on)
    fresh = tollgym.LinkFeatures(batch("native", 2))
    fresh.seed(0)
    fresh.reset()
    np.testing.assert_array_equal(fresh.reset(), first)


def test_a_model_behind_both_wrappers_scores_as_its_exported_weights_do():
    plain = tollgym.SB3VecEnv(TASK, 4, seed=2**40, review_days=5, max_episode_steps=10)
    envs = VecNormalize(tollgym.LinkFeatures(tollgym.SharedEpisodes(plain)), norm_obs=False)
    keywords = {"n_steps": 10, "batch_size": 20, "learning_rate": 0.01, "seed": 0, "device": "cpu"}
    model = PPO(
        tollgym.GraphPolicy, envs, policy_kwargs=tollgym.GraphPolicy.keywords(envs), **keywords
    ).learn(80)
    weights = without_hidden_state(as_arrays(model.policy.mlp_extractor.weights))
    policies = {"model": model, "exported": graph_agent(weights, True), "static": "static"}
    scores = tollgym.evaluate(TASK, policies, episodes=5, max_episode_steps=40)
    assert abs(scores["model"].score - scores["static"].score) > 1e-3
    assert scores["model"].score == same_score(scores["exported"].score)


def test_a_dense_model_behind_shared_episodes_is_scored_without_them():
    envs = tollgym.SharedEpisodes(tollgym.SB3VecEnv(BLIND, 2, action_mode="offset"))
    model = PPO("MlpPolicy", envs, n_steps=8, batch_size=16, device="cpu", seed=0)
    scores = tollgym.evaluate(BLIND, [model, "static"], episodes=3, max_episode_steps=20)
    assert scores.policies[0].score == pytest.approx(scores["static"].score, abs=0.02)


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (lambda: tollgym.LinkFeatures(gym.make(BLIND)), "wraps a VecEnv"),
        (lambda: tollgym.LinkFeatures(VecNormalize(batch("native", 2))), "own observations"),
        (lambda: tollgym.LinkFeatures(tollgym.LinkFeatures(batch("native", 2))), "own observ"),
        (lambda: tollgym.SharedEpisodes(batch("native", 1)), "two or more"),
        (lambda: tollgym.SharedEpisodes(batch("native", 2), 1), "group"),
    ],
)
def test_the_wrappers_say_what_they_need(wrap, message):
    with pytest.raises(tollgym.InputError, match=message):
        wrap()
