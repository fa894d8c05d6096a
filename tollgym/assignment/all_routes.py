"""The CoDAG of all cycle-free routes, built without listing them.

How a route can go on depends only on where it is and on which nodes it can still use. A
depth-first search remembers each such state, and so visits it once, however many routes reach it.
"""

from typing import NamedTuple

import numpy as np
from numba import int64
from numpy.typing import NDArray

from tollgym.assignment.merging import FULL, Pool, add_destination, add_node, empty_pool, stage_arc
from tollgym.compiled.jit import inner, kernel
from tollgym.network.paths import Graph
from tollgym.support.arrays import Flags, Indices, Integers

_STATES_PER_ARC = 4  # states that later merge take room too
_MAX_WORK = 1_500_000_000  # links looked at, which bounds the time to a refusal


class _Search(NamedTuple):
    on_route: Flags  # (places,)
    marks: Integers  # (places,) the last search that reached each place
    queue: Indices  # (places,)
    codes: NDArray[np.uint64]  # (places, 4) random; a set of places is named by their XOR
    state_names: NDArray[np.uint64]  # (slots, 2) a hash table of 128-bit names
    state_nodes: Indices  # (slots,) the CoDAG node of each state; 0 is empty
    frames: Integers  # (places, 4) for each place on the route: place, slot, first and next exit
    exits: Integers  # (links, 2) the link of each exit, and the CoDAG node that it leads to
    counts: Integers  # (3,) searches, states and work so far


def all_routes(graph: Graph, max_arcs: int) -> tuple[Pool, Indices] | None:
    """The merged nodes and each pair's first node, or None if they would pass `max_arcs`."""
    places, links = len(graph.end_only), len(graph.out_links)
    slots = 1 << (2 * _STATES_PER_ARC * max_arcs + 2 * places).bit_length()
    search = _Search(
        np.zeros(places, np.bool_),
        np.zeros(places, np.int64),
        np.zeros(places, np.uint32),
        np.random.PCG64(0).random_raw((places, 4)),
        np.zeros((slots, 2), np.uint64),
        np.zeros(slots, np.uint32),
        np.zeros((places, 4), np.int64),
        np.zeros((links + 1, 2), np.int64),
        np.zeros(3, np.int64),
    )
    pool = empty_pool(max_arcs, max_arcs, places, links)
    pair_node = np.zeros(len(graph.pairs), np.uint32)
    for destination in graph.destinations.tolist():
        if not _add_routes_to(graph, search, pool, destination, pair_node):
            return None
    return pool, pair_node


@inner
def _find_state(graph: Graph, search: _Search, start: int, destination: int, oldest: int) -> int:
    """Mark the places that a route at `start` can still use, and return the state's slot."""
    marks, queue = search.marks, search.queue
    leads_on, usable = search.counts[0] + 1, search.counts[0] + 2
    search.counts[0] = usable
    work = 0

    marks[destination], queue[0] = leads_on, destination
    done, size = 0, 1
    copies = range(graph.first_copy[destination], graph.first_copy[destination + 1])
    for copy in copies:
        marks[copy], queue[size] = leads_on, copy
        size += 1
    while done < size:
        place = queue[done]
        done += 1
        for position in range(graph.first_in[place], graph.first_in[place + 1]):
            tail = graph.in_tails[position]
            work += 1
            if marks[tail] != leads_on and not (search.on_route[tail] or graph.end_only[tail]):
                marks[tail], queue[size] = leads_on, tail
                size += 1

    first, second = search.codes[start, 2], search.codes[start, 3]
    queue[0], marks[destination] = start, usable
    for copy in copies:
        marks[copy] = usable
    done, size = 0, 1
    while done < size:
        place = queue[done]
        done += 1
        for position in range(graph.first_out[place], graph.first_out[place + 1]):
            head = graph.head[graph.out_links[position]]
            work += 1
            if marks[head] == leads_on:
                marks[head], queue[size] = usable, head
                size += 1
                first ^= search.codes[head, 0]
                second ^= search.codes[head, 1]
    search.counts[2] += work

    mask = len(search.state_nodes) - 1
    slot = int64(first) & mask
    while search.state_nodes[slot] > oldest:
        if search.state_names[slot, 0] == first and search.state_names[slot, 1] == second:
            return slot
        slot = (slot + 1) & mask
    search.state_names[slot, 0], search.state_names[slot, 1] = first, second
    return slot


_UNFINISHED = 2**32 - 1  # a state on the route, which cannot recur before it is finished


@kernel
def _add_routes_to(
    graph: Graph, search: _Search, pool: Pool, destination: int, pair_node: Indices
) -> bool:
    end = add_destination(pool, destination)
    frames, exits = search.frames, search.exits
    search.counts[1] = 0
    for position in range(graph.first_pair[destination], graph.first_pair[destination + 1]):
        pair = graph.pairs[position]
        place, depth, top = int64(graph.origin[pair]), 0, 0
        at_origin = range(graph.first_copy[place], graph.first_copy[place + 1])
        for copy in at_origin:  # no route comes back to where it began
            search.on_route[copy] = True
        while True:
            # Arrive at `place`: `node` is its CoDAG node if that is known, else open a frame.
            node = end
            if graph.node[place] != destination:
                search.on_route[place] = True
                slot = _find_state(graph, search, place, destination, end)
                node = int64(search.state_nodes[slot])
                if search.counts[2] > _MAX_WORK or 2 * search.counts[1] > len(search.state_nodes):
                    return False
                if node > end:
                    search.on_route[place] = False
                else:
                    node, search.state_nodes[slot] = -1, _UNFINISHED
                    search.counts[1] += 1
                    frames[depth, 0], frames[depth, 1] = place, slot
                    frames[depth, 2], frames[depth, 3] = top, top
                    depth += 1
                    for out in range(graph.first_out[place], graph.first_out[place + 1]):
                        link = graph.out_links[out]
                        if search.marks[graph.head[link]] == search.counts[0]:
                            exits[top, 0] = link
                            top += 1

            # Hand `node` to the frame below, and close every frame that has no exit left.
            while node >= 0 and depth > 0:
                exits[frames[depth - 1, 3], 1] = node
                frames[depth - 1, 3] += 1
                if frames[depth - 1, 3] < top:
                    break
                depth -= 1
                place, slot, first = frames[depth, 0], frames[depth, 1], frames[depth, 2]
                for index in range(first, top):
                    stage_arc(pool, index - first, exits[index, 0], exits[index, 1])
                node = add_node(pool, place, top - first)
                if node == FULL:
                    return False
                search.state_nodes[slot], search.on_route[place], top = node, False, first
            if depth == 0:
                pair_node[pair] = node
                break
            place = int64(graph.head[exits[frames[depth - 1, 3], 0]])
        for copy in at_origin:
            search.on_route[copy] = False
    return True
