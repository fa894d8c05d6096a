"""Whether the dynamics come to rest without tolls."""

from dataclasses import replace

import numpy as np

from tollgym.assignment.classes import parse_classes
from tollgym.compiled.lanes import WIDTH
from tollgym.dynamics.world import normalised
from tollgym.engine.batch import Batch
from tollgym.engine.days import days_of
from tollgym.tasks.model import Model

_DAYS = 200
_NUDGE = 1e-4
_SWING = 1e-2  # of the largest flow: a hundred times the nudge
_SMALL = 200_000  # arcs, up to which a whole block runs sooner than a single environment compiles


def settles(model: Model) -> bool:
    """Nudge the nominal untolled equilibrium, and see whether flows stay near it."""
    if not days_of(model).are_known:
        return True  # as far as can be told
    plain = {"classes": parse_classes(None), "shocks": None, "blind": None, "rogue": None}
    world = replace(model.world, initial="equilibrium", **plain)  # type: ignore[arg-type]
    size = WIDTH if world.codag.num_arcs <= _SMALL else 1
    interface = model.interface._replace(mode="level", review_days=1, sensors=None)
    batch = Batch(Model(world, interface), size, rewards=False)
    state, at_rest = batch.state(0), world.untolled.flows
    nudges = 1 + _NUDGE * np.random.default_rng(0).uniform(-1, 1, len(state.shares))
    state.shares[:] = normalised(world.codag, state.shares * nudges)
    batch.observe()
    no_tolls = np.full((size, len(model.interface.prices)), -1.0)
    for _ in range(_DAYS):
        batch.step(no_tolls, no_tolls.shape)
        if abs(state.flows - at_rest).max() > _SWING * at_rest.max():
            return False
    return True
