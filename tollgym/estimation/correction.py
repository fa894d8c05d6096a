"""Between fits: share a day's miss in the flows between routes, trips and the sensors' noise.

This is optimal interpolation. Errors in the shares and in the trips move flows as random link
costs would, so their covariance has the form of H, and `settle` gives (H + R)⁻¹·miss for a
diagonal R.
"""

from collections.abc import Callable

import numpy as np

from tollgym.assignment.logit import LogitPoint, LogitProblem, point_scratch, settle
from tollgym.assignment.sweeps import expected_costs, load
from tollgym.assignment.wiring import Part, count_parts, part_of
from tollgym.compiled.elementary import exp, maximum, minimum
from tollgym.compiled.jit import inner, kernel, specialise
from tollgym.dynamics.state import Rules, State, trips_by_class
from tollgym.support.arrays import Floats

_SHARE_ERROR = 0.015  # of a typical flow: how far the copy strays in a day
_LEAST_ERROR = 0.003  # of a typical flow, in a reading
_entry: list[Callable[..., None]] = []  # `_correct`, once it is specialised


def correct(
    rules: Rules, state: State, miss: Floats, noise: Floats, trip_variance: float
) -> Floats:
    """Move the state's shares, and return factors for its trips, (pairs,).

    Args:
        miss: (links,) the flows that were seen less those expected.
        noise: (links,) the variance of the logarithm of what was seen; infinite without a reading.
        trip_variance: that of the logarithm of a pair's trips.
    """
    flows, is_read = state.flows, np.isfinite(noise)
    wiring, typical = rules.wiring, (flows * flows).sum() / (flows.sum() or 1.0) or 1.0
    precision = is_read / (np.where(is_read, noise, 0.0) * flows**2 + (_LEAST_ERROR * typical) ** 2)
    shares, trips = state.shares.reshape(rules.classes, -1), trips_by_class(rules, state)
    inflow = np.empty((rules.classes, len(wiring.first_arc) - 1))
    slopes = np.zeros((rules.classes, 3, trips.shape[1]))
    scratch = point_scratch(wiring, rules.links)
    point = LogitPoint(flows, flows, precision, shares, inflow, trips, slopes, *scratch)
    known, no_tolls = state.conditions, np.zeros((rules.classes, rules.links))
    problem = LogitProblem(wiring, known.curves, known.trips, known.class_shares, no_tolls)
    factors, miss = np.zeros(trips.shape[1]), miss * is_read
    arguments = problem, point, miss, _SHARE_ERROR**2 * typical, trip_variance, factors
    if not _entry:
        _entry.append(specialise(_correct, *arguments))
    _entry[0](*arguments)
    return factors


@kernel
def _correct(
    problem: LogitProblem,
    point: LogitPoint,
    pull: Floats,
    spread: float,
    trip_variance: float,
    factors: Floats,
) -> None:
    """`pull` starts as the miss, and `factors` as zeros. `point.slope` is R⁻¹."""
    wiring, trips, onward = problem.wiring, point.trips, point.node_scratch[0]
    for group in range(len(trips)):
        load(
            wiring,
            trips[group],
            1.0,
            point.shares[group],
            point.inflow[group],
            point.link_scratch[0],
        )
        for pair in range(len(factors)):
            factors[pair] += trips[group, pair]
    for pair in range(len(factors)):
        for group in range(len(trips)):
            point.demand_slope[group, 0, pair] = trip_variance * trips[group, pair] * factors[pair]
        factors[pair] = 0.0
    settle(problem, spread, point, pull, 1e-2)
    for link in range(len(pull)):
        pull[link] *= point.slope[link]
    for group in range(len(trips)):
        shares = point.shares[group]
        expected_costs(wiring, shares, pull, onward)
        for pair in range(len(factors)):
            factors[pair] += trip_variance * trips[group, pair] * onward[wiring.pair_node[pair]]
        for number in range(count_parts(wiring)):
            part = part_of(wiring, number)
            own, ahead = shares[part.arcs], onward[part.nodes]
            _move_shares(
                part, own, pull, ahead, spread, point.node_scratch[1], point.node_scratch[2]
            )
    for pair in range(len(factors)):
        factors[pair] = exp(min(max(factors[pair], -0.5), 0.5))


@inner
def _move_shares(
    part: Part,
    shares: Floats,
    pull: Floats,
    onward: Floats,
    spread: float,
    leads: Floats,
    totals: Floats,
) -> None:
    for arc in range(len(shares)):
        leads[arc] = pull[part.link[arc]] + onward[part.head[arc]] - onward[part.tail[arc]]
    for arc in range(len(shares)):
        shares[arc] *= exp(minimum(maximum(spread * leads[arc], -1.0), 1.0))
    for node in range(len(onward)):
        totals[node] = 0.0
    for arc in range(len(shares)):
        totals[part.tail[arc]] += shares[arc]
    for arc in range(len(shares)):
        shares[arc] /= totals[part.tail[arc]]
