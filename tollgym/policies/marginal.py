"""Marginal pricing, the paper's toll dynamics."""

from typing import Any

import numpy as np

from tollgym.envs.base import model_of
from tollgym.policies.controller import Smoothing
from tollgym.policies.parameter_search import best_of, episode_costs
from tollgym.support.arrays import Floats
from tollgym.support.errors import check_number
from tollgym.tasks.actions import PAPER_STEP_SIZE
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import Model

# The smallest steps hardly toll at all, which is the best that the rule can do on some tasks.
STEP_SIZES = (
    1e-5, 1e-4, 3e-4, 5e-4, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1.0,
)  # fmt: skip


class MarginalPricing(Smoothing):
    """The paper's rule, which moves each toll toward the delay that one more traveller causes.

    P[n+1] = P[n] + γ·(W[n]·s'(W[n]) - P[n]), where P is a link's toll, W its observed flow and s
    its nominal latency.

    Args:
        env: a tollgym environment, single or vector.
        step_size: γ, in (0, 1].

    Attributes:
        predict: maps observations to (actions, state), as in Stable-Baselines3.

    Example:
        >>> env = tollgym.TollEnv("braess")
        >>> policy = tollgym.MarginalPricing(env, step_size=0.05)
        >>> tollgym.evaluate(env, {"faster": policy}, episodes=2)["faster"].score > 0.5
        True
    """

    def __init__(self, env: Any, step_size: float = PAPER_STEP_SIZE) -> None:
        super().__init__(env)
        self.step_size = np.array(check_number("step_size", step_size, high=1, above=True))

    def _signal(self, today: Readings) -> Floats:
        return self._model.interface.curves.marginal_toll(today.flows)


def _build(env: Any, parameters: Floats) -> MarginalPricing:
    policy = MarginalPricing(env)
    policy.step_size = parameters
    return policy


def search_step_size(model: Model) -> Floats:
    """The best γ of STEP_SIZES, as a (1,) array."""
    return best_of(model, episode_costs(model, _build), np.array(STEP_SIZES)[:, None])


def marginal_tuned(env: Any) -> MarginalPricing:
    """Marginal pricing with the best γ."""
    return MarginalPricing(env, model_of(env).tuned("marginal-tuned", search_step_size)[0])
