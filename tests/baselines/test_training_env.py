import numpy as np
import pytest

from tollgym.tasks.keywords import make_model
from tollgym_baselines.recipe import recipe
from tollgym_baselines.training_env import TrainingEnv

SIZE = 11  # a whole group that shares a twin, and part of another


def paired_rewards(action, **keywords):
    """Rewards by step and environment, through the ends of two episodes."""
    overrides = {"action_mode": "residual", "num_envs": SIZE, "episode_steps": 4, "paired": True}
    model = make_model("five-node", action_mode="residual", **keywords)
    env = TrainingEnv(model, recipe("sac", None, overrides))
    env.seed(0)
    env.reset()
    actions = np.full((SIZE, *env.action_space.shape), action)
    return np.array([env.step(actions)[1] for _ in range(10)])


@pytest.mark.parametrize("keywords", [{}, {"shocks": True}, {"initial": "random"}])
def test_marginal_pricing_saves_nothing_over_its_twin(keywords):
    np.testing.assert_allclose(paired_rewards(0.0, **keywords), 0, atol=1e-9)
    assert np.abs(paired_rewards(0.5, **keywords)).max(axis=0).min() > 1e-3


@pytest.mark.parametrize(("keywords", "episodes"), [({}, 2), ({"shocks": True}, SIZE)])
def test_episodes_are_shared_only_where_they_are_nearly_alike(keywords, episodes):
    assert len(np.unique(paired_rewards(0.5, **keywords).round(6), axis=1).T) == episodes
