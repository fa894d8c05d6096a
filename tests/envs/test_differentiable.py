import gymnasium as gym
import numpy as np
import pytest
import torch

import tollgym
from helpers import EVERY_KEYWORD, EVERYTHING, MODEL_ERROR, PERIODS, PRICED, TASK_IDS, make

DAYS = 20


def feedback_return(env, weights, days=DAYS):
    """The summed reward of a linear policy, and a little of the last observation."""
    observations, _ = env.reset(seed=5)
    total, start = 0.0, -0.7 if env.parts[0]._model.action_mode == "level" else 0.15
    for _ in range(days):
        actions = start + 0.4 * torch.tanh(observations @ weights)
        observations, rewards, *_ = env.step(actions)
        total = total + rewards.sum()
    return total + observations.square().sum()


@pytest.mark.parametrize("num_envs", [1, 11])
@pytest.mark.parametrize(
    ("target", "keywords"),
    [
        ("FiveNode-v0", {}),
        ("NineNodeRogue-v0", {"action_mode": "change"}),
        ("NineNodeBlind-v0", {"action_mode": "residual"}),
        ("NineNode-v0", EVERY_KEYWORD | {"max_change": 0.03}),
        ("NineNode-v0", EVERYTHING | {"max_change": 0.03}),
        ("NineNode-v0", PRICED | MODEL_ERROR | {"action_mode": "residual"}),
        ("NineNodeShocks-v0", PERIODS | {"action_mode": "offset"}),
        (["Braess-v0", "NineNodeRoadworks-v0"], {}),
    ],
)
def test_gradients_through_a_feedback_policy_match_finite_differences(target, keywords, num_envs):
    env = tollgym.DifferentiableEnv(target, num_envs, dtype=torch.float64, **keywords)
    shape = (*env.single_observation_space.shape, *env.single_action_space.shape)
    random = np.random.default_rng(0)
    weights = torch.tensor(random.normal(0, 0.1, shape), requires_grad=True)
    feedback_return(env, weights).backward()
    for _ in range(2):
        step = torch.tensor(random.normal(0, 1e-7, shape))
        with torch.no_grad():
            up, down = (feedback_return(env, weights + move) for move in (step, -step))
        assert float((weights.grad * step).sum()) == pytest.approx(float(up - down) / 2, rel=1e-5)


@pytest.mark.parametrize("task", TASK_IDS)
def test_its_trajectories_equal_make_vecs_across_a_reset(task):
    ours = tollgym.DifferentiableEnv(task, 3, max_episode_steps=6)
    theirs = gym.make_vec(task, 3, max_episode_steps=6)
    np.testing.assert_array_equal(ours.reset(seed=2)[0], theirs.reset(seed=2)[0])
    theirs.action_space.seed(0)
    for _ in range(10):
        actions = theirs.action_space.sample()
        *found, info = ours.step(torch.tensor(actions))
        observations, rewards, *ends, expected_info = theirs.step(actions)
        for one, other in zip(found, (observations, rewards.astype("f4"), *ends), strict=True):
            np.testing.assert_array_equal(one, other)
        np.testing.assert_array_equal(info["flows"], expected_info["flows"])


def test_networks_side_by_side_each_run_as_they_would_alone():
    tasks = ["NineNodeRoadworks-v0", make("FiveNode", tollable=[3, 1])]
    both = tollgym.DifferentiableEnv(tasks, 2)
    alone = [tollgym.DifferentiableEnv(task, 2) for task in tasks]
    for env, seed in zip((both, *alone), (7, 7, 9), strict=True):
        env.reset(seed=seed)
    actions = torch.linspace(-1, 0, 40).reshape(2, 20)
    for _ in range(5):
        observations, rewards, *_ = both.step(actions)
        first, second = alone[0].step(actions[:, :18]), alone[1].step(actions[:, 18:])
    blocks = observations.reshape(2, 8, 27)
    assert torch.equal(blocks[..., :18].flatten(1), first[0])
    assert torch.equal(blocks[:, :3, 18:].flatten(1), second[0])
    assert torch.equal(rewards, torch.stack([first[1], second[1]], dim=1))
    with pytest.raises(tollgym.InputError, match="several networks"):
        _ = both.network


def test_detach_cuts_the_history_and_threads_change_nothing():
    gradients = []
    for threads in (1, 2):
        env = tollgym.DifferentiableEnv("NineNodeBlind-v0", 20, num_threads=threads)
        env.reset(seed=0)
        actions = torch.full((6, 20, 18), -0.8, requires_grad=True)
        for day in range(6):
            reward = env.step(actions[day])[1]
            if day == 1:
                env.detach()
        reward.sum().backward()
        gradients.append(actions.grad)
    assert torch.equal(*gradients)
    assert gradients[0].flatten(1).any(dim=1).tolist() == [False, False, True, True, True, False]


def test_bad_input_is_refused_and_changes_nothing():
    env = tollgym.DifferentiableEnv(["FiveNode-v0", "Braess-v0"])
    with pytest.raises(gym.error.ResetNeeded):
        env.step(torch.zeros(1, 14))
    env.reset(seed=0)
    for bad in (torch.zeros(14), torch.tensor([[0.0] * 13 + [np.nan]]), "abc"):
        with pytest.raises(tollgym.InputError, match="action"):
            env.step(bad)
    assert not env.parts[0]._batch.days().any()
    for keywords in ({"target": []}, {"target": "FiveNode-v0", "dtype": torch.int64}):
        with pytest.raises(tollgym.InputError, match=r"target|dtype"):
            tollgym.DifferentiableEnv(**keywords)
