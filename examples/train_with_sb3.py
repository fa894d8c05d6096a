"""Train with plain Stable-Baselines3 through `gym.make`. The argument is the number of steps."""

import sys

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import tollgym

TASK = "tollgym/FiveNode-v0"
steps = int(sys.argv[1]) if len(sys.argv) > 1 else 500_000

# tollgym.SB3VecEnv(TASK, 16) is the same as this DummyVecEnv, and faster.
envs = VecNormalize(DummyVecEnv([lambda: gym.make(TASK)] * 16), gamma=0.95)
# SB3's default exploration swings tolls over their whole range, and learns badly here.
model = PPO(
    "MlpPolicy", envs, n_steps=300, batch_size=400, gamma=0.95, seed=0, device="cpu",
    policy_kwargs={"log_std_init": -2},
).learn(steps)  # fmt: skip

for policy in tollgym.evaluate(TASK, [model, "marginal", "marginal-tuned", "static"]).policies:
    print(f"{policy.name:15} {policy.score:.3f}")
