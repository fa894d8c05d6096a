"""A small message-passing network in plain PyTorch, trained on generated towns by REINFORCE.

The arguments are the number of steps, and the number of towns to train on.
"""

import sys
from typing import Any

import gymnasium as gym
import numpy as np
import torch

import tollgym

WIDTH, GROUP, SPREAD, DISCOUNT, DAYS = 32, 4, 0.08, 0.8, 5


class Network(torch.nn.Module):
    """Each link hears the mean of the links that start where it starts, and that follow it."""

    def __init__(self, features: int) -> None:
        super().__init__()
        self.read, self.mix = torch.nn.Linear(features, WIDTH), torch.nn.Linear(3 * WIDTH, WIDTH)
        self.gains = torch.nn.Linear(WIDTH, features)
        torch.nn.init.zeros_(self.gains.weight), torch.nn.init.zeros_(self.gains.bias)

    def forward(self, seen: dict[str, Any]) -> torch.Tensor:
        """How far each link's toll is above `static`'s, in the link's own unit, (envs, 400)."""
        is_link = torch.as_tensor(seen["mask"]) > 0
        links, ends = (torch.as_tensor(seen[name])[is_link] for name in ("links", "ends"))
        tails, heads = (ends + is_link.shape[1] * torch.where(is_link)[0][:, None]).T
        own, nodes = self.read(links).tanh(), is_link.numel()
        leaving = own.new_zeros(nodes, WIDTH).index_add(0, tails, own)
        leaving = leaving / torch.bincount(tails, minlength=nodes).clamp(min=1)[:, None]
        mixed = self.mix(torch.cat([own, leaving[tails], leaving[heads]], dim=1)).tanh()
        offsets = 0.3 * (self.gains(mixed) * links)[:, :11].sum(dim=1)  # 11 features are tolls
        return own.new_zeros(is_link.shape).masked_scatter(is_link, offsets)

    def predict(self, seen: dict[str, Any]) -> Any:
        """The actions for a batch of observations, which is a form that `evaluate` takes."""
        return as_actions(seen, self(seen).detach())


def as_actions(seen: dict[str, Any], offsets: torch.Tensor) -> Any:
    """The last two features are `static`'s toll and the link's unit, as shares of `max_toll`."""
    return 2 * (seen["links"][..., -2] + seen["links"][..., -1] * offsets.numpy()) - 1


steps, towns = (int(word) for word in sys.argv[1:] or (100_000, 200))
envs: Any = gym.make_vec("tollgym/RandomTown-v0", 32, towns=towns, review_days=DAYS)
torch.manual_seed(0)
network = Network(envs.observation_space["links"].shape[-1])
optimiser = torch.optim.Adam(network.parameters(), 3e-3)
for step in range(0, steps, 10 * envs.num_envs):
    if step % (30 * envs.num_envs) == 0:  # each group plays one episode, so that its luck cancels
        seen, _ = envs.reset(seed=[2**41 + step + env // GROUP for env in range(envs.num_envs)])
    scores, loss = torch.zeros(envs.num_envs), torch.zeros(())
    for _ in range(10):
        means = network(seen)
        offsets = means.detach() + SPREAD * torch.randn(means.shape)
        scores = DISCOUNT * scores - ((offsets - means) ** 2).sum(dim=1)
        seen, rewards, *_ = envs.step(as_actions(seen, offsets))
        by_group = rewards.reshape(-1, GROUP)
        advantages = np.clip(by_group - by_group.mean(axis=1, keepdims=True), -0.2, 0.2).ravel()
        loss = loss - (torch.as_tensor(advantages) * scores).mean()
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
print(tollgym.evaluate("towns", {"mine": network, "static": "static"}, episodes=2))
