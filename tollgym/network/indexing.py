"""From named links and trips to the arrays on which solvers work."""

import hashlib
import warnings
from collections.abc import Collection, Iterable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from tollgym.network.latency import Curves
from tollgym.network.paths import Graph, group_by, trip_costs
from tollgym.network.trips import Node, Pair, TripTable, number_ends
from tollgym.network.turns import Turn, without_turns
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError, InputWarning, first_few

# The share of trips without a route up to which it is good advice to drop them: if all their
# nodes are known, and if some are not.
_MOST_DROPPED = (0.5, 0.05)


class Indexed(NamedTuple):
    """A network as the arrays on which solvers work."""

    graph: Graph
    curves: Curves
    trips: Floats  # (pairs,) in the order of the demand
    fingerprint: str  # equal for networks that differ only in their labels


def fingerprint(graph: Graph, curves: Curves, trips: Floats, tolls: Floats) -> str:
    """Stored agents hold it, so it must never change for a network."""
    digest = hashlib.sha256()
    for indices in graph[: graph._fields.index("pairs") + 1]:  # the others follow from these
        digest.update(indices.astype("<i8").tobytes())
    for values in (*curves, trips, tolls) if tolls.any() else (*curves, trips):
        digest.update(values.astype("<f8").tobytes())
    return digest.hexdigest()[:16]


def graph_of(
    links: Sequence[Pair],
    end_only: Collection[Node],
    pairs: Iterable[Pair],
    banned_turns: Sequence[Turn] = (),
) -> tuple[Graph, dict[Node, int]]:
    """Links and pairs by index, and each node's index. The pairs' nodes must be on links."""
    index = {node: place for place, node in enumerate(dict.fromkeys(chain.from_iterable(links)))}

    def ends(of: Iterable[Pair]) -> Any:
        names, places = number_ends(of)
        return np.array([index.get(name, 0) for name in names], np.uint32)[places].T.copy()

    (tail, head), (origin, destination) = ends(links), ends(pairs)
    first_in, in_links = group_by(head, len(index))
    graph = Graph(
        tail,
        head,
        *group_by(tail, len(index)),
        first_in,
        in_links,
        np.array([node in end_only for node in index]),
        origin,
        *group_by(destination, len(index)),
        in_tails=tail[in_links],
        node=np.arange(len(index), dtype=np.uint32),
        first_copy=np.full(len(index) + 1, len(index), np.uint32),
    )
    return without_turns(graph, banned_turns) if banned_turns else graph, index


def routable(
    links: Sequence[Pair],
    end_only: Collection[Node],
    banned_turns: Sequence[Turn],
    demand: TripTable,
    drop_unreachable: bool,
) -> tuple[TripTable, Graph]:
    """The trips that have a route, and their graph. Others are refused, or dropped on request."""
    known = set(chain.from_iterable(links))
    is_known = np.array([name in known for name in demand.names])
    has_route = is_known[demand.ends[:, 0]] & is_known[demand.ends[:, 1]]
    graph = graph_of(links, end_only, demand.where(has_route), banned_turns)[0]
    has_route[has_route] = trip_costs(graph, np.ones(len(links))) < np.inf
    if has_route.all():
        return demand, graph
    kept, lost = demand.where(has_route), demand.where(~has_route)
    listed = first_few(f"{a!r} → {b!r} ({trips:g} trips)" for (a, b), trips in lost.items())
    problem = f"no route for {listed}; {lost.trips.sum():g} trips in all"
    if banned_turns:
        problem += ", with the turn bans applied"
    if strangers := dict.fromkeys(node for pair in lost for node in pair if node not in known):
        problem += f". No link touches node {first_few(map(repr, strangers))}"
    if not kept:
        raise InputError(f"{problem}. No pair is left: check the links and their direction")
    share = lost.trips.sum() / demand.trips.sum()
    if not drop_unreachable and share > _MOST_DROPPED[bool(strangers)]:
        raise InputError(
            f"{problem}. That is {share:.0%} of all trips: check that the demand and the links "
            "use the same ids, and the links' direction"
        )
    if not drop_unreachable:
        raise InputError(
            f"{problem}. Mend the links, or leave these pairs out with "
            "drop_unreachable=True (--drop-unreachable)"
        )
    warnings.warn(f"{problem}. These pairs are left out", InputWarning, stacklevel=3)
    return kept, graph_of(links, end_only, kept, banned_turns)[0]
