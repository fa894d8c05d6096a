"""The descent behind `mpc` and `planner`, against SciPy's L-BFGS-B in its place."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.optimize import Bounds, minimize

from measuring import Row, ratio, take_turns
from tollgym.dynamics.episode import Episode
from tollgym.dynamics.rollout import Timeline, draw_timeline
from tollgym.engine.schedules import best_schedules, cost_scale, price_units, schedule_cost
from tollgym.support.arrays import Floats
from tollgym.tasks.keywords import make_model
from tollgym.tasks.model import Model
from tollgym.tasks.registry import TASKS

_EPISODES, _DAYS, _STEPS = 8, 40, 8


def _by_scipy(model: Model, timeline: Timeline, start: Floats) -> Floats:
    """As many steps, on the same scales. Its line searches may take more gradients."""
    units = np.broadcast_to(price_units(model, timeline), start.shape).ravel()

    def scaled(point: Floats) -> tuple[float, Floats]:
        cost, gradient = schedule_cost(model, timeline, (point * units).reshape(start.shape))
        return cost / cost_scale(model), gradient.ravel() * units / cost_scale(model)

    bounds = Bounds(0.0, model.interface.max_toll / units)
    how = {"jac": True, "method": "L-BFGS-B", "bounds": bounds, "options": {"maxiter": _STEPS}}
    return (minimize(scaled, start.ravel() / units, **how).x * units).reshape(start.shape)


def _compare(task: str) -> Iterator[Row]:
    model = make_model(**TASKS[f"tollgym/{task}-v0"][1])
    timelines = [draw_timeline(Episode(model.world, key), _DAYS) for key in range(_EPISODES)]
    starts = [np.tile(model.static_prices, (_DAYS, 1))] * _EPISODES

    def cost(schedules: list[Floats]) -> float:
        return sum(cost for cost, _ in map(partial(schedule_cost, model), timelines, schedules))

    def scipys() -> list[Floats]:
        return list(map(partial(_by_scipy, model), timelines, starts))

    ours = partial(best_schedules, model, timelines, starts, _STEPS)
    seconds = take_turns((scipys, 1), (ours, 1), rounds=5, clock=time.process_time)
    yield ratio(f"plans for {task}: SciPy's time / ours", *seconds, least=2)
    gains = (cost(starts) - cost(ours())) / (cost(starts) - cost(scipys()))
    yield Row("the cost that our plans save / SciPy's", gains, least=0.95)


def descent() -> Iterator[Row]:
    """Eight plans of 40 days, each from `static`'s tolls."""
    for task in ("NineNodeRoadworks", "SiouxFallsRoadworks"):
        yield from _compare(task)
