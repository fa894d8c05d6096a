"""The day, run backwards: `travel` and `choose` reversed, for one environment or for `Lanes`.

A name that starts with `d_` holds the derivative of some total with respect to that quantity.
"""

from typing import Any, NamedTuple

from tollgym.assignment.demand import (
    apply_slopes,
    class_demand,
    compare_periods,
    demand_slopes,
    marginal_benefits,
)
from tollgym.assignment.sweeps import Weights, backwards, load_part, weigh
from tollgym.assignment.wiring import Part, count_parts, part_of
from tollgym.compiled.elementary import log
from tollgym.compiled.jit import inner
from tollgym.compiled.views import cut
from tollgym.dynamics.day import draw_rates, feel_costs, pair_rate, weight_of_past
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
    remembered: Floats  # (links,), or empty
    flows: Floats  # (links,)
    tolls: Floats  # (links,)
    spare: Floats


class Work(NamedTuple):
    """Working memory."""

    d_nodes: Floats  # (a part's nodes,)
    d_cost: Floats  # (classes·links,)
    d_trip_costs: Floats  # (elastic classes·pairs,)
    slopes: Floats  # (3·pairs,) as `demand_slopes` gives them; empty if trips are fixed
    spare: Floats


@inner
def view_derivatives(rules: Rules, column: Floats) -> Derivatives:
    """Name the parts of a column of derivatives."""
    arcs, pairs = len(rules.wiring.arc_link), len(rules.wiring.pair_node)
    shares, column = cut(column, rules.classes * arcs)
    trips, column = cut(column, rules.demand.classes * pairs)
    remembered, column = cut(column, rules.remembered_links)
    flows, column = cut(column, rules.links)
    tolls, column = cut(column, rules.links)
    return Derivatives(shares, trips, remembered, flows, tolls, column)


@inner
def view_work(rules: Rules, column: Floats) -> Work:
    """Name the parts of a column of working memory."""
    pairs = len(rules.demand.sensitivity)
    d_nodes, column = cut(column, rules.wiring.room)
    d_cost, column = cut(column, rules.classes * rules.links)
    d_trip_costs, column = cut(column, rules.demand.classes * pairs)
    slopes, column = cut(column, 3 * pairs)
    return Work(d_nodes, d_cost, d_trip_costs, slopes, column)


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
    conditions, demand, (logs, inflow, _) = state.conditions, rules.demand, scratch.weights
    d_entropy, d_inflow = d_other_cost / conditions.beta[0], work.d_nodes
    for link in range(rules.links):
        d.flows[link] += d_time * (state.latencies[link] + state.marginal_tolls[link])
    for group in range(rules.classes):
        shares, trips = class_state(rules, state, group)
        d_shares, d_trips = class_parts(rules, group, d.shares, d.trips)
        weight, benefits = conditions.class_shares[group], scratch.rises
        if group < demand.classes:
            marginal_benefits(class_demand(demand, group), conditions.trips, trips, benefits)
        for number in range(count_parts(rules.wiring)):
            part = part_of(rules.wiring, number)
            own = shares[part.arcs]
            for arc in range(len(own)):
                logs[arc] = d_entropy * log(own[arc])
            load_part(part, trips, weight, own, logs, inflow, scratch.link_weights)
            _reverse_load(part, own, logs, inflow, d.flows, d_inflow, d_shares[part.arcs])
            for place in range(len(part.pairs) if group < demand.classes else 0):
                pair, node = part.pairs[place], part.pair_node[place]
                d_trips[pair] += weight * (d_inflow[node] - d_other_cost * benefits[pair])
    for link in range(rules.links):
        d.flows[link] = 0.0


@inner
def reverse_choose(
    rules: Rules, state: State, tomorrow: State, d: Derivatives, scratch: Scratch, work: Work
) -> None:
    """Turn tomorrow's `d.shares` and `d.trips` into today's, and add to `d.flows` and `d.tolls`."""
    conditions, demand = state.conditions, rules.demand
    weights, rates, cost, link_weights = scratch[:4]
    beta, d_to_go, d_cost = conditions.beta[0], work.d_nodes, work.d_cost
    for group in range(demand.classes):
        _reverse_demand(rules, group, state, tomorrow, d, scratch, work)
    feel_costs(rules, state, scratch)
    for row in range(len(d_cost)):
        d_cost[row] = 0.0
    for number in range(count_parts(rules.wiring)):
        part = part_of(rules.wiring, number)
        draw_rates(rules, state, part, rates)
        for group in range(rules.classes):
            d_shares, d_trip_costs = class_parts(rules, group, d.shares, work.d_trip_costs)
            first = group * rules.links
            weigh(part, cost[first:], link_weights[first:], beta, weights, weights.terms)
            for node in range(len(part.first_arc) - 1):
                d_to_go[node] = 0.0
            for place in range(len(part.pairs) if group < demand.classes else 0):
                d_to_go[part.pair_node[place]] += d_trip_costs[part.pairs[place]]
            _reverse_response(
                part, beta, rates, weights, d_shares[part.arcs], d_to_go, d_cost[first:]
            )
    _reverse_feeling(rules, state, d_cost, d)


@inner
def _reverse_demand(
    rules: Rules,
    group: int,
    state: State,
    tomorrow: State,
    d: Derivatives,
    scratch: Scratch,
    work: Work,
) -> None:
    """Turn one class's `d.trips` from tomorrow's into today's, and fill `work.d_trip_costs`."""
    demand, usual = class_demand(rules.demand, group), state.usual_trips
    pairs = len(usual)
    own = slice(group * pairs, (group + 1) * pairs)
    d_trips, d_to_go, slopes = d.trips[own], work.d_trip_costs[own], work.slopes[:pairs]
    cross = work.slopes[pairs : 2 * pairs], work.slopes[2 * pairs :]
    for pair in range(pairs):
        if demand.sensitivity[pair] == 0:
            d_trips[pair] *= tomorrow.usual_trips[pair] / usual[pair]
        rate = pair_rate(rules, state, pair)
        d_to_go[pair] = 0.0 - rate * d_trips[pair]
        d_trips[pair] *= 1.0 - rate
    compare_periods(demand, usual, tomorrow.trip_costs[own], scratch.rises, scratch.shifts)
    demand_slopes(demand, usual, scratch.rises, scratch.shifts, slopes, cross)
    apply_slopes(demand.copies, slopes, cross, d_to_go)


@inner
def _reverse_feeling(rules: Rules, state: State, d_cost: Floats, d: Derivatives) -> None:
    """Reverse `feel_costs`: from the derivatives by each class's costs, and by m[n]."""
    conditions, curves = state.conditions, state.conditions.curves
    past = weight_of_past(state) if rules.remembered_links else 0.0
    for link in range(rules.remembered_links):
        slope = link_slope(curves, link, state.flows[link])
        d.flows[link] += (1.0 - past) * slope * d.remembered[link]
        d.remembered[link] *= past
    for group in range(rules.classes):
        harm_weight, d_own = conditions.harm_weight[group], d_cost[group * rules.links :]
        for link in range(rules.links):
            d.tolls[link] += conditions.toll_weights[group] * d_own[link]
            felt = (1.0 - harm_weight) * (1.0 - past) - harm_weight * curves.power[link]
            d.flows[link] += felt * link_slope(curves, link, state.flows[link]) * d_own[link]
        for link in range(rules.remembered_links):
            d.remembered[link] += (1.0 - harm_weight) * past * d_own[link]


@inner
def _reverse_response(
    part: Part,
    beta: Any,
    rates: Floats,
    weights: Weights,
    d_shares: Floats,
    d_to_go: Floats,
    d_cost: Floats,
) -> None:
    """Turn tomorrow's `d_shares` into today's, and add to `d_cost`. This uses up `weights`."""
    best, choice_weight, mean = weights
    for node in range(len(part.first_arc) - 1):
        mean[node] = 0.0
    for arc in range(len(d_shares)):
        best[arc] /= choice_weight[part.tail[arc]]
        mean[part.tail[arc]] += best[arc] * d_shares[arc]
    for arc in range(len(d_shares)):
        tail = part.tail[arc]
        d_z = best[arc] * (d_to_go[tail] - beta * rates[tail] * (d_shares[arc] - mean[tail]))
        d_to_go[part.head[arc]] += d_z
        d_cost[part.link[arc]] += d_z
        d_shares[arc] *= 1.0 - rates[tail]


@inner
def _reverse_load(
    part: Part,
    shares: Floats,
    values: Floats,
    inflow: Floats,
    d_flows: Floats,
    d_inflow: Floats,
    d_shares: Floats,
) -> None:
    """Reverse `load_part`, adding to `d_shares`. `values` is ln ξ times the derivative by its sum.

    A node's shares always add up to 1, so terms that are equal on all its arcs are left out.
    """
    for node in range(len(part.first_arc) - 1):
        d_inflow[node] = 0.0
    for step in range(len(shares)):
        arc = backwards(len(shares), step)
        d_flow = d_flows[part.link[arc]] + d_inflow[part.head[arc]] + values[arc]
        d_shares[arc] += inflow[part.tail[arc]] * d_flow
        d_inflow[part.tail[arc]] += shares[arc] * d_flow
