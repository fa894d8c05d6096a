"""One day of the paper's discrete dynamics. Every environment and rollout runs this code.

A day is `choose`, then new tolls, then `travel`.
"""

from typing import Any

import numpy as np

from tollgym.assignment.demand import class_demand, compare_periods, forgone_benefit, kept_share
from tollgym.assignment.sweeps import cost_to_go, load_part, weigh, weigh_links
from tollgym.assignment.wiring import Part, count_parts, part_of
from tollgym.compiled.elementary import is_below, log, uniform
from tollgym.compiled.jit import inner
from tollgym.compiled.lanes import width_of
from tollgym.compiled.views import cut, within
from tollgym.dynamics.state import Rules, Scratch, State, class_parts, class_state
from tollgym.network.latency import link_delay
from tollgym.support.arrays import Floats


@inner
def draw_rate(rules: Rules, state: State, node: Any) -> Any:
    """η_i·K_i for one node, with η uniform. It depends on the key and the day alone."""
    speed, first_draw = state.conditions.speed[0], state.day[0] * float(len(rules.update_rate))
    low, span = speed * rules.eta_low, speed * (rules.eta_high - rules.eta_low)
    return (low + span * uniform(state.key[0], first_draw, node)) * rules.update_rate[node]


@inner
def draw_rates(rules: Rules, state: State, part: Part, rates: Floats) -> None:
    """`draw_rate` for a part's nodes."""
    first_arc, update_rate = part.first_arc, within(rules.update_rate, part.nodes)
    key, speed = state.key[0], state.conditions.speed[0]
    first_draw = state.day[0] * float(len(rules.update_rate)) + float(part.nodes.start)
    low, span = speed * rules.eta_low, speed * (rules.eta_high - rules.eta_low)
    for node in range(len(update_rate)):  # for one environment, a loop without tests vectorises
        if width_of(rates) == 1 or first_arc[node + 1] - first_arc[node] > 1:
            rates[node] = (low + span * uniform(key, first_draw, node)) * update_rate[node]
        else:  # there is nothing to choose
            rates[node] = 0.0


@inner
def pair_rate(rules: Rules, state: State, pair: int) -> Any:
    """η·K for a pair's trips: that of its first node, and of its earliest period."""
    leaders = rules.demand.copies.leader
    leader = leaders[pair] if len(leaders) else pair
    return draw_rate(rules, state, np.int64(rules.wiring.pair_node[leader]))


@inner
def weight_of_past(state: State) -> Any:
    """The travellers' memory, or 0 on day 0, which has no past."""
    return state.conditions.memory[0] * is_below(-0.5, state.remembered[0])


@inner
def feel_costs(rules: Rules, state: State, scratch: Scratch) -> None:
    """What each link costs each class: m + P, or for harmful rogues minus the delay they cause.

    m[n] = memory·m[n-1] + (1 - memory)·s[n] is left in `scratch.recalled`. With no memory it is s.
    """
    latencies = state.latencies
    if rules.remembered_links:
        latencies, past = scratch.recalled, weight_of_past(state)
        for link in range(rules.links):
            latencies[link] = past * state.remembered[link] + (1.0 - past) * state.latencies[link]
    for group in range(rules.classes):
        toll_weight, harm_weight = (
            state.conditions.toll_weights[group],
            state.conditions.harm_weight[group],
        )
        cost = cut(scratch.cost, group * rules.links)[1]
        for link in range(rules.links):
            felt = (1.0 - harm_weight) * latencies[link] - harm_weight * state.marginal_tolls[link]
            cost[link] = felt + toll_weight * (state.tolls[link] + rules.own_tolls[link])
    weigh_links(scratch.cost, state.conditions.beta[0], scratch.link_weights)


@inner
def choose(rules: Rules, state: State, scratch: Scratch) -> None:
    """ξ[n] → ξ[n+1], and q[n] → q[n+1]: the perturbed best response to day n's costs.

    ξ ← ξ + η·K·(best response - ξ), with the η and K of the arc's tail
    q ← q + η·K·(wanted trips - q), with the η and K of `pair_rate`
    """
    demand, beta = rules.demand, state.conditions.beta[0]
    weights, rates, cost, link_weights = scratch[:4]
    feel_costs(rules, state, scratch)
    for link in range(rules.remembered_links):
        state.remembered[link] = scratch.recalled[link]
    for number in range(count_parts(rules.wiring)):
        part = part_of(rules.wiring, number)
        draw_rates(rules, state, part, rates)
        for group in range(rules.classes):
            shares, to_go = class_parts(rules, group, state.shares, state.trip_costs)
            own, first = within(shares, part.arcs), group * rules.links
            weigh(part, cut(cost, first)[1], cut(link_weights, first)[1], beta, weights, own)
            for arc in range(len(own)):
                rate, best = (
                    rates[part.tail[arc]],
                    weights.terms[arc] / weights.choice_weight[part.tail[arc]],
                )
                own[arc] = (1.0 - rate) * own[arc] + rate * best
            for place in range(len(part.pairs) if group < demand.classes else 0):
                to_go[part.pairs[place]] = cost_to_go(weights, beta, part.pair_node[place])
    for group in range(demand.classes):
        _, trips = class_state(rules, state, group)
        _, to_go = class_parts(rules, group, state.shares, state.trip_costs)
        usual = class_demand(demand, group)
        compare_periods(usual, state.usual_trips, to_go, scratch.rises, scratch.shifts)
        for pair in range(len(trips)):
            share = scratch.shifts[pair] * kept_share(demand, pair, scratch.rises[pair])
            change = state.usual_trips[pair] * share - trips[pair]
            trips[pair] += pair_rate(rules, state, pair) * change
    state.day[0] += 1.0


@inner
def travel(rules: Rules, state: State, scratch: Scratch) -> None:
    """ξ[n] and q[n] → W[n], and what that day costs. Its entropy term is Σ W_a·ln ξ_a / β."""
    conditions, (logs, inflow, _) = state.conditions, scratch.weights
    demand, curves = rules.demand, conditions.curves
    for link in range(rules.links):
        state.flows[link] = 0.0
    entropy, forgone = 0.0, 0.0
    for group in range(rules.classes):
        shares, trips = class_state(rules, state, group)
        weight = conditions.class_shares[group]
        if group < demand.classes:
            for pair in range(len(trips)):
                if demand.sensitivity[pair] == 0:  # such trips follow a drift at once
                    trips[pair] *= conditions.trips[pair] / state.usual_trips[pair]
            forgone += weight * forgone_benefit(
                class_demand(demand, group), conditions.trips, trips
            )
        for number in range(count_parts(rules.wiring)):
            part = part_of(rules.wiring, number)
            own = within(shares, part.arcs)
            # One environment's logarithms vectorise here. A block's fill the waits of the sweep.
            known = cut(logs, len(own) if width_of(own) == 1 else 0)[0]
            for arc in range(len(known)):
                known[arc] = log(own[arc])
            entropy += load_part(part, trips, weight, own, known, inflow, state.flows)
    for pair in range(len(state.usual_trips)):
        state.usual_trips[pair] = conditions.trips[pair]
    travel_time, revenue = 0.0, 0.0
    for link in range(rules.links):
        flow = state.flows[link]
        delay = link_delay(curves, link, flow)
        state.latencies[link] = curves.constant[link] + delay
        state.marginal_tolls[link] = curves.power[link] * delay
        travel_time += flow * state.latencies[link]
        revenue += flow * (state.tolls[link] + rules.own_tolls[link])
    state.travel_time[0], state.revenue[0] = travel_time, revenue
    state.other_cost[0] = entropy / conditions.beta[0] + forgone
