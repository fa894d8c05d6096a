"""How links hear from each other: through the response of route choice to their costs.

What link a hears of the values v is (H·v)_a / (β·x_a), with H as in `assignment/sweeps.py`. It is
the mean, over a's travellers, of v along their route less v along all the routes that they might
take. So a link hears its rivals as well as its neighbours, at the cost of one sweep over the arcs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tollgym.assignment.sweeps import Wiring, add_flow_response
from tollgym.compiled.jit import kernel
from tollgym.compiled.lanes import WIDTH, as_column
from tollgym.support.arrays import Floats

CHANNELS = WIDTH  # one sweep carries so many values for each link


class Routes(NamedTuple):
    """The nominal route choice."""

    wiring: Wiring
    shares: Floats  # (arcs,)
    inflow: Floats  # (nodes,)
    give: Floats  # (pairs,) -∂trips/∂φ over β


def side_by_side(parts: Sequence[Routes], links: Sequence[int]) -> Routes:
    """The routes of several networks as those of one."""
    if len(parts) == 1:
        return parts[0]
    columns: list[list[Floats]] = [[], [], [], []]
    arcs = nodes = first_link = 0
    for (wiring, *_), count in zip(parts, links, strict=True):
        first_arc, arc_link, arc_head, pair_node = wiring
        moved = first_arc[:-1] + arcs, arc_link + first_link, arc_head + nodes, pair_node + nodes
        for column, values in zip(columns, moved, strict=True):
            column.append(values)  # type: ignore[arg-type]
        arcs, nodes, first_link = (
            arcs + len(arc_link),
            nodes + len(first_arc) - 1,
            first_link + count,
        )
    columns[0].append(np.array([arcs]))
    wiring = Wiring(*(np.concatenate(column).astype(np.uint32) for column in columns))
    return Routes(
        wiring, *(np.concatenate(values) for values in list(zip(*parts, strict=True))[1:])
    )


def flow_response(routes: Routes, values: Floats) -> Floats:
    """H·values/β, for values of shape (envs, links, CHANNELS). It is its own transpose."""
    losses = np.zeros(values.shape)
    scratch = np.empty((2, len(routes.inflow), CHANNELS))
    _respond_to_all(routes, np.array(values, np.float64, order="C"), scratch, losses)
    return losses


@kernel
def _respond_to_all(routes: Routes, values: Floats, scratch: Floats, losses: Floats) -> None:
    by_node = as_column(scratch[0]), as_column(scratch[1])
    wiring, shares, inflow, give = routes
    for env in range(len(values)):
        change, loss = as_column(values[env]), as_column(losses[env])
        add_flow_response(wiring, 1.0, shares, inflow, give, change, by_node, loss)
