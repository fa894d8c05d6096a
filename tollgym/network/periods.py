"""Times of day: a network with one copy of its roads and pairs for each period."""

import copy
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tollgym.network.latency import BPR, Affine, Latency
from tollgym.network.network import (
    LinkIndex,
    Network,
    indexed,
    provenance,
    remember,
    time_name,
    trip_table,
)
from tollgym.network.trips import Pair, TripTable
from tollgym.support.arrays import Floats, Integers
from tollgym.support.errors import InputError


class PairCopies(NamedTuple):
    """For each origin and destination, the pairs that are its copies in the periods."""

    first: Integers  # (pairs of one period + 1,) pair i has the copies members[first[i]:first[i+1]]
    members: Integers  # (pairs,)
    leader: Integers  # (pairs,) the earliest copy of the same origin and destination


NO_COPIES = PairCopies(np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64))


@dataclass(frozen=True, eq=False)
class Periods:
    """How a network's links and pairs are copies of those of one period."""

    roads: Network  # the network that was copied
    names: tuple[str, ...]
    hours: Floats  # (periods,)
    period_beta: float | None  # None is a tenth of β
    pairs: tuple[Pair, ...]  # between the nodes of `roads`: its own, then any that periods add
    period_of: Integers  # (all pairs,) the period of each pair of the whole day
    pair_of: Integers  # (all pairs,) and its place in `pairs`

    @property
    def copies(self) -> PairCopies:
        """The pairs of the whole day, in groups."""
        if len(self.names) == 1:
            return NO_COPIES
        members, sizes = np.argsort(self.pair_of, kind="stable"), np.bincount(self.pair_of)
        first = np.concatenate([[0], np.cumsum(sizes[sizes > 0])])
        leader = np.empty_like(members)
        leader[members] = members[first[:-1]].repeat(np.diff(first))
        return PairCopies(first, members, leader)


class DayNetwork(Network):
    """One copy of a network for each period. The node n of the period "am" is called "n@am".

    Args:
        demands: for each period, the usual trips between the nodes of `roads`.
        latency, tolls: those of all the day's links, where the periods differ in more than hours.
    """

    def __init__(
        self,
        roads: Network,
        demands: Mapping[str, TripTable],
        hours: Floats,
        period_beta: float | None,
        latency: Latency | None = None,
        tolls: Floats | None = None,
    ) -> None:
        names, count = tuple(demands), len(demands)
        renamed = [{node: f"{node}@{name}" for node in roads.nodes} for name in names]
        if len({node for copies in renamed for node in copies.values()}) < count * len(roads.nodes):
            raise InputError(
                f"two nodes of {roads.name} would have the same name in a period, as 1 and '1' "
                "would. Rename one of them"
            )
        own_pairs, *keys = (
            _pair_keys(roads, table) for table in (trip_table(roads), *demands.values())
        )
        period_of = np.arange(count).repeat([len(pairs) for pairs in keys])
        day_keys, nodes = np.concatenate(keys), len(roads.nodes)
        trips = TripTable(
            [node for copies in renamed for node in copies.values()],
            np.stack(np.divmod(day_keys, nodes), axis=1) + nodes * period_of[:, None],
            np.concatenate([table.trips for table in demands.values()]),
        )
        points, source = roads.coordinates, provenance(roads)
        super().__init__(
            [(copies[tail], copies[head]) for copies in renamed for tail, head in roads.links],
            latency or over_hours(roads.latency, roads.num_links, hours / source.hours),
            trips,
            end_only=[copies[node] for copies in renamed for node in roads.end_only],
            coordinates=points
            and {copies[n]: points[n] for copies in renamed for n in roads.nodes},
            name=roads.name,
            link_ids=roads.link_ids and roads.link_ids * count,
            tolls=np.tile(roads._tolls, count) if tolls is None else tolls,
            generalised=time_name(roads) != "travel time",
            time_unit=roads.time_unit,
            banned_turns=[
                (LinkIndex(first + entering), LinkIndex(first + leaving))
                for first in range(0, count * roads.num_links, roads.num_links)
                for entering, leaving in roads.banned_turns
            ],
            lengths=None if roads.lengths is None else np.tile(roads.lengths, count),
            length_unit=roads.length_unit,
        )
        distinct, first, inverse = np.unique(
            np.concatenate([own_pairs, day_keys]), return_index=True, return_inverse=True
        )
        order = np.argsort(first)  # in which the pairs are first named
        ends = (
            map(roads.nodes.__getitem__, ends.tolist())
            for ends in np.divmod(distinct[order], nodes)
        )
        pairs, pair_of = (
            tuple(zip(*ends, strict=True)),
            np.argsort(order)[inverse[len(own_pairs) :]],
        )
        self._periods = Periods(roads, names, hours, period_beta, pairs, period_of, pair_of)
        self._geography = replace(
            roads._geography,
            shapes=list(roads._geography.shapes) * count,
            is_reversed=list(roads._geography.is_reversed) * count,
        )
        self._stamp_periods()
        self._provenance = source
        if source.money_tolls is not None:
            remember(self, money_tolls=np.tile(source.money_tolls, count))

    @property
    def periods(self) -> tuple[str, ...]:
        """The names of the periods. With L roads, road k of period t is link t·L + k."""
        return self._periods.names

    def _stamp_periods(self) -> None:
        stamp = f"{self._indexed.fingerprint} {len(self.periods)} {self._periods.period_beta}"
        digest = hashlib.sha256(stamp.encode()).hexdigest()[:16]
        self._indexed = self._indexed._replace(fingerprint=digest)


def _pair_keys(roads: Network, demand: TripTable) -> Integers:
    """One number for each pair: its origin's place among the nodes, then its destination's."""
    place = {node: number for number, node in enumerate(roads.nodes)}
    ends = np.array([place.get(name, 0) for name in demand.names], np.int64)[demand.ends]
    return np.asarray(ends[:, 0] * len(place) + ends[:, 1])


def over_hours(latency: Latency, links: int, hours: Floats) -> Affine | BPR:
    """s(flow / hours) in each period."""
    if not isinstance(latency, Affine | BPR):
        raise InputError(f"periods need Affine or BPR latencies; got {latency!r:.60}")
    tiled = joined([latency] * len(hours), links)
    if isinstance(tiled, Affine):
        return replace(tiled, slope=tiled.slope / hours.repeat(links))
    return replace(tiled, capacity=tiled.capacity * hours.repeat(links))


def joined(latencies: Sequence[Any], links: int) -> Affine | BPR:
    """One latency for the links of several of the same kind, each of which has so many."""
    columns = {
        name: np.concatenate([np.broadcast_to(vars(part)[name], links) for part in latencies])
        for name in vars(latencies[0])
    }
    return replace(latencies[0], **columns)  # type: ignore[no-any-return]


def periods_of(network: Network) -> Periods | None:
    """How the network was made of periods, or None if it was not."""
    return network._periods if isinstance(network, DayNetwork) else None


def without_default_shifts(network: Network) -> Network:
    """The network in which nobody changes their period, unless `period_beta` was given."""
    if not isinstance(network, DayNetwork) or network._periods.period_beta is not None:
        return network
    fixed = copy.copy(network)
    fixed._periods = replace(network._periods, period_beta=0.0)
    fixed._stamp_periods()
    return fixed


def roads_of(network: Network) -> Network:
    """The network that was copied for each period, or the network itself if it has none."""
    return periods.roads if (periods := periods_of(network)) else network


def count_periods(network: Network) -> int:
    """How many copies of each road the network has."""
    return len(network.periods) or 1


def hourly_flows(network: Network, flows: Floats) -> Floats:
    """From (links,) to the flows in one hour of each period, (periods, roads)."""
    periods = periods_of(network)
    return (
        flows.reshape(len(periods.names), -1) / periods.hours[:, None] if periods else flows[None]
    )


def distinct_pairs(network: Network) -> tuple[tuple[Pair, ...], Integers]:
    """The origins and destinations, whatever the period, and each pair's place among them."""
    if periods := periods_of(network):
        return periods.pairs, periods.pair_of
    return tuple(network.demand), np.arange(len(indexed(network).trips))


def trips_by_period(network: Network, trips: Floats) -> Floats:
    """Values (..., pairs) as users see them: with periods, (..., periods, pairs of one period)."""
    if not (periods := periods_of(network)):
        return trips
    table = np.zeros((*trips.shape[:-1], len(periods.names), len(periods.pairs)))
    table[..., periods.period_of, periods.pair_of] = trips
    return table


def flat_trips(network: Network, trips: Floats) -> Floats:
    """The reverse of `trips_by_period`."""
    periods = periods_of(network)
    return trips[..., periods.period_of, periods.pair_of] if periods else trips
