"""The batch as a PyTorch function, through which gradients flow."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from tollgym.engine.backward import BackwardPass
from tollgym.engine.batch import Batch
from tollgym.envs.base import EnvBase, batch_of, model_of
from tollgym.envs.runner import Runner
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError, check_array, check_count, require
from tollgym.tasks.keywords import make_model
from tollgym.tasks.model import Model, check_own_days
from tollgym.tasks.targets import TASK_DAYS, days_for, keywords_for

if not TYPE_CHECKING:
    require("torch", "rl")
import torch


class DifferentiableEnv(EnvBase):
    """Many `TollEnv`s whose observations and rewards carry gradients by the actions so far.

    `reset` and `step` are those of `gym.make_vec`, with tensors for actions, observations and
    rewards. Gradients are exact, and zero where an action or a toll is clipped. Every day is kept
    until `detach` or a reset.

    **Several networks.** With a list of targets, each environment is all of them side by side.
    Each block of the observation has the links of one network after another's, as has the action.
    Rewards are then (num_envs, networks), and `info` is a list. `parts` has each network's facts.

    Args:
        target: a task's id, a `Network`, a built-in name, a path, an environment whose keywords
            to copy, or a list of these.
        num_envs: the number of environments in the batch.
        max_episode_steps: the day on which episodes are truncated. The step after that resets.
        num_threads: by default as many cores as the batch is large enough to use.
        dtype: `torch.float32` or `torch.float64`; by default PyTorch's.
        **keywords: those of `TollEnv`.

    Attributes:
        network, codag, beta, tollable, max_toll: the nominal facts, as in `TollEnv`.

    Example:
        >>> import torch
        >>> env = tollgym.DifferentiableEnv("tollgym/Braess-v0", num_envs=2)
        >>> observations, info = env.reset(seed=0)
        >>> actions = torch.zeros(2, 5, requires_grad=True)
        >>> sum(env.step(actions)[1].sum() for day in range(3)).backward()
        >>> actions.grad.shape
        torch.Size([2, 5])
    """

    _history: torch.Tensor

    def __init__(
        self,
        target: Any,
        num_envs: int = 1,
        *,
        max_episode_steps: int | None = TASK_DAYS,
        num_threads: int | None = None,
        dtype: torch.dtype | None = None,
        **keywords: Any,
    ) -> None:
        self.dtype = dtype or torch.get_default_dtype()
        if self.dtype not in (torch.float32, torch.float64):
            raise InputError(f"dtype must be torch.float32 or torch.float64; got {dtype!r}")
        precision = np.float32 if self.dtype == torch.float32 else np.float64
        self._is_mixed = isinstance(target, list | tuple)
        if self._is_mixed and not target:
            raise InputError("target is an empty list: name at least one network")
        targets = target if self._is_mixed else [target]
        days, *others = {days_for(each, max_episode_steps) for each in targets}
        if others:
            raise InputError("these tasks' episodes differ in length: pass max_episode_steps")
        models = [_model(each, keywords) for each in targets]
        for model in models:
            check_own_days(model, "DifferentiableEnv")
        how: Any = {"threads": num_threads, "precision": precision}
        self.parts = tuple(Runner(model, num_envs, days, **how) for model in models)
        batches = [batch_of(part) for part in self.parts]
        self.num_envs, self._batch_shape = batches[0].size, (batches[0].size,)
        self._backward_passes = [BackwardPass(batch) for batch in batches]
        self._links = _slices([model.world.rules.links for model in models])
        self._actions = _slices([len(model.interface.prices) for model in models])
        self._carried = _slices(
            [int(np.prod(each.carried_shape)) for each in self._backward_passes]
        )
        self._blocks = max(model.interface.blocks for model in models)
        highs = [model.interface.observation_space().high[None] for model in models]
        high = self._side_by_side(highs, 1.0)[0]
        self.single_observation_space = Box(0 * high, high, dtype=np.float32)
        self.single_action_space = Box(-1.0, 1.0, (self._actions[-1].stop,), np.float32)
        self._snapshots: list[list[Floats]] = []  # for each part, from before its step and its days
        for number, batch in enumerate(batches):
            batch.after_day = partial(self._keep_day, number)
        self._has_ended = False
        self.detach()

    @property
    def _batch(self) -> Batch:  # type: ignore[override]
        if len(self.parts) > 1:
            raise InputError("this batch has several networks: ask one of its `parts`")
        return batch_of(self.parts[0])

    def reset(self, *, seed: int | list[int] | None = None) -> tuple[torch.Tensor, Any]:
        """Start new episodes. Environment i of network k gets `seed + k·num_envs + i`.

        A list has the first seed of each network.
        """
        envs, results, is_list = np.arange(self.num_envs), [], isinstance(seed, list)
        seeds = seed if isinstance(seed, list) else [seed] * len(self.parts)
        if len(seeds) != len(self.parts):
            raise InputError(f"seed must list {len(self.parts)}, one for each network; got {seed}")
        for number, (part, given) in enumerate(zip(self.parts, seeds, strict=True)):
            skipped = 0 if is_list else number * len(envs)
            first = None if given is None else check_count("seed", given, 0) + skipped
            results.append(
                part.reset(envs, None if first is None else range(first, first + len(envs)))
            )
        self._snapshots = [[batch_of(part).snapshot()] for part in self.parts]
        self._has_ended = False
        self.detach()
        observations, _, info = self._gather(results)
        return observations, info

    def step(self, actions: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, Any, Any, Any]:
        """Move every environment on one day."""
        if not self._snapshots:
            raise ResetNeeded("call reset() before step()")
        if not isinstance(actions, torch.Tensor):
            actions = torch.as_tensor(check_array("action", actions))
        shape = (self.num_envs, self._actions[-1].stop)
        values = check_array("action", actions.detach().cpu().double().numpy(), shape)
        never = np.zeros(self.num_envs, np.bool_)
        if self._has_ended:
            observations, info = self.reset()
            rewards = torch.zeros(self.num_envs, len(self.parts), dtype=self.dtype)
        else:
            self._snapshots = [days[-1:] for days in self._snapshots]
            results = [
                part.step(values[:, columns])
                for part, columns in zip(self.parts, self._actions, strict=True)
            ]
            *outputs, info = self._gather(results)
            self._has_ended = bool(results[0][-1][0])
            day = self, self._snapshots, values, outputs
            observations, rewards, self._history = _Day.apply(day, actions, self._history)
        rewards = rewards if self._is_mixed else rewards[:, 0]
        return observations, rewards, never, never | self._has_ended, info

    def detach(self) -> None:
        """Cut the history, so that later gradients stop at today. Detach your own tensors too."""
        # Its values are never read. Its gradient is the derivative by the hidden state.
        self._history = torch.zeros(1, dtype=torch.float64).expand(self._carried[-1].stop)

    def close(self) -> None:
        """Let go of the days that are kept."""
        self.detach()

    def _keep_day(self, part: int, _: Any) -> None:
        self._snapshots[part].append(batch_of(self.parts[part]).snapshot())

    def _gather(self, results: list[Any]) -> tuple[torch.Tensor, torch.Tensor, Any]:
        observations, rewards, infos = zip(*(result[:3] for result in results), strict=True)
        return (
            torch.from_numpy(self._side_by_side(observations)),
            torch.as_tensor(np.stack(rewards, axis=1), dtype=self.dtype),
            list(infos) if self._is_mixed else infos[0],
        )

    def _side_by_side(self, observations: Any, missing: float = 0.0) -> Any:
        size = len(observations[0])
        whole = np.full((size, self._blocks, self._links[-1].stop), missing, observations[0].dtype)
        for seen, links in zip(observations, self._links, strict=True):
            by_block = seen.reshape(size, -1, links.stop - links.start)
            whole[:, : by_block.shape[1], links] = by_block
        return whole.reshape(size, -1)

    def _step_back(
        self,
        days: list[list[Floats]],
        actions: Floats,
        d_seen: Floats,
        d_rewards: Floats,
        carried: Floats,
    ) -> Floats:
        d_seen, d_actions = d_seen.reshape(self.num_envs, self._blocks, -1), np.empty_like(actions)
        for part, backward_pass in enumerate(self._backward_passes):
            columns = self._actions[part]
            d_actions[:, columns] = backward_pass.step_back(
                days[part],
                actions[:, columns],
                d_seen[:, :3, self._links[part]],
                d_rewards[:, part],
                carried[self._carried[part]].reshape(backward_pass.carried_shape),
            )
        return d_actions


class _Day(torch.autograd.Function):
    """Ties a day that has been stepped into PyTorch's graph."""

    @staticmethod
    def forward(ctx: Any, day: Any, actions: torch.Tensor, history: torch.Tensor) -> Any:
        ctx.env, *ctx.record, outputs = day
        ctx.device = actions.device
        return *outputs, history.new_zeros(1).expand(len(history))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_seen: Any, d_rewards: Any, d_history: Any) -> Any:
        carried = d_history.numpy().copy()
        d_actions = ctx.env._step_back(*ctx.record, d_seen.numpy(), d_rewards.numpy(), carried)
        return None, torch.from_numpy(d_actions).to(ctx.device), torch.from_numpy(carried)


def _model(target: Any, keywords: dict[str, Any]) -> Model:
    if not (hasattr(target, "step") or isinstance(target, Model)):
        return make_model(**keywords_for(target, keywords))
    if keywords:
        raise InputError(f"pass {', '.join(keywords)} to gym.make, or pass a task's id here")
    return model_of(target)


def _slices(sizes: list[int]) -> list[slice]:
    stops = np.cumsum(sizes).tolist()
    return [slice(stop - size, stop) for size, stop in zip(sizes, stops, strict=True)]
