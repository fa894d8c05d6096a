"""Constant tolls: the best for the nominal network, and the best on average over episodes."""

from typing import Any

import numpy as np

from tollgym.compiled.lanes import WIDTH
from tollgym.dynamics.adjoint import fits_in_lanes
from tollgym.dynamics.episode import Episode
from tollgym.dynamics.rollout import draw_timeline, side_by_side
from tollgym.engine.schedules import holds_on_all_routes, schedule_cost
from tollgym.envs.base import model_of
from tollgym.policies.controller import ConstantTolls
from tollgym.policies.parameter_search import best_of, episode_costs
from tollgym.support.arrays import Floats
from tollgym.support.progress import progress
from tollgym.tasks.model import Model
from tollgym.tasks.seeds import FIRST_TUNING_SEED

_DAYS, _ARC_DAYS = 150, 5e8  # of each episode of the descent, and what it may simulate
_FEWEST_STEPS, _MOST_STEPS = 20, 150
_RATE = 0.06  # of a price, or of the mean price where that is more


def static(env: Any) -> ConstantTolls:
    """Post the best constant tolls from the first day."""
    return ConstantTolls(env, model_of(env).static_prices.copy())


def search_tuned(model: Model) -> Floats:
    """Projected Adam from `static`'s prices, with fresh tuning episodes for each step."""
    world, start, cap = model.world, model.static_prices, model.interface.max_toll
    rows = max(_DAYS // model.interface.review_days, 2)
    days, keys = rows * model.interface.review_days, iter(range(FIRST_TUNING_SEED, 2**42))
    first = draw_timeline(Episode(world, next(keys)), days)
    affordable = _ARC_DAYS / (world.codag.num_arcs * world.rules.classes * days * WIDTH)
    steps = int(np.clip(affordable, _FEWEST_STEPS, _MOST_STEPS))
    prices, (mean, square) = start, np.zeros((2, len(start)))
    units = _RATE * np.maximum(start, 0.3 * (start.mean() or 1 / world.beta))
    with progress("Tuning", steps) as advance:
        for step in range(steps):
            count = WIDTH if fits_in_lanes(first) else 1
            lanes = [draw_timeline(Episode(world, next(keys)), days) for _ in range(count)]
            timeline, shape = (side_by_side(lanes), (WIDTH, 1)) if count > 1 else (lanes[0], (1,))
            by_lane = schedule_cost(model, timeline, np.tile(prices, (rows, *shape)))[1].sum(axis=0)
            # Where flows swing, an episode's gradient is huge and leads nowhere.
            sizes = np.linalg.norm(by_lane.reshape(count, -1) * units, axis=1) + 1e-300
            gradient = np.minimum(3 * np.median(sizes) / sizes, 1.0) @ by_lane.reshape(count, -1)
            mean, square = 0.8 * mean + 0.2 * gradient, 0.9 * square + 0.1 * gradient**2
            move = (1 - step / steps) * mean / (np.sqrt(square) + 1e-300)
            prices = (prices - units * move).clip(0.0, cap)
            advance(1)
    tried = (start + share * (prices - start) for share in (0.5, 1.0))
    held = [one for one in tried if holds_on_all_routes(model, first, np.tile(one, (rows, 1)))]
    return best_of(model, episode_costs(model, ConstantTolls), np.array([start, *held]))


def static_tuned(env: Any) -> ConstantTolls:
    """Post the constant tolls that are best on average over tuning episodes."""
    model = model_of(env)
    return ConstantTolls(env, model.trust * model.tuned("static-tuned", search_tuned))
