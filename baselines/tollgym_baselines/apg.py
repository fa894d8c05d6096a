"""Analytic policy gradients: descent on the cost itself, back through the simulator's days."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from tollgym.dynamics.state import state_rows
from tollgym.policies.agent import Agent, graph_agent
from tollgym.policies.graph.link_inputs import Memory, converted, first_memory
from tollgym.policies.graph.network import decide, version_of
from tollgym.policies.graph.policy import facts_of
from tollgym.policies.graph.side_by_side import join
from tollgym.policies.graph.torch_ops import TorchOps, as_arrays, first_weights, load_arrays
from tollgym.policies.state_estimate import hides_figures
from tollgym.support.memory import check_memory
from tollgym.tasks.model import Model
from tollgym.tasks.seeds import first_training_seed
from tollgym_baselines.curriculum import TrainingProblem, training_problem
from tollgym_baselines.episodes import EpisodeBatch, TrainingEpisode, recorded
from tollgym_baselines.information import Information

_MATRICES = ("first_weight", "second_weight", "remember_weight", "check_weight", "doubt_weight")
_LINK_BYTES = 3000  # that PyTorch keeps of a link's day
_RECORD_BYTES, _RECORD_ARC_BYTES = 20_000, 500  # of an episode's estimates, by link and by arc
_WARM_UP = 0.02  # of the run


def _gradient_limit(models: Sequence[Model], most: float) -> Callable[[torch.Tensor], torch.Tensor]:
    """Limits the gradient by one day's tolls, for each environment and network.

    Where flows swing, it grows without bound, and one such episode would drown all the others.
    Tolls are measured in changes that cost about the nominal saving.
    """
    units, owners = [], []
    for number, model in enumerate(models):
        flows = model.world.optimal_flows
        harm = model.world.beta * model.interface.prices.sums(flows + 0.05 * flows.mean())
        units.append(np.sqrt(model.scored_world.saving_scale / harm) / model.interface.max_toll)
        owners += [number] * len(harm)
    unit, owner = torch.from_numpy(np.concatenate(units)), torch.tensor(owners)

    def limit(gradient: torch.Tensor) -> torch.Tensor:
        finite = gradient.nan_to_num(0.0, 0.0, 0.0).cpu()
        squares = unit.new_zeros(len(gradient), len(models)).index_add(
            1, owner, (finite * unit) ** 2
        )
        return (finite * (most / squares.sqrt()).clamp(max=1.0)[:, owner]).to(gradient)

    return limit


class APG:
    """Trains `graph`'s network on one model or, given None, on generated towns.

    A step is one day of one environment.
    """

    def __init__(
        self,
        model: Model | None,
        settings: dict[str, Any],
        seed: int,
        start: Agent | None,
        device: str = "cpu",
    ) -> None:
        self._settings, self._seed, self.steps = settings, seed, 0
        version = version_of(start.arrays) if start else 2
        if settings.get("estimator"):
            version = 4
        elif settings.get("model_check") and version == 2:  # a setting of stored runs
            version = 3
        self._estimates, self._recorded = version == 4, dict[Any, TrainingEpisode]()
        self._fixed_problem = model and TrainingProblem(
            replace(model, reward="saving"), model, facts_of(model)
        )
        # Episodes with estimates of their own share no facts, so each is a network to itself.
        self._networks, self._envs = 1 if model else settings["towns"], settings["num_envs"]
        if self._estimates and (model is None or hides_figures(model)):
            self._networks, self._envs = self._networks * self._envs, 1
        side_by_side, steps = self._networks * self._envs, settings["episode_steps"]
        self.unit, rules = side_by_side * steps, (model or training_problem(0).model).world.rules
        kept = side_by_side * min(settings["window"], steps)
        check_memory(kept * (8 * state_rows(rules) + _LINK_BYTES * rules.links), "a window of days")
        if self._estimates and model and hides_figures(model):
            size = _RECORD_BYTES * rules.links + _RECORD_ARC_BYTES * model.world.codag.num_arcs
            check_memory(settings["problems"] * size, "the estimates of `problems` episodes")
        self._weights = weights = first_weights(seed, version).to(device)
        self._figures: dict[str, float] = {}
        if start:
            load_arrays(weights, start.arrays)
        # Muon's orthogonal steps train the hidden layers in far fewer updates than Adam's.
        self._optimisers = [
            torch.optim.Muon(
                [weights[name] for name in _MATRICES if name in weights],
                weight_decay=0.01,
                momentum=0.9,
                adjust_lr_fn="match_rms_adamw",
            ),
            torch.optim.Adam(
                [weights[name] for name in weights if name not in _MATRICES], betas=(0.9, 0.99)
            ),
        ]

    def run_leg(self, first_seed: int, steps: int, advance: Callable[[float], None]) -> None:
        """Play so many steps in whole episodes, and learn after every window of days."""
        settings, random = self._settings, np.random.default_rng(first_seed)
        ops, days = TorchOps(self._weights["gains_bias"]), settings["episode_steps"]
        side_by_side = self._networks * self._envs
        for number in range(steps // self.unit):
            episodes = self._episodes(random, first_seed + number * side_by_side)
            batch, told = EpisodeBatch(episodes, self._envs), [each.facts[0] for each in episodes]
            limit = _gradient_limit(
                [each.model for each in episodes], settings["max_toll_gradient"]
            )
            facts = ops.facts(join(told))
            memory = first_memory(ops, facts, batch.observations.to(ops.device))
            own = [each for each in episodes if not each.simulated]
            weight = settings.get("information_weight", 0.0) * self._estimates
            information = Information(own, batch.flows) if own and weight else None
            for first in range(0, days, settings["window"]):
                rewards = []
                for day in range(first, min(first + settings["window"], days)):
                    if day and any(day in each.facts for each in episodes):
                        pairs = zip(episodes, told, strict=True)
                        told, old = [each.facts.get(day, last) for each, last in pairs], facts
                        facts = ops.facts(join(told, old.routes.wiring))
                        memory = converted(ops, memory, old, facts)
                    seen = batch.observations.to(ops.device)
                    tolls, memory = decide(ops, self._weights, facts, seen, memory)
                    tolls.register_hook(limit)
                    rewards.append(batch.step(2 * tolls - 1))
                    if information:
                        information.add(batch.flows)
                worth = weight * information.worth() if information else 0.0
                self._learn(torch.stack(rewards), worth)
                batch.detach()
                memory = Memory._make(p.detach() if torch.is_tensor(p) else p for p in memory)
                self.steps += side_by_side * len(rewards)
                advance(side_by_side * len(rewards))

    def _episodes(self, random: np.random.Generator, first_seed: int) -> list[TrainingEpisode]:
        """Problems take their kinds in turn, so one draw for each place keeps every batch a mix."""
        settings, count = self._settings, self._networks
        wrong = simulated = 0
        if not self._fixed_problem:
            wrong = min(settings.get("wrong_towns", 0), count)
            simulated = min(settings.get("simulated_towns", 0), count - wrong) * self._estimates
        sizes = {"wrong": wrong, "usual": count - wrong - simulated, "simulated": simulated}
        places = [(series, place) for series, size in sizes.items() for place in range(size)]
        turns = random.integers(max(settings["problems"] // count, 1), size=count).tolist()
        return [
            self._episode(series, turn * sizes[series] + place, first_seed + at * self._envs)
            for at, (turn, (series, place)) in enumerate(zip(turns, places, strict=True))
        ]

    def _episode(self, series: str, number: int, fresh_seed: int) -> TrainingEpisode:
        problem = self._fixed_problem or training_problem(number, series)
        if not self._estimates:
            return TrainingEpisode(problem.model, fresh_seed, {0: problem.facts})
        if (series, number) not in self._recorded:
            seed, steps = (
                first_training_seed(self._seed, 0) + number,
                self._settings["episode_steps"],
            )
            self._recorded[series, number] = recorded(problem, seed, steps)
        episode = self._recorded[series, number]
        return episode if hides_figures(problem.told) else episode._replace(seed=fresh_seed)

    def _learn(self, rewards: torch.Tensor, bonus: torch.Tensor | float) -> None:
        """One update from rewards of shape (days, envs, networks), and a bonus on their sum."""
        settings = self._settings
        # A bad incident can be worth a hundred ordinary days, and would drown all other episodes.
        size = rewards.detach().square().mean(dim=0).sqrt().clamp(min=1.0)
        self._weights.zero_grad()
        shortfall = (1 - rewards.detach().mean(dim=0)).clamp(0.0, 2.0)
        weight = 1 + settings.get("worst_weight", 0.0) * shortfall
        (-(rewards * weight / size ** settings["temper"]).sum() - bonus).backward()
        norm = torch.nn.utils.clip_grad_norm_(
            self._weights.parameters(), settings["max_grad_norm"] * rewards.numel()
        )
        if not norm.isfinite():  # flows that swing can make a gradient overflow
            return
        self._figures = {
            "train/reward": rewards.mean().item(),
            "train/gradient_norm": norm.item() / rewards.numel(),
        }
        done = self.steps / settings["steps"]
        rate = settings["learning_rate"] * max(min(0.1 + done / _WARM_UP, 1 - done), 0.02)
        for optimiser in self._optimisers:
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()

    def export(self) -> Agent:
        """The policy as it is now."""
        return graph_agent(as_arrays(self._weights), remembers=True)

    def figures(self) -> dict[str, float]:
        """Those of the last update."""
        return self._figures

    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps."""
        optimisers = [optimiser.state_dict() for optimiser in self._optimisers]
        return {
            "steps": self.steps,
            "parameters": self._weights.state_dict(),
            "optimisers": optimisers,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go back to a `state`."""
        self.steps = state["steps"]
        self._weights.load_state_dict(state["parameters"])
        for optimiser, stored in zip(self._optimisers, state["optimisers"], strict=True):
            optimiser.load_state_dict(stored)
