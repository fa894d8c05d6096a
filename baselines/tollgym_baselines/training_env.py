"""The environment as a learner meets it. Agents are validated and scored on the plain one."""

from dataclasses import replace
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from tollgym.engine.batch import Batch
from tollgym.envs.sb3 import SB3VecEnv
from tollgym.envs.shared_episodes import SharedEpisodes
from tollgym.policies.graph.sb3_features import LinkFeatures
from tollgym.support.arrays import Floats, Singles
from tollgym.tasks.model import Model
from tollgym.tasks.registry import SUITE

_ENVS_PER_TWIN = 8  # where episodes differ only in their draws of η


def training_env(model: Model | None, settings: dict[str, Any]) -> VecEnv:
    """A batch behind the public wrappers that the settings ask for."""
    env: VecEnv
    if model is None:
        how = {"towns": settings["towns"], "review_days": settings["action_days"]}
        env = SB3VecEnv(
            SUITE, settings["num_envs"], max_episode_steps=settings["episode_steps"], **how
        )
    else:
        steered = model.with_action_mode("offset") if settings.get("offsets") else model
        env = TrainingEnv(steered, settings)
    if min(settings.get("group", 1), env.num_envs) > 1:
        env = SharedEpisodes(env, settings["group"])
    return LinkFeatures(env) if model and settings.get("features") else env


class TrainingEnv(SB3VecEnv):
    """Lengthens the reviews, scales the actions, and gives the reward a baseline.

    Travellers take about twenty days to answer a toll, so one day's action has little effect of
    its own, and SB3 takes far longer over a step than the simulator does over a day.

    With the setting `paired`, marginal pricing plays the same episodes alongside, and the reward
    is the cost saved over it. That takes out the luck of the day, and no action can change it.
    Where episodes are nearly alike, several environments play each one and share its twin.
    """

    def __init__(self, model: Model, settings: dict[str, Any]) -> None:
        self.action_scale = settings.get("action_scale", 1.0)
        self._offset, limit, size = (
            settings[name] for name in ("reward_offset", "episode_steps", "num_envs")
        )
        days = settings["action_days"] * model.interface.review_days
        model = replace(model, interface=model.interface._replace(review_days=days))
        super().__init__(model, size, max_episode_steps=limit)
        self._twin: Batch | None = None
        self._group = _ENVS_PER_TWIN if settings["paired"] and model.world.is_fixed else 1
        if settings["paired"]:
            self._run(model, size, limit, rewards=False)
            twins = -(-size // self._group)
            self._twin = Batch(model.with_action_mode("residual"), twins, rewards=False)
            self._saving = model.world.saving_scale

    def reset(self) -> Singles:
        """Start new episodes. Call `seed` first: a group shares episodes by sharing a seed."""
        self._seeds = [self._seeds[env - env % self._group] for env in range(self.num_envs)]
        observations = super().reset()
        self._reset_twin()
        return observations

    def step_async(self, actions: Any) -> None:
        """Keep the scaled actions."""
        super().step_async(self.action_scale * actions)

    def step_wait(self) -> Any:
        """Play the days of one step."""
        observations, plain, ended, infos = super().step_wait()
        rewards = self._reward(plain, [info[self._model.world.objective] for info in infos])
        if ended.any():  # all end together
            self._reset_twin()
        return observations, (rewards + self._offset).astype(np.float32), ended, infos

    def _reward(self, plain: Any, costs: Any) -> Floats:
        if self._twin is None:
            return plain
        no_correction = np.zeros((self._twin.size, len(self._model.interface.prices)))
        *_, info = self._twin.unpack(self._twin.step(no_correction, no_correction.shape))
        twin_costs = info[self._model.world.objective].repeat(self._group)[: self.num_envs]
        return (twin_costs - costs) / self._saving

    def _reset_twin(self) -> None:
        if self._twin is not None:
            self._twin.reset(np.arange(self._twin.size), self._batch.keys[:: self._group].tolist())
            self._twin.observe()
