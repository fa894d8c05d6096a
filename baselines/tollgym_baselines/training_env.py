"""The environment as a learner meets it. Agents are validated and scored on the plain one."""

from typing import Any

import numpy as np

from tollgym.envs.model import Model
from tollgym.envs.sb3 import SB3VecEnv


class TrainingEnv(SB3VecEnv):
    """Holds each action for some days, scales it, and shifts the reward.

    Travellers take about twenty days to answer a toll, so one day's action has little effect of
    its own, and SB3 takes far longer over a step than the simulator does over a day.
    """

    def __init__(self, model: Model, settings: dict[str, Any]) -> None:
        self.action_scale = settings["action_scale"]
        self._days, self._offset = settings["action_days"], settings["reward_offset"]
        limit = settings["episode_steps"] * self._days
        super().__init__(model, settings["num_envs"], max_episode_steps=limit, num_threads=1)

    def step_async(self, actions: Any) -> None:
        """Keep the scaled actions."""
        super().step_async(self.action_scale * actions)

    def step_wait(self) -> Any:
        """Play the days of one step. Its reward is their mean, shifted."""
        earlier = sum(self._episodes.step(self._actions)[1] for _ in range(self._days - 1))
        observations, last, ended, infos = super().step_wait()
        rewards = (earlier + last) / self._days + self._offset
        return observations, rewards.astype(np.float32), ended, infos
