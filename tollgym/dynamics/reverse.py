"""The day, run backwards: `travel` and `choose` reversed, for one environment or for `Lanes`.

A name that starts with `d_` holds the derivative of some total with respect to that quantity.
"""

from typing import Any, NamedTuple

from tollgym.assignment.demand import wanted_share
from tollgym.assignment.sweeps import Wiring, load, respond_quickly
from tollgym.compiled.elementary import is_below, log
from tollgym.compiled.jit import inner
from tollgym.dynamics.day import draw_rates, feel_costs
from tollgym.dynamics.state import (
    Rules,
    Scratch,
    State,
    class_parts,
    class_state,
    rows_taken,
)
from tollgym.network.latency import link_slope
from tollgym.support.arrays import Floats


class Derivatives(NamedTuple):
    """By the parts of a day's `State`. They are carried from each day to the one before."""

    shares: Floats  # (classes·arcs,)
    trips: Floats  # (elastic classes·pairs,)
    flows: Floats  # (links,)
    tolls: Floats  # (links,)
    spare: Floats


class Work(NamedTuple):
    """Working memory, which starts as all ones."""

    best_response: Floats  # (arcs,)
    ones: Floats  # (nodes,)
    d_nodes: Floats  # (nodes,)
    d_cost: Floats  # (links,)
    spare: Floats


@inner
def view_derivatives(rules: Rules, column: Floats) -> Derivatives:
    """Name the parts of a column of derivatives."""
    arcs, pairs = len(rules.wiring.arc_link), len(rules.wiring.pair_node)
    shares, column = column[: rules.classes * arcs], column[rules.classes * arcs :]
    trips, column = column[: rules.demand.classes * pairs], column[rules.demand.classes * pairs :]
    flows, column = column[: rules.links], column[rules.links :]
    return Derivatives(shares, trips, flows, column[: rules.links], column[rules.links :])


@inner
def view_work(rules: Rules, column: Floats) -> Work:
    """Name the parts of a column of working memory."""
    arcs, nodes = len(rules.wiring.arc_link), len(rules.update_rate)
    best_response, column = column[:arcs], column[arcs:]
    ones, column = column[:nodes], column[nodes:]
    d_nodes, column = column[:nodes], column[nodes:]
    d_cost, column = column[: rules.links], column[rules.links :]
    return Work(best_response, ones, d_nodes, d_cost, column)


def derivative_rows(rules: Rules) -> int:
    """The length of the column that `view_derivatives` needs."""
    return rows_taken(view_derivatives, rules)


def work_rows(rules: Rules) -> int:
    """The length of the column that `view_work` needs."""
    return rows_taken(view_work, rules)


@inner
def reverse_travel(
    rules: Rules,
    state: State,
    d_time: Any,
    d_other_cost: Any,
    d: Derivatives,
    scratch: Scratch,
    work: Work,
) -> None:
    """Move `d.flows`, and the derivatives by the day's two costs, into `d.shares` and `d.trips`."""
    wiring, conditions, demand = rules.wiring, state.conditions, rules.demand
    inflow, d_inflow = scratch.node_values, work.d_nodes
    for link in range(rules.links):
        d.flows[link] += d_time * (state.latencies[link] + state.marginal_tolls[link])
    for group in range(rules.classes):
        shares, trips = class_state(rules, state, group)
        d_shares, d_trips = class_parts(rules, group, d.shares, d.trips)
        weight = conditions.class_shares[group]
        load(wiring, trips, weight, shares, inflow, scratch.weights)
        d_entropy = d_other_cost / conditions.beta[0]
        _reverse_load(wiring, d_entropy, shares, inflow, d.flows, d_inflow, d_shares)
        if group < demand.classes:
            for pair in range(len(trips)):
                if demand.sensitivity[pair] > 0:
                    dropped = 1.0 - trips[pair] / conditions.trips[pair]
                    benefit = demand.usual_cost[pair] + dropped / demand.sensitivity[pair]
                    d_start = d_inflow[wiring.pair_node[pair]]
                    d_trips[pair] += weight * (d_start - d_other_cost * benefit)
    for link in range(rules.links):
        d.flows[link] = 0.0


@inner
def reverse_choose(
    rules: Rules, state: State, d: Derivatives, scratch: Scratch, work: Work
) -> None:
    """Turn tomorrow's `d.shares` and `d.trips` into today's, and add to `d.flows` and `d.tolls`."""
    wiring, conditions, demand = rules.wiring, state.conditions, rules.demand
    beta, curves, to_go = conditions.beta[0], conditions.curves, scratch.node_values
    best, ones, d_to_go, d_cost, _ = work
    draw_rates(rules, state, scratch)
    for group in range(rules.classes):
        d_shares, d_trips = class_parts(rules, group, d.shares, d.trips)
        feel_costs(state, group, scratch)
        is_elastic = group < demand.classes
        respond_quickly(
            wiring,
            scratch.cost,
            beta,
            ones,
            best,
            to_go,
            scratch.weights,
            scratch.appeal,
            is_elastic,
        )
        for node in range(len(d_to_go)):
            d_to_go[node] = 0.0
        if is_elastic:
            for pair, node in enumerate(wiring.pair_node):
                travels = is_below(0.0, wanted_share(demand, pair, to_go[node]))
                slope = demand.sensitivity[pair] * state.usual_trips[pair] * travels
                d_to_go[node] -= scratch.rates[node] * slope * d_trips[pair]
                d_trips[pair] *= 1.0 - scratch.rates[node]
        _reverse_response(wiring, beta, scratch.rates, best, d_shares, d_to_go, d_cost)
        spite = conditions.spite[group]
        for link in range(rules.links):
            d.tolls[link] += conditions.toll_weights[group] * d_cost[link]
            felt = 1.0 - spite - spite * curves.power[link]
            d.flows[link] += felt * link_slope(curves, link, state.flows[link]) * d_cost[link]


@inner
def _reverse_response(
    wiring: Wiring,
    beta: Any,
    rates: Floats,
    best: Floats,
    d_shares: Floats,
    d_to_go: Floats,
    d_cost: Floats,
) -> None:
    """Reverse `respond`: turn tomorrow's `d_shares` into today's, and fill `d_cost`."""
    first_arc, arc_link, arc_head, _ = wiring
    for link in range(len(d_cost)):
        d_cost[link] = 0.0
    for node in range(len(d_to_go)):
        mean, d_here = 0.0, d_to_go[node]
        pull, stay = beta * rates[node], 1.0 - rates[node]
        for arc in range(first_arc[node], first_arc[node + 1]):
            mean += best[arc] * d_shares[arc]
        for arc in range(first_arc[node], first_arc[node + 1]):
            d_z = best[arc] * (d_here - pull * (d_shares[arc] - mean))
            d_to_go[arc_head[arc]] += d_z
            d_cost[arc_link[arc]] += d_z
            d_shares[arc] *= stay


@inner
def _reverse_load(
    wiring: Wiring,
    d_entropy: Any,
    shares: Floats,
    inflow: Floats,
    d_flows: Floats,
    d_inflow: Floats,
    d_shares: Floats,
) -> None:
    """Reverse `load` and `negative_entropy`, adding to `d_shares`.

    A node's shares always add up to 1, so terms that are equal on all its arcs are left out.
    """
    first_arc, arc_link, arc_head, _ = wiring
    for node in range(len(d_inflow) - 1, -1, -1):
        start, stop = first_arc[node], first_arc[node + 1]
        d_here = 0.0
        for arc in range(start, stop):
            d_flow = d_flows[arc_link[arc]] + d_inflow[arc_head[arc]]
            if stop - start > 1:
                d_flow += d_entropy * log(shares[arc])
                d_shares[arc] += inflow[node] * d_flow
            d_here += shares[arc] * d_flow
        d_inflow[node] = d_here
