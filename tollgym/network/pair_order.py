"""An order of the pairs that rests on their names, and not on the order of the demand.

Hidden draws and the CoDAG's nodes follow it, so that shuffled demand gives the same episodes.
"""

import functools
import re

import numpy as np

from tollgym.network.network import Network, indexed, trip_table
from tollgym.network.paths import Graph
from tollgym.network.periods import periods_of
from tollgym.network.trips import Node, TripTable, number_ends
from tollgym.support.arrays import Integers


@functools.lru_cache(maxsize=4)
def sorted_pairs(network: Network) -> tuple[Integers, Integers]:
    """Origins and destinations as numbers, (any, 2), and each pair's row among them.

    A generated town keeps its own order, on which the released episodes rest.
    """
    periods = periods_of(network)
    names, ends = number_ends(periods.pairs if periods else trip_table(network))
    order = np.arange(len(ends))
    if not re.fullmatch(r"town-\d+", network.name):
        ranks = np.argsort(sorted(range(len(names)), key=lambda at: _sort_key(names[at])))
        order = np.lexsort(ranks[ends].T[::-1])
    rows = np.argsort(order)
    numbered = TripTable.of_numbered(ends[order], np.ones(len(order))).ends
    return numbered, rows[periods.pair_of] if periods else rows


def _sort_key(node: Node) -> tuple[bool, Node]:
    """Numbers come first, whether they are written as integers or as text."""
    return (False, int(node)) if re.fullmatch(r"-?[0-9]{1,18}", str(node)) else (True, str(node))


@functools.lru_cache(maxsize=4)
def sorted_graph(network: Network) -> Graph:
    """The network's graph, with each destination's pairs in the order of `sorted_pairs`."""
    graph = indexed(network).graph
    destinations = np.arange(len(graph.first_pair) - 1).repeat(np.diff(graph.first_pair))
    order = np.lexsort((sorted_pairs(network)[1][graph.pairs], destinations))
    return graph._replace(pairs=graph.pairs[order])
