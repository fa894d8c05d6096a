"""Δ-tolling (Sharon et al., 2017), and its enhanced form (Mirzaei et al., 2018)."""

from itertools import product
from typing import Any

import numpy as np

from tollgym.envs.base import model_of
from tollgym.policies.controller import Smoothing
from tollgym.policies.parameter_search import best_of, descend, episode_costs
from tollgym.support.arrays import Floats
from tollgym.support.errors import check_number
from tollgym.tasks.actions import PAPER_STEP_SIZE
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import Model

_GAINS = (0.1, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0)
_STEP_SIZES = (0.005, 0.02, 0.05, 0.1, 0.3, 1.0)


class DeltaTolling(Smoothing):
    """Δ-tolling, which moves each toll P toward a multiple of the link's measured delay.

    P[n+1] = P[n] + step_size·(gain·(measured latency - free-flow latency) - P[n]).

    It needs no latency model, only the free-flow times. On BPR links x·s'(x) is the power times
    the delay, so with `gain` equal to the power this is marginal pricing.

    Args:
        env: a tollgym environment, single or vector.
        gain: the toll for each unit of delay.
        step_size: the share of the way to that toll that is moved each day, in (0, 1].

    Attributes:
        predict: maps observations to (actions, state), as in Stable-Baselines3.

    Example:
        >>> env = tollgym.TollEnv("braess")
        >>> action, state = tollgym.DeltaTolling(env, gain=1.0).predict(env.reset(seed=0)[0])
        >>> action.shape
        (5,)
    """

    def __init__(self, env: Any, gain: float = 4.0, step_size: float = PAPER_STEP_SIZE) -> None:
        super().__init__(env)
        self.gain = np.array(check_number("gain", gain))
        self.step_size = np.array(check_number("step_size", step_size, high=1, above=True))

    def _signal(self, today: Readings) -> Floats:
        return today.latencies - self._model.interface.curves.constant


def _build(env: Any, parameters: Floats) -> DeltaTolling:
    """From the logarithms of the gains and then of the step sizes, for all links or for each."""
    policy = DeltaTolling(env)
    policy.gain, step_size = np.split(np.exp(parameters), 2, axis=-1)
    policy.step_size = np.minimum(step_size, 1.0)
    return policy


def search_shared(model: Model) -> Floats:
    """The best gain and step size of a grid, the same for all links."""
    grid = np.log(list(product(_GAINS, _STEP_SIZES)))
    return best_of(model, episode_costs(model, _build), grid)


def search_by_link(model: Model) -> Floats:
    """A gain and a step size for each link, starting from the best shared ones."""
    start = model.tuned("delta", search_shared).repeat(len(model.interface.prices))
    return descend(model, episode_costs(model, _build), start)


def delta(env: Any) -> DeltaTolling:
    """Δ-tolling with a tuned gain and step size."""
    return _build(env, model_of(env).tuned("delta", search_shared))


def delta_enhanced(env: Any) -> DeltaTolling:
    """Δ-tolling with both tuned for each link."""
    return _build(env, model_of(env).tuned("delta-enhanced", search_by_link))
