"""A wrapper for Stable-Baselines3 that takes an episode's luck out of the reward."""

from typing import TYPE_CHECKING, Any

import numpy as np

from tollgym.support.errors import InputError, check_count, require

if not TYPE_CHECKING:
    require("stable_baselines3", "rl")
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper


class SharedEpisodes(VecEnvWrapper):
    """Let groups of environments play the same episodes, and reward each relative to its group.

    This is the method of common random numbers. An episode's hidden draws move the reward far more
    than a learner's exploration does. Within a group the draws are the same, so the reward less
    the group's mean shows what the actions did. Mean rewards are then zero, so follow training
    with `evaluate`, or with a `VecMonitor` inside this wrapper.

    Args:
        venv: a Stable-Baselines3 vector environment with at least two environments.
        group: how many neighbouring environments share their episodes. Any that are left over join
            the last group.

    Attributes:
        group_of: the number of each environment's group.

    Example:
        >>> envs = tollgym.SharedEpisodes(tollgym.SB3VecEnv("tollgym/NineNodeBlind-v0", 4), 2)
        >>> first = envs.reset()
        >>> bool((first[0] == first[1]).all()), bool((first[0] == first[2]).all())
        (True, False)
    """

    def __init__(self, venv: VecEnv, group: int = 4) -> None:
        if not isinstance(venv, VecEnv) or venv.num_envs < 2:
            raise InputError(
                "SharedEpisodes wraps a VecEnv of two or more environments, such as "
                "SB3VecEnv(task, 64)"
            )
        super().__init__(venv)
        size = min(check_count("group", group, 2), self.num_envs)
        self.group_of = np.minimum(np.arange(self.num_envs) // size, self.num_envs // size - 1)
        self._firsts, self._is_seeded = size * self.group_of, False

    def reset(self) -> Any:
        """Start new episodes. A group takes the seed of its first environment."""
        inner = self.unwrapped
        if inner._seeds[0] is None and not self._is_seeded:
            inner.seed(int(np.random.default_rng().integers(2**62, 2**63)))
        inner._seeds, self._is_seeded = [inner._seeds[first] for first in self._firsts], True
        return self.venv.reset()

    def step_wait(self) -> Any:
        """Take the step, and subtract each group's mean reward."""
        observations, rewards, ended, infos = self.venv.step_wait()
        means = np.bincount(self.group_of, rewards) / np.bincount(self.group_of)
        return observations, (rewards - means[self.group_of]).astype(np.float32), ended, infos
