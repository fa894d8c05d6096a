"""The keywords `prices` and `tollable`, in all the forms in which users give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tollgym.formats.schemes.link_lists import link_indices
from tollgym.formats.schemes.link_names import LinkFinder, link_entries
from tollgym.network.network import Network, link_label
from tollgym.network.prices import Prices
from tollgym.support.errors import InputError, check_number


def check_prices(network: Network, prices: Any, tollable: Any, name: str = "tollable") -> Prices:
    """Named prices, or else one for each tollable link. With neither, every link is tollable.

    Args:
        name: what the caller's keyword for tollable links is called.
    """
    if isinstance(prices, Prices):
        return prices
    if prices is None:
        every = np.arange(network.num_links, dtype=np.uint32)
        links = every if tollable is None else link_indices(tollable, network, name)
        return Prices.of_links(links, network.num_links)
    if tollable is not None:
        raise InputError(
            f"prices and {name} exclude each other, since the prices already say which links have "
            f"a toll. Pass {name}=None, and give a link that needs a toll of its own a price"
        )
    if not (isinstance(prices, Mapping) and prices and all(isinstance(n, str) for n in prices)):
        raise InputError(
            'prices must map names to weights by link, as in {"centre": {3: 1.0, 7: 1.0}}; got '
            f"{prices!r:.60}. tollgym.cordon gives the weights of a cordon"
        )
    finder, entries = LinkFinder(network), []
    for price, (price_name, weights) in enumerate(prices.items()):
        finder.name = f"the price {price_name!r}"
        by_link = link_values(finder, weights, "weight")
        if not any(by_link.values()):
            raise InputError(f"{finder.name} tolls no link: give at least one a weight above 0")
        entries += [(price, link, weight) for link, weight in by_link.items() if weight]
    price_of, link_of, values = zip(*entries, strict=True)
    places = np.array([price_of, link_of], np.uint32)
    return Prices(tuple(prices), network.num_links, places[0], places[1], np.array(values))


def link_values(finder: LinkFinder, values: Any, kind: str) -> dict[int, float]:
    """Numbers of at least 0 by link index, from a mapping or a list of [link, number]."""
    name, by_link = finder.name, dict[int, float]()
    if (entries := link_entries(values)) is None:
        raise InputError(
            f"{name} must map links to {kind}s, or list [link, {kind}]; got {values!r:.60}"
        )
    for reference, value in entries:
        for link in finder.find(reference):
            label = f"the link {link_label(finder.network, link)}"
            if link in by_link:
                raise InputError(f"{name} names {label} more than once")
            by_link[link] = check_number(f"{name}: the {kind} of {label}", value, high=1e100)
    return by_link
