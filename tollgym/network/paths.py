"""A network as index arrays, and shortest paths on it."""

from typing import Any, NamedTuple

import numpy as np

from tollgym.compiled.jit import compiled, inner
from tollgym.support.arrays import Flags, Floats, Indices, Integers

NO_LINK = 2**32 - 1  # from a destination, and from a place that does not reach it


class Graph(NamedTuple):
    """Nodes, links and pairs by index. Lists by place keep the links' order.

    Routes lead from place to place. The places are the nodes, and then the copies of nodes that
    turn bans need (`turns.py`). A link leads to one place, and may leave several.
    """

    tail: Indices  # (links,) a node
    head: Indices  # (links,) a place
    first_out: Indices  # (places + 1,) place i leaves by out_links[first_out[i]:first_out[i + 1]]
    out_links: Indices  # (exits,)
    first_in: Indices  # (places + 1,)
    in_links: Indices  # (exits,)
    end_only: Flags  # (places,) no route passes through these
    origin: Indices  # (pairs,)
    first_pair: Indices  # (nodes + 1,) pairs[first_pair[d]:first_pair[d + 1]] end at node d
    pairs: Indices  # (pairs,)
    in_tails: Indices  # (exits,) the place that each of `in_links` comes from
    node: Indices  # (places,) the node that each place stands for
    first_copy: Indices  # (nodes + 1,) node i has the copies first_copy[i]:first_copy[i + 1]

    @property
    def head_nodes(self) -> Indices:
        """The node at which each link ends, (links,)."""
        return self.node[self.head]

    @property
    def out_tails(self) -> Indices:
        """The place that each of `out_links` leaves, (exits,)."""
        return np.arange(len(self.node), dtype=np.uint32).repeat(np.diff(self.first_out))

    @property
    def destinations(self) -> Integers:
        """The nodes at which trips end."""
        return np.flatnonzero(np.diff(self.first_pair))


def group_by(nodes: Indices, num_nodes: int) -> tuple[Indices, Indices]:
    """Where each node's group starts, and the positions in `nodes`, sorted into groups."""
    starts = np.concatenate([[0], np.cumsum(np.bincount(nodes, minlength=num_nodes))])
    return starts.astype(np.uint32), np.argsort(nodes, kind="stable").astype(np.uint32)


@inner
def _push(keys: Floats, items: Indices, size: int, key: float, item: int) -> None:
    slot = size
    while slot > 0 and keys[(slot - 1) // 2] > key:
        parent = (slot - 1) // 2
        keys[slot], items[slot] = keys[parent], items[parent]
        slot = parent
    keys[slot], items[slot] = key, item


@inner
def _drop_first(keys: Floats, items: Indices, size: int) -> None:
    last = size - 1
    slot, child = 0, 1
    while child < last:
        child += child + 1 < last and keys[child + 1] < keys[child]
        if keys[last] <= keys[child]:
            break
        keys[slot], items[slot] = keys[child], items[child]
        slot, child = child, 2 * child + 1
    keys[slot], items[slot] = keys[last], items[last]


@compiled
def shortest_to(graph: Graph, cost: Floats, destination: int) -> tuple[Floats, Indices]:
    """Each place's least cost to `destination` and the first link of that path (Dijkstra).

    SciPy's routine knows neither parallel links nor end-only nodes, and compiled solvers
    cannot call it.
    """
    distance, next_link = np.empty(len(graph.end_only)), np.empty(len(graph.end_only), np.uint32)
    for place in range(len(distance)):  # np.full takes long to compile
        distance[place], next_link[place] = np.inf, NO_LINK
    room = len(graph.in_links) + len(distance)
    keys, items = np.empty(room), np.empty(room, np.uint32)  # a binary heap
    distance[destination], keys[0], items[0] = 0.0, 0.0, destination
    size: Any = np.int64(1)  # for a literal, Numba would compile the callees twice
    for copy in range(graph.first_copy[destination], graph.first_copy[destination + 1]):
        distance[copy], keys[size], items[size] = 0.0, 0.0, copy
        size += 1
    _settle(graph, cost, distance, next_link, keys, items, size)
    return distance, next_link


@compiled
def repair_tree(graph: Graph, cost: Floats, destination: int, next_link: Indices) -> Floats:
    """Turn `shortest_to`'s links for other costs into those for `cost`, and give the distances.

    Only places that find a better path go through the heap, so a small change is repaired quickly.
    """
    distance = np.full(len(next_link), -1.0)
    room = 2 * len(graph.in_links) + len(distance)
    keys, items = np.empty(room), np.empty(room, np.uint32)
    for first in range(len(distance)):
        place, count = np.uint32(first), 0
        while distance[place] < 0 and next_link[place] != NO_LINK:
            items[count], place, count = place, graph.head[next_link[place]], count + 1
        if distance[place] < 0:
            distance[place] = 0.0 if graph.node[place] == destination else np.inf
        reached = distance[place]
        for behind in range(count - 1, -1, -1):
            reached += cost[next_link[items[behind]]]
            distance[items[behind]] = reached
    size = 0
    for node in range(len(distance)):
        if not graph.end_only[node] or graph.node[node] == destination:
            size = _relax(graph, cost, distance, next_link, keys, items, size, node)
    _settle(graph, cost, distance, next_link, keys, items, size)
    return distance


@inner
def _settle(
    graph: Graph,
    cost: Floats,
    distance: Floats,
    next_link: Indices,
    keys: Floats,
    items: Indices,
    size: int,
) -> None:
    while size:
        reached, node = keys[0], items[0]
        _drop_first(keys, items, size)
        size -= 1
        if reached <= distance[node]:
            size = _relax(graph, cost, distance, next_link, keys, items, size, node)


@inner
def _relax(
    graph: Graph,
    cost: Floats,
    distance: Floats,
    next_link: Indices,
    keys: Floats,
    items: Indices,
    size: int,
    node: Any,
) -> int:
    """Offer the places before `node` a path through it. Gives the heap's new size."""
    reached = distance[node]
    for position in range(graph.first_in[node], graph.first_in[node + 1]):
        link, tail = graph.in_links[position], graph.in_tails[position]
        if reached + cost[link] < distance[tail]:
            distance[tail], next_link[tail] = reached + cost[link], link
            if not graph.end_only[tail]:
                _push(keys, items, size, distance[tail], tail)
                size += 1
    return size


def trip_costs(graph: Graph, cost: Floats) -> Floats:
    """Each pair's least cost, (pairs,), infinite where there is no route."""
    costs, cost = np.empty(len(graph.pairs)), np.array(cost)
    for destination in graph.destinations.tolist():
        pairs = graph.pairs[graph.first_pair[destination] : graph.first_pair[destination + 1]]
        costs[pairs] = shortest_to(graph, cost, destination)[0][graph.origin[pairs]]
    return costs


@compiled
def all_or_nothing(graph: Graph, trips: Floats, cost: Floats) -> Floats:
    """The flows (links,) if each pair's trips all take its cheapest route."""
    flows = np.zeros(len(cost))
    for destination in range(len(graph.first_pair) - 1):
        pairs = graph.pairs[graph.first_pair[destination] : graph.first_pair[destination + 1]]
        if len(pairs):
            next_link = shortest_to(graph, cost, destination)[1]
            for pair in pairs:
                place = graph.origin[pair]
                while graph.node[place] != destination:
                    flows[next_link[place]] += trips[pair]
                    place = graph.head[next_link[place]]
    return flows
