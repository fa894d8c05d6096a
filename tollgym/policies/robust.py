"""A pricing rule tuned for the worst case over the share of rogue travellers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tollgym.dynamics.settings import Rogue
from tollgym.dynamics.world import saving_scale
from tollgym.envs.base import model_of
from tollgym.envs.play import play
from tollgym.policies.controller import ConstantTolls
from tollgym.policies.marginal import MarginalPricing, search_step_size
from tollgym.policies.parameter_search import Loss, descend, episode_costs, tuning_steps
from tollgym.support.arrays import Floats
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import Model
from tollgym.tasks.seeds import FIRST_TUNING_SEED

_SHARES = 3  # evenly spaced over the range
_OFFSET_UNIT = 0.1  # of max_toll
_MEAN_WEIGHT = 0.5


class RobustPricing(MarginalPricing):
    """Marginal pricing with a gain, an offset and a step size for each link."""

    def __init__(self, env: Any, parameters: Floats) -> None:
        super().__init__(env)
        log_gain, offset, log_step_size = np.split(parameters, 3, axis=-1)
        self.gain, self.step_size = np.exp(log_gain), np.exp(np.minimum(log_step_size, 0.0))
        self.offset = offset * _OFFSET_UNIT * self._model.interface.max_toll

    def _target(self, today: Readings) -> Floats:
        return super()._target(today) + self.offset


def _shortfall(cases: list[Model]) -> Loss:
    """1 - the score, over an even mixture of `cases`."""
    least, saving = 0.0, 0.0
    for case in cases:
        seeds = range(FIRST_TUNING_SEED, FIRST_TUNING_SEED + 4)
        untolled = play(
            case, lambda env, _: ConstantTolls(env), seeds, tuning_steps(case), least_cost=True
        )
        costs = getattr(untolled, case.world.objective), untolled.least_cost, untolled.travel_time
        cost, optimum, travel_time = (daily.sum(axis=1).mean() for daily in costs)
        least, saving = least + optimum, saving + saving_scale(cost - optimum, travel_time)
    losses = [episode_costs(case, RobustPricing) for case in cases]
    return lambda *trial: (np.sum([loss(*trial) for loss in losses], axis=0) - least) / saving


def search_robust(model: Model) -> Floats:
    """Raise the lowest score over the rogue shares, starting from tuned marginal pricing."""
    model, rogue = model.with_action_mode("level"), model.world.rogue
    step_size = model.tuned("marginal-tuned", search_step_size)[0]
    start = np.repeat([0.0, 0.0, np.log(step_size)], len(model.interface.prices))
    if rogue is None:
        return descend(model, episode_costs(model, RobustPricing), start)
    behaviours = ("ignore", "harm") if rogue.behaviour == "either" else (rogue.behaviour,)
    by_share = []
    for share in np.unique(np.linspace(*rogue.share, _SHARES)).tolist():
        worlds = [replace(model.world, rogue=Rogue((share, share), kind)) for kind in behaviours]
        by_share.append(_shortfall([replace(model, world=world) for world in worlds]))

    def worst_case(parameters: Floats, seeds: Sequence[int]) -> Floats:
        # The mean is there so that no easy share is given up for next to nothing at the worst.
        shortfalls = np.array([loss(parameters, seeds) for loss in by_share])
        return shortfalls.max(axis=0) + _MEAN_WEIGHT * shortfalls.mean(axis=0)

    return descend(model, worst_case, start)


def robust(env: Any) -> RobustPricing:
    """The rule with its tuned parameters. Without rogues, it is tuned for the mean."""
    return RobustPricing(env, model_of(env).tuned("robust", search_robust))
