"""Moving flow among each pair's known paths, until they cost the same."""

from typing import NamedTuple

import numpy as np

from tollgym.assignment.path_sets import Paths
from tollgym.compiled.jit import compiled, inner, kernel
from tollgym.network.latency import LEAST_LOAD, Curves, link_delay, link_slope
from tollgym.support.arrays import Floats

_MAX_MOMENTUM = 0.99
_SLIGHT = 1e-4  # of a link's flow: over a smaller move, its slope will do until the pass ends


class Traffic(NamedTuple):
    """The links under the paths' flows."""

    flows: Floats  # (links,)
    cost: Floats  # (links,)
    slope: Floats  # (links,)


@inner
def set_flow(curves: Curves, traffic: Traffic, link: int, flow: float) -> None:
    """Set a link's flow, with its cost and slope."""
    traffic.flows[link] = flow = max(flow, 0.0)
    delay = link_delay(curves, link, flow)
    traffic.cost[link] = curves.constant[link] + delay
    if flow > LEAST_LOAD * curves.capacity[link]:  # `link_slope`, without a second power
        traffic.slope[link] = curves.power[link] * delay / flow
    else:
        traffic.slope[link] = link_slope(curves, link, flow)


@inner
def add_flow(curves: Curves, traffic: Traffic, link: int, more: float) -> None:
    """Add to a link's flow, and keep its cost up to date."""
    if abs(more) < _SLIGHT * traffic.flows[link]:
        traffic.flows[link] += more
        traffic.cost[link] += more * traffic.slope[link]
    else:
        set_flow(curves, traffic, link, traffic.flows[link] + more)


@kernel
def reload(paths: Paths, fixed_flows: Floats, curves: Curves, traffic: Traffic) -> float:
    """Sum the link flows afresh, so that rounding cannot build up. Returns the total cost."""
    for link in range(len(traffic.flows)):
        traffic.flows[link] = fixed_flows[link]
    for path in range(paths.first_path[-1]):
        for position in range(paths.first_link[path], paths.first_link[path + 1]):
            traffic.flows[paths.links[position]] += paths.flow[path]
    total = 0.0
    for link in range(len(traffic.flows)):
        set_flow(curves, traffic, link, traffic.flows[link])
        total += traffic.flows[link] * traffic.cost[link]
    return total


@inner
def _path_cost(paths: Paths, cost: Floats, path: int) -> float:
    total = paths.toll[path]
    for position in range(paths.first_link[path], paths.first_link[path + 1]):
        total += cost[paths.links[position]]
    return total


@inner
def _shift(
    paths: Paths, curves: Curves, traffic: Traffic, source: int, target: int, sign: Floats
) -> None:
    """Move flow from `source` to `target` until they cost about the same. `sign` is scratch."""
    leaving = paths.links[paths.first_link[source] : paths.first_link[source + 1]]
    joining = paths.links[paths.first_link[target] : paths.first_link[target + 1]]
    # Nothing changes on a start or an end that these two share.
    while min(len(leaving), len(joining)) > 1 and leaving[0] == joining[0]:
        leaving, joining = leaving[1:], joining[1:]
    while min(len(leaving), len(joining)) > 1 and leaving[-1] == joining[-1]:
        leaving, joining = leaving[:-1], joining[:-1]
    for link in leaving:
        sign[link] -= 1.0
    for link in joining:
        sign[link] += 1.0
    dearer = paths.toll[source] - paths.toll[target]
    excess, slope = dearer, 0.0
    for links in (leaving, joining):
        for link in links:
            excess -= sign[link] * traffic.cost[link]
            slope += abs(sign[link]) * traffic.slope[link]

    moved = 0.0
    wanted = min(paths.flow[source], excess / slope) if excess > 0 else 0.0
    while wanted != moved:
        remaining = dearer
        for links in (leaving, joining):
            for link in links:
                if sign[link]:
                    add_flow(curves, traffic, link, sign[link] * (wanted - moved))
                    remaining -= sign[link] * traffic.cost[link]
        moved = wanted
        # A Newton step onto an empty link, whose slope is still flat, can overshoot by far.
        if remaining < -0.5 * excess and moved > 1e-12 * paths.flow[source]:
            wanted = 0.5 * moved
    paths.flow[source] -= moved
    paths.flow[target] += moved
    for links in (leaving, joining):
        for link in links:
            sign[link] = 0.0


@inner
def coast(
    paths: Paths, flows: Floats, pair: int, momentum: float, earlier: Floats, coasted: Floats
) -> None:
    """Carry on one pair's move from its `earlier` path flows, and note that step in `coasted`."""
    begin, stop = paths.first_path[pair], paths.first_path[pair + 1]
    busiest = begin
    for path in range(begin, stop):
        coasted[path] = max(momentum * (paths.flow[path] - earlier[path]), -paths.flow[path])
        earlier[path] = paths.flow[path]
        if paths.flow[path] > paths.flow[busiest]:
            busiest = path
    coasted[busiest] = 0.0  # it gives or takes whatever the others need
    for path in range(begin, stop):
        if path != busiest:
            coasted[path] = min(coasted[path], paths.flow[busiest] + coasted[busiest])
            coasted[busiest] -= coasted[path]
    for path in range(begin, stop):
        if coasted[path]:
            paths.flow[path] = max(paths.flow[path] + coasted[path], 0.0)
            for position in range(paths.first_link[path], paths.first_link[path + 1]):
                flows[paths.links[position]] += coasted[path]


@inner
def balance_pair(
    paths: Paths,
    curves: Curves,
    traffic: Traffic,
    pair: int,
    coasted: Floats,
    uphill: float,
    sign: Floats,
) -> tuple[float, float]:
    """Move one pair's flow toward its cheapest path.

    Returns the cost that it had above that path's, and `uphill` plus the cost of its last coasting.
    """
    begin, stop = paths.first_path[pair], paths.first_path[pair + 1]
    # Costs are taken relative to the first path's, which keeps their sums exact enough.
    base = _path_cost(paths, traffic.cost, begin)
    cheapest, least, paid, trips = begin, 0.0, 0.0, paths.flow[begin]
    for path in range(begin + 1, stop):
        cost = _path_cost(paths, traffic.cost, path) - base
        paid += paths.flow[path] * cost
        trips += paths.flow[path]
        uphill += coasted[path] * cost
        if cost < least:
            cheapest, least = path, cost
    excess = paid - trips * least
    if excess > 0:
        for path in range(begin, stop):
            if path != cheapest and paths.flow[path] > 0:
                _shift(paths, curves, traffic, path, cheapest, sign)
    return excess, uphill


@inner
def momentum_after(streak: int) -> float:
    """Nesterov's momentum, after so many passes that led downhill."""
    return min(streak / (streak + 3), _MAX_MOMENTUM)


@compiled
def equalise(paths: Paths, curves: Curves, traffic: Traffic, target: float, passes: int) -> int:
    """Balance the paths until the cost above each pair's cheapest is at most `target`.

    Pairs that share links undo each other's moves, so plain passes creep. Nesterov's momentum,
    dropped whenever it leads uphill, needs several times fewer on a congested grid.

    Returns how many of its `passes` fell short of the target.
    """
    sign, pairs, streak = np.zeros(len(traffic.flows)), len(paths.first_path) - 1, 0
    earlier, coasted = paths.flow.copy(), np.zeros(len(paths.flow))
    for done in range(passes):
        total_excess, uphill = 0.0, 0.0
        for pair in range(pairs):
            excess, uphill = balance_pair(paths, curves, traffic, pair, coasted, uphill, sign)
            total_excess += excess
        if total_excess <= target:
            return done
        streak = 0 if uphill > 0 else streak + 1
        momentum = momentum_after(streak)
        for pair in range(pairs):
            coast(paths, traffic.flows, pair, momentum, earlier, coasted)
        for link in range(len(sign)):
            set_flow(curves, traffic, link, traffic.flows[link])
    return passes
