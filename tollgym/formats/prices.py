"""The keywords `prices` and `tollable`, in all the forms in which users give them."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from tollgym.formats.link_lists import LinkFinder, link_indices
from tollgym.network.network import LinkIndex, Network, link_label
from tollgym.network.prices import Prices
from tollgym.support.errors import InputError, InputWarning, check_number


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
    entries = [
        (price, link, weight)
        for price, (own, weights) in enumerate(prices.items())
        for link, weight in _price_weights(network, weights, f"the price {own!r}").items()
    ]
    price_of, link_of, values = zip(*entries, strict=True)
    places = np.array([price_of, link_of], np.uint32)
    return Prices(tuple(prices), network.num_links, places[0], places[1], np.array(values))


def _price_weights(network: Network, weights: Any, name: str) -> dict[int, float]:
    by_link = {
        link: own for link, own in link_values(network, weights, name, "weight").items() if own
    }
    if not by_link:
        raise InputError(f"{name} tolls no link: give at least one link a weight above 0")
    return by_link


def link_values(network: Network, values: Any, name: str, kind: str) -> dict[int, float]:
    """Numbers of at least 0 by link index, from a mapping or a list of [link, number].

    JSON turns a mapping's indices into text. So where links have no ids, digits are an index.
    """
    entries = list(values.items()) if isinstance(values, Mapping) else values
    if not isinstance(entries, list | tuple) or not all(
        isinstance(entry, list | tuple) and len(entry) == 2 for entry in entries
    ):
        raise InputError(
            f"{name} must map links to {kind}s, or list [link, {kind}]; got {values!r:.60}"
        )
    finder, by_link = LinkFinder(network, name), dict[int, float]()
    for reference, value in entries:
        is_index = isinstance(reference, str) and reference.isdecimal() and not network.link_ids
        for link in finder.find(int(reference) if is_index else reference):
            label = link_label(network, link)
            if link in by_link:
                raise InputError(f"{name} names the link {label} more than once")
            by_link[link] = check_number(
                f"{name}: the {kind} of the link {label}", value, high=1e100
            )
    typed = (own for own, _ in entries if isinstance(own, int) and not isinstance(own, LinkIndex))
    if doubt := finder.confusion(typed):
        message = f"{name}: {doubt}. Write ids as strings, and indices as NumPy's integers"
        warnings.warn(message, InputWarning, stacklevel=4)
    return by_link
