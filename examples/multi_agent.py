"""The PettingZoo form: each link's agent follows its own delay, and sees nothing else."""

import numpy as np

import tollgym

env = tollgym.ParallelTollEnv("tollgym/NineNode-v0", action_mode="change")
observations, _ = env.reset(seed=0)

# An observation is (flow, latency, toll). The first day's tells us the unit of its latency.
unit = env.read_observation(env.state()).latencies[0] / observations["link_0"][1]
free_flow = dict(zip(env.agents, env.network.latency(np.zeros(18)), strict=True))

while env.agents:
    actions = {}
    for agent, (_, latency, toll) in observations.items():
        wanted = 4 * (latency * unit - free_flow[agent]) / env.max_toll
        actions[agent] = np.array([wanted - toll])  # moves a tenth of the way
    observations, rewards, *rest = env.step(actions)
print(f"The last day's shared reward is {rewards['link_0']:.3f}.")
