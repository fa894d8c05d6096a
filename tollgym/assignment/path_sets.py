"""The paths that pairs use in Wardrop's equilibrium, and the search for shorter ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tollgym.compiled.jit import compiled
from tollgym.network.paths import Graph, repair_tree, shortest_to
from tollgym.support.arrays import Floats, Indices, Integers


class Paths(NamedTuple):
    """Some pairs' paths and their flows."""

    first_path: Integers  # (pairs + 1,) in the order of Graph.pairs
    first_link: Integers  # (paths + 1,)
    flow: Floats  # (paths,)
    toll: Floats  # (paths,) what the path's class feels beyond the links' costs
    links: Indices


class Choices(NamedTuple):
    """What moving flow among known paths can change, and what it cannot."""

    paths: Paths  # of the pairs that have several, without the links that all of a pair's share
    places: Integers  # (paths,) among all the paths
    size: int  # how many links they have there
    fixed_flows: Floats  # (links,) of all the rest


def no_paths(pairs: int) -> Paths:
    """So many pairs without a path."""
    first_path, first_link = np.zeros(pairs + 1, np.int64), np.zeros(1, np.int64)
    return Paths(first_path, first_link, np.zeros(0), np.zeros(0), np.zeros(0, np.uint32))


def joined(groups: Sequence[Paths]) -> Paths:
    """The pairs of several groups, one after the other. A single group is not copied."""
    if len(groups) == 1:
        return groups[0]
    first_path, first_link, *others = zip(*groups, strict=True)
    return Paths(_chained(first_path), _chained(first_link), *map(np.concatenate, others))


def _chained(starts: Sequence[Integers]) -> Integers:
    """Lists of where things start, each from 0 and with its end, as one."""
    offsets = np.cumsum([0, *(group[-1] for group in starts)])
    return np.concatenate(
        [*(group[:-1] + at for group, at in zip(starts, offsets, strict=False)), offsets[-1:]]
    )


@compiled
def add_shortest_paths(
    graph: Graph,
    destinations: Integers,
    trips: Floats,
    cost: Floats,
    tolls: Floats,
    trees: Indices,
    repairs: bool,
    old: Paths,
) -> tuple[Paths, float, float]:
    """The paths in use plus each pair's shortest, the trips' least cost, and the tolls they pay.

    Args:
        destinations: neighbours in the order of Graph.pairs. `old` has the paths to them alone.
        trips: (all pairs,) in that order.
        tolls: (links,) on top of `cost`, or empty.
        trees: (destinations, places) the next links of the last search, which this one updates. It
            has no rows if they are not kept.
        repairs: whether to start from those.
    """
    first, room = np.int64(graph.first_pair[destinations[0]]), len(old.flow) + len(old.first_path)
    first_path, first_link = np.zeros(len(old.first_path), np.int64), np.zeros(room, np.int64)
    flow, links = np.zeros(room), np.empty(2 * len(old.links), np.uint32)
    count, end, least, felt = 0, 0, 0.0, cost.copy()
    for link in range(len(tolls)):
        felt[link] += tolls[link]
    for number, destination in enumerate(destinations):
        if repairs:
            next_link = trees[number]
            distance = repair_tree(graph, felt, destination, next_link)
        else:
            distance, next_link = shortest_to(graph, felt, destination)
            for tail in range(len(next_link) if len(trees) else 0):
                trees[number, tail] = next_link[tail]
        subtotal = 0.0
        for pair in range(graph.first_pair[destination], graph.first_pair[destination + 1]):
            place = np.int64(pair) - first
            begin, stop = old.first_path[place], old.first_path[place + 1]
            needed = end + old.first_link[stop] - old.first_link[begin] + len(distance)
            if needed > len(links):
                links = np.concatenate((links, np.empty(needed, np.uint32)))
            node, is_known = graph.origin[graph.pairs[pair]], False
            for path in range(begin, stop):
                if old.flow[path] > 0:
                    is_shortest, reached = True, node
                    for position in range(old.first_link[path], old.first_link[path + 1]):
                        links[end] = link = old.links[position]
                        is_shortest &= next_link[reached] == link
                        reached, end = graph.head[link], end + 1
                    is_known |= is_shortest
                    flow[count], first_link[count + 1] = old.flow[path], end
                    count += 1
            subtotal += trips[pair] * distance[node]
            if not is_known:
                while graph.node[node] != destination:
                    links[end] = next_link[node]
                    node = graph.head[next_link[node]]
                    end += 1
                flow[count], first_link[count + 1] = trips[pair] if begin == stop else 0.0, end
                count += 1
            first_path[place + 1] = count
        least += subtotal
    toll, paid = np.zeros(count), 0.0
    for path in range(count if len(tolls) else 0):
        for position in range(first_link[path], first_link[path + 1]):
            toll[path] += tolls[links[position]]
        paid += flow[path] * toll[path]
    return Paths(first_path, first_link[: count + 1], flow[:count], toll, links[:end]), least, paid


@compiled
def choices_among(paths: Paths, num_links: int) -> Choices:
    """Set apart the links on which a pair's paths differ, which are few."""
    first_path, first_link = np.empty_like(paths.first_path), np.empty_like(paths.first_link)
    places, flow = np.empty_like(paths.first_link), np.empty_like(paths.flow)
    links, users = np.empty_like(paths.links), np.zeros(num_links, np.int64)
    fixed_flows = np.zeros(num_links)
    first_path[0] = first_link[0] = pairs = count = end = size = 0
    for pair in range(len(paths.first_path) - 1):
        begin, stop = paths.first_path[pair], paths.first_path[pair + 1]
        used = range(paths.first_link[begin], paths.first_link[stop])
        if stop - begin == 1:
            for position in used:
                fixed_flows[paths.links[position]] += paths.flow[begin]
            continue
        for position in used:
            users[paths.links[position]] += 1
        for path in range(begin, stop):
            for position in range(paths.first_link[path], paths.first_link[path + 1]):
                links[end] = link = paths.links[position]
                is_shared = users[link] == stop - begin
                fixed_flows[link] += paths.flow[path] * is_shared
                end += not is_shared
            places[count], flow[count], first_link[count + 1] = path, paths.flow[path], end
            count += 1
        for position in used:
            users[paths.links[position]] = 0
        pairs, size = pairs + 1, size + len(used)
        first_path[pairs] = count
    places = places[:count]
    starts = first_path[: pairs + 1], first_link[: count + 1]
    differing = Paths(*starts, flow[:count], paths.toll[places], links[:end])
    return Choices(differing, places, size, fixed_flows)
