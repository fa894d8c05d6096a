"""Collects CoDAG nodes from the destinations up, and merges those with equal continuations.

Two nodes are equal when they have the same links to the same, already merged, nodes. Merging in
that order leaves the smallest graph with the same paths.

Here and in the route searches, `node` means a node of the CoDAG, and `place` a node of the network.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from tollgym.compiled.jit import inner
from tollgym.support.arrays import Indices, Integers

FULL = -1  # returned in place of a node once the limit on arcs is passed


class Pool(NamedTuple):
    """The nodes so far. A node's arcs lead only to nodes before it."""

    first_arc: Indices  # (nodes + 1,)
    arc_link: Indices  # (arcs,)
    arc_head: Indices  # (arcs,)
    place: Indices  # (nodes,) the network node that a CoDAG node stands on
    height: Indices  # (nodes,) arcs on the longest path to the destination
    table: Indices  # a hash table of the current destination's nodes; 0 is empty
    counts: Integers  # (3,) nodes so far, the current destination's node, the limit on arcs


def empty_pool(max_arcs: int, max_destination_nodes: int, num_places: int, num_links: int) -> Pool:
    """Room for `max_arcs` arcs. Pages that are never written take no memory."""
    nodes, arcs = max_arcs + num_places + 2, max_arcs + num_links
    slots = 1 << (2 * max_destination_nodes + 2).bit_length()
    sizes = (nodes, arcs, arcs, nodes, nodes, slots)
    return Pool._make([*(np.zeros(n, np.uint32) for n in sizes), np.array([0, 0, max_arcs])])


@inner
def add_destination(pool: Pool, place: int) -> int:
    """Start on a new destination, and return its node."""
    node = pool.counts[0]
    pool.first_arc[node + 1] = pool.first_arc[node]
    pool.place[node] = place
    pool.counts[0], pool.counts[1] = node + 1, node
    return node


@inner
def stage_arc(pool: Pool, position: int, link: int, head: int) -> None:
    """Set arc number `position` of the node that `add_node` is about to get."""
    arc = pool.first_arc[pool.counts[0]] + position
    pool.arc_link[arc], pool.arc_head[arc] = link, head


@inner
def add_node(pool: Pool, place: int, degree: int) -> int:
    """Return the node that has the `degree` staged arcs, which is new only if none is equal."""
    node = pool.counts[0]
    start = int64(pool.first_arc[node])
    code, height = 0, 0
    for arc in range(start, start + degree):
        code = (code * 1_000_003 + pool.arc_link[arc] * 8191 + pool.arc_head[arc]) % 2_147_483_647
        height = max(height, pool.height[pool.arc_head[arc]] + 1)
    mask = len(pool.table) - 1
    slot = (code * 2_654_435_761 >> 16) & mask
    # Entries left by earlier destinations count as empty, so the table is never cleared.
    while pool.table[slot] > pool.counts[1]:
        other = int64(pool.table[slot])
        begin = int64(pool.first_arc[other])
        equal = pool.first_arc[other + 1] == begin + degree
        for offset in range(degree):
            equal = equal and pool.arc_link[begin + offset] == pool.arc_link[start + offset]
            equal = equal and pool.arc_head[begin + offset] == pool.arc_head[start + offset]
        if equal:
            return other
        slot = (slot + 1) & mask
    if start + degree > pool.counts[2]:
        return FULL
    pool.table[slot] = node
    pool.first_arc[node + 1] = start + degree
    pool.place[node], pool.height[node] = place, height
    pool.counts[0] = node + 1
    return node
