"""Demand that answers to costs, by travelling less and by travelling at another time of day.

In period t a pair makes q0[t] trips at the nominal untolled equilibrium, where its cost-to-go is
φ0[t]. Over the day it makes Q0 trips, which take the mean time c0. With θ = `period_beta`, at the
costs-to-go φ it wants

    q[t] = D·a[t]/Σa,   a[t] = q0[t]/Q0·exp(-θ·(φ[t] - φ0[t]))
    D = max(0, Q0 - b·Δ),   Δ = -ln(Σa)/θ,   b = ε·Q0/c0

trips. With one period, Δ = φ - φ0. By making q in place of q0, it forgoes the benefit

    Σ φ0[t]·(q0[t] - q[t]) + (Q0 - Q)²/(2b) + Σ q[t]·ln((q[t]/Q) / (q0[t]/Q0))/θ
"""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tollgym.compiled.elementary import exp, is_below, log, maximum, minimum
from tollgym.compiled.jit import from_python, inner
from tollgym.network.network import Network, indexed
from tollgym.network.periods import NO_COPIES, PairCopies, distinct_pairs, periods_of
from tollgym.support.arrays import Floats, Integers
from tollgym.support.errors import InputError, check_number

_MAX_ELASTICITY = 1e6
_DEFAULT_PERIOD_BETA = 0.1  # of β
_TINY = 1e-300
_SMALL_THETA = 1e-3  # of θ·φ0, below which dividing ln(Σa) by θ would magnify its rounding
_LEAST_THETA = 1e-20  # a smaller θ moves no trip by as much as its last bit


class Demand(NamedTuple):
    """How trips answer to costs. Where all are fixed, the arrays are empty."""

    sensitivity: Floats  # (pairs,) b/Q0 = ε/c0; 0 for a pair whose trips in a day are fixed
    usual_cost: Floats  # (pairs,) φ0, or (classes·pairs,) if they feel existing tolls differently
    classes: int  # so many classes answer, counted from the first
    copies: PairCopies = NO_COPIES
    period_beta: float = 0.0  # θ

    @property
    def differs_by_class(self) -> bool:
        """Whether each class has usual costs of its own."""
        return len(self.usual_cost) > len(self.sensitivity)


FIXED = Demand(np.zeros(0), np.zeros(0), 0)


def period_beta_of(network: Network, beta: float) -> float:
    """θ, which is 0 unless travellers have several periods to choose from."""
    periods = periods_of(network)
    if periods is None or len(periods.names) == 1:
        return 0.0
    if periods.period_beta is None:
        if beta == np.inf:
            raise InputError(
                "period_beta is a tenth of beta by default, and beta is infinite here. Pass "
                "period_beta (--period-beta), such as 1 over the mean trip time"
            )
        return _DEFAULT_PERIOD_BETA * beta
    if periods.period_beta > beta:
        raise InputError(
            f"period_beta may not exceed beta, since travellers change their route more readily "
            f"than their time of day; got {periods.period_beta:g} and beta={beta:g}"
        )
    return periods.period_beta if periods.period_beta >= _LEAST_THETA else 0.0


def demand_around(
    network: Network, period_beta: float, elasticity: Floats, usual_cost: Floats, trip_time: Floats
) -> Demand:
    """The demand, as if of one class. Trips that take no time have no scale for ε, so are fixed."""
    copies = NO_COPIES
    if (periods := periods_of(network)) and len(periods.names) > 1:
        copies, trips = periods.copies, indexed(network).trips
        totals = (
            np.bincount(copies.leader, own)[copies.leader] for own in (trips * trip_time, trips)
        )
        trip_time = np.divide(*totals)
    sensitivity = np.divide(elasticity, trip_time, np.zeros(len(trip_time)), where=trip_time > 0)
    return Demand(sensitivity, usual_cost.copy(), 1, copies, period_beta)


@inner
def class_demand(demand: Demand, group: int) -> Demand:
    """One class's demand, which is what the functions below take."""
    pairs = len(demand.sensitivity)
    first = group * pairs if len(demand.usual_cost) > pairs else 0
    usual_cost = demand.usual_cost[first : first + pairs]
    return Demand(demand.sensitivity, usual_cost, demand.classes, demand.copies, demand.period_beta)


@inner
def _span(copies: PairCopies, number: int) -> slice:
    """Where `members` lists the copies of one origin and destination."""
    return slice(copies.first[number], copies.first[number + 1])


@inner
def _sum_over(pairs: Integers, values: Floats) -> Any:
    """The sum of some pairs' values."""
    total = 0.0
    for pair in pairs:
        total += values[pair]
    return total


@inner
def compare_periods(
    demand: Demand, usual_trips: Floats, to_go: Floats, rises: Floats, shifts: Floats
) -> None:
    """Fill `rises` with Δ, and `shifts` with each period's share of trips over its usual share.

    All four are (pairs,). A pair then wants q0·shift·`kept_share` trips.
    """
    theta = demand.period_beta
    for pair in range(len(demand.usual_cost)):
        rises[pair], shifts[pair] = to_go[pair] - demand.usual_cost[pair], 1.0
    for number in range(len(demand.copies.first) - 1):
        pairs = demand.copies.members[_span(demand.copies, number)]
        least, total, usual = rises[pairs[0]], 0.0, _sum_over(pairs, usual_trips)
        for pair in pairs:
            least = minimum(least, rises[pair])
        for pair in pairs:
            shifts[pair] = exp(theta * (least - rises[pair]))
            total += usual_trips[pair] * (shifts[pair] if theta > 0 else rises[pair])
        rise = least - log(total / usual) / theta if theta > 0 else total / usual
        for pair in pairs:
            shifts[pair] *= usual / total if theta > 0 else 1.0
        if theta > 0 and theta * abs(demand.usual_cost[pairs[0]]) < _SMALL_THETA:
            rise = 0.0
            for pair in pairs:
                own = shifts[pair] * rises[pair] + divergence(shifts[pair]) / theta
                rise += own * (usual_trips[pair] / usual)
        for pair in pairs:
            rises[pair] = rise


@inner
def divergence(shift: Any) -> Any:
    """x·ln x - x + 1. Its mean under the usual shares is Σ π·ln(π/π0), with far less rounding."""
    return shift * log(maximum(shift, _TINY)) - (shift - 1.0)


@inner
def kept_share(demand: Demand, pair: int, rise: Any) -> Any:
    """D/Q0, at Δ = `rise`."""
    return maximum(1.0 - demand.sensitivity[pair] * rise, 0.0)


@inner
def forgone_benefit(demand: Demand, usual_trips: Floats, trips: Floats) -> Any:
    """What travellers lose by making `trips` in place of `usual_trips`, both (pairs,)."""
    total = 0.0
    for pair in range(0 if len(demand.copies.members) else len(demand.sensitivity)):
        if demand.sensitivity[pair] > 0:
            dropped = usual_trips[pair] - trips[pair]
            slope = demand.sensitivity[pair] * usual_trips[pair]
            total += dropped * (demand.usual_cost[pair] + 0.5 * dropped / slope)
    for number in range(len(demand.copies.first) - 1):
        pairs = demand.copies.members[_span(demand.copies, number)]
        usual, made = _sum_over(pairs, usual_trips), _sum_over(pairs, trips)
        sensitivity = demand.sensitivity[pairs[0]]
        if sensitivity > 0:
            total += 0.5 * (usual - made) * (usual - made) / (sensitivity * usual)
        for pair in pairs:
            total += demand.usual_cost[pair] * (usual_trips[pair] - trips[pair])
            if demand.period_beta > 0:
                unshifted = usual_trips[pair] * made / usual
                shift = trips[pair] / maximum(unshifted, _TINY)
                total += unshifted * divergence(shift) / demand.period_beta
    return total


_forgone_benefit = from_python(forgone_benefit)


def forgone_by_class(demand: Demand, usual_trips: Floats, trips: Floats) -> Floats:
    """`forgone_benefit` of each row of `trips`, (classes, pairs), outside compiled code."""
    of_class = class_demand.py_func  # type: ignore[attr-defined]
    rows = enumerate(np.array(trips))
    return np.array([_forgone_benefit(of_class(demand, k), usual_trips.copy(), q) for k, q in rows])


@inner
def _reluctance(demand: Demand, in_period: Any, in_day: Any) -> Any:
    """ln((q[t]/q0[t]) / (Q/Q0))/θ: the cost of the last shift into a period."""
    scale = 1.0 / demand.period_beta if demand.period_beta > 0 else 0.0
    return scale * log(in_period / maximum(in_day, _TINY))


@inner
def marginal_benefits(demand: Demand, usual_trips: Floats, trips: Floats, out: Floats) -> None:
    """Fill `out`, (pairs,), with minus the derivative of `forgone_benefit` by each pair's trips."""
    for pair in range(len(trips)):
        out[pair] = trips[pair] / usual_trips[pair]
    for number in range(len(demand.copies.first) - 1):
        pairs = demand.copies.members[_span(demand.copies, number)]
        in_day = _sum_over(pairs, trips) / _sum_over(pairs, usual_trips)
        for pair in pairs:
            out[pair] = in_day
    for pair in range(len(trips)):
        benefit, in_day = demand.usual_cost[pair], out[pair]
        if demand.sensitivity[pair] > 0:
            benefit += (1.0 - in_day) / demand.sensitivity[pair]
        if demand.period_beta > 0:
            benefit -= _reluctance(demand, trips[pair] / usual_trips[pair], in_day)
        out[pair] = benefit


@inner
def demand_slopes(
    demand: Demand,
    usual_trips: Floats,
    rises: Floats,
    shifts: Floats,
    own: Floats,
    cross: tuple[Floats, Floats],
) -> None:
    """Fill in -∂(wanted trips)/∂φ, from what `compare_periods` gave.

    Between the copies s and t of a pair it is own[t]·(s = t) + cross[0][s]·cross[1][t]. That is
    θ·q[t]·(s = t) + (b - θ·D)·π[s]·π[t], where π is a period's share of the trips.
    """
    for pair in range(len(own)):
        travels = is_below(0.0, kept_share(demand, pair, rises[pair]))
        own[pair] = usual_trips[pair] * demand.sensitivity[pair] * travels
    for number in range(len(demand.copies.first) - 1):
        pairs = demand.copies.members[_span(demand.copies, number)]
        usual = _sum_over(pairs, usual_trips)
        shifting = demand.period_beta * kept_share(demand, pairs[0], rises[pairs[0]])
        for pair in pairs:
            moved = shifting * usual_trips[pair] * shifts[pair]
            cross[0][pair] = usual_trips[pair] * shifts[pair] / usual
            cross[1][pair], own[pair] = own[pair] * shifts[pair] - moved, moved


@inner
def apply_slopes(
    copies: PairCopies, own: Floats, cross: tuple[Floats, Floats], changes: Floats
) -> None:
    """Replace `changes` of φ, (pairs,), by the trips that they lose. It is its own transpose."""
    for pair in range(0 if len(copies.members) else len(own)):
        changes[pair] *= own[pair]
    for number in range(len(copies.first) - 1):
        pairs, mean = copies.members[_span(copies, number)], 0.0
        for pair in pairs:
            mean += cross[0][pair] * changes[pair]
        for pair in pairs:
            changes[pair] = own[pair] * changes[pair] + cross[1][pair] * mean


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
    pairs, pair_of = distinct_pairs(network)
    place = {pair: position for position, pair in enumerate(pairs)}
    values = np.zeros(len(place))
    for pair, value in entries:
        try:
            position = place[pair]
        except (KeyError, TypeError):
            raise InputError(
                f"elasticity names {pair!r:.60}, which is not a pair with trips in {network.name}"
            ) from None
        values[position] = _checked(f"the elasticity of {pair!r}", value)
    return values[pair_of]


def _checked(name: str, value: Any) -> float:
    return check_number(name, value, high=_MAX_ELASTICITY)


def describe_elasticity(network: Network, elasticity: Floats) -> Any:
    """The JSON that `check_elasticity` reads back."""
    if not np.ptp(elasticity):
        return float(elasticity[0])
    pairs, pair_of = distinct_pairs(network)
    values = dict(zip(pair_of.tolist(), elasticity.tolist(), strict=True))
    return [[*pairs[place], value] for place, value in values.items()]
