"""A quick estimate of what tolls can save on a town, and of how hard its travellers overreact.

The solvers would say so exactly, but slowly, and with last bits that vary by machine. This is a
logit assignment by Dial's method, in +, −, ×, ÷ and square roots alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tollgym.compiled.jit import compiled
from tollgym.network.gravity import delays, total
from tollgym.network.latency import Curves
from tollgym.network.paths import Graph, shortest_to
from tollgym.support.arrays import Floats, Indices, Integers

_HALVINGS = 24  # exp(x) ≈ (1 + x/2ⁿ)^(2ⁿ)
_TINY = 1e-250  # stands in for a weight that has underflowed
_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class SavingEstimate:
    """The estimates, at the default beta."""

    saving: float  # as a share of the untolled travel time
    overreaction: float  # the most flow that leaves in response to one more unit of flow
    untolled: Floats  # (links,) flows
    optimal: Floats  # (links,) flows


class _Routes(NamedTuple):
    """The links that lead closer to each destination, nearest first, on its own copy of nodes."""

    link: Indices  # (arcs,)
    tail: Indices  # (arcs,)
    head: Indices  # (arcs,)
    ends: Floats  # (copies of nodes,) 1 at each destination
    trips: Floats  # (copies of nodes,) that start here
    beta: float


def saving_estimates(
    graph: Graph, curves: Curves, zones: Integers, trips: Floats, near: Floats
) -> Iterator[SavingEstimate]:
    """Three estimates of (zones, zones) `trips`, given (links,) flows `near` their equilibrium.

    Dial's method can miss a route that matters, so each judges "closer" by other costs: the
    latencies at `near`, the marginal costs at the first one's optimum, and the latencies at the
    mean of the two equilibria, which lead round the links that either has overloaded.
    """

    def estimate(of: Curves, flows: Floats, any_connector: bool) -> SavingEstimate:
        cost = of.constant + delays(of, flows)
        routes = _routes(graph, curves, zones, trips, cost, any_connector=any_connector)
        return _estimate(routes, curves, flows)

    yield (first := estimate(curves, near, any_connector=False))
    yield (second := estimate(curves.marginal(), first.optimal, any_connector=True))
    yield estimate(curves, (first.untolled + second.untolled) / 2, any_connector=True)


def _estimate(routes: _Routes, curves: Curves, near: Floats) -> SavingEstimate:
    untolled = _equilibrium(routes, curves, near, 80)
    optimal = _equilibrium(routes, curves.marginal(), untolled, 160)
    # The social cost of one response is what travellers expect to pay, less the part that is not
    # their delay. It is never below the optimum, so stopping early can only hide a saving.
    response = _respond(routes, curves.marginal(), optimal)[0]
    tolls = total(response * (delays(curves.marginal(), optimal) - delays(curves, response)))
    least_cost = _expected_cost(routes, curves.marginal(), optimal) - tolls
    saving = _expected_cost(routes, curves, untolled) - least_cost
    travel_time = total(untolled * (curves.constant + delays(curves, untolled)))
    return SavingEstimate(
        saving / travel_time, _overreaction(routes, curves, untolled), untolled, optimal
    )


def exponential(x: float) -> float:
    """exp(x) to about six digits, the same on every machine."""
    result = 1 + x / (1 << _HALVINGS)
    for _ in range(_HALVINGS):
        result *= result
    return result


def _routes(
    graph: Graph,
    curves: Curves,
    zones: Integers,
    trips: Floats,
    cost: Floats,
    *,
    any_connector: bool,
) -> _Routes:
    nodes, tail, head = len(graph.end_only), graph.tail, graph.head
    columns = np.flatnonzero(trips.any(axis=0))
    ends, starts = np.zeros((2, len(columns), nodes))
    arcs, free_flow = [], 0.0
    for copy, column in enumerate(columns):
        end = zones[column]
        distance = shortest_to(graph, cost, end)[0]
        allowed = ~graph.end_only[head] | (head == end)
        rank = distance.copy()
        if any_connector:  # no route returns to an end-only node, so none of its exits is a cycle
            rank[graph.end_only & (distance > 0)] = np.inf
        links = np.flatnonzero((rank[tail] > rank[head]) & allowed)
        links = links[np.argsort(rank[tail[links]], kind="stable")]
        arcs.append(np.array([links, tail[links] + copy * nodes, head[links] + copy * nodes]))
        ends[copy, end], starts[copy, zones] = 1.0, trips[:, column]
        free_flow += total(starts[copy] * shortest_to(graph, curves.constant, end)[0])
    link, tails, heads = np.hstack(arcs).astype(np.uint32)
    beta = 10 * total(trips.ravel()) / free_flow
    return _Routes(link, tails, heads, ends.ravel(), starts.ravel(), beta)


@compiled
def _respond(routes: _Routes, curves: Curves, flows: Floats) -> tuple[Floats, Floats]:
    """The logit response to `flows`, and each node's Σ exp(−β·cost) over its routes."""
    weight = delays(curves, flows)
    for link in range(len(weight)):
        exponent = routes.beta * (curves.constant[link] + weight[link])
        weight[link] = max(1 - exponent / (1 << _HALVINGS), 0.0)
    for _ in range(_HALVINGS):
        for link in range(len(weight)):
            weight[link] *= weight[link]
    onward = routes.ends + _TINY
    for arc in range(len(routes.link)):
        onward[routes.tail[arc]] += weight[routes.link[arc]] * onward[routes.head[arc]]
    inflow, response = routes.trips / onward, np.zeros(len(flows))  # inflow for each unit onward
    for arc in range(len(routes.link) - 1, -1, -1):
        passed = inflow[routes.tail[arc]] * weight[routes.link[arc]]
        inflow[routes.head[arc]] += passed
        response[routes.link[arc]] += passed * onward[routes.head[arc]]
    return response, onward


@compiled
def _equilibrium(routes: _Routes, curves: Curves, flows: Floats, rounds: int) -> Floats:
    for done in range(rounds):
        flows = flows + (_respond(routes, curves, flows)[0] - flows) * (2 / (done + 10))
    return flows


def _expected_cost(routes: _Routes, curves: Curves, flows: Floats) -> float:
    """−Σ trips·ln(Σ exp(−β·cost))/β, with the logarithm that undoes `exponential`."""
    root = _respond(routes, curves, flows)[1]
    for _ in range(_HALVINGS):
        root = np.sqrt(root)
    return total(routes.trips * (1 - root)) * (1 << _HALVINGS) / routes.beta


def _overreaction(routes: _Routes, curves: Curves, flows: Floats) -> float:
    """The largest eigenvalue of minus the response's derivative, by power iteration."""
    at_rest = _respond(routes, curves, flows)[0]
    change, size = flows * (np.arange(len(flows)) % 7 - 3) / 3, 0.0
    for _ in range(16):
        change = (at_rest - _respond(routes, curves, flows + _NUDGE * change)[0]) / _NUDGE
        size = float(abs(change).max() / flows.max())
        change /= size or 1.0
    return size
