"""H, the response of flows to link costs, through the choice of routes and of trips."""

from typing import Any, NamedTuple

import numpy as np

from tollgym.assignment.demand import apply_slopes
from tollgym.assignment.sweeps import expect_part
from tollgym.assignment.wiring import Wiring, count_parts, part_of
from tollgym.compiled.jit import inner, kernel
from tollgym.compiled.lanes import WIDTH, as_column
from tollgym.compiled.views import within
from tollgym.network.periods import NO_COPIES, PairCopies
from tollgym.support.arrays import Floats, Integers, aligned_empty, aligned_zeros

CHANNELS = WIDTH  # one sweep carries so many values for each link


class Routes(NamedTuple):
    """One class's choices. Saved `GraphPolicy` models hold the first four fields."""

    wiring: Wiring
    shares: Floats  # (arcs,)
    inflow: Floats  # (nodes,)
    demand_slope: Floats  # (pairs,) as `demand_slopes` gives it, or empty
    cross: Floats = np.zeros((2, 0))  # (2, pairs) likewise, where there are periods
    copies: PairCopies = NO_COPIES


@inner
def add_flow_response(
    routes: Routes, beta: float, cost_change: Floats, scratch: Any, flow_loss: Floats
) -> None:
    """Add H·cost_change to `flow_loss`, where H = -∂(best-response link flows)/∂(link costs).

    H is symmetric and positive semidefinite. `routes` are those of the best response, and
    `scratch` has three rows of `scratch_length`.
    """
    wiring, shares, inflow, demand_slope, cross, copies = routes
    to_go_changes, inflow_loss, trip_loss = scratch[0], scratch[1], scratch[2]
    has_periods = len(copies.members) > 0 and len(demand_slope) > 0
    if has_periods:  # a pair's trips then depend on other parts, so all costs must come first
        for number in range(count_parts(wiring)):
            part = part_of(wiring, number)
            expect_part(
                part, within(shares, part.arcs), cost_change, within(to_go_changes, part.nodes)
            )
        for pair in range(len(demand_slope)):
            trip_loss[pair] = to_go_changes[wiring.pair_node[pair]]
        apply_slopes(copies, demand_slope, (cross[0], cross[1]), trip_loss)
    for number in range(count_parts(wiring)):
        part = part_of(wiring, number)
        its_shares, through = within(shares, part.arcs), within(inflow, part.nodes)
        to_go_change = to_go_changes[part.nodes.start if has_periods else 0 :]
        if not has_periods:
            expect_part(part, its_shares, cost_change, to_go_change)
        for node in range(len(through)):
            inflow_loss[node] = 0.0
        for place in range(len(part.pairs) if len(demand_slope) else 0):
            pair, node = part.pairs[place], part.pair_node[place]
            inflow_loss[node] += (
                trip_loss[pair] if has_periods else demand_slope[pair] * to_go_change[node]
            )
        for arc in range(len(its_shares)):
            tail, head, link = part.tail[arc], part.head[arc], part.link[arc]
            dearer = cost_change[link] + to_go_change[head] - to_go_change[tail]
            loss = its_shares[arc] * (inflow_loss[tail] + beta * through[tail] * dearer)
            inflow_loss[head] += loss
            flow_loss[link] += loss


def scratch_length(routes: Routes) -> int:
    """How much working memory `add_flow_response` needs in each row."""
    return max(routes.wiring.room, len(routes.inflow) * (len(routes.copies.members) > 0))


def flow_response(routes: Routes, values: Floats) -> Floats:
    """H·values/β, for values (envs, links, CHANNELS), if the slopes of demand are over β too."""
    changes, losses = aligned_empty(values.shape), aligned_zeros(values.shape)
    changes[:], scratch = values, aligned_empty((3, scratch_length(routes), CHANNELS))
    _respond_to_all(routes, changes, scratch, losses)
    return losses


def response_matrix(routes: Routes, num_links: int, links: Integers) -> Floats:
    """The rows and columns of H/β that belong to `links`."""
    matrix = np.empty((len(links), len(links)))
    for first in range(0, len(links), CHANNELS):
        batch, units = links[first : first + CHANNELS], np.zeros((1, num_links, CHANNELS))
        units[0, batch, np.arange(len(batch))] = 1.0
        matrix[first : first + CHANNELS] = flow_response(routes, units)[0, links, : len(batch)].T
    return matrix


@kernel
def _respond_to_all(routes: Routes, values: Floats, scratch: Floats, losses: Floats) -> None:
    by_node: Any = as_column(scratch[0]), as_column(scratch[1]), as_column(scratch[2])
    for env in range(len(values)):
        change, loss = as_column(values[env]), as_column(losses[env])
        add_flow_response(routes, 1.0, change, by_node, loss)
