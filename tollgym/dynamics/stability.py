"""Whether the dynamics come to rest without tolls."""

from dataclasses import replace

import numpy as np

from tollgym.dynamics.episode import Episode
from tollgym.dynamics.features import parse_classes
from tollgym.dynamics.rollout import draw_timeline, record
from tollgym.dynamics.state import python_view
from tollgym.dynamics.world import World, normalised

_DAYS, _STRETCH = 200, 10
_NUDGE = 1e-4
_SWING = 1e-2  # of the largest flow: a hundred times the nudge


def settles(world: World) -> bool:
    """Nudge the nominal untolled equilibrium, and see whether flows stay near it."""
    plain = {"classes": parse_classes(None), "shocks": None, "blind": None, "rogue": None}
    world = replace(world, initial="equilibrium", **plain)  # type: ignore[arg-type]
    timeline = draw_timeline(Episode(world, key=0), _DAYS)
    column, at_rest = timeline.start, world.untolled.flows
    shares = python_view(world.rules, column).shares
    nudges = 1 + _NUDGE * np.random.default_rng(0).uniform(-1, 1, len(shares))
    shares[:] = normalised(world.codag, shares * nudges)
    no_tolls = np.zeros((_DAYS, world.network.num_links))
    for _ in range(_DAYS // _STRETCH):  # in stretches, to keep the record small
        _, tape = record(timeline, no_tolls, column, _STRETCH)
        flows, column = python_view(world.rules, tape.T).flows.T, tape[-1]
        if abs(flows - at_rest).max() > _SWING * at_rest.max():
            return False
    return True
