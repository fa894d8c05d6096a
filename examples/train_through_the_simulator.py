"""Train your own PyTorch policy by gradients through the simulator. Needs the extra `rl`."""

import sys

import torch

import tollgym

days_in_all = int(sys.argv[1]) if len(sys.argv) > 1 else 9000
torch.manual_seed(0)
env = tollgym.DifferentiableEnv("NineNodeGantries-v0", num_envs=8, max_change=0.02)
(inputs,), (outputs,) = env.single_observation_space.shape, env.single_action_space.shape
policy = torch.nn.Sequential(
    torch.nn.Linear(inputs, 32), torch.nn.Tanh(), torch.nn.Linear(32, outputs)
)
optimiser = torch.optim.Adam(policy.parameters(), lr=2e-3)


def act(observations: torch.Tensor) -> torch.Tensor:
    """Tolls that start low, and move slowly enough to be followed."""
    today = 2 * observations[..., 36 + env.tollable] - 1
    return today + 0.04 * torch.tanh(policy(observations) - 5 * (today + 0.7))


for episode in range(days_in_all // 60):
    observations, _ = env.reset(seed=2**40 + 8 * episode)
    loss = torch.zeros(())
    for _ in range(60):
        observations, rewards, *_ = env.step(act(observations))
        loss = loss - rewards.mean() / 60
    optimiser.zero_grad()
    loss.backward()  # through the policy and the travellers, back to the first day
    optimiser.step()

policies = {"mine": lambda seen: act(torch.as_tensor(seen)), "marginal": "marginal"}
for result in tollgym.evaluate(env, policies, episodes=2).policies:
    print(f"{result.name:<10}{result.score:.3f}")
