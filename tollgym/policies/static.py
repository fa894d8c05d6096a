"""The controller that posts the best constant tolls for the nominal network."""

from typing import Any

from tollgym.design.constant import search_constant_tolls
from tollgym.envs.base import model_of
from tollgym.policies.controller import ConstantTolls
from tollgym.support.arrays import Floats
from tollgym.tasks.model import Model
from tollgym.tasks.tuned import tuned


def search_static(model: Model) -> Floats:
    """The best constant tolls that a search finds."""
    return search_constant_tolls(model.world, model.interface.tollable, model.interface.max_toll)


def static(env: Any) -> ConstantTolls:
    """Post the best constant tolls from the first day."""
    return ConstantTolls(env, tuned("static", model_of(env), search_static))
