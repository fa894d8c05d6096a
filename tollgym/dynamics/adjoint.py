"""The exact gradient of an episode's cost with respect to its tolls: the day, run backwards.

A name that starts with `d_` holds the derivative of the cost with respect to that quantity.
"""

import math
from typing import NamedTuple

import numpy as np

from tollgym.assignment.sweeps import Wiring, load, respond
from tollgym.compiled.elementary import log
from tollgym.compiled.jit import inner, kernel
from tollgym.dynamics.day import draw_rates, feel_costs
from tollgym.dynamics.rollout import Timeline, record
from tollgym.dynamics.state import scratch_rows, view_scratch, view_state
from tollgym.network.latency import link_slope
from tollgym.support.arrays import Floats

_TAPE_BYTES = 256e6  # longer records are kept in pieces, and each piece is run a second time


class _Work(NamedTuple):
    d_shares: Floats  # (classes, arcs) carried from each day to the one before
    best_response: Floats  # (arcs,)
    by_node: Floats  # (2, nodes); the first row stays all ones
    by_link: Floats  # (3, links)
    scratch: Floats


def cost_and_gradient(timeline: Timeline, tolls: Floats) -> tuple[float, Floats]:
    """The cost of days 1 to N under tolls (N, links), and its gradient, of the same shape."""
    days, rules = len(tolls), timeline.rules
    piece = max(int(_TAPE_BYTES / timeline.start.nbytes), math.isqrt(days))
    pieces, cost, start = [], 0.0, timeline.start
    for first in range(0, days, piece):
        pieces.append((start, min(piece, days - first)))
        piece_cost, tape = record(timeline, tolls, *pieces[-1])
        cost, start = cost + piece_cost, tape[-1].copy()

    arcs, d_tolls = len(rules.wiring.arc_link), np.zeros_like(tolls)
    work = _Work(
        np.zeros((rules.classes, arcs)),
        np.ones(arcs),
        np.ones((2, len(rules.update_rate))),
        np.empty((3, rules.links)),
        np.zeros(scratch_rows(rules)),
    )
    _reverse(timeline, tape, work, d_tolls)
    for earlier in reversed(pieces[:-1]):
        _reverse(timeline, record(timeline, tolls, *earlier)[1], work, d_tolls)
    return cost, d_tolls


@inner
def _reverse_response(
    wiring: Wiring,
    beta: float,
    rates: Floats,
    best: Floats,
    d_shares: Floats,
    d_to_go: Floats,
    d_cost: Floats,
) -> None:
    """Reverse `respond`: turn tomorrow's `d_shares` into today's, and fill `d_cost`."""
    first_arc, arc_link, arc_head, _ = wiring
    for node in range(len(d_to_go)):
        d_to_go[node] = 0.0
    for link in range(len(d_cost)):
        d_cost[link] = 0.0
    for node in range(len(d_to_go)):
        mean = 0.0
        for arc in range(first_arc[node], first_arc[node + 1]):
            mean += best[arc] * d_shares[arc]
        for arc in range(first_arc[node], first_arc[node + 1]):
            d_z = best[arc] * (d_to_go[node] - beta * rates[node] * (d_shares[arc] - mean))
            d_to_go[arc_head[arc]] += d_z
            d_cost[arc_link[arc]] += d_z
            d_shares[arc] *= 1.0 - rates[node]


@inner
def _reverse_load(
    wiring: Wiring,
    entropy_scale: float,
    shares: Floats,
    inflow: Floats,
    d_flows: Floats,
    d_inflow: Floats,
    d_shares: Floats,
) -> None:
    """Reverse `load` and the entropy term, adding to `d_shares`.

    A node's shares always add up to 1, so terms that are equal on all its arcs are left out.
    """
    first_arc, arc_link, arc_head, _ = wiring
    for node in range(len(d_inflow) - 1, -1, -1):
        start, stop = first_arc[node], first_arc[node + 1]
        d_inflow[node] = 0.0
        for arc in range(start, stop):
            d_flow = d_flows[arc_link[arc]] + d_inflow[arc_head[arc]]
            if stop - start > 1:
                d_flow += entropy_scale * log(shares[arc])
                d_shares[arc] += inflow[node] * d_flow
            d_inflow[node] += shares[arc] * d_flow


@kernel
def _reverse(timeline: Timeline, tape: Floats, work: _Work, d_tolls: Floats) -> None:
    """Go back through the days of `tape[1:]`."""
    rules, wiring = timeline.rules, timeline.rules.wiring
    links, arcs = rules.links, len(wiring.arc_link)
    d_shares, best, by_node, by_link, scratch_column = work
    scratch, ones, d_nodes = view_scratch(rules, scratch_column), by_node[0], by_node[1]
    d_cost, d_flows, slopes = by_link[0], by_link[1], by_link[2]
    for step in range(len(tape) - 1, 0, -1):
        state = view_state(rules, tape[step])
        conditions, day = state.conditions, int(state.day[0])
        beta, curves = conditions.beta[0], conditions.curves
        for link in range(links):
            slopes[link] = link_slope(curves, link, state.flows[link])
            d_flows[link] = state.latencies[link] + state.marginal_tolls[link]

        draw_rates(rules, state, scratch)
        for group in range(rules.classes):
            feel_costs(state, group, scratch)
            respond(wiring, scratch.cost, beta, ones, best, scratch.node_values, scratch.weights)
            _reverse_response(wiring, beta, scratch.rates, best, d_shares[group], d_nodes, d_cost)
            spite = conditions.spite[group]
            for link in range(links):
                d_tolls[day - 1, link] += conditions.toll_weights[group] * d_cost[link]
                felt_slope = (1.0 - spite - spite * curves.power[link]) * slopes[link]
                d_flows[link] += felt_slope * d_cost[link]

        inflow, entropy_scale = scratch.node_values, timeline.entropy_weight / beta
        for group in range(rules.classes):
            shares = state.shares[group * arcs : (group + 1) * arcs]
            weight = conditions.class_shares[group]
            load(wiring, conditions.trips, weight, shares, inflow, scratch.weights)
            _reverse_load(wiring, entropy_scale, shares, inflow, d_flows, d_nodes, d_shares[group])
