"""How the flows of a replay move with its latencies and trips, to first order.

Near rest, the route shares of all nodes relax at one rate r, so link flows have dynamics of their
own. With H and D as in `logit`, and A the loading of trips onto links,

    dx = dz + A·dq,   dm ← memory·dm + (1 - memory)·(D·dx + ds),   dz ← (1 - r)·dz - r·H·dm

where ds is the change of the latencies at fixed flows. One implicit step covers a span of days.
H and A are sweeps over the CoDAG, so the work grows with the arcs.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tollgym.assignment.response import Routes, add_flow_response
from tollgym.assignment.sweeps import expect_part, load_part
from tollgym.assignment.wiring import Wiring, count_parts, part_of
from tollgym.compiled.elementary import all_equal, is_below, maximum
from tollgym.compiled.jit import inner, kernel, specialise
from tollgym.compiled.lanes import WIDTH, as_column
from tollgym.compiled.views import within
from tollgym.network.periods import PairCopies
from tollgym.support.arrays import Floats, aligned_empty, aligned_zeros

_MOST_SWEEPS = 40
_entries: dict[Any, Callable[..., None]] = {}


class LinearDays(NamedTuple):
    """The mean day of each span. It is the `Response` of a replay."""

    wiring: Wiring
    copies: PairCopies
    beta: float
    tol: float  # of each implicit step
    slope: Floats  # (spans, links) D
    moved: Floats  # (spans,) the share of travellers who choose again during the span
    past: Floats  # (spans,) the weight of the time before it, in what they remember at its end
    best_shares: Floats  # (spans, classes, arcs) this and the next two are a `LogitPoint`'s, for H
    inflow: Floats
    demand_slope: Floats
    shares: Floats  # (spans, classes, arcs) this and the next are for A, or empty without any dq
    trips: Floats  # (spans, classes, pairs)

    def flow_changes(self, latency_changes: Floats, trip_changes: Floats) -> Floats:
        """From ds (spans·links, WIDTH) and d ln(trips) (pairs, WIDTH), to dx."""
        flows = np.zeros_like(latency_changes)
        self._call(_forward, latency_changes, trip_changes, flows)
        return flows

    def transposed(self, weights: Floats) -> tuple[Floats, Floats]:
        """The transpose of `flow_changes`."""
        by_latency, by_trip = np.zeros_like(weights), np.zeros((len(self.wiring.pair_node), WIDTH))
        self._call(_backward, by_latency, by_trip, weights)
        return by_latency, by_trip

    def _call(self, function: Any, latencies: Floats, trips: Floats, flows: Floats) -> None:
        shape, nodes = (*self.slope.shape, WIDTH), max(self.inflow.shape[2], self.wiring.room)
        memory = aligned_zeros((8, shape[1], WIDTH)), aligned_empty((3, nodes, WIDTH))
        arguments = self, latencies.reshape(shape), trips, flows.reshape(shape), *memory
        if function not in _entries:
            _entries[function] = specialise(function, *arguments)
        _entries[function](*arguments)


@inner
def _respond(days: LinearDays, span: int, change: Floats, loss: Floats, by_node: Floats) -> None:
    """Set `loss` to H·change."""
    scratch: Any = as_column(by_node[0]), as_column(by_node[1]), as_column(by_node[2])
    for link in range(len(loss)):
        loss[link] = 0.0
    for group in range(days.inflow.shape[1]):
        shares, inflow = days.best_shares[span, group], days.inflow[span, group]
        slopes = days.demand_slope[span, group]
        routes = Routes(days.wiring, shares, inflow, slopes[0], slopes[1:], days.copies)
        add_flow_response(routes, days.beta, change, scratch, loss)


@inner
def _damped(days: LinearDays, span: int, by_link: Floats, by_node: Floats) -> None:
    """Set row 3 of `by_link` to (H⁻¹ + c·D)⁻¹ times row 2, where c = moved·(1 - past).

    These are conjugate gradients with H as the preconditioner, so H⁻¹ is never needed.
    """
    given, result = as_column(by_link[2]), as_column(by_link[3])
    residual, pushed = as_column(by_link[4]), as_column(by_link[5])
    direction, behind = as_column(by_link[6]), as_column(by_link[7])  # direction = H·behind
    slope, weight = days.slope[span], days.moved[span] * (1.0 - days.past[span])
    for link in range(len(slope)):
        residual[link], result[link], direction[link], behind[link] = given[link], 0.0, 0.0, 0.0
    norm = first = 0.0 * given[0]
    for _ in range(_MOST_SWEEPS):
        _respond(days, span, residual, pushed, by_node)
        previous, norm = norm, 0.0 * norm
        for link in range(len(slope)):
            norm += residual[link] * pushed[link]
        first = maximum(first, norm)
        is_open = is_below(days.tol**2 * first, norm)
        turn, curvature = is_below(0.0, previous) * norm / maximum(previous, 1e-300), 0.0 * norm
        for link in range(len(slope)):
            direction[link] = pushed[link] + turn * direction[link]
            behind[link] = residual[link] + turn * behind[link]
            curvature += direction[link] * (behind[link] + weight * slope[link] * direction[link])
        length = is_below(1e-24 * first, curvature) * norm / maximum(curvature, 1e-300)
        for link in range(len(slope)):
            result[link] += length * direction[link]
            residual[link] -= length * (behind[link] + weight * slope[link] * direction[link])
        if all_equal(is_open, 0.0):
            break


@kernel
def _forward(
    days: LinearDays, ds: Floats, dq: Floats, dx: Floats, by_link: Floats, by_node: Floats
) -> None:
    """`dx` and `by_link` start as zeros."""
    rerouted, felt = as_column(by_link[0]), as_column(by_link[1])  # dz and dm
    given, damped = as_column(by_link[2]), as_column(by_link[3])
    factors, made, inflow = as_column(dq), as_column(by_node[0]), as_column(by_node[1])
    for span in range(len(dx)):
        flows, latencies, slope = as_column(dx[span]), as_column(ds[span]), days.slope[span]
        moved, past = days.moved[span], days.past[span]
        for group in range(days.trips.shape[1] if days.trips.shape[2] else 0):
            for pair in range(len(factors)):
                made[pair] = factors[pair] * days.trips[span, group, pair]
            for number in range(count_parts(days.wiring)):
                part = part_of(days.wiring, number)
                shares = within(days.shares[span, group], part.arcs)
                load_part(part, made, 1.0, shares, shares, inflow, flows)
        for link in range(len(slope)):
            rerouted[link] *= 1.0 - moved
            today = latencies[link] + slope[link] * (flows[link] + rerouted[link])
            given[link] = past * felt[link] + (1.0 - past) * today
        _damped(days, span, by_link, by_node)
        for link in range(len(slope)):
            rerouted[link] -= moved * damped[link]
            felt[link] = given[link] - moved * (1.0 - past) * slope[link] * damped[link]
            flows[link] += rerouted[link]


@kernel
def _backward(
    days: LinearDays, ds: Floats, dq: Floats, dx: Floats, by_link: Floats, by_node: Floats
) -> None:
    """`_forward` in reverse. `ds`, `dq` and `by_link` start as zeros."""
    rerouted, felt = as_column(by_link[0]), as_column(by_link[1])
    given, damped = as_column(by_link[2]), as_column(by_link[3])
    factors, onward = as_column(dq), as_column(by_node[0])
    for span in range(len(dx) - 1, -1, -1):
        flows, latencies, slope = as_column(dx[span]), as_column(ds[span]), days.slope[span]
        moved, past = days.moved[span], days.past[span]
        for link in range(len(slope)):
            rerouted[link] += flows[link]
            given[link] = (0.0 - moved) * (rerouted[link] + (1.0 - past) * slope[link] * felt[link])
        _damped(days, span, by_link, by_node)
        for link in range(len(slope)):
            total = felt[link] + damped[link]
            latencies[link], felt[link] = (1.0 - past) * total, past * total
            rerouted[link] = (1.0 - moved) * (rerouted[link] + slope[link] * latencies[link])
            given[link] = flows[link] + slope[link] * latencies[link]
        for group in range(days.trips.shape[1] if days.trips.shape[2] else 0):
            for number in range(count_parts(days.wiring)):
                part = part_of(days.wiring, number)
                expect_part(part, within(days.shares[span, group], part.arcs), given, onward)
                for place in range(len(part.pairs)):
                    pair = part.pairs[place]
                    factors[pair] += days.trips[span, group, pair] * onward[part.pair_node[place]]
