"""From the names in a demand file to nodes, and which nodes carry no through traffic."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from tollgym.formats.demand.trip_files import Trips
from tollgym.formats.networks.nodes import Nodes
from tollgym.formats.tables.read_log import ReadLog
from tollgym.network.indexing import graph_of
from tollgym.network.paths import shortest_to, trip_costs
from tollgym.network.trips import Node, Pair, number_ends
from tollgym.support.errors import InputError, first_few

CENTROIDS = ("auto", "zones", "none")
_MAX_PAIRS = 5_000_000  # of nodes, once zones are spread over theirs
_FLAG = "centroids={0!r} (--centroids {0})"


@dataclass(frozen=True)
class Zoning:
    """A network's links, and what its files say of zones."""

    links: list[Pair]
    nodes: Nodes
    log: ReadLog
    is_gmns: bool  # whose demand names zones, unless it cannot
    is_map: bool  # from OpenStreetMap, where a zone is a place on a real road

    def members(self, with_zero: bool = False) -> dict[Node, list[Node]]:
        """Each zone's nodes: its centroids if it has any, and of those the ones on a link.

        Many files write 0 for no zone. It is one if the demand names it, and it can be told apart.
        """
        nodes, linked = self.nodes, {node for link in self.links for node in link}
        zones = dict(nodes.zones) or {node: [node] for node in nodes.centroids}
        has_blanks = sum(map(len, zones.values())) < len(nodes.names)
        if not (len(zones.get(0, ())) == 1 or has_blanks) or not (with_zero or zones.get(0) == [0]):
            zones.pop(0, None)
        if all(zone in own for zone, own in zones.items()) and not nodes.centroids:
            return {zone: [zone] for zone in zones}
        for zone, own in zones.items():
            own = [node for node in own if node in nodes.centroids] or own
            zones[zone] = [node for node in own if node in linked] or own
        return zones

    def on_nodes(self, trips: Trips, drop_unreachable: bool) -> Mapping[Pair, float]:
        """Trips between nodes. A zone of several nodes shares its trips out among them."""
        names = dict.fromkeys(number_ends(trips.by_pair)[0])
        zones = self.members(with_zero=0 in names)
        nodes = self.nodes.names.union(node for link in self.links for node in link)
        self._check_counting(trips, names, zones.keys() | nodes, zones)
        are_zones, are_nodes = zones.keys() >= names.keys(), nodes.issuperset(names)
        if are_nodes and trips.names == "node":
            return trips.by_pair
        if are_zones and all(zones[name] == [name] for name in names):
            return trips.by_pair
        if are_zones and (self.is_gmns or not are_nodes or trips.names == "zone"):
            return self._spread(trips, zones)
        if self.nodes.is_final or not (self.nodes.zones and zones):
            return trips.by_pair
        missing = first_few(repr(name) for name in names if name not in zones)
        problem = f"{self.nodes.source} has no node in zone {missing}"
        in_own_zone = sum(name in self.nodes.zones.get(name, ()) for name in names)
        if self.is_gmns and not (are_nodes and in_own_zone > len(names) / 2):
            placed = {pair: n for pair, n in trips.by_pair.items() if zones.keys() >= set(pair)}
            kept, total = sum(placed.values()), sum(trips.by_pair.values())
            if kept > total / 2:  # then the ids are zones, and a few of those lack a node
                problem = f"{trips.path}: {problem}, which has {total - kept:,.6g} trips"
                if not drop_unreachable:
                    raise InputError(
                        f"{problem}. Give each zone a node, in the column zone_id, or leave these "
                        "trips out with drop_unreachable=True (--drop-unreachable). If the ids are "
                        "nodes, call the demand's columns o_node_id and d_node_id"
                    )
                self.log.doubts.append(f"{problem}. They are left out")
                return self._spread(replace(trips, by_pair=placed), zones)
        if not are_nodes and (self.is_gmns or not nodes.intersection(names)):
            raise InputError(
                f"{trips.path}: {problem}. Give each zone a node, in the column zone_id"
            )
        if are_zones:
            raise InputError(
                f"{trips.path}: every id is a node's as well as a zone's of {self.nodes.source}. "
                "Call the demand's columns o_zone_id and d_zone_id, or o_node_id and d_node_id"
            )
        self.log.doubts.append(f"{trips.path}: {problem}, so the demand's ids are read as node ids")
        return trips.by_pair

    def _check_counting(
        self, trips: Trips, names: Iterable[Node], known: set[Node], zones: Mapping[Node, object]
    ) -> None:
        labels, known = {*names, *trips.labels}, set(zones) if self.is_gmns and zones else known
        if 0 in labels - known and all(isinstance(n, int) and n + 1 in known for n in labels):
            raise InputError(
                f"{trips.path}: the labels look zero-based. They count from 0, as a data frame's "
                "do, and the network's count from 1. Label the rows and columns with its own ids"
            )

    def _spread(self, trips: Trips, zones: Mapping[Node, list[Node]]) -> dict[Pair, float]:
        """Evenly, over the pairs of nodes that a route joins."""
        if sum(len(zones[a]) * len(zones[b]) for a, b in trips.by_pair) > _MAX_PAIRS:
            raise InputError(
                f"{trips.path}: these zones have too many nodes to spread trips over. Mark one or "
                "a few of each zone's nodes with the node_type centroid"
            )
        several = {zone for pair in trips.by_pair for zone in pair if len(zones[zone]) > 1}
        graph, place = graph_of(self.links, (), ())
        reaches, hops = {}, np.ones(len(self.links))
        if several:
            ends = {node for _, zone in trips.by_pair for node in zones[zone] if node in place}
            reaches = {end: np.isfinite(shortest_to(graph, hops, place[end])[0]) for end in ends}
            self.log.doubts.append(
                f"{trips.path}: {len(several):,} zones have several nodes, such as zone "
                f"{min(several, key=str)!r}, so their trips are spread evenly over those nodes"
            )
        spread: dict[Pair, float] = defaultdict(float)
        for (start, end), count in trips.by_pair.items():
            pairs = [(a, b) for a in zones[start] for b in zones[end] if start != end or a == b]
            joined = [
                (a, b) for a, b in pairs if a in place and b in reaches and reaches[b][place[a]]
            ]
            for pair in joined or pairs:
                spread[pair] += count / len(joined or pairs)
        return dict(spread)

    def end_only(self, choice: str, demand: Iterable[Pair]) -> set[Node]:
        """The nodes through which no route passes. A guess that would cut trips off is dropped."""
        linked = {node for link in self.links for node in link}
        zones = {node for own in self.members().values() for node in own}
        if choice != "auto":
            named = zones or set[Node]().union(*demand)
            return (named | self.nodes.centroids) & linked if choice == "zones" else set()
        marked, source = self.nodes.centroids & linked, self.nodes.source
        if self.nodes.is_final:
            return marked
        guess = marked or self._named_as_zones(zones)
        if not guess:
            return guess
        if lost := self._cut_off(guess, demand):
            remark = (
                f"{source}: traffic may pass through the zones' nodes, since {lost:,} pairs would "
                f"have no route otherwise. To bar that, pass {_FLAG.format('zones')}"
            )
            is_plain = guess == linked or (not marked and len(guess) > len(linked) / 2)
            if marked and not is_plain:
                raise InputError(
                    f"{source}: {lost:,} pairs have no route unless traffic passes through "
                    f"centroids. To let it, pass {_FLAG.format('none')}. To leave those pairs out, "
                    f"pass {_FLAG.format('zones')} and drop_unreachable=True (--drop-unreachable)"
                )
            (self.log.guesses if is_plain else self.log.doubts).append(remark)
            return set()
        if not marked:
            self.log.doubts.append(
                f"{source}: {len(guess):,} nodes have their zone's id, and are read as centroids, "
                f"which no route passes through. If they are not, pass {_FLAG.format('none')}"
            )
        return guess

    def _named_as_zones(self, zones: set[Node]) -> set[Node]:
        """GMNS Plus marks a centroid by a zone_id that is its node_id, and gives others none."""
        stated = {zone: own for zone, own in self.nodes.zones.items() if zone != 0}
        if (
            self.is_map
            or any(own != [zone] for zone, own in stated.items())
            or zones == self.nodes.names
        ):
            return set()
        before, after = defaultdict(set), defaultdict(set)
        for tail, head in self.links:
            after[tail].add(head)
            before[head].add(tail)
        return {n for n in zones if before[n] and after[n] and len(before[n] | after[n]) > 1}

    def _cut_off(self, end_only: set[Node], pairs: Iterable[Pair]) -> int:
        linked, hops = {node for link in self.links for node in link}, np.ones(len(self.links))
        pairs = [pair for pair in pairs if linked.issuperset(pair)]
        graphs = (graph_of(self.links, own, pairs)[0] for own in (end_only, ()))
        barred, free = (int(np.isinf(trip_costs(graph, hops)).sum()) for graph in graphs)
        return barred - free
