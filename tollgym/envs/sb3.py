"""The native Stable-Baselines3 vector environment."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tollgym.envs.base import RENDER_FPS, VectorHooks, row_of, split_info
from tollgym.envs.configurable import Configurable
from tollgym.envs.rendering import Renderer
from tollgym.support.arrays import Flags, Singles
from tollgym.support.errors import InputError, require
from tollgym.support.imports import import_attribute
from tollgym.tasks.keywords import make_model
from tollgym.tasks.registry import RANDOM_TOWN_FORMS
from tollgym.tasks.seeds import MAX_EVALUATION_SEED
from tollgym.tasks.targets import TASK_DAYS, days_for, is_many_towns, keywords_for

if not TYPE_CHECKING:
    require("stable_baselines3", "rl")
from stable_baselines3.common.vec_env import VecEnv


class SB3Form(VectorHooks, VecEnv):
    """SB3's rules for seeds and resets, on any runner."""

    _seed_offset = 0  # is added to any evaluation seed that comes before the first reset

    def __init__(
        self, size: int, observations: Any, actions: Any, seed: int | None, render_mode: Any
    ) -> None:
        self.render_mode, self._actions = render_mode, None
        super().__init__(size, observations, actions)
        self.metadata = {**self.metadata, "render_fps": RENDER_FPS}  # type: ignore[dict-item]
        if seed is not None:
            self.seed(seed)
            self._seed_offset = seed if seed > MAX_EVALUATION_SEED else 0

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Give environment i `seed + i` at the next reset. SB3's algorithms call this."""
        if seed is not None and seed <= MAX_EVALUATION_SEED:
            seed = int(seed) + self._seed_offset
        return super().seed(seed)

    def reset(self) -> Singles:
        """Reset all environments. Those of `set_options` are keywords for `configure`."""
        first, *others = self._options
        if any(repr(other) != repr(first) for other in others):
            raise InputError(
                "the environments of a batch share their settings: give all the same options"
            )
        self._take_options(first, self.num_envs)
        observations, _, info = self._restart(np.arange(self.num_envs), self._seeds)
        self.reset_infos = split_info(info)
        if self._seeds[0] is not None:
            self._first_seed = self._seeds[0]
        self._seed_offset = 0
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Any) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> tuple[Singles, Singles, Flags, list[dict[str, Any]]]:
        """Move on one day, and reset the environments that end."""
        observations, rewards, info, truncated = self._runner.step(self._actions)
        infos = split_info(info | {"TimeLimit.truncated": truncated})
        if truncated.any():
            ended, last = np.flatnonzero(truncated), observations
            observations, _, info = self._restart(ended)
            reset_infos = split_info(info)
            for env in ended:
                infos[env]["terminal_observation"] = row_of(last, env)
                self.reset_infos[env] = reset_infos[env]
        return observations, rewards.astype(np.float32), truncated, infos

    def close(self) -> None:
        """Close the window, if there is one, and any simulators."""
        self._close()

    def get_images(self) -> list[Any]:
        """A frame for each environment."""
        return [self._draw(env, self.render_mode) for env in range(self.num_envs)]

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """An attribute of the batch, once for each environment."""
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Set an attribute of the batch. Its environments cannot differ."""
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise NotImplementedError("the environments of a batch share their attributes")
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        """Call what has a meaning for one environment of a batch, or `configure` for them all."""
        envs = list(self._get_indices(indices))
        if method_name == "render":  # a window shows the first environment alone
            shown = envs[:1] if self.render_mode == "human" else envs
            frames = [self._draw(env, self.render_mode) for env in shown]
            return frames + [None] * (len(envs) - len(shown))
        if method_name == "hidden_state":
            return list(self.hidden_state()[envs])  # type: ignore[attr-defined]
        if method_name == "get_wrapper_attr":
            return self.get_attr(*args, *kwargs.values(), indices=envs)  # type: ignore[misc]
        if method_name == "has_wrapper_attr":
            return [hasattr(self, *args, *kwargs.values())] * len(envs)
        if method_name != "configure" or len(set(envs)) != self.num_envs:
            raise NotImplementedError(f"call {method_name} on the batch itself, or use DummyVecEnv")
        self.configure(*args, **kwargs)  # type: ignore[attr-defined]
        return [None] * self.num_envs

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        """No environment of a batch is wrapped."""
        return [False for _ in self._get_indices(indices)]


class SB3VecEnv(Configurable, SB3Form):
    """Many environments in SB3's vector form. It equals a `DummyVecEnv` of single ones.

    Args:
        target: a task's id, a `Network`, a built-in name or a path. "towns" is RandomTown-v0.
        num_envs: the number of environments in the batch.
        seed: environment i gets `seed + i` at the first reset. From 2**32 up, it keeps training
            apart from the evaluation episodes: an algorithm's own seed is then added to it.
        max_episode_steps: the day on which episodes are truncated; by default the task's.
        num_threads: by default as many cores as the batch is large enough to use.
        render_mode: as in `TollEnv`.
        **keywords: those of `TollEnv`.

    Attributes:
        network, codag, beta, tollable, max_toll: the nominal facts, as in `TollEnv`.

    Example:
        >>> tollgym.SB3VecEnv("tollgym/Braess-v0", num_envs=4, seed=2**32).reset().shape
        (4, 15)
    """

    def __init__(
        self,
        target: Any,
        num_envs: int = 1,
        *,
        seed: int | None = None,
        max_episode_steps: int | None = TASK_DAYS,
        num_threads: int | None = None,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        self._renderer, model = Renderer(render_mode), make_model(**keywords_for(target, keywords))
        self._run(model, num_envs, days_for(target, max_episode_steps), threads=num_threads)
        spaces = model.interface.observation_space(), model.interface.action_space()
        super().__init__(num_envs, *spaces, seed, render_mode)

    def __new__(cls, target: Any = None, *arguments: Any, **keywords: Any) -> Any:
        if is_many_towns(target):
            return import_attribute(RANDOM_TOWN_FORMS["sb3"])(*arguments, **keywords)
        return super().__new__(cls)

    functools.update_wrapper(__new__, __init__, assigned=())  # help() then shows those arguments
