"""The episodes on which `apg` trains, and playing several of them side by side.

The estimator takes far longer than the network and the days together. So it runs once in each
training episode, under the tolls of a network whose gains are zero, and its estimates are recorded.
Training plays that episode many times, and the network gets each estimate on its recorded day.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch

from tollgym.envs.differentiable import DifferentiableEnv
from tollgym.policies.graph.estimated_facts import EstimatedFacts, without_doubt
from tollgym.policies.graph.nominal_facts import NominalFacts
from tollgym.policies.state_estimate import hides_figures
from tollgym.tasks.interface import MAX_LATENCY
from tollgym.tasks.model import Model
from tollgym_baselines.curriculum import TrainingProblem


class SimulatedEpisode:
    """One episode of a `RouteWorld`, from a settled day 0, in the terms of `DifferentiableEnv`."""

    def __init__(self, model: Model, seed: int, days: int) -> None:
        assert model.simulator
        self._world, interface = model.simulator.make(model.world.network), model.interface
        self._max_toll, self._saving = interface.max_toll, model.scored_world.saving_scale
        self._scales = torch.tensor([[interface.flow_scale], [interface.latency_scale]])
        self._limits = torch.tensor([[interface.max_flow], [MAX_LATENCY]])
        readings = torch.tensor(np.array(self._world.reset(seed)[:2]))
        self.first, twin = self._observed(readings, 0 * readings[0]), copy.deepcopy(self._world)
        self._untolled = [twin.day(0 * readings[0])[1].item() for _ in range(days)]

    def step(self, actions: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The observation, (1, 3, links), and the reward, (1, 1)."""
        shares = (actions[0].double() + 1) / 2
        readings, travel_time = self._world.day(self._max_toll * shares)
        reward = (self._untolled.pop(0) - travel_time) / self._saving
        return self._observed(readings, shares), reward.float().reshape(1, 1)

    def detach(self) -> None:
        """Cut the history."""
        self._world.detach()

    def _observed(self, readings: torch.Tensor, shares: torch.Tensor) -> torch.Tensor:
        scaled = (readings / self._scales).minimum(self._limits)
        return torch.cat([scaled, shares[None]]).float()[None]


class TrainingEpisode(NamedTuple):
    """A model's episodes from one seed on, and what the network is told of them."""

    model: Model
    seed: int
    facts: dict[int, NominalFacts]  # by the step from which they hold
    simulated: SimulatedEpisode | None = None


class EpisodeBatch:
    """Episodes side by side, as in `DifferentiableEnv`. Simulated ones come last.

    Attributes:
        observations: today's, (envs, blocks·links).
        flows: (envs, links) as observed, but on every link of the episodes that are not simulated.
    """

    def __init__(self, episodes: Sequence[TrainingEpisode], num_envs: int) -> None:
        self._worlds = [copy.deepcopy(each.simulated) for each in episodes if each.simulated]
        own = episodes[: len(episodes) - len(self._worlds)]
        self._sizes = [world.first.shape[-1] for world in self._worlds]
        self._blocks = max(episode.model.interface.blocks for episode in episodes)
        self._env, seen = None, [world.first for world in self._worlds]
        if own:
            how: Any = {"max_episode_steps": None, "num_threads": 1, "dtype": torch.float32}
            self._env = DifferentiableEnv([_all_read(each.model) for each in own], num_envs, **how)
            self._sizes.insert(0, sum(len(each.model.interface.prices) for each in own))
            seen.insert(0, self._env.reset(seed=[each.seed for each in own])[0])
        self._shown = torch.cat([_shown(each.model, self._blocks) for each in episodes], -1)
        self._show(seen)

    def step(self, actions: torch.Tensor) -> torch.Tensor:
        """Play a step, and give the rewards, (envs, episodes)."""
        players: list[Any] = [self._env, *self._worlds] if self._env else self._worlds
        parts = zip(players, actions.cpu().split(self._sizes, dim=1), strict=True)
        seen, rewards = zip(*(player.step(part)[:2] for player, part in parts), strict=True)
        self._show(list(seen))
        return torch.cat(rewards, dim=1)

    def detach(self) -> None:
        """Cut the history, so that later gradients stop at today."""
        if self._env:
            self._env.detach()
        for world in self._worlds:
            world.detach()
        self.observations: torch.Tensor = self.observations.detach()

    def _show(self, seen: list[torch.Tensor]) -> None:
        own = []
        if self._env:
            own = [seen.pop(0).unflatten(1, (self._blocks, -1))]
            self.flows = own[0][:, 0]
        padded = [torch.nn.functional.pad(each, (0, 0, 0, self._blocks - 3)) for each in seen]
        self.observations = (torch.cat([*own, *padded], -1) * self._shown).flatten(1)


def _all_read(model: Model) -> Model:
    if model.interface.sensors is None:
        return model
    return replace(model, interface=model.interface._replace(sensors=None))


def _shown(model: Model, blocks: int) -> torch.Tensor:
    """1 on the entries of an observation that the model shows, and else 0, (blocks, links)."""
    shown = np.ones((blocks, model.world.rules.links), np.float32)
    shown[:2] = model.interface.where_sensed(shown[:2], 0.0)
    return torch.from_numpy(shown)


def recorded(problem: TrainingProblem, seed: int, steps: int) -> TrainingEpisode:
    """An episode with the facts that the estimator finds in it."""
    model, told = problem.model, problem.told
    if not hides_figures(told):
        return TrainingEpisode(model, seed, {0: without_doubt(told, problem.facts)})
    simulated = SimulatedEpisode(model, seed, steps) if model.is_simulated else None
    episode = TrainingEpisode(model, seed, {}, simulated)
    batch, estimated = EpisodeBatch([episode], 1), EstimatedFacts(told, problem.facts)
    for step in range(steps):
        before = estimated.facts
        facts = estimated.observe(told.interface.read(batch.observations[0].numpy()))
        if facts is not before:
            episode.facts[step] = facts
        batch.step(torch.tensor(2 * estimated.prices / told.interface.max_toll - 1)[None])
    return episode
