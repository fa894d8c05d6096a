"""A wrapper for Stable-Baselines3 that adds `graph`'s features of each link to the observation."""

from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.spaces import Box

from tollgym.envs.base import model_of
from tollgym.policies.graph.link_inputs import FEATURES, first_memory, read_features, restarted
from tollgym.policies.graph.ops import NumpyOps
from tollgym.policies.graph.policy import facts_of
from tollgym.support.arrays import Singles
from tollgym.support.errors import InputError, require

if not TYPE_CHECKING:
    require("stable_baselines3", "rl")
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

_LAST = "terminal_observation"


class LinkFeatures(VecEnvWrapper):
    """Add 21 features of each link to the observation, which sum up the episode so far.

    They come from a Kalman filter on the link's hidden latency and capacity, from running means of
    its flow and toll, from notices of roadworks, and from competing links. Each is measured in the
    link's own unit against the equilibrium under `static`'s tolls, so they need no normalising.
    They use nothing but the observations and the nominal model.

    The new observation is the old one, then the first link's features, then the second's, and so
    on. `GraphPolicy` uses the features where it finds them, and then learns several times faster.

    Args:
        venv: a Stable-Baselines3 vector environment whose observations are still tollgym's own.

    Attributes:
        observation_space: the longer one.

    Example:
        >>> envs = tollgym.LinkFeatures(tollgym.SB3VecEnv("tollgym/Braess-v0", 4))
        >>> envs.reset().shape  # five links, with 3 readings and 21 features each
        (4, 120)
    """

    def __init__(self, venv: VecEnv) -> None:
        if not isinstance(venv, VecEnv):
            raise InputError(f"LinkFeatures wraps a VecEnv, such as SB3VecEnv; got {venv!r:.60}")
        model = model_of(venv)
        plain = model.interface.observation_space()
        if getattr(venv, "norm_obs", False) or venv.observation_space.shape != plain.shape:
            raise InputError(
                "LinkFeatures needs tollgym's own observations. Put it inside any wrapper that "
                "changes them, as in VecNormalize(LinkFeatures(envs))"
            )
        self._facts = facts_of(model)
        size = plain.shape[0] + FEATURES * model.world.rules.links
        super().__init__(venv, Box(-np.inf, np.inf, (size,), np.float32))

    def reset(self) -> Singles:
        """Start new episodes, and forget the old ones."""
        observations: Any = self.venv.reset()
        self._facts = facts_of(model_of(self.venv))  # `configure` may have changed the model
        self._memory = first_memory(NumpyOps(), self._facts, observations.astype(np.float64))
        return self._extended(observations)

    def step_wait(self) -> Any:
        """Take the step. An episode that ends has features in its last observation too."""
        observations: Any
        observations, rewards, ended, infos = self.venv.step_wait()
        if ended.any():
            before = self._memory
            last = [info.get(_LAST, row) for info, row in zip(infos, observations, strict=True)]
            for info, row in zip(infos, self._extended(np.array(last)), strict=True):
                if _LAST in info:
                    info[_LAST] = row
            self._facts = facts_of(model_of(self.venv))
            self._memory = restarted(self._facts, observations.astype(np.float64), before, ended)
        return self._extended(observations), rewards, ended, infos

    def _extended(self, observations: Singles) -> Singles:
        rows = observations.astype(np.float64)
        features, self._memory = read_features(self._facts, rows, self._memory)
        return np.hstack([observations, features.reshape(len(rows), -1)], dtype=np.float32)
