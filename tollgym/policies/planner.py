"""The clairvoyant planner: a reference, not a proven optimum."""

from functools import partial
from typing import Any

import numpy as np

from tollgym.adapters.wrappers import episode_days
from tollgym.compiled.lanes import WIDTH
from tollgym.dynamics.episode import Episode
from tollgym.dynamics.rollout import draw_timeline
from tollgym.engine.hidden_reads import note_read
from tollgym.engine.schedules import best_schedules, schedule_cost
from tollgym.envs.base import base_env_of, batch_of
from tollgym.policies.controller import BaseController
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import check_own_days

_ARC_DAYS = 6e7  # what the descent may simulate for one episode
_LEAST_STEPS, _MOST_STEPS = 20, 1000
_LEAST_GAIN = 0.01  # of the usual saving: a descent that wins less is stuck


class Planner(BaseController):
    """The best toll schedule that gradient descent finds for the very episode being played.

    It is the one policy that keeps its environment, from which it reads the episode's key, and
    so every hidden parameter and every future draw. It must be used with that environment.
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        check_own_days(self._model, "planner")
        base_env = base_env_of(env)
        if base_env is None:
            raise InputError("planner needs a single environment or a native vector one")
        self._env, self._steps = base_env, episode_days(env)
        self._schedules: dict[int, Floats] = {}

    def _decide(self, today: Readings, state: Any, episode_start: Any) -> tuple[Floats, Any]:
        batch = batch_of(self._env)
        if batch.model is not self._model:  # it has been configured anew
            self._model, self._schedules = batch.model, {}
        steps = batch.days() // self._model.interface.review_days
        keys, steps = batch.keys.tolist(), np.minimum(steps, self._steps - 1)
        known = self._schedules
        new = [key for key in dict.fromkeys(keys) if key not in known]
        for first in range(0, len(new), WIDTH):
            known |= self._plan(new[first : first + WIDTH])
        self._schedules = {key: known[key] for key in keys}
        tolls = [self._schedules[key][step] for key, step in zip(keys, steps, strict=True)]
        return np.reshape(tolls, (*today.tolls.shape[:-1], -1)), state

    def _plan(self, keys: list[int]) -> dict[int, Floats]:
        model, days = self._model, self._steps * self._model.interface.review_days
        note_read(model, keys)
        timelines = {key: draw_timeline(Episode(model.world, key), days) for key in keys}
        constant = np.tile(model.static_prices, (self._steps, 1))
        affordable = _ARC_DAYS / (model.world.codag.num_arcs * days)
        steps = int(np.clip(affordable, _LEAST_STEPS, _MOST_STEPS))

        def cost(key: int, schedule: Floats) -> float:
            return schedule_cost(model, timelines[key], schedule)[0]

        def descend(starts: dict[int, Floats]) -> dict[int, Floats]:
            chosen = [timelines[key] for key in starts]
            found = best_schedules(model, chosen, list(starts.values()), steps)
            return dict(zip(starts, found, strict=True))

        untolled = {key: cost(key, 0 * constant) for key in keys}
        harmed = [key for key in keys if cost(key, constant) > untolled[key]]
        plans = descend({key: 0 * constant if key in harmed else constant for key in keys})
        # Where untolled flows swing, their gradient leads nowhere.
        least = _LEAST_GAIN * model.world.saving_scale * days
        stuck = [key for key in harmed if not untolled[key] - cost(key, plans[key]) > least]
        for key, other in descend(dict.fromkeys(stuck, constant)).items():
            plans[key] = min(plans[key], other, key=partial(cost, key))
        return plans
