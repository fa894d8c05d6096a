"""The paths that pairs use in Wardrop's equilibrium, and the search for shorter ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tollgym.compiled.jit import compiled
from tollgym.network.paths import Graph, shortest_to
from tollgym.support.arrays import Floats, Indices, Integers


class Paths(NamedTuple):
    """Some pairs' paths and their flows."""

    first_path: Integers  # (pairs + 1,) in the order of Graph.pairs
    first_link: Integers  # (paths + 1,)
    flow: Floats  # (paths,)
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
    return Paths(first_path, first_link, np.zeros(0), np.zeros(0, np.uint32))


def joined(groups: Sequence[Paths]) -> Paths:
    """The pairs of several groups, one after the other. A single group is not copied."""
    if len(groups) == 1:
        return groups[0]
    first_path, first_link, flow, links = zip(*groups, strict=True)
    return Paths(_chained(first_path), _chained(first_link), *map(np.concatenate, (flow, links)))


def _chained(starts: Sequence[Integers]) -> Integers:
    """Lists of where things start, each from 0 and with its end, as one."""
    offsets = np.cumsum([0, *(own[-1] for own in starts)])
    return np.concatenate(
        [*(own[:-1] + at for own, at in zip(starts, offsets, strict=False)), offsets[-1:]]
    )


@compiled
def add_shortest_paths(
    graph: Graph, destinations: Integers, trips: Floats, home: Integers, cost: Floats, old: Paths
) -> tuple[Paths, float]:
    """The paths in use plus each pair's shortest, and the cost of all trips on shortest paths.

    Args:
        destinations: neighbours in the order of Graph.pairs. `old` has the paths to them alone.
        trips, home: (all pairs,). The latter is the link on which a pair stays at home, or -1.
    """
    first, room = np.int64(graph.first_pair[destinations[0]]), len(old.flow) + len(old.first_path)
    first_path, first_link = np.zeros(len(old.first_path), np.int64), np.zeros(room, np.int64)
    flow, links = np.zeros(room), np.empty(2 * len(old.links), np.uint32)
    count, end, least = 0, 0, 0.0
    for destination in destinations:
        distance, next_link = shortest_to(graph, cost, destination)
        subtotal = 0.0
        for pair in range(graph.first_pair[destination], graph.first_pair[destination + 1]):
            place = np.int64(pair) - first
            begin, stop = old.first_path[place], old.first_path[place + 1]
            needed = end + old.first_link[stop] - old.first_link[begin] + len(distance)
            if needed > len(links):
                links = np.concatenate((links, np.empty(needed, np.uint32)))
            node = graph.origin[graph.pairs[pair]]
            stays = home[pair] >= 0 and cost[home[pair]] < distance[node]
            is_known = False
            for path in range(begin, stop):
                if old.flow[path] > 0:
                    is_shortest, reached = True, node
                    for position in range(old.first_link[path], old.first_link[path + 1]):
                        link = old.links[position]
                        if stays or link == home[pair]:
                            is_shortest &= stays and link == home[pair]
                        else:
                            is_shortest &= next_link[reached] == link
                            reached = graph.head[link]
                        links[end] = link
                        end += 1
                    is_known |= is_shortest
                    flow[count], first_link[count + 1] = old.flow[path], end
                    count += 1
            subtotal += trips[pair] * (cost[home[pair]] if stays else distance[node])
            if not is_known:
                if stays:
                    links[end] = home[pair]
                    end += 1
                while graph.node[node] != destination and not stays:
                    links[end] = next_link[node]
                    node = graph.head[next_link[node]]
                    end += 1
                flow[count], first_link[count + 1] = trips[pair] if begin == stop else 0.0, end
                count += 1
            first_path[place + 1] = count
        least += subtotal
    return Paths(first_path, first_link[: count + 1], flow[:count], links[:end]), least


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
    own = Paths(first_path[: pairs + 1], first_link[: count + 1], flow[:count], links[:end])
    return Choices(own, places[:count], size, fixed_flows)
