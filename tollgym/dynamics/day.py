"""One day of the paper's discrete dynamics. Every environment and rollout runs this code.

A day is `choose`, then new tolls, then `travel`.
"""

from tollgym.assignment.sweeps import load, negative_entropy, respond
from tollgym.compiled.elementary import uniform
from tollgym.compiled.jit import inner
from tollgym.dynamics.state import Rules, Scratch, State
from tollgym.network.latency import link_delay


@inner
def draw_rates(rules: Rules, state: State, scratch: Scratch) -> None:
    """η_i·K_i for each node, with η uniform. It depends on the key and the day alone."""
    first_arc, nodes = rules.wiring.first_arc, len(rules.update_rate)
    key, first_draw = state.key[0], state.day[0] * float(nodes)
    span = rules.eta_high - rules.eta_low
    for node in range(nodes):
        if first_arc[node + 1] - first_arc[node] > 1:
            eta = rules.eta_low + span * uniform(key, first_draw + float(node))
            scratch.rates[node] = eta * rules.update_rate[node]


@inner
def feel_costs(state: State, group: int, scratch: Scratch) -> None:
    """What each link costs one class: s + P, or for the spiteful minus the delay they cause."""
    toll_weight, spite = state.conditions.toll_weights[group], state.conditions.spite[group]
    for link in range(len(state.tolls)):
        felt = (1.0 - spite) * state.latencies[link] - spite * state.marginal_tolls[link]
        scratch.cost[link] = felt + toll_weight * state.tolls[link]


@inner
def choose(rules: Rules, state: State, scratch: Scratch) -> None:
    """ξ[n] → ξ[n+1]: the perturbed best response to day n's latencies and tolls."""
    arcs, beta = len(rules.wiring.arc_link), state.conditions.beta[0]
    to_go, rates, cost, weights, _ = scratch
    draw_rates(rules, state, scratch)
    for group in range(rules.classes):
        shares = state.shares[group * arcs : (group + 1) * arcs]
        feel_costs(state, group, scratch)
        respond(rules.wiring, cost, beta, rates, shares, to_go, weights)
    state.day[0] += 1.0


@inner
def travel(rules: Rules, state: State, scratch: Scratch) -> None:
    """ξ[n] → W[n], and what that day costs."""
    wiring, conditions, inflow = rules.wiring, state.conditions, scratch.node_values
    arcs, curves = len(wiring.arc_link), conditions.curves
    for link in range(rules.links):
        state.flows[link] = 0.0
    entropy = 0.0
    for group in range(rules.classes):
        shares = state.shares[group * arcs : (group + 1) * arcs]
        load(wiring, conditions.trips, conditions.class_shares[group], shares, inflow, state.flows)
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
    state.entropy_cost[0] = entropy / conditions.beta[0]
