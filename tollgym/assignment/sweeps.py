"""The passes over the CoDAG from which both the solvers and the days are made.

`weigh` and `load_part` are the paper's equations, for one environment or for `Lanes` of them. The
loops run over arcs and not over each node's few arcs, whose number the processor cannot predict.
"""

from typing import Any, NamedTuple

import numpy as np

from tollgym.assignment.wiring import Part, Wiring, count_parts, part_of
from tollgym.compiled.elementary import all_equal, exp, is_below, log, minimum
from tollgym.compiled.jit import from_python, inner, kernel
from tollgym.compiled.lanes import prefetch
from tollgym.compiled.views import within
from tollgym.support.arrays import Floats

_LEAST, _MOST = 1e-280, 1e12  # of an appeal. Between them, a weight that underflows is negligible
_FAR = 1e300
_LARGEST_EXPONENT = 700.0


class Weights(NamedTuple):
    """What `weigh` finds on one part. The best response is terms[a] / appeal[tail of a]."""

    terms: Floats  # (arcs,)
    choice_weight: Floats  # (nodes,) V
    least: Floats  # (nodes,) d


@inner
def weigh_links(cost: Floats, beta: Any, weights: Floats) -> None:
    """exp(-β·cost) for each link, and infinity where that is too large."""
    for link in range(len(cost)):
        exponent = beta * (0.0 - cost[link])
        weights[link] = exp(exponent) / is_below(exponent, _LARGEST_EXPONENT)


@inner
def weigh(
    part: Part, cost: Floats, link_weights: Floats, beta: Any, weights: Weights, shares: Floats
) -> None:
    """Cost-to-go and perturbed best response, from the destinations up.

        z_a = cost of a's link + φ(head of a)
        φ(i) = -ln Σ exp(-β·z_a) / β
        best response = softmax(-β·z)

    With V = exp(-β·(φ - d)) for any d that is 0 at destinations, this is a sum of products:

        V(i) = Σ exp(-β·(cost + d(head of a) - d(i)))·V(head of a)

    d = 0 needs one exponential for each link. An environment in which some V then leaves the range
    of floats takes the least cost as d, which keeps V between 1 and the number of routes.

    `shares`, (arcs,), is only fetched for the caller meanwhile, since a city's do not fit a cache.
    """
    tail, head, link, (terms, choice_weight, least) = part.tail, part.head, part.link, weights
    nodes, arcs = len(part.first_arc) - 1, len(link)
    for node in range(nodes):
        choice_weight[node], least[node] = _is_destination(part, node), 0.0
    for step in range(arcs):
        arc = backwards(arcs, step)
        prefetch(shares, step)
        terms[arc] = term = link_weights[link[arc]] * choice_weight[head[arc]]
        choice_weight[tail[arc]] += term
    low, total = 1.0, 0.0
    for node in range(nodes):
        low, total = minimum(low, choice_weight[node]), total + choice_weight[node]
    fits = is_below(_LEAST, low) * is_below(total, _MOST)
    if all_equal(fits, 1.0):
        return

    for node in range(nodes):
        choice_weight[node] = _is_destination(part, node)
        least[node] = (1.0 - choice_weight[node]) * _FAR
    for step in range(arcs):
        arc = backwards(arcs, step)
        terms[arc] = onward = (1.0 - fits) * cost[link[arc]] + least[head[arc]]
        least[tail[arc]] = minimum(least[tail[arc]], onward)
    for arc in range(arcs):
        terms[arc] = least[tail[arc]] - terms[arc]
    for arc in range(arcs):
        terms[arc] = (1.0 - fits) * exp(beta * terms[arc])
    for step in range(arcs):  # a lane that fits gets the same bits again
        arc = backwards(arcs, step)
        weight = terms[arc] + fits * minimum(link_weights[link[arc]], 1e308)
        terms[arc] = term = weight * choice_weight[head[arc]]
        choice_weight[tail[arc]] += term


@inner
def backwards(count: int, step: int) -> Any:
    """The index of a step in a loop from the end. Unsigned, it needs no test for a negative one."""
    return np.uint64(count - 1 - step)


@inner
def _is_destination(part: Part, node: int) -> float:
    return 1.0 if part.first_arc[node] == part.first_arc[node + 1] else 0.0


@inner
def cost_to_go(weights: Weights, beta: Any, node: int) -> Any:
    """φ at one of the part's nodes."""
    return weights.least[node] - log(weights.choice_weight[node]) / beta


@inner
def load_part(
    part: Part,
    trips: Floats,
    weight: Any,
    shares: Floats,
    values: Floats,
    inflow: Floats,
    flows: Floats,
) -> Any:
    """Flow, from the origins down: W_a = ξ_a·(demand at a's tail + flow into a's tail).

    Args:
        trips: (all pairs,), of which the share `weight` travels.
        shares, values: (arcs,). Returns Σ W_a·values[a], or with no values Σ W_a·ln ξ_a.
        inflow: (nodes,) receives the flow through each node.
        flows: (links,) is increased by the flow on each link's arcs.
    """
    tail, head, link, total = part.tail, part.head, part.link, 0.0
    for node in range(len(part.first_arc) - 1):
        inflow[node] = 0.0
    for place in range(len(part.pairs)):
        inflow[part.pair_node[place]] += weight * trips[part.pairs[place]]
    for arc in range(len(link)):
        prefetch(shares, len(link) + arc)  # the next part's
        flow = shares[arc] * inflow[tail[arc]]
        inflow[head[arc]] += flow
        flows[link[arc]] += flow
        total += flow * (values[arc] if len(values) else log(shares[arc]))
    return total


@inner
def respond(
    wiring: Wiring, cost: Floats, beta: float, shares: Floats, to_go: Floats, scratch: Floats
) -> None:
    """Fill `shares` (arcs,) with the best response to `cost`, and `to_go` (nodes,) with φ.

    `scratch` is (links + wiring.room,).
    """
    link_weights, choice_weight = scratch[: len(cost)], scratch[len(cost) :]
    weigh_links(cost, beta, link_weights)
    for number in range(count_parts(wiring)):
        part = part_of(wiring, number)
        weights = Weights(within(shares, part.arcs), choice_weight, within(to_go, part.nodes))
        weigh(part, cost, link_weights, beta, weights, weights.terms)
        for arc in range(len(part.tail)):
            weights.terms[arc] /= choice_weight[part.tail[arc]]
        for node in range(len(weights.least)):
            weights.least[node] = cost_to_go(weights, beta, node)


_respond = from_python(respond)


def best_response(wiring: Wiring, cost: Floats, beta: float) -> tuple[Floats, Floats]:
    """`respond`'s shares and φ, in new arrays."""
    shares, to_go = np.empty(len(wiring.arc_link)), np.empty(len(wiring.first_arc) - 1)
    _respond(wiring, np.array(cost), float(beta), shares, to_go, np.empty(len(cost) + wiring.room))
    return shares, to_go


@inner
def load_parts(
    wiring: Wiring, trips: Floats, weight: float, shares: Floats, inflow: Floats, flows: Floats
) -> None:
    """`load_part` on the whole CoDAG."""
    for number in range(count_parts(wiring)):
        part = part_of(wiring, number)
        its_shares = within(shares, part.arcs)
        load_part(part, trips, weight, its_shares, its_shares, within(inflow, part.nodes), flows)


load = from_python(load_parts)


def negative_entropy(wiring: Wiring, shares: Floats, inflow: Floats) -> float:
    """Σ W_a·ln ξ_a, which over β is the second term of F and of the social cost."""
    flows = shares * inflow.repeat(np.diff(wiring.first_arc))
    return float((flows * np.log(np.maximum(shares, 1e-300))).sum())


@inner
def expect_part(part: Part, shares: Floats, cost: Floats, onward: Floats) -> None:
    """`expected_costs` on one part."""
    tail, head, link = part.tail, part.head, part.link
    for node in range(len(part.first_arc) - 1):
        onward[node] = 0.0
    for step in range(len(link)):
        arc = backwards(len(link), step)
        onward[tail[arc]] += shares[arc] * (cost[link[arc]] + onward[head[arc]])


@kernel
def expected_costs(wiring: Wiring, shares: Floats, cost: Floats, onward: Floats) -> None:
    """Fill `onward`, (nodes,), with the mean sum of `cost`, (links,), over the rest of a trip."""
    for number in range(count_parts(wiring)):
        part = part_of(wiring, number)
        expect_part(part, within(shares, part.arcs), cost, within(onward, part.nodes))
