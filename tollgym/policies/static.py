"""The controller that posts the best constant tolls for the nominal network."""

from typing import Any

from tollgym.envs.base import model_of
from tollgym.policies.controller import ConstantTolls


def static(env: Any) -> ConstantTolls:
    """Post the best constant tolls from the first day."""
    return ConstantTolls(env, model_of(env).static_prices.copy())
