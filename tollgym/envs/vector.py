"""The native Gymnasium vector environment."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from tollgym.envs.base import RENDER_FPS, RENDER_MODES, VectorHooks, row_of
from tollgym.envs.configurable import Configurable
from tollgym.envs.rendering import Renderer
from tollgym.support.arrays import Flags, Floats, Integers, Singles
from tollgym.support.errors import InputError, check_choice
from tollgym.tasks.keywords import make_model
from tollgym.tasks.registry import EPISODE_DAYS


class VectorForm(VectorHooks, VectorEnv):
    """Gymnasium's rules for resets, on any runner."""

    metadata = {  # noqa: RUF012
        "render_modes": RENDER_MODES,
        "render_fps": RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self, size: int, observations: Any, actions: Any, autoreset_mode: Any, render_mode: Any
    ) -> None:
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.num_envs, self.render_mode = size, render_mode
        self.single_observation_space, self.single_action_space = observations, actions
        self.observation_space = batch_space(observations, size)
        self.action_space = batch_space(actions, size)
        self._ended = np.zeros(size, np.bool_)  # and not yet reset

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        """Reset all environments, or those in `options["reset_mask"]`.

        Other options are keywords for `configure`.
        """
        seeds: Any = seed
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = range(seed, seed + self.num_envs)
        if seeds is not None and len(seeds) != self.num_envs:
            raise InputError(f"seed must list {self.num_envs} seeds; got {len(seeds)}")
        options = dict(options or {})
        mask = np.array(options.pop("reset_mask", np.ones(self.num_envs, np.bool_)))
        if mask.shape != (self.num_envs,) or mask.dtype != np.bool_:
            raise InputError(f"reset_mask must be {self.num_envs} booleans; got {mask!r}")
        self._take_options(options, int(mask.sum()))
        observations, _, info = self._restart(np.flatnonzero(mask), seeds)
        self._ended[mask] = False
        if self.render_mode == "human":
            self.render()
        return observations, _masked(info, mask)

    def step(self, actions: Any) -> tuple[Singles, Floats, Flags, Flags, dict[str, Any]]:
        """Move every environment on one day."""
        waiting = np.flatnonzero(self._ended)
        if len(waiting) and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(f"environment {waiting[0]} has ended: reset it, with a reset_mask")
        if len(waiting):  # as in Gymnasium's own, their actions are ignored and they only reset
            if np.shape(actions) == self.action_space.shape:
                actions = np.where(self._ended[:, None], 0.0, actions)
            self._end(waiting)
        observations, rewards, info, truncated = self._runner.step(actions)
        final: dict[str, Any] = {}
        if len(waiting):
            observations, rewards, info = self._restart(waiting)
            truncated[waiting] = False
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            self._ended = truncated.copy()
        elif truncated.any():
            ended, last = np.flatnonzero(truncated), np.full(self.num_envs, None)
            for env in ended:
                last[env] = row_of(observations, env)
            final = {"final_obs": last, "final_info": _masked(info, truncated)}
            final |= {f"_{key}": truncated.copy() for key in final}
            observations, _, info = self._restart(ended)
        if self.render_mode == "human":
            self.render()
        terminated = np.zeros(self.num_envs, np.bool_)
        return observations, rewards, terminated, truncated, _masked(info, None) | final

    def render(self) -> Any:
        """A frame for each environment. In "human" mode, the window shows the first."""
        if self.render_mode not in ("rgb_array", "ansi"):
            return self._draw(0, self.render_mode)
        return tuple(self._draw(env, self.render_mode) for env in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        """Close the window, if there is one, and any simulators."""
        self._close()

    def _end(self, envs: Integers) -> None:
        """Nobody reads the next day of these environments."""


class TollVectorEnv(Configurable, VectorForm):
    """Many `TollEnv`s, stepped together. `gym.make_vec` makes one.

    Environment i equals a single one seeded `seed + i`, at any thread count.

    Args:
        num_envs: the number of environments in the batch.
        max_episode_steps: the day on which episodes are truncated.
        autoreset_mode: one of Gymnasium's three; by default the next step resets.
        num_threads: by default as many cores as the batch is large enough to use.
        render_mode: as in `TollEnv`.
        **keywords: those of `TollEnv`.

    Attributes:
        network, codag, beta, tollable, max_toll: the nominal facts, as in `TollEnv`.

    Example:
        >>> envs = tollgym.TollVectorEnv(8, network="braess")
        >>> observations, info = envs.reset(seed=0)
        >>> observations, rewards, *_ = envs.step(envs.action_space.sample())
        >>> observations.shape, rewards.shape
        ((8, 15), (8,))
    """

    def __init__(
        self,
        num_envs: int = 1,
        *,
        max_episode_steps: int | None = EPISODE_DAYS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        num_threads: int | None = None,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        self._renderer = Renderer(render_mode)
        self._run(make_model(**keywords), num_envs, max_episode_steps, threads=num_threads)
        spaces = self._model.interface.observation_space(), self._model.interface.action_space()
        super().__init__(self._batch.size, *spaces, autoreset_mode, render_mode)

    def _end(self, envs: Integers) -> None:
        self._check_together(len(envs), has_settings=bool(self._next_model))
        self._batch.end(envs)


def _masked(info: dict[str, Any], mask: Flags | None) -> dict[str, Any]:
    """Add Gymnasium's `_key` masks, and blank the environments outside `mask`."""
    masks = np.ones((len(info), len(info["flows"])), np.bool_)
    if mask is not None:
        masks[:] = mask
        for values in info.values():
            values[~mask] = 0.0
    return info | {f"_{key}": row for key, row in zip(info, masks, strict=True)}
