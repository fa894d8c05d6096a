"""Demand as arrays. A city has 100,000 pairs, and a dictionary of them is slow to make."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import TypeAlias

import numpy as np

from tollgym.support.arrays import Flags, Floats, Integers

Node: TypeAlias = int | str
Pair: TypeAlias = tuple[Node, Node]


@dataclass(frozen=True, eq=False)
class TripTable(Mapping[Pair, float]):
    """Trips for each (origin, destination). No pair comes twice."""

    names: list[Node]
    ends: Integers  # (pairs, 2) places in `names`
    trips: Floats  # (pairs,) finite, and above 0

    @classmethod
    def of_numbered(cls, nodes: Integers, trips: Floats) -> "TripTable":
        """The table of pairs of whole numbers, (pairs, 2), named in the order of `number_ends`."""
        names, first, places = np.unique(nodes, return_index=True, return_inverse=True)
        order = np.argsort(first)
        return cls(names[order].tolist(), np.argsort(order)[places].reshape(-1, 2), trips)

    @cached_property
    def by_pair(self) -> dict[Pair, float]:
        """The same as a dictionary."""
        origins, destinations = (map(self.names.__getitem__, ends) for ends in self.ends.T.tolist())
        return dict(zip(zip(origins, destinations, strict=True), self.trips.tolist(), strict=True))

    def where(self, kept: Flags) -> "TripTable":
        """Some of the pairs."""
        return TripTable(self.names, self.ends[kept], self.trips[kept])

    def __getitem__(self, pair: Pair) -> float:
        return self.by_pair[pair]

    def __iter__(self) -> Iterator[Pair]:
        yield from self.by_pair  # made only once a pair is asked for

    def __len__(self) -> int:
        return len(self.trips)


def number_ends(pairs: Iterable[Pair]) -> tuple[list[Node], Integers]:
    """The nodes in the order in which pairs first name them, and the pairs as places among them."""
    if isinstance(pairs, TripTable):
        return pairs.names, pairs.ends
    named = list(chain.from_iterable(pairs))
    place = {node: number for number, node in enumerate(dict.fromkeys(named))}
    return list(place), np.fromiter(map(place.__getitem__, named), np.int64).reshape(-1, 2)
