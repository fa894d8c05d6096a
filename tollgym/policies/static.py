"""The controller that posts the best constant tolls for the nominal network."""

from typing import Any

from tollgym.design.constant import search_static
from tollgym.envs.base import model_of
from tollgym.policies.controller import ConstantTolls
from tollgym.tasks.tuned import tuned


def static(env: Any) -> ConstantTolls:
    """Post the best constant tolls from the first day."""
    return ConstantTolls(env, tuned("static", model_of(env), search_static))
