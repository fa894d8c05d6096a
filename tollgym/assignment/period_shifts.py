"""Moving trips among a pair's periods in Wardrop's equilibrium, and to and from staying at home.

`demand.py` has the rule. A pair makes Q trips, of which period t has the share π[t], where its
usual share is π0[t]. One more trip in that period then adds

    m[t] = φ[t] - φ0[t] + ln(π[t]/π0[t])/θ - (Q0 - Q)/b

to the potential. At equilibrium that is 0 or, where Q is fixed, the same in all periods.
"""

import math
from typing import NamedTuple

import numpy as np

from tollgym.assignment.balancing import (
    Traffic,
    add_flow,
    balance_pair,
    coast,
    momentum_after,
    set_flow,
)
from tollgym.assignment.demand import Demand, compare_periods, kept_share
from tollgym.assignment.path_sets import Paths
from tollgym.compiled.jit import compiled, inner
from tollgym.network.latency import Curves
from tollgym.network.periods import PairCopies
from tollgym.support.arrays import Floats, Integers

_LEAST_SHIFT = 1e-250  # of π/π0, so that its logarithm is finite
_SLIGHT = 1e-3  # of a period's trips: over a smaller move, the links' slopes can be trusted
_HALVINGS = 40


class PeriodChoice(NamedTuple):
    """The demand of a day. Its pairs are the network's, once for each class."""

    demand: Demand
    usual_trips: Floats
    place: Integers  # in the order of the paths


def period_choice(demand: Demand, usual_trips: Floats, place: Integers) -> PeriodChoice:
    """The choices of trips (classes, pairs). Without periods, each pair is its own only copy."""
    (classes, pairs), (first, members, leader) = usual_trips.shape, demand.copies
    if not len(members):
        first, members, leader = np.arange(pairs + 1), np.arange(pairs), np.arange(pairs)

    def by_class(positions: Integers) -> Integers:
        return (positions + pairs * np.arange(classes)[:, None]).ravel()

    starts = np.append(by_class(first[:-1]), classes * pairs)
    of_all = demand._replace(
        sensitivity=np.tile(demand.sensitivity, classes),
        usual_cost=np.resize(demand.usual_cost, classes * pairs),
        copies=PairCopies(starts, by_class(members), by_class(leader)),
    )
    return PeriodChoice(of_all, usual_trips.ravel(), by_class(place))


class _Scratch(NamedTuple):
    """Of the copies of one pair, (periods,) each."""

    trips: Floats
    rise: Floats  # φ - φ0, with φ as the mean over the trips
    slope: Floats  # at least that of φ by the trips
    usual_share: Floats
    shift: Floats  # π/π0
    margin: Floats  # m
    new_trips: Floats
    new_shift: Floats
    new_margin: Floats
    new_rise: Floats


@compiled
def wanted_trips(demand: Demand, usual_trips: Floats, to_go: Floats) -> Floats:
    """The trips that pairs would make at these costs. All are (pairs,)."""
    rises, wanted = np.empty(len(to_go)), np.empty(len(to_go))
    compare_periods(demand, usual_trips, to_go, rises, wanted)
    for pair in range(len(to_go)):
        wanted[pair] *= usual_trips[pair] * kept_share(demand, pair, rises[pair])
    return wanted


@inner
def _measure(paths: Paths, traffic: Traffic, place: int) -> tuple[float, float, float, int]:
    """A copy's trips, their mean cost and slope, and its cheapest path, which counts if none go."""
    trips, paid, steepness, least, least_slope, cheapest = 0.0, 0.0, 0.0, np.inf, 0.0, 0
    for path in range(paths.first_path[place], paths.first_path[place + 1]):
        cost, slope = paths.toll[path], 0.0
        for position in range(paths.first_link[path], paths.first_link[path + 1]):
            cost += traffic.cost[paths.links[position]]
            slope += traffic.slope[paths.links[position]]
        trips += paths.flow[path]
        paid += paths.flow[path] * cost
        steepness += paths.flow[path] * slope
        if cost < least:
            least, least_slope, cheapest = cost, slope, path
    if trips > 0:
        return trips, paid / trips, steepness / trips, cheapest
    return 0.0, least, least_slope, cheapest


@inner
def _set_trips(paths: Paths, curves: Curves, traffic: Traffic, place: int, wanted: float) -> None:
    """Give a copy so many trips, in the proportions in which it uses its paths."""
    begin, stop = paths.first_path[place], paths.first_path[place + 1]
    trips = _total(paths.flow, begin, stop)
    cheapest = -1 if trips > 0 else _measure(paths, traffic, place)[3]
    for path in range(begin, stop):
        flow = wanted * (paths.flow[path] / trips if trips > 0 else 1.0 * (path == cheapest))
        more, paths.flow[path] = flow - paths.flow[path], flow
        if more:
            for position in range(paths.first_link[path], paths.first_link[path + 1]):
                add_flow(curves, traffic, paths.links[position], more)


@inner
def _total(values: Floats, begin: int, stop: int) -> float:
    total = 0.0
    for place in range(begin, stop):
        total += values[place]
    return total


@inner
def _normalise(usual_share: Floats, shift: Floats, count: int) -> None:
    """Turn `shift` from logarithms, to within a constant, into π/π0."""
    largest, total = shift[0], 0.0
    for t in range(count):
        largest = max(largest, shift[t])
    for t in range(count):
        shift[t] = math.exp(shift[t] - largest)
        total += usual_share[t] * shift[t]
    for t in range(count):
        shift[t] = max(shift[t] / total, _LEAST_SHIFT)


@inner
def _margins(
    theta: float, usual_share: Floats, shift: Floats, rise: Floats, out: Floats, count: int
) -> float:
    """Returns Σ π·m + (Q0 - Q)/b, and fills `out` with m - Σ π·m."""
    mean, day, scale = 0.0, 0.0, 1 / theta if theta else 0.0
    for t in range(count):
        reluctance = scale * math.log(shift[t])
        out[t] = rise[t] + reluctance
        mean += usual_share[t] * shift[t] * out[t]
        # The last term adds up to 0, and takes the rounding of the shares with it.
        day += usual_share[t] * (
            shift[t] * rise[t] + (shift[t] * reluctance - scale * (shift[t] - 1))
        )
    for t in range(count):
        out[t] -= mean
    return day


@inner
def _shift_trips(
    paths: Paths, curves: Curves, traffic: Traffic, day: PeriodChoice, pairs: Integers, s: _Scratch
) -> float:
    """Take a Newton step in ln π, then one in Q. Returns about how many trips wanted to move.

    It leaves m from before the step in `s.margin`.
    """
    theta, count, usual, total = day.demand.period_beta, len(pairs), 0.0, 0.0
    for t, pair in enumerate(pairs):
        s.trips[t], cost, s.slope[t], _ = _measure(paths, traffic, day.place[pair])
        s.rise[t] = cost - day.demand.usual_cost[pair]
        usual, total = usual + day.usual_trips[pair], total + s.trips[t]
    for t, pair in enumerate(pairs):
        s.usual_share[t] = day.usual_trips[pair] / usual
        s.shift[t] = -theta * s.rise[t]
        if theta and total:
            s.shift[t] = max(s.trips[t] / total / s.usual_share[t], _LEAST_SHIFT)
    if not (theta and total):
        _normalise(s.usual_share, s.shift, count)
    b = day.demand.sensitivity[pairs[0]] * usual
    common = _margins(theta, s.usual_share, s.shift, s.rise, s.margin, count)
    common = common - (usual - total) / b if b else 0.0
    weights, level = 0.0, 0.0
    for t in range(count):
        weight = s.usual_share[t] * s.shift[t] / (1 + theta * s.slope[t] * s.trips[t])
        weights, level = weights + weight, level + weight * s.margin[t]
        s.margin[t] += common
    level = level / weights + common

    step, whole = 1.0, 0.0
    for halvings in range(_HALVINGS):
        for t in range(count):
            change = theta * (level - s.margin[t]) / (1 + theta * s.slope[t] * s.trips[t])
            s.new_shift[t] = math.log(s.shift[t]) + step * change
        _normalise(s.usual_share, s.new_shift, count)
        new_total, curvature = usual, 0.0
        if b:
            for t in range(count):
                share = s.usual_share[t] * s.new_shift[t]
                s.new_rise[t] = s.rise[t] + s.slope[t] * (total * share - s.trips[t])
                curvature += s.slope[t] * share * share
            rise = _margins(theta, s.usual_share, s.new_shift, s.new_rise, s.new_margin, count)
            new_total = max(total + step * (usual - total - b * rise) / (1 + b * curvature), 0.0)
        is_slight = True
        for t, pair in enumerate(pairs):
            s.new_trips[t] = new_total * s.usual_share[t] * s.new_shift[t]
            moved = abs(s.new_trips[t] - s.trips[t])
            if not halvings:  # congestion holds back this many times more trips than it lets move
                whole += moved * (1 + s.slope[t] * max(theta * s.trips[t], b * s.usual_share[t]))
            is_slight &= moved <= _SLIGHT * max(s.trips[t], 1e-9 * usual)
            _set_trips(paths, curves, traffic, day.place[pair], s.new_trips[t])
        if is_slight:
            break
        # As in a move between two paths, a step must not overshoot by more than half.
        for t, pair in enumerate(pairs):
            cost = _measure(paths, traffic, day.place[pair])[1]
            s.new_rise[t] = cost - day.demand.usual_cost[pair]
        rise = _margins(theta, s.usual_share, s.new_shift, s.new_rise, s.new_margin, count)
        rise, before, after = rise - (usual - new_total) / b if b else 0.0, 0.0, 0.0
        for t in range(count):
            before += (s.new_trips[t] - s.trips[t]) * s.margin[t]
            after += (s.new_trips[t] - s.trips[t]) * (s.new_margin[t] + rise)
        if before <= 0 and after <= -0.5 * before:
            break
        step *= 0.5
    return whole


@inner
def _coast_trips(
    paths: Paths,
    flows: Floats,
    places: Integers,
    momentum: float,
    earlier: Floats,
    coasted: Floats,
    added: Floats,
) -> None:
    """`coast` on the shares of one pair's paths, and its copies' trips change on by `added`."""
    scale = momentum
    for place in places:
        begin, stop = paths.first_path[place], paths.first_path[place + 1]
        trips, before = _total(paths.flow, begin, stop), _total(earlier, begin, stop)
        for path in range(begin, stop):
            earlier[path] = earlier[path] / before * trips if before > 0 else paths.flow[path]
        coast(paths, flows, place, momentum, earlier, coasted)
        added[place] = trips - before
        if trips < before:
            scale = min(scale, 0.5 * trips / (before - trips))
    for place in places:
        begin, stop = paths.first_path[place], paths.first_path[place + 1]
        trips = _total(paths.flow, begin, stop)
        added[place] *= scale
        for path in range(begin, stop if added[place] else begin):
            more = paths.flow[path] / trips * added[place]
            paths.flow[path] += more
            for position in range(paths.first_link[path], paths.first_link[path + 1]):
                flows[paths.links[position]] += more


@inner
def _shuffle(order: Integers, seed: int) -> int:
    """Shuffle by Park and Miller's generator, which is alike everywhere. Returns the next seed."""
    for last in range(1, len(order)):
        seed = seed * 48271 % 2147483647
        other = seed % (last + 1)
        order[last], order[other] = order[other], order[last]
    return seed


@compiled
def equalise_day(
    paths: Paths,
    curves: Curves,
    traffic: Traffic,
    day: PeriodChoice,
    trip_cost: float,
    target: float,
    passes: int,
) -> int:
    """`equalise` on all pairs' whole paths, where trips also answer to costs.

    A trip that has to change its period, or to stay at home, counts as an excess of `trip_cost`.
    Each pass takes the pairs in a new order. In a fixed one, the first pairs always answer to a
    change of cost for all the others, and with momentum the passes can then circle for ever.
    """
    first, members = day.demand.copies.first, day.demand.copies.members
    sign, places, streak = np.zeros(len(traffic.flows)), day.place[members], 0
    earlier, coasted, added = paths.flow.copy(), np.zeros(len(paths.flow)), np.zeros(len(places))
    r = np.zeros((10, np.diff(first).max()))
    scratch = _Scratch(r[0], r[1], r[2], r[3], r[4], r[5], r[6], r[7], r[8], r[9])
    order, seed = np.arange(len(first) - 1), 1
    for done in range(passes):
        total_excess, uphill = 0.0, 0.0
        seed = _shuffle(order, seed)
        for number in order:
            own = slice(first[number], first[number + 1])
            for place in places[own]:
                if paths.first_path[place + 1] - paths.first_path[place] > 1:
                    excess, uphill = balance_pair(
                        paths, curves, traffic, place, coasted, uphill, sign
                    )
                    total_excess += excess
            moved = _shift_trips(paths, curves, traffic, day, members[own], scratch)
            total_excess += trip_cost * moved
            for t, place in enumerate(places[own]):
                uphill += added[place] * scratch.margin[t]
        if total_excess <= target:
            return done
        streak = 0 if uphill > 0 else streak + 1
        for group in range(len(first) - 1):
            copies, momentum = places[first[group] : first[group + 1]], momentum_after(streak)
            _coast_trips(paths, traffic.flows, copies, momentum, earlier, coasted, added)
        for link in range(len(sign)):
            set_flow(curves, traffic, link, traffic.flows[link])
    return passes
