"""The bookkeeping that vector environments and rollouts need: generators, day counts and resets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding

from tollgym.engine.batch import Batch
from tollgym.envs.base import EnvBase
from tollgym.support.arrays import Flags, Floats, Integers, Singles
from tollgym.support.errors import check_count
from tollgym.tasks.model import Model


class Runner(EnvBase):
    """Gives each environment of a batch the generator and the time limit of a single one.

    It makes the batch, with the keywords `how`.
    """

    def __init__(self, model: Model, size: int, max_episode_steps: int | None, **how: Any) -> None:
        self._batch = batch = Batch(model, size, **how)
        self._batch_shape = (batch.size,)
        self.limit = np.inf
        if max_episode_steps not in (None, -1):  # -1 is how gym.make is told of no limit
            self.limit = check_count("max_episode_steps", max_episode_steps)
        self._generators: dict[int, np.random.Generator] = {}
        self._steps = np.zeros(batch.size, np.int64)
        self._action_shape = (batch.size, len(batch.model.interface.prices))

    def reset(
        self, envs: Integers, seeds: Sequence[int | None] | None = None
    ) -> tuple[Singles, Floats, dict[str, Any]]:
        """Reset `envs`, and report on all. `seeds` has an entry for every environment."""
        generators = self._generators
        for env in envs.tolist():
            seed = None if seeds is None else seeds[env]
            if seed is not None or env not in generators:
                generators[env] = seeding.np_random(
                    None if seed is None else check_count("seed", seed, 0)
                )[0]
        keys = [self._model.draw_key(generators[env]) for env in envs.tolist()]
        self._batch.reset(
            envs, keys, () if seeds is None else [seeds[env] for env in envs.tolist()]
        )
        self._steps[envs] = 0
        return self._batch.observe_after_reset(envs)

    def step(self, actions: Any) -> tuple[Singles, Floats, dict[str, Any], Flags]:
        """Observations, rewards, info, and who has reached the time limit."""
        if len(self._generators) < self._batch.size:
            raise ResetNeeded("call reset() before step()")
        output = self._batch.step(actions, self._action_shape)
        self._steps += 1
        return *self._batch.unpack(output), self._steps >= self.limit
