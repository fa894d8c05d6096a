"""One day of the paper's discrete dynamics. Every environment and rollout runs this code.

A day is `choose`, then new tolls, then `travel`.
"""

from tollgym.assignment.demand import forgone_benefit, wanted_share
from tollgym.assignment.sweeps import (
    load,
    negative_entropy,
    negative_entropy_by_arrays,
    respond_quickly,
)
from tollgym.compiled.elementary import uniform
from tollgym.compiled.jit import inner
from tollgym.compiled.lanes import width_of
from tollgym.dynamics.state import Rules, Scratch, State, class_state
from tollgym.network.latency import link_delay


@inner
def draw_rates(rules: Rules, state: State, scratch: Scratch) -> None:
    """η_i·K_i for each node with a choice, with η uniform. It depends on the key and day alone."""
    first_arc, nodes = rules.wiring.first_arc, len(rules.update_rate)
    key, first_draw = state.key[0], state.day[0] * float(nodes)
    span = rules.eta_high - rules.eta_low
    low, rates, update_rate = rules.eta_low, scratch.rates, rules.update_rate
    is_for_all = width_of(rates) == 1 or rules.demand.classes > 0  # a loop without tests vectorises
    for node in range(nodes):
        if is_for_all or first_arc[node + 1] - first_arc[node] > 1:
            rates[node] = (low + span * uniform(key, first_draw + float(node))) * update_rate[node]


@inner
def feel_costs(state: State, group: int, scratch: Scratch) -> None:
    """What each link costs one class: s + P, or for the spiteful minus the delay they cause."""
    toll_weight, spite = state.conditions.toll_weights[group], state.conditions.spite[group]
    for link in range(len(state.tolls)):
        felt = (1.0 - spite) * state.latencies[link] - spite * state.marginal_tolls[link]
        scratch.cost[link] = felt + toll_weight * state.tolls[link]


@inner
def choose(rules: Rules, state: State, scratch: Scratch) -> None:
    """ξ[n] → ξ[n+1], and q[n] → q[n+1]: the perturbed best response to day n's costs.

    q ← q + η·K·(D(φ) - q), with the η, K and φ of the pair's first node
    """
    demand, beta = rules.demand, state.conditions.beta[0]
    to_go, rates, cost, weights, appeal, _, _ = scratch
    draw_rates(rules, state, scratch)
    for group in range(rules.classes):
        shares, trips = class_state(rules, state, group)
        feel_costs(state, group, scratch)
        is_elastic = group < demand.classes
        respond_quickly(rules.wiring, cost, beta, rates, shares, to_go, weights, appeal, is_elastic)
        if is_elastic:
            for pair, node in enumerate(rules.wiring.pair_node):
                wanted = state.usual_trips[pair] * wanted_share(demand, pair, to_go[node])
                trips[pair] += rates[node] * (wanted - trips[pair])
    state.day[0] += 1.0


@inner
def travel(rules: Rules, state: State, scratch: Scratch) -> None:
    """ξ[n] and q[n] → W[n], and what that day costs."""
    wiring, conditions, inflow = rules.wiring, state.conditions, scratch.node_values
    demand, curves = rules.demand, conditions.curves
    for link in range(rules.links):
        state.flows[link] = 0.0
    entropy, forgone = 0.0, 0.0
    for group in range(rules.classes):
        shares, trips = class_state(rules, state, group)
        weight = conditions.class_shares[group]
        if group < demand.classes:
            for pair in range(len(trips)):
                state.usual_trips[pair] = conditions.trips[pair]
                if demand.sensitivity[pair] == 0:
                    trips[pair] = conditions.trips[pair]
            forgone += weight * forgone_benefit(demand, conditions.trips, trips)
        load(wiring, trips, weight, shares, inflow, state.flows)
        if width_of(shares) == 1:
            entropy += negative_entropy_by_arrays(wiring, shares, inflow, scratch.terms)
        else:
            entropy += negative_entropy(wiring, shares, inflow)
    travel_time, revenue = 0.0, 0.0
    for link in range(rules.links):
        flow = state.flows[link]
        delay = link_delay(curves, link, flow)
        state.latencies[link] = curves.constant[link] + delay
        state.marginal_tolls[link] = curves.power[link] * delay
        travel_time += flow * state.latencies[link]
        revenue += flow * state.tolls[link]
    state.travel_time[0], state.revenue[0] = travel_time, revenue
    state.other_cost[0] = entropy / conditions.beta[0] + forgone
