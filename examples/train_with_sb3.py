"""Beat constant tolls with stock PPO. The arguments are the number of steps and the task."""

import sys
from typing import Any

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import tollgym

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 700_000
task = sys.argv[2] if len(sys.argv) > 2 else "NineNodeRoadworks-v0"
keywords: dict[str, Any] = {"action_mode": "offset", "review_days": 5}
envs = tollgym.SB3VecEnv(task, 64, max_episode_steps=20, **keywords)
model = PPO(
    "MlpPolicy", VecNormalize(envs, gamma=0.7, clip_reward=5), gamma=0.7, gae_lambda=0.6,
    learning_rate=lambda left: 5e-4 * left, n_steps=40, batch_size=640, n_epochs=5,
    policy_kwargs={"log_std_init": -1.5}, seed=0, device="cpu",
).learn(steps)  # fmt: skip
scores = tollgym.evaluate(task, [model, "static"], episodes=64, max_episode_steps=60, **keywords)
for policy in scores.policies:
    print(f"{policy.name:8} {policy.score:.3f}")
