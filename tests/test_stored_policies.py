"""Policies that were stored or shipped with the release 1ac4a04 score as they did then."""

from pathlib import Path

import pytest

import tollgym

STORED = Path(__file__).parent / "data" / "version-2"


@pytest.mark.parametrize(
    ("task", "policy", "score"),
    [
        ("NineNodeBlind-v0", STORED / "graph-policy.zip", 0.8389223789679694),
        ("NineNodeBlind-v0", STORED / "interrupted", 0.876111747908477),
        ("NineNodeBlind-v0", "ppo", 0.7724396080087195),
        ("NineNodeBlind-v0", "sac", 0.699654285647472),
        ("NineNodeRoadworks-v0", "graph", 0.8536161912269181),
        ("SiouxFallsCommute-v0", "graph", 0.3606326143434467),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_a_stored_policy_keeps_its_score(task, policy, score):
    how = {"episodes": 2, "max_episode_steps": 40, "allow_pickle": True}
    (result,) = tollgym.evaluate(task, policy, **how).policies
    assert result.score == pytest.approx(score, abs=1e-5)  # observations are float32


def test_stable_baselines3_loads_a_saved_graph_policy_and_learns_on():
    from stable_baselines3 import PPO

    model = PPO.load(STORED / "graph-policy.zip", tollgym.SB3VecEnv("NineNodeBlind-v0", 4))
    assert model.learn(256, reset_num_timesteps=False).num_timesteps == 1024 + 256
