"""Play one episode of the paper's experiment under marginal pricing."""

import gymnasium as gym

import tollgym

env = gym.make("tollgym/FiveNode-v0")
policy = tollgym.MarginalPricing(env, step_size=0.02)
observation, info = env.reset(seed=0)
for day in range(1, 301):
    action, _ = policy.predict(observation)
    observation, reward, terminated, truncated, info = env.step(action)
    if day % 50 == 0:
        print(f"day {day}: reward {reward:.3f}, travel time {info['travel_time']:.4f}")
