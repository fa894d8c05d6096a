"""The passes over the CoDAG from which both the solvers and the days are made.

`respond` and `load` are the paper's equations, for one environment or for `Lanes` of them.
"""

from typing import Any, NamedTuple

from tollgym.compiled.elementary import all_equal, exp, is_below, log, maximum, minimum
from tollgym.compiled.jit import inner, kernel
from tollgym.support.arrays import Floats, Indices

_LEAST_APPEAL = 1e-280


class Wiring(NamedTuple):
    """A CoDAG as index arrays. Every arc leads to a higher node number."""

    first_arc: Indices  # (nodes + 1,) node i has the arcs first_arc[i]:first_arc[i + 1]
    arc_link: Indices  # (arcs,)
    arc_head: Indices  # (arcs,)
    pair_node: Indices  # (pairs,) where each pair's trips start


@kernel
def respond(
    wiring: Wiring,
    cost: Floats,
    beta: Any,
    rate: Floats,
    shares: Floats,
    to_go: Floats,
    weights: Floats,
) -> None:
    """Cost-to-go and perturbed best response, from the destinations up.

        z_a = cost of a's link + φ(head of a)
        φ(i) = -ln Σ exp(-β·z_a) / β
        ξ_a ← ξ_a + rate_i·(softmax(-β·z)_a - ξ_a)

    Args:
        cost: (links,).
        rate: (nodes,) η·K. With 1 everywhere, `shares` becomes the best response itself.
        shares: (arcs,) ξ, updated in place.
        to_go: (nodes,) receives φ.
        weights: (links,) scratch for one node's arcs.
    """
    _respond_in_part(wiring, cost, beta, rate, 1.0, shares, to_go, weights)


@inner
def _respond_in_part(
    wiring: Wiring,
    cost: Floats,
    beta: Any,
    rate: Floats,
    part: Any,
    shares: Floats,
    to_go: Floats,
    weights: Floats,
) -> None:
    """`respond`, with every rate multiplied by `part`."""
    first_arc, arc_link, arc_head, _ = wiring
    scale = 1.0 / beta
    for node in range(len(first_arc) - 2, -1, -1):
        start, stop = first_arc[node], first_arc[node + 1]
        if start == stop:
            to_go[node] = 0.0
            continue
        least = cost[arc_link[start]] + to_go[arc_head[start]]
        if stop - start == 1:  # nothing to choose, and the share stays 1
            to_go[node] = least
            continue
        weights[0] = least
        for arc in range(start + 1, stop):
            weights[arc - start] = cost[arc_link[arc]] + to_go[arc_head[arc]]
            least = minimum(least, weights[arc - start])
        # Measured from the least z, the total lies in [1, degree] whatever β is.
        total = 0.0
        for arc in range(start, stop):
            weights[arc - start] = exp(beta * (least - weights[arc - start]))
            total += weights[arc - start]
        to_go[node] = least - scale * log(total)
        stay, move = 1.0 - part * rate[node], part * rate[node] / total
        for arc in range(start, stop):
            shares[arc] = stay * shares[arc] + move * weights[arc - start]


@inner
def respond_quickly(
    wiring: Wiring,
    cost: Floats,
    beta: Any,
    rate: Floats,
    shares: Floats,
    to_go: Floats,
    weights: Floats,
    appeal: Floats,
    with_pairs: bool,
) -> None:
    """`respond`, with one exponential for each link in place of one for each arc.

    With V = exp(-β·φ), the recursion is V(i) = Σ exp(-β·cost)·V(head of a), and a's term over V(i)
    is its best response. An environment in which some V leaves the range of floats takes the slow
    way, whatever its neighbours do.

    Args:
        to_go: receives φ only at the pairs' nodes, and only `with_pairs`.
        appeal: (nodes,) scratch for V.
    """
    first_arc, arc_link, arc_head, pair_node = wiring
    for link in range(len(cost)):
        weights[link] = exp(beta * (0.0 - cost[link]))
    least, most = 1.0, 1.0
    for node in range(len(first_arc) - 2, -1, -1):
        start, stop = first_arc[node], first_arc[node + 1]
        total = 1.0 if start == stop else 0.0
        for arc in range(start, stop):
            total += weights[arc_link[arc]] * appeal[arc_head[arc]]
        appeal[node] = total
        least, most = minimum(total, least), maximum(total, most)
    fits = is_below(_LEAST_APPEAL, least) * is_below(most, 1 / _LEAST_APPEAL)
    for node in range(len(first_arc) - 1):
        start, stop = first_arc[node], first_arc[node + 1]
        if stop - start > 1:
            move, per_appeal = fits * rate[node], 1.0 / appeal[node]
            for arc in range(start, stop):
                # The minimum also turns what does not fit into a number.
                best = minimum(weights[arc_link[arc]] * appeal[arc_head[arc]] * per_appeal, 1.0)
                shares[arc] = (1.0 - move) * shares[arc] + move * best
    is_quick = all_equal(fits, 1.0)
    if not is_quick:
        _respond_in_part(wiring, cost, beta, rate, 1.0 - fits, shares, to_go, weights)
    for node in pair_node[: len(pair_node) * with_pairs]:
        quick = fits * (0.0 - log(minimum(appeal[node], 1 / _LEAST_APPEAL))) / beta
        to_go[node] = quick if is_quick else quick + (1.0 - fits) * to_go[node]


@kernel
def load(
    wiring: Wiring, trips: Floats, weight: Any, shares: Floats, inflow: Floats, flows: Floats
) -> None:
    """Flow, from the origins down: W_a = ξ_a·(demand at a's tail + flow into a's tail).

    Args:
        trips: (pairs,), of which the share `weight` travels.
        inflow: (nodes,) receives the flow through each node.
        flows: (links,) is increased by the flow on each link's arcs.
    """
    first_arc, arc_link, arc_head, pair_node = wiring
    for node in range(len(first_arc) - 1):
        inflow[node] = 0.0
    for pair in range(len(pair_node)):
        inflow[pair_node[pair]] += weight * trips[pair]
    for node in range(len(first_arc) - 1):
        through = inflow[node]
        for arc in range(first_arc[node], first_arc[node + 1]):
            flow = shares[arc] * through
            inflow[arc_head[arc]] += flow
            flows[arc_link[arc]] += flow


@kernel
def negative_entropy(wiring: Wiring, shares: Floats, inflow: Floats) -> Any:
    """Σ W_a·ln ξ_a, which over β is the second term of F and of the social cost."""
    first_arc = wiring.first_arc
    total = 0.0
    for node in range(len(first_arc) - 1):
        start, stop = first_arc[node], first_arc[node + 1]
        if stop - start > 1:
            each = 0.0
            for arc in range(start, stop):
                each += shares[arc] * log(shares[arc])
            total += inflow[node] * each
    return total


@inner
def negative_entropy_by_arrays(
    wiring: Wiring, shares: Floats, inflow: Floats, terms: Floats
) -> Any:
    """`negative_entropy` to the bit, with a first loop that vectorises for one environment."""
    for arc in range(len(terms)):
        terms[arc] = shares[arc] * log(shares[arc])
    first_arc, total = wiring.first_arc, 0.0
    for node in range(len(first_arc) - 1):
        start, stop = first_arc[node], first_arc[node + 1]
        if stop - start > 1:
            each = 0.0
            for arc in range(start, stop):
                each += terms[arc]
            total += inflow[node] * each
    return total


@kernel
def expected_costs(wiring: Wiring, shares: Floats, cost: Floats, onward: Floats) -> None:
    """Fill `onward`, (nodes,), with the mean sum of `cost`, (links,), over the rest of a trip."""
    first_arc, arc_link, arc_head, _ = wiring
    for node in range(len(first_arc) - 2, -1, -1):
        mean = 0.0
        for arc in range(first_arc[node], first_arc[node + 1]):
            mean += shares[arc] * (cost[arc_link[arc]] + onward[arc_head[arc]])
        onward[node] = mean


@kernel
def add_flow_response(
    wiring: Wiring,
    beta: float,
    shares: Floats,
    inflow: Floats,
    give: Floats,
    cost_change: Floats,
    scratch: Floats,
    flow_loss: Floats,
) -> None:
    """Add H·cost_change to `flow_loss`, where H = -∂(best-response link flows)/∂(link costs).

    H is symmetric and positive semidefinite. `shares` and `inflow` are those of the best
    response. `give` is -∂trips/∂φ for each pair, or empty, and `scratch` is (2, nodes).
    """
    first_arc, arc_link, arc_head, pair_node = wiring
    to_go_change, inflow_loss = scratch[0], scratch[1]
    expected_costs(wiring, shares, cost_change, to_go_change)
    for node in range(len(first_arc) - 1):
        inflow_loss[node] = 0.0
    for pair in range(len(give)):
        inflow_loss[pair_node[pair]] += give[pair] * to_go_change[pair_node[pair]]
    for node in range(len(first_arc) - 1):
        lost, pull, mean = inflow_loss[node], beta * inflow[node], to_go_change[node]
        for arc in range(first_arc[node], first_arc[node + 1]):
            link, head = arc_link[arc], arc_head[arc]
            loss = shares[arc] * (lost + pull * (cost_change[link] + to_go_change[head] - mean))
            inflow_loss[head] += loss
            flow_loss[link] += loss
