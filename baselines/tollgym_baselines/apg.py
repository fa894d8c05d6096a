"""Analytic policy gradients: descent on the cost itself, back through the simulator's days."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from tollgym.dynamics.state import state_rows
from tollgym.envs.differentiable import DifferentiableEnv
from tollgym.policies.agent import Agent, graph_agent
from tollgym.policies.graph.link_inputs import Memory, checks_model, first_memory
from tollgym.policies.graph.network import decide
from tollgym.policies.graph.nominal_facts import join
from tollgym.policies.graph.policy import facts_of
from tollgym.policies.graph.torch_ops import TorchOps, as_arrays, first_weights, load_arrays
from tollgym.support.memory import check_memory
from tollgym.tasks.model import Model
from tollgym_baselines.curriculum import TrainingProblem, training_problem

_MATRICES = ("first_weight", "second_weight", "remember_weight", "check_weight")
_LINK_BYTES = 3000  # that PyTorch keeps of a link's day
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
        units.append(np.sqrt(model.world.saving_scale / harm) / model.interface.max_toll)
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
        self._settings, self.steps = settings, 0
        self._fixed_problem = model and TrainingProblem(
            replace(model, reward="saving"), facts_of(model)
        )
        self._networks = 1 if model else settings["towns"]
        self.unit = self._networks * settings["num_envs"] * settings["episode_steps"]
        rules = (model or training_problem(0).model).world.rules
        kept = (
            self._networks
            * settings["num_envs"]
            * min(settings["window"], settings["episode_steps"])
        )
        check_memory(kept * (8 * state_rows(rules) + _LINK_BYTES * rules.links), "a window of days")
        checks = settings.get("model_check", False) or bool(start and checks_model(start.arrays))
        self._weights = weights = first_weights(seed, checks).to(device)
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
        side_by_side = self._networks * settings["num_envs"]
        for episode in range(steps // self.unit):
            models, all_facts = zip(*self._problems(random), strict=True)
            env = DifferentiableEnv(
                models,
                settings["num_envs"],
                max_episode_steps=None,
                num_threads=1,
                dtype=torch.float32,
            )
            facts = ops.facts(join(all_facts))
            limit = _gradient_limit(models, settings["max_toll_gradient"])
            observations, _ = env.reset(seed=first_seed + episode * side_by_side)
            observations = observations.to(ops.device)
            memory = first_memory(ops, facts, observations)
            for first in range(0, days, settings["window"]):
                rewards = []
                for _ in range(min(settings["window"], days - first)):
                    tolls, memory = decide(ops, self._weights, facts, observations, memory)
                    tolls.register_hook(limit)
                    observations, reward, *_ = env.step(2 * tolls - 1)
                    observations = observations.to(ops.device)
                    rewards.append(reward)
                self._learn(torch.stack(rewards))
                env.detach()
                observations = observations.detach()
                memory = Memory._make(p.detach() if torch.is_tensor(p) else p for p in memory)
                self.steps += side_by_side * len(rewards)
                advance(side_by_side * len(rewards))

    def _problems(self, random: np.random.Generator) -> list[TrainingProblem]:
        if self._fixed_problem:
            return [self._fixed_problem]
        # Problems take their kinds in turn, so one draw for each place keeps every batch a mix.
        count = self._networks
        rounds = random.integers(max(self._settings["problems"] // count, 1), size=count)
        wrong = min(self._settings.get("wrong_towns", 0), count)
        places = [(wrong, place, True) for place in range(wrong)]
        places += [(count - wrong, place, False) for place in range(count - wrong)]
        return [
            training_problem(int(turn) * size + place, is_wrong)
            for turn, (size, place, is_wrong) in zip(rounds, places, strict=True)
        ]

    def _learn(self, rewards: torch.Tensor) -> None:
        """One update from rewards of shape (days, envs, networks)."""
        settings = self._settings
        # A bad incident can be worth a hundred ordinary days, and would drown all other episodes.
        size = rewards.detach().square().mean(dim=0).sqrt().clamp(min=1.0)
        self._weights.zero_grad()
        shortfall = (1 - rewards.detach().mean(dim=0)).clamp(0.0, 2.0)
        weight = 1 + settings.get("worst_weight", 0.0) * shortfall
        (-rewards * weight / size ** settings["temper"]).sum().backward()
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
