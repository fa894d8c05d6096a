"""Train PPO on generated towns, and score it on towns that it has not seen.

The arguments are the number of steps, and the number of towns to train on.
"""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import tollgym

steps, towns = (int(word) for word in sys.argv[1:] or (200_000, 200))
envs = tollgym.SB3VecEnv("towns", 64, seed=2**40, towns=towns, review_days=3, max_episode_steps=40)
scaled = VecNormalize(tollgym.SharedEpisodes(envs, 8), norm_obs=False, gamma=0.8, clip_reward=2)
model = PPO(
    tollgym.GraphPolicy, scaled, gamma=0.8, gae_lambda=0.85, learning_rate=lambda left: 3e-3 * left,
    n_steps=20, batch_size=320, n_epochs=2, seed=0, device="cpu",
).learn(steps)  # fmt: skip
print(tollgym.evaluate("towns", {"mine": model, "static": "static"}, episodes=2))
