"""The best short cycle of tolls. It never looks at traffic, so it measures what flicker wins."""

from typing import Any

import numpy as np

from tollgym.dynamics.episode import Episode
from tollgym.dynamics.rollout import Timeline, draw_timeline
from tollgym.engine.schedules import holds_on_all_routes, schedule_cost
from tollgym.envs.base import model_of
from tollgym.policies.controller import BaseController
from tollgym.policies.parameter_search import best_of, episode_costs
from tollgym.policies.static import static
from tollgym.support.arrays import Floats
from tollgym.support.progress import progress
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import Model
from tollgym.tasks.seeds import FIRST_TUNING_SEED

_PERIODS = range(2, 9)
_DAYS, _EPISODES = 120, 16  # of the episodes that the descent takes turns on
_ARC_DAYS = 4e8  # what it may simulate
_ROUNDS = ((3, 0.08), (1, 0.04), (1, 0.015))  # starts for each period, and the learning rate


class Cycle(BaseController):
    """Posts the rows of `tolls`, (period, prices), in turn. Its `state` counts the steps."""

    def __init__(self, env: Any, tolls: Floats) -> None:
        super().__init__(env)
        self.tolls = tolls

    def _decide(self, today: Readings, state: Any, episode_start: Any) -> tuple[Floats, Any]:
        day = np.zeros(today.tolls.shape[:-1], int) + (0 if state is None else state)
        if episode_start is not None:
            day = day * np.logical_not(np.squeeze(episode_start))
        return self.tolls[day % len(self.tolls)], day + 1


def _steps(model: Model) -> int:
    return max(_DAYS // model.interface.review_days, 3 * _PERIODS[-1])


def _descend(
    model: Model, timelines: list[Timeline], tolls: Floats, steps: int, rate: float
) -> tuple[float, Floats]:
    """Projected Adam, with another episode for each step. Returns the last one's cost too."""
    max_toll, phase = model.interface.max_toll, np.arange(_steps(model)) % len(tolls)
    mean, square = np.zeros((2, *tolls.shape))
    for step in range(steps):
        _, by_day = schedule_cost(model, timelines[step % len(timelines)], tolls[phase])
        gradient = np.array([by_day[phase == row].sum(axis=0) for row in range(len(tolls))])
        mean, square = 0.7 * mean + 0.3 * gradient, 0.9 * square + 0.1 * gradient**2
        move = rate * (1 - step / steps) * mean / (np.sqrt(square) + 1e-300)
        tolls = (tolls - max_toll * move).clip(0.0, max_toll)
    return sum(schedule_cost(model, each, tolls[phase])[0] for each in timelines[:4]), tolls


def search_cycle(model: Model) -> Floats:
    """The best that descent finds for each period, or `static`'s tolls if those do better."""
    constant, random = static(model).tolls, np.random.default_rng(0)
    keys = range(FIRST_TUNING_SEED, FIRST_TUNING_SEED + _EPISODES)
    days = _steps(model) * model.interface.review_days
    timelines = [draw_timeline(Episode(model.world, key), days) for key in keys]
    runs = len(_PERIODS) * sum(starts for starts, _ in _ROUNDS)
    steps = int(np.clip(_ARC_DAYS / (model.world.codag.num_arcs * days * runs), 2, 100))
    swing = (
        min(model.interface.max_change * model.interface.review_days, 1.0)
        * model.interface.max_toll
    )
    found = [constant[None]]
    with progress("Tuning", len(_PERIODS)) as advance:
        for period in _PERIODS:
            # Constant tolls are a local optimum, so each link starts with one day of high tolls.
            peaks = random.integers(period, size=(_ROUNDS[0][0], 1, len(constant)))
            peaks[0] = 0
            is_peak = peaks == np.arange(period)[:, None]
            starts = list(np.where(is_peak, 1, -1 / (period - 1)) * swing / 2 + constant)
            for _, rate in _ROUNDS:
                scaled = rate * swing / model.interface.max_toll
                results = [_descend(model, timelines, start, steps, scaled) for start in starts]
                starts = [min(results, key=lambda result: result[0])[1]]
            repeated = np.resize(starts[0], (_steps(model), len(constant)))
            if holds_on_all_routes(model, timelines[0], repeated):
                found += starts
            advance(1)

    def loss(choices: Floats, seeds: Any) -> Floats:
        costs = np.empty(len(choices))
        for choice in np.unique(choices):
            rows, tolls = np.flatnonzero(choices == choice), found[int(choice)]
            own = episode_costs(model, lambda env, _, tolls=tolls: Cycle(env, tolls))  # type: ignore[misc]
            costs[rows] = own(choices[rows], [seeds[row] for row in rows])
        return costs

    return found[int(best_of(model, loss, np.arange(len(found), dtype=float)[:, None])[0])]


def cycle(env: Any) -> Cycle:
    """The cycle with its tuned tolls."""
    return Cycle(env, model_of(env).tuned("cycle", search_cycle))
