"""The link indices that tollgym returns, which still mean their link on another network."""

from collections.abc import Iterable

from tollgym.network.network import LinkIndex, Network
from tollgym.network.periods import roads_of
from tollgym.network.trips import Pair


class NamedIndex(LinkIndex):
    """An index that remembers its road and its period. Without a period, it means every one."""

    road: int
    ends: Pair
    period: str | None


def named_indices(network: Network, links: Iterable[int]) -> list[int]:
    """These links of the network, as integers that remember what they stand for."""
    roads, named = roads_of(network), list[int]()
    for link in links:
        index = NamedIndex(link)
        place, index.road = divmod(int(link), roads.num_links)
        index.ends = roads.links[index.road]
        index.period = network.periods[place] if network.periods else None
        named.append(index)
    return named
