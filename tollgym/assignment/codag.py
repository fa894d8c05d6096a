"""The CoDAG: the smallest acyclic graph whose paths are exactly the allowed routes."""

import zlib
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tollgym.assignment.all_routes import all_routes
from tollgym.assignment.efficient_routes import efficient_routes
from tollgym.assignment.merging import Pool
from tollgym.assignment.route_flows import baseline_costs, baseline_curves, solve_for_routes
from tollgym.assignment.wiring import Wiring, wire
from tollgym.network.network import Network, check_network, check_tolls, indexed
from tollgym.network.pair_order import sorted_graph
from tollgym.network.periods import count_periods
from tollgym.network.trips import Node
from tollgym.support.arrays import Floats, Indices, Integers, frozen
from tollgym.support.cache import cached
from tollgym.support.errors import InputError, check_choice
from tollgym.support.progress import progress

ROUTE_SETS = ("auto", "all", "efficient", "detours")
AUTO_ARCS = 10_000
MAX_ARCS = {"all": 1_000_000, "efficient": 30_000_000, "detours": 30_000_000}


@dataclass(frozen=True, eq=False, repr=False)
class CoDAG:
    """A condensed directed acyclic graph (CoDAG), which holds every allowed route once.

    `build_codag` makes one. Each of its arcs is a copy of a link, and each destination has nodes of
    its own. Every arc leads from a lower node number to a higher one, and arcs are sorted by tail.

    Attributes:
        routes: the route set: "all", "efficient" or "detours".
        num_nodes, num_arcs, num_routes: its size.
        arc_links, arc_tails, arc_heads: (arcs,) the link that each arc copies, and its two nodes.
        pair_nodes: (pairs,) the node where each pair of `network.demand` starts.
        node_labels, depths: (nodes,) the network node that each node copies, and its depth.

    Example:
        >>> codag = tollgym.build_codag(tollgym.load_network("braess"))
        >>> sorted(set(codag.arc_links.tolist()))
        [0, 1, 2, 3, 4]
    """

    routes: str  # "all", "efficient" or "detours"
    _wiring: Wiring
    _place: Indices  # (nodes,) an index into _labels
    _labels: tuple[Node, ...]
    _identity: Hashable

    @property
    def num_nodes(self) -> int:
        """The number of nodes, destinations included."""
        return len(self._place)

    @property
    def num_arcs(self) -> int:
        """The number of arcs."""
        return len(self._wiring.arc_link)

    @cached_property
    def num_routes(self) -> int:
        """The number of routes, summed over the pairs."""
        onward = [int(degree == 0) for degree in np.diff(self._wiring.first_arc).tolist()]
        for tail, head in self._arcs()[::-1]:
            onward[tail] += onward[head]
        return sum(onward[node] for node in self._wiring.pair_node.tolist())

    @cached_property
    def arc_links(self) -> Integers:
        """The link of which each arc is a copy, (arcs,)."""
        return frozen(self._wiring.arc_link.astype(np.int64))

    @cached_property
    def arc_tails(self) -> Integers:
        """The node that each arc leaves, (arcs,)."""
        return frozen(np.repeat(np.arange(self.num_nodes), np.diff(self._wiring.first_arc)))

    @cached_property
    def arc_heads(self) -> Integers:
        """The node that each arc enters, (arcs,)."""
        return frozen(self._wiring.arc_head.astype(np.int64))

    @cached_property
    def pair_nodes(self) -> Integers:
        """The node where each pair of `network.demand` starts, (pairs,)."""
        return frozen(self._wiring.pair_node.astype(np.int64))

    @cached_property
    def node_labels(self) -> tuple[Node, ...]:
        """The network node of which each node is a copy."""
        return tuple(self._labels[place] for place in self._place.tolist())

    @cached_property
    def depths(self) -> Integers:
        """The number of arcs on the longest path that reaches each node, (nodes,)."""
        depths = [0] * self.num_nodes
        for tail, head in self._arcs():
            depths[head] = max(depths[head], depths[tail] + 1)
        return frozen(np.array(depths))

    def _arcs(self) -> list[tuple[int, int]]:
        return list(zip(self.arc_tails.tolist(), self.arc_heads.tolist(), strict=True))

    def __repr__(self) -> str:
        return f"<CoDAG of {self.routes} routes: {self.num_nodes} nodes, {self.num_arcs} arcs>"

    def __deepcopy__(self, memo: Any) -> "CoDAG":
        return self  # immutable


def wiring_of(codag: CoDAG) -> Wiring:
    """The CoDAG as the arrays on which the sweeps work."""
    return codag._wiring


def identity_of(codag: CoDAG) -> Hashable:
    """Equal for the CoDAGs of one route set on one network."""
    return codag._identity


def build_codag(network: Network, routes: str = "auto", tolls: ArrayLike | None = None) -> CoDAG:
    """Build the CoDAG of a route set.

    Args:
        network: the links and the demand.
        routes: "all" for every cycle-free route, as in the paper; "efficient" for the routes that
            keep leading closer to their destination; "auto" for all routes up to 10,000 arcs
            a period, else efficient ones; "detours" for the efficient routes and those that are
            efficient under `tolls`.
        tolls: (links,) the tolls that detours lead round. Other route sets do not depend on them.

    Returns:
        The `CoDAG`, whose arcs give the order of every per-arc array.

    Example:
        >>> tollgym.build_codag(tollgym.load_network("braess"), "all").num_routes
        3
    """
    check_network(network)
    check_choice("route set", routes, ROUTE_SETS)
    avoided = np.maximum(check_tolls(network, tolls), 0.0) * (routes == "detours")
    order = zlib.crc32(sorted_graph(network).pairs.tobytes())  # which numbers the nodes
    identity = indexed(network).fingerprint, order, avoided.tobytes() if avoided.any() else b""

    def attempt(kind: str, max_arcs: int) -> tuple[Wiring, Indices] | None:
        key = ("codag", identity, kind, max_arcs)
        return cached(key, lambda: _build(network, kind, max_arcs, avoided))

    auto_arcs = min(AUTO_ARCS * count_periods(network), MAX_ARCS["all"])
    built = attempt("all", auto_arcs) if routes in ("auto", "all") else None
    kind = "all" if built else "efficient" if routes == "auto" else routes
    built = built or attempt(kind, MAX_ARCS[kind])
    if built is None:
        advice = {
            "all": 'Use routes="efficient" (--routes efficient)',
            "efficient": "Merge zones, so that there are fewer destinations",
            "detours": 'Use routes="efficient" (--routes efficient), or merge zones',
        }
        raise InputError(
            f"{network.name} has too many routes: the CoDAG of {kind} routes is limited to "
            f"{MAX_ARCS[kind]:,} arcs, and to the search that so many take. {advice[kind]}, or "
            "solve with beta=inf, which needs no CoDAG"
        )
    return CoDAG(kind, *built, network.nodes, (identity, kind))


def _build(
    network: Network, kind: str, max_arcs: int, avoided: Floats
) -> tuple[Wiring, Indices] | None:
    with progress(f"Building the CoDAG of {kind} routes"):
        graph, trips = sorted_graph(network), indexed(network).trips
        curves = baseline_curves(network, optimum=False)
        if kind == "all":
            found = all_routes(graph, max_arcs)
        else:
            # Where there may be too many, free-flow times alone can tell, before any solving.
            most = len(graph.destinations) * len(graph.out_links)
            if most > max_arcs and not efficient_routes(graph, trips, [curves.constant], max_arcs):
                return None
            costs = [curves.constant, *baseline_costs(network)]
            if avoided.any():
                tolled = curves.plus(avoided)
                costs.append(tolled.latency(solve_for_routes(graph, trips, tolled).flows))
            found = efficient_routes(graph, trips, costs, max_arcs)
        if found is None:
            return None
        wiring, places = _in_travel_order(*found)
        return wiring, graph.node[places]


def _in_travel_order(pool: Pool, pair_node: Indices) -> tuple[Wiring, Indices]:
    """Number the nodes by destination, then from the origins down, then by degree.

    A sweep then stays within one destination's memory, neighbours in it do not wait for each
    other, and its branches repeat.
    """
    count = pool.counts[0]
    first_arc = pool.first_arc[: count + 1].astype(np.int64)
    degree = np.diff(first_arc)
    order = np.lexsort((degree, -pool.height[:count].astype(np.int64), np.cumsum(degree == 0)))
    number = np.empty(count, np.uint32)
    number[order] = np.arange(count)
    starts = np.concatenate([[0], np.cumsum(degree[order])])
    arcs = np.repeat(first_arc[order] - starts[:-1], degree[order]) + np.arange(starts[-1])
    wiring = wire(
        starts.astype(np.uint32),
        pool.arc_link[arcs],
        number[pool.arc_head[arcs]],
        number[pair_node],
    )
    return wiring, pool.place[order]
