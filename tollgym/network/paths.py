"""A network as index arrays, and shortest paths on it."""

from typing import NamedTuple

import numpy as np

from tollgym.compiled.jit import compiled, inner
from tollgym.support.arrays import Flags, Floats, Indices


class Graph(NamedTuple):
    """Nodes, links and pairs by index. Lists by node keep the links' order."""

    tail: Indices  # (links,)
    head: Indices  # (links,)
    first_out: Indices  # (nodes + 1,) node i leaves by out_links[first_out[i]:first_out[i + 1]]
    out_links: Indices  # (links,)
    first_in: Indices  # (nodes + 1,)
    in_links: Indices  # (links,)
    end_only: Flags  # (nodes,) no route passes through these
    origin: Indices  # (pairs,)
    first_pair: Indices  # (nodes + 1,) pairs[first_pair[d]:first_pair[d + 1]] end at node d
    pairs: Indices  # (pairs,)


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
    """Each node's least cost to `destination` and the first link of that path (Dijkstra).

    SciPy's routine knows neither parallel links nor end-only nodes, and compiled solvers
    cannot call it.
    """
    distance = np.full(len(graph.end_only), np.inf)
    next_link = np.empty(len(graph.end_only), np.uint32)
    keys, items = np.empty(len(cost) + 1), np.empty(len(cost) + 1, np.uint32)  # a binary heap
    distance[destination], keys[0], items[0] = 0.0, 0.0, destination
    size = 1
    while size:
        reached, node = keys[0], items[0]
        _drop_first(keys, items, size)
        size -= 1
        if reached > distance[node]:
            continue
        for position in range(graph.first_in[node], graph.first_in[node + 1]):
            link = graph.in_links[position]
            tail = graph.tail[link]
            if reached + cost[link] < distance[tail]:
                distance[tail], next_link[tail] = reached + cost[link], link
                if not graph.end_only[tail]:
                    _push(keys, items, size, distance[tail], tail)
                    size += 1
    return distance, next_link


def trip_costs(graph: Graph, cost: Floats) -> Floats:
    """Each pair's least cost, (pairs,), infinite where there is no route."""
    costs, cost = np.empty(len(graph.pairs)), np.array(cost)
    for destination in np.flatnonzero(np.diff(graph.first_pair)).tolist():
        pairs = graph.pairs[graph.first_pair[destination] : graph.first_pair[destination + 1]]
        costs[pairs] = shortest_to(graph, cost, destination)[0][graph.origin[pairs]]
    return costs
