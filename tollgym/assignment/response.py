"""H, the response of route choice to link costs, for eight changes of cost in one sweep."""

from typing import Any, NamedTuple

import numpy as np

from tollgym.assignment.sweeps import add_flow_response
from tollgym.assignment.wiring import Wiring
from tollgym.compiled.jit import kernel
from tollgym.compiled.lanes import WIDTH, as_column
from tollgym.support.arrays import Floats, Integers

CHANNELS = WIDTH  # one sweep carries so many values for each link


class Routes(NamedTuple):
    """One class's route choice."""

    wiring: Wiring
    shares: Floats  # (arcs,)
    inflow: Floats  # (nodes,)
    demand_slope: Floats  # (pairs,) -∂trips/∂φ over β


def flow_response(routes: Routes, values: Floats) -> Floats:
    """H·values/β, for values of shape (envs, links, CHANNELS). It is its own transpose."""
    losses = np.zeros(values.shape)
    scratch = np.empty((2, routes.wiring.room, CHANNELS))
    _respond_to_all(routes, np.array(values, np.float64, order="C"), scratch, losses)
    return losses


def response_matrix(routes: Routes, num_links: int, links: Integers) -> Floats:
    """The rows and columns of H/β that belong to `links`."""
    matrix = np.empty((len(links), len(links)))
    for first in range(0, len(links), CHANNELS):
        own, units = links[first : first + CHANNELS], np.zeros((1, num_links, CHANNELS))
        units[0, own, np.arange(len(own))] = 1.0
        matrix[first : first + CHANNELS] = flow_response(routes, units)[0, links, : len(own)].T
    return matrix


@kernel
def _respond_to_all(routes: Routes, values: Floats, scratch: Floats, losses: Floats) -> None:
    by_node: Any = as_column(scratch[0]), as_column(scratch[1])
    wiring, shares, inflow, demand_slope = routes
    for env in range(len(values)):
        change, loss = as_column(values[env]), as_column(losses[env])
        add_flow_response(wiring, 1.0, shares, inflow, demand_slope, change, by_node, loss)
