"""The road network and its demand."""

import copy
import hashlib
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tollgym.network.arguments import (
    LENGTH_UNITS,
    TIME_UNITS,
    check_coordinates,
    check_demand,
    check_ids,
    check_links,
    check_node,
)
from tollgym.network.arguments import LinkIndex as LinkIndex
from tollgym.network.geography import Geography
from tollgym.network.indexing import Indexed, fingerprint, routable
from tollgym.network.latency import Curves, Latency, curves_for
from tollgym.network.networkx import read_graph
from tollgym.network.provenance import Provenance
from tollgym.network.trips import Node, Pair, TripTable
from tollgym.network.turns import Turn, check_turns
from tollgym.support.arrays import Floats, frozen
from tollgym.support.errors import InputError, InputWarning, check_array, check_choice, first_few

_MAX_COST = 1e150  # so that squares of costs are finite too


class Network:
    """Directed links with latencies, and a fixed demand between pairs of nodes. Immutable.

    Args:
        links: (from, to) for each link. Nodes are integers or strings. Parallel and two-way
            links are allowed, and every per-link array keeps this order.
        latency: an `Affine` or a `BPR`.
        demand: trips for each (origin, destination). Pairs with no trips are left out. So are
            trips from a node to itself, with a warning.
        end_only: nodes where trips start and end, but through which no route passes.
        coordinates: (x, y) for each node, for pictures.
        name: what results call the network.
        drop_unreachable: leave out pairs that have no route, with a warning, rather than raise.
        link_ids: each link's own id, an integer or a string. Both ways of a road may share one.
        tolls: (links,) the tolls that are charged already, in units of time. Travellers feel
            them, they count as revenue and in no cost, and any other tolls come on top.
        generalised: whether the latencies hold more than time, such as a cost of distance.
            Results then say "generalised cost" for "travel time".
        time_unit: "second", "minute" or "hour", if known. It names the unit and converts nothing.
        banned_turns: (link in, link out) for each turn that no route may make. A link is its
            index, its id as a string, or (from, to).
        lengths: (links,) for vehicle-distance, and for charges by distance.
        length_unit: "foot", "meter", "kilometer" or "mile", if known.

    Attributes:
        nodes, num_links: the nodes, and the length of every per-link array. The arguments can be
            read back too, such as `links`, `latency` and `demand`.

    Raises:
        InputError: if a pair has no route, or an argument does not fit the links.

    Example:
        >>> latency = tollgym.Affine(constant=[1, 1, 3], slope=1)
        >>> links = [("a", "b"), ("b", "c"), ("a", "c")]
        >>> tollgym.Network(links, latency, demand={("a", "c"): 4}).nodes
        ('a', 'b', 'c')
    """

    _geography = Geography()
    _provenance = Provenance()

    def __init__(
        self,
        links: Iterable[Pair],
        latency: Latency,
        demand: Mapping[Any, float],
        *,
        end_only: Iterable[Node] = (),
        coordinates: Mapping[Any, tuple[float, float]] | None = None,
        name: str = "network",
        drop_unreachable: bool = False,
        link_ids: Iterable[Node] | None = None,
        tolls: ArrayLike | None = None,
        generalised: bool = False,
        time_unit: str | None = None,
        banned_turns: Iterable[tuple[Any, Any]] = (),
        lengths: ArrayLike | None = None,
        length_unit: str | None = None,
    ) -> None:
        self._time_unit, self._length_unit = (
            None if unit is None else check_choice(name, unit, units)
            for name, unit, units in (
                ("time_unit", time_unit, TIME_UNITS),
                ("length_unit", length_unit, LENGTH_UNITS),
            )
        )
        self._name, self._generalised = str(name), bool(generalised)
        self._links = check_links(links)
        self._link_ids = None if link_ids is None else check_ids(link_ids, len(self._links))
        given = np.zeros(len(self._links)) if tolls is None else tolls
        self._tolls = frozen(check_array("tolls", given, (len(self._links),), low=0.0))
        self._lengths = None
        if lengths is not None:
            self._lengths = frozen(check_array("lengths", lengths, (len(self._links),), low=0.0))
        self._banned_turns = check_turns(banned_turns, self._links, self._link_ids)
        if not isinstance(latency, Latency):
            raise InputError(f"latency must be a tollgym.Affine or tollgym.BPR; got {latency!r}")
        self._latency = latency
        curves = curves_for(latency, len(self._links))
        self._nodes = tuple(dict.fromkeys(node for link in self._links for node in link))
        if not isinstance(end_only, Iterable) or isinstance(end_only, str):
            raise InputError(f"end_only must be a list of nodes; got {end_only!r}")
        self._end_only = frozenset(check_node(node, "end_only") for node in end_only)
        if unknown := self._end_only.difference(self._nodes):
            raise InputError(f"end_only names nodes on no link: {first_few(map(repr, unknown))}")
        self._coordinates = check_coordinates(coordinates, self._nodes)
        between, inside = check_demand(demand)
        self._demand, graph = routable(
            self._links, self._end_only, self._banned_turns, between, drop_unreachable
        )
        if inside:
            share = inside / (inside + between.trips.sum())
            warnings.warn(
                f"{inside:,.6g} trips ({share:.1%}) stay inside their zone, use no link and are "
                "left out",
                InputWarning,
                stacklevel=2,
            )
        trips = frozen(self._demand.trips)
        self._check_scale(curves, trips)

        self._indexed = Indexed(
            graph, curves, trips, fingerprint(graph, curves, trips, self._tolls)
        )

    @classmethod
    def from_networkx(
        cls,
        graph: Any,
        demand: Mapping[Any, float],
        *,
        attributes: Mapping[str, str | float] | None = None,
        end_only: Iterable[Node] = (),
        drop_unreachable: bool = False,
    ) -> "Network":
        """Make a network of a NetworkX graph.

        Args:
            graph: a DiGraph or MultiDiGraph. Edges carry `constant` and `slope`, or
                `free_flow_time`, `capacity` and optionally `alpha` and `power`. OSMnx's
                `travel_time` serves as the free-flow time, and nodes' `x` and `y` as coordinates.
            demand, end_only, drop_unreachable: as in `Network`.
            attributes: maps any of the edges' parameters to another attribute's name, or to one
                number for all edges.

        Returns:
            A `Network` whose links are in the order of `graph.edges`.
        """
        keywords, geography = read_graph(graph, attributes or {})
        network = cls(
            **keywords, demand=demand, end_only=end_only, drop_unreachable=drop_unreachable
        )
        return with_geography(network, geography)

    @property
    def name(self) -> str:
        """What results call the network."""
        return self._name

    @property
    def links(self) -> tuple[Pair, ...]:
        """(from, to) for each link."""
        return self._links

    @property
    def link_ids(self) -> tuple[Node, ...] | None:
        """Each link's id in the file that it came from, or None if links have only indices."""
        return self._link_ids

    @property
    def tolls(self) -> Floats:
        """The tolls that are charged already, (links,) in units of time. Usually all are 0.

        Tolls that the files give in money have no such value, so whatever needs it is refused.
        """
        if (money := self._provenance.money_tolls) is not None:
            raise InputError(
                f"the files of {self._name} charge tolls in money on {np.count_nonzero(money):,} "
                "links, and do not say what time they are worth. Pass toll_weight (--toll-weight), "
                "the time for each unit of toll, or ignore=['toll'] (--ignore toll) to "
                "load_network. appraise and design_tolls can use value_of_time instead"
            )
        return self._tolls

    @property
    def time_unit(self) -> str | None:
        """The unit of latencies and tolls: "second", "minute", "hour", or None if it is unknown."""
        return self._time_unit

    @property
    def banned_turns(self) -> tuple[Turn, ...]:
        """The indices of the link in and the link out, for each turn that no route may make."""
        return self._banned_turns

    @property
    def lengths(self) -> Floats | None:
        """Each link's length, (links,) in `length_unit`, or None if they are unknown."""
        return self._lengths

    @property
    def length_unit(self) -> str | None:
        """The unit of `lengths`: "foot", "meter", "kilometer", "mile", or None if it is unknown."""
        return self._length_unit

    @property
    def periods(self) -> tuple[str, ...]:
        """The names of the times of day, if `with_periods` made the network; else empty."""
        return ()

    @property
    def num_links(self) -> int:
        """The length of every per-link array."""
        return len(self._links)

    @property
    def nodes(self) -> tuple[Node, ...]:
        """The nodes, in the order in which the links first name them."""
        return self._nodes

    @property
    def latency(self) -> Latency:
        """The latency function: `network.latency(flows)` gives each link's travel time."""
        return self._latency

    @property
    def demand(self) -> Mapping[Pair, float]:
        """Trips for each (origin, destination) that has any."""
        return MappingProxyType(self._demand.by_pair)

    @property
    def end_only(self) -> frozenset[Node]:
        """The nodes through which no route passes."""
        return self._end_only

    @property
    def coordinates(self) -> Mapping[Node, tuple[float, float]] | None:
        """(x, y) for each node, or None."""
        return None if self._coordinates is None else MappingProxyType(self._coordinates)

    def __repr__(self) -> str:
        sizes = f"{len(self._nodes)} nodes, {len(self._links)} links, {len(self._demand)} pairs"
        return f"<Network {self._name!r}: {sizes}>"

    def __deepcopy__(self, memo: Any) -> "Network":
        return self  # immutable, and Gymnasium deep-copies an environment's keywords

    def _check_scale(self, curves: Curves, trips: Floats) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            total = trips.sum()
            worst = max(total, 1.0) * np.maximum(curves.marginal().latency(total), 1.0)
        if not (worst < _MAX_COST).all():
            link = int(np.argmin(worst < _MAX_COST))
            raise InputError(
                f"the cost of link {link_label(self, link)} overflows at the total demand of "
                f"{total:g}: check its capacity and power, and the demand's units"
            )


def indexed(network: Network) -> Indexed:
    """The network's arrays. They are shared, so copy one before changing it."""
    return network._indexed


def time_name(network: Network) -> str:
    """What outputs call the sum of flow times latency."""
    return "generalised cost" if network._generalised else "travel time"


def link_label(network: Network, link: int) -> str:
    """A link as outputs show it: its ends, and its id or else its index."""
    tail, head = network.links[link]
    link_id = "" if network.link_ids is None else network.link_ids[link]
    return f"{tail} → {head} ({link if link_id == '' else f'id {link_id}'})"


def with_geography(network: Network, geography: Geography) -> Network:
    """Give a network that has just been made its links' shapes."""
    network._geography = geography
    return network


def provenance(network: Network) -> Provenance:
    """What the network remembers of its files."""
    return network._provenance


def remember(network: Network, **facts: Any) -> Network:
    """Add to the provenance of a network that has just been made."""
    if (money := facts.get("money_tolls")) is not None and not money.any():
        facts["money_tolls"] = None
    network._provenance = replace(network._provenance, **facts)
    if facts.get("money_tolls") is not None:  # so that no result without the tolls is taken for its
        _stamp(network, -facts["money_tolls"])
    return network


def with_toll_weight(network: Network, weight: float) -> Network:
    """The network in which each unit of the files' tolls in money is worth this much time."""
    if (money := network._provenance.money_tolls) is None:
        return network
    weighted = remember(copy.copy(network), money_tolls=None)
    weighted._tolls = frozen(weight * money)
    _stamp(weighted, weighted._tolls)
    return weighted


def _stamp(network: Network, tolls: Floats) -> None:
    digest = hashlib.sha256(network._indexed.fingerprint.encode() + tolls.astype("<f8").tobytes())
    network._indexed = network._indexed._replace(fingerprint=digest.hexdigest()[:16])


def trip_table(network: Network) -> TripTable:
    """The network's demand as arrays."""
    return network._demand


def link_shape(network: Network, link: int) -> Floats | None:
    """The points of a link from its tail to its head, (points, 2), if its source gave them."""
    places = network.coordinates
    ends = None if places is None else np.array([places[node] for node in network.links[link]])
    return network._geography.points(link, ends)


def coordinate_system(network: Network) -> str | None:
    """The system of the coordinates and shapes, as the network's source states it."""
    return network._geography.coordinate_system


def check_network(network: Any) -> None:
    """Raise unless `network` is a `Network`."""
    if not isinstance(network, Network):
        raise InputError(
            f"network must be a tollgym.Network; got {network!r:.60}. "
            "tollgym.load_network makes one of a name or a path"
        )


def check_tolls(network: Network, tolls: ArrayLike | None) -> Floats:
    """`tolls` as a (links,) array. None is no toll."""
    if tolls is None:
        return np.zeros(network.num_links)
    return check_array("tolls", tolls, (network.num_links,))
