"""A CoDAG as index arrays, cut into parts that are swept one at a time.

No arc joins two destinations' nodes. So a sweep can finish a few destinations while their numbers
are in the processor's cache, and needs working memory for one part only.
"""

from typing import NamedTuple

import numpy as np

from tollgym.compiled.jit import inner
from tollgym.compiled.views import within
from tollgym.support.arrays import Indices, Integers

_PART_ARCS = 256  # a part ends with the destination that takes it past a multiple of this


class Wiring(NamedTuple):
    """Every arc leads to a higher node number, and a destination follows its own nodes."""

    first_arc: Indices  # (nodes + 1,) node i has the arcs first_arc[i]:first_arc[i + 1]
    arc_link: Indices  # (arcs,)
    arc_head: Indices  # (arcs,)
    pair_node: Indices  # (pairs,) where each pair's trips start
    arc_ends: Indices  # (2, arcs) tails and heads, numbered within their part
    starts: Indices  # (2, pairs) the pairs part by part, and their nodes within the part
    cuts: Integers  # (parts + 1, 3) each part's first node, arc, and place in `starts`
    room: int  # the most nodes or arcs in a part


class Part(NamedTuple):
    """Some destinations' nodes and arcs, each numbered from 0."""

    nodes: slice  # among all, as is the next
    arcs: slice
    first_arc: Indices  # (nodes + 1,) still numbered among all
    tail: Indices  # (arcs,)
    head: Indices  # (arcs,)
    link: Indices  # (arcs,)
    pairs: Indices
    pair_node: Indices


def wire(first_arc: Indices, arc_link: Indices, arc_head: Indices, pair_node: Indices) -> Wiring:
    """Cut a CoDAG into parts. They depend on it alone, so every machine rounds alike."""
    degree = np.diff(first_arc)
    ends = np.flatnonzero(degree == 0) + 1
    _, first_past = np.unique(first_arc[ends] // _PART_ARCS, return_index=True)
    nodes = np.unique([0, *ends[first_past[first_arc[ends[first_past]] >= _PART_ARCS]], ends[-1]])
    base = np.repeat(nodes[:-1], np.diff(nodes)).astype(np.uint32)
    tails = np.repeat(np.arange(len(degree), dtype=np.uint32), degree)
    pairs = np.argsort(pair_node, kind="stable")
    origins = pair_node[pairs]
    cuts = np.stack([nodes, first_arc[nodes], np.searchsorted(origins, nodes)], axis=1)
    return Wiring(
        first_arc,
        arc_link,
        arc_head,
        pair_node,
        np.stack([tails, arc_head]) - base[tails],
        np.stack([pairs, origins - base[origins]]).astype(np.uint32),
        cuts,
        int(np.diff(cuts[:, :2], axis=0).max()),
    )


@inner
def count_parts(wiring: Wiring) -> int:
    """How many parts there are."""
    return len(wiring.cuts) - 1


@inner
def part_of(wiring: Wiring, number: int) -> Part:
    """Views of one part."""
    first, stop = wiring.cuts[number], wiring.cuts[number + 1]
    arcs, pairs = slice(first[1], stop[1]), slice(first[2], stop[2])
    return Part(
        slice(first[0], stop[0]),
        arcs,
        within(wiring.first_arc, slice(first[0], stop[0] + 1)),
        within(wiring.arc_ends[0], arcs),
        within(wiring.arc_ends[1], arcs),
        within(wiring.arc_link, arcs),
        within(wiring.starts[0], pairs),
        within(wiring.starts[1], pairs),
    )
