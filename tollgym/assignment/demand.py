"""Demand that answers to costs.

A pair makes q0 trips at the nominal untolled equilibrium, where its cost-to-go is φ0 and its mean
trip time c0. At a cost-to-go φ it wants

    D(φ) = max(0, q0 - b·(φ - φ0)),   b = ε·q0/c0

trips, and by making q it forgoes the benefit φ0·(q0 - q) + (q0 - q)²/(2b).
"""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tollgym.compiled.elementary import maximum
from tollgym.compiled.jit import inner, kernel
from tollgym.network.network import Network, indexed
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError, check_number

_MAX_ELASTICITY = 1e6


class Demand(NamedTuple):
    """How trips answer to costs. Where all are fixed, the arrays are empty."""

    sensitivity: Floats  # (pairs,) b/q0 = ε/c0; 0 for a pair whose trips are fixed
    usual_cost: Floats  # (pairs,) φ0
    classes: int  # so many classes answer, counted from the first


FIXED = Demand(np.zeros(0), np.zeros(0), 0)


def demand_around(elasticity: Floats, usual_cost: Floats, trip_time: Floats) -> Demand:
    """One class's demand. Trips that take no time have no scale for ε, and stay fixed."""
    sensitivity = np.divide(elasticity, trip_time, np.zeros(len(trip_time)), where=trip_time > 0)
    return Demand(sensitivity, usual_cost.copy(), 1)


@inner
def wanted_share(demand: Demand, pair: int, to_go: Any) -> Any:
    """D(φ)/q0."""
    return maximum(1.0 - demand.sensitivity[pair] * (to_go - demand.usual_cost[pair]), 0.0)


@kernel
def forgone_benefit(demand: Demand, usual_trips: Floats, trips: Floats) -> Any:
    """What travellers lose by making `trips` in place of `usual_trips`, both (pairs,)."""
    total = 0.0
    for pair in range(len(demand.sensitivity)):
        if demand.sensitivity[pair] > 0:
            dropped = usual_trips[pair] - trips[pair]
            slope = demand.sensitivity[pair] * usual_trips[pair]
            total += dropped * (demand.usual_cost[pair] + 0.5 * dropped / slope)
    return total


def check_elasticity(network: Network, elasticity: Any) -> Floats | None:
    """ε for each pair, or None. It is one number, or a mapping whose missing pairs are fixed.

    A list of [origin, destination, ε] stands for a mapping, which JSON cannot hold.
    """
    if elasticity is None:
        return None
    if isinstance(elasticity, numbers.Real):
        return np.full(len(indexed(network).trips), _checked("elasticity", elasticity))
    if isinstance(elasticity, Mapping):
        entries = list(elasticity.items())
    elif isinstance(elasticity, list | tuple) and all(
        isinstance(row, list | tuple) and len(row) == 3 for row in elasticity
    ):
        entries = [(tuple(row[:2]), row[2]) for row in elasticity]
    else:
        entries = []
    if not entries:
        raise InputError(
            "elasticity must be a number, a mapping from (origin, destination) to numbers, or a "
            f"list of [origin, destination, number]; got {elasticity!r:.60}"
        )
    place = {pair: position for position, pair in enumerate(network.demand)}
    values = np.zeros(len(place))
    for pair, value in entries:
        try:
            position = place[pair]
        except (KeyError, TypeError):
            raise InputError(
                f"elasticity names {pair!r:.60}, which is not a pair with trips in {network.name}"
            ) from None
        values[position] = _checked(f"the elasticity of {pair!r}", value)
    return values


def _checked(name: str, value: Any) -> float:
    return check_number(name, value, high=_MAX_ELASTICITY)


def describe_elasticity(network: Network, elasticity: Floats) -> Any:
    """The JSON that `check_elasticity` reads back."""
    if not np.ptp(elasticity):
        return float(elasticity[0])
    return [[*pair, value] for pair, value in zip(network.demand, elasticity.tolist(), strict=True)]
