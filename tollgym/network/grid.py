"""Generated grid networks."""

import numpy as np

from tollgym.network.arguments import MAX_LINKS
from tollgym.network.latency import BPR
from tollgym.network.network import Network
from tollgym.network.trips import Pair
from tollgym.support.errors import InputError, check_count

_CAPACITY = 1000.0


def grid_network(
    rows: int, columns: int | None = None, *, zones: int | None = None, seed: int = 0
) -> Network:
    """A grid of two-way BPR roads with random times, capacities and demand.

    Args:
        rows, columns: the number of nodes each way. By default the grid is square.
        zones: how many nodes exchange trips; by default rows + columns, or all if that is fewer.
            There are enough trips to load the average link to about half its capacity.
        seed: of the random draws.

    Returns:
        A `Network` whose nodes are numbered from 1, row by row.

    Example:
        >>> tollgym.grid_network(3).num_links
        24
    """
    rows = check_count("rows", rows)
    columns = rows if columns is None else check_count("columns", columns)
    size = rows * columns
    if not 0 < 4 * size - 2 * (rows + columns) <= MAX_LINKS:
        raise InputError(f"a grid has from 2 to {MAX_LINKS:,} links; got {rows} × {columns} nodes")
    zones = min(size, rows + columns) if zones is None else check_count("zones", zones, 2, size)
    random = np.random.default_rng(check_count("seed", seed, 0))

    links: list[Pair] = []
    for node in range(1, size + 1):
        if node % columns:
            links += [(node, node + 1), (node + 1, node)]
        if node + columns <= size:
            links += [(node, node + columns), (node + columns, node)]
    times = np.repeat(random.uniform(1.0, 2.0, len(links) // 2), 2)
    capacities = np.repeat(random.uniform(0.5, 1.5, len(links) // 2), 2) * _CAPACITY

    chosen = np.sort(random.choice(size, zones, replace=False))
    row, column = np.divmod(chosen, columns)
    hops = abs(row[:, None] - row) + abs(column[:, None] - column)
    trips = random.uniform(0.5, 1.5, (zones, zones)) * (hops > 0)
    trips *= 0.5 * _CAPACITY * len(links) / (trips * hops).sum()
    return Network(
        links,
        BPR(times, capacities),
        {(chosen[i] + 1, chosen[j] + 1): trips[i, j] for i, j in np.argwhere(trips)},
        coordinates={node + 1: (node % columns, -(node // columns)) for node in range(size)},
        name=f"grid-{rows}x{columns}",
    )
