"""What a world hides, as unknowns, and the conditions that they stand for."""

import math
from dataclasses import asdict, replace

import numpy as np

from tollgym.assignment.sweeps import load
from tollgym.design.constant import expected_conditions
from tollgym.dynamics.settings import Blind
from tollgym.dynamics.state import Conditions
from tollgym.dynamics.world import World
from tollgym.estimation.unknowns import SENSOR, TOTAL, Unknowns, log_deviation
from tollgym.support.arrays import Floats

# The first guess under a simulator, for whatever `blind` leaves at 0.
_SIMULATED = Blind(0.2, 0.4, 0.25, 1.0, demand=0.3, slope=1.0, speed=1.0, value_of_time=0.3)
_SIMULATED_MEMORY, _SIMULATED_SPREADS = (0.0, 0.85), {SENSOR: 0.03, TOTAL: 0.1}
_DRIFT_DRAWS = 32


class HiddenWorld:
    """A world's unknowns. Under a simulator, everything is unknown.

    Args:
        is_harmful: whether any rogues are taken to seek harm.

    Attributes:
        world: in which to replay and to plan.
        drift_variance: (links,) that of the logarithm of a flow, from demand that drifts.
    """

    def __init__(self, world: World, is_simulated: bool, is_harmful: bool = False) -> None:
        stated = asdict(world.blind) if world.blind else {}
        if is_simulated:
            stated = {kind: stated.get(kind) or usual for kind, usual in asdict(_SIMULATED).items()}
            world = world if world.memory else replace(world, memory=_SIMULATED_MEMORY)
        spreads = {kind: log_deviation(spread) for kind, spread in stated.items()}
        spreads |= dict.fromkeys(("origin", "destination", "pair"), spreads.get("demand", 0.0))
        spreads["memory"] = float(np.ptp(world.memory or 0.0) > 0)
        spreads["rogues"] = float(np.ptp(world.rogue.share if world.rogue else 0.0) > 0)
        spreads |= _SIMULATED_SPREADS if is_simulated else {}
        self.world, self._is_harmful = world, is_harmful
        self.unknowns = Unknowns(world.network, world.untolled.flows, spreads)
        self.drift_variance = _drift_variance(world)

    def conditions(self, logs: Floats) -> Conditions:
        """The conditions that the unknowns stand for."""
        curves, trips = self.unknowns.curves(logs), self.unknowns.trips(logs)
        conditions = expected_conditions(self.world)._replace(curves=curves, trips=trips)
        return self.with_travellers(conditions, logs)

    def with_travellers(self, conditions: Conditions, logs: Floats) -> Conditions:
        """The same curves and trips, with the travellers that the unknowns stand for."""
        world = self.world

        def factor(kind: str) -> Floats:
            return np.exp(self.unknowns.part(logs, kind).clip(-5, 5))

        def within(kind: str, ends: tuple[float, float]) -> float:
            share = (1 + math.erf(self.unknowns.part(logs, kind)[0] / math.sqrt(2))) / 2
            return ends[0] + share * (ends[1] - ends[0])

        rogues = within("rogues", world.rogue.share) if world.rogue else 0.0
        usual = world.conditions(rogues, self._is_harmful)
        return usual._replace(
            curves=conditions.curves,
            trips=conditions.trips,
            beta=world.beta * factor("beta"),
            speed=np.minimum(factor("speed"), max(world.top_speed, 1.0)),
            memory=np.array([within("memory", world.memory or (0.0, 0.0))]),
            toll_weights=usual.toll_weights / factor("value_of_time"),
        )


def _drift_variance(world: World) -> Floats:
    usual, trips = world.untolled, world.conditions().trips
    if not (world.shocks and world.shocks.drift):
        return np.zeros(len(usual.flows))
    assert usual.shares is not None
    (ends, pair_of), shares = world.distinct_pairs, np.atleast_2d(usual.shares)[0].copy()
    changes, inflow = np.zeros((_DRIFT_DRAWS, len(usual.flows))), np.empty(world.codag.num_nodes)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_DRIFT_DRAWS, len(ends)))
    for sign, change in zip(signs, changes, strict=True):
        load(world.rules.wiring, sign[pair_of] * trips, world.shocks.drift, shares, inflow, change)
    return np.asarray(np.mean(changes**2, axis=0) / (usual.flows + 0.02 * usual.flows.mean()) ** 2)
