"""The gradient of an episode's cost with respect to its toll schedule."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from tollgym.dynamics.episode import Episode
from tollgym.dynamics.rollout import draw_timeline
from tollgym.engine.hidden_reads import note_read
from tollgym.engine.schedules import schedule_cost
from tollgym.envs.base import model_of
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError, check_array, check_count
from tollgym.tasks.model import check_own_days


@dataclass(frozen=True, eq=False)
class CostGradient:
    """An episode's cost, and its derivative by each toll."""

    cost: float  # the objective, summed over the days
    gradient: Floats  # (days, tollable)


def cost_gradient(env: Any, tolls: ArrayLike, seed: int = 0) -> CostGradient:
    """The cost of one episode under a schedule of tolls, and its exact gradient.

    This uses the episode's hidden draws, so `evaluate` marks a policy that calls it on a scored
    episode as clairvoyant.

    Args:
        env: a tollgym environment. It is not changed.
        tolls: (days, tollable), in the network's units and not clipped. Row n is what step n
            posts, or moves toward under `max_change`. The last row has no effect, since travellers
            answer a toll on the following day.
        seed: the episode is the one that `env.reset(seed=seed)` starts.

    Returns:
        An object with `cost`, the objective summed over the days, and `gradient` (days, tollable).

    Example:
        >>> result = tollgym.cost_gradient(tollgym.TollEnv("braess"), [[0.0] * 5] * 10)
        >>> result.gradient.shape, bool(result.gradient[-1].any())
        ((10, 5), False)
    """
    model = model_of(env)
    check_own_days(model, "cost_gradient")
    size, schedule = len(model.interface.prices), check_array("tolls", tolls)
    if schedule.ndim != 2 or schedule.shape[1] != size or not len(schedule):
        raise InputError(f"tolls must have shape (days, {size}); got {schedule.shape}")
    key = model.key_of(check_count("seed", seed, 0))
    note_read(model, [key])
    episode = Episode(model.world, key)
    timeline = draw_timeline(episode, len(schedule) * model.interface.review_days)
    return CostGradient(*schedule_cost(model, timeline, schedule))
