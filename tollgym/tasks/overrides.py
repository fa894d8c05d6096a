"""A task's keywords, with those that a user changes."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from tollgym.formats.schemes.link_names import LINK_KEYWORDS, in_every_period, replace_links
from tollgym.formats.schemes.prices import check_prices
from tollgym.formats.with_periods import in_periods
from tollgym.network.named_index import named_indices
from tollgym.network.network import Network
from tollgym.network.periods import roads_of
from tollgym.network.town import town_network
from tollgym.support.errors import InputError, check_count
from tollgym.tasks.load import load_network

FEATURES = ("shocks", "blind", "rogue")


def network_or_town(network: Any, town: Any) -> Any:
    """The network that one of these two keywords gives."""
    if town is None:
        return network
    if network is not None:
        raise InputError("network and town exclude each other: pass town=None with a network")
    return town_network(check_count("town", town, 0))


def network_and_links(keywords: Mapping[str, Any]) -> tuple[Network, dict[str, Any]]:
    """The network of some keywords, and those that name its links, as it is to read them."""
    given = network_or_town(keywords.get("network"), keywords.get("town"))
    if given is None:
        raise InputError("network is missing: pass a tollgym.Network, a built-in name or a path")
    day: dict[str, Any] = {name: keywords.get(name) for name in ("periods", "period_beta")}
    links = {name: keywords.get(name) for name in LINK_KEYWORDS}
    if not isinstance(given, Network):
        network = load_network(given, **day)
    elif (network := in_periods(given, **day)) is given:
        return network, links
    return network, in_every_period(network, links)


def with_features(keywords: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The changed keywords. A dictionary for one of `FEATURES` changes only what it names."""
    merged = {**keywords, **changes}
    for name in FEATURES:
        if isinstance(keywords.get(name), Mapping) and isinstance(changes.get(name), Mapping):
            merged[name] = {**keywords[name], **changes[name]}
    return merged


def overridden(task: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`with_features`, where the task's own links stay the same roads on other periods or roads."""
    merged = with_features(task, changes)
    kept = [name for name in LINK_KEYWORDS if name not in changes and _lists_links(task.get(name))]
    if not (kept and changes.keys() & {"network", "town", "periods"}):
        return merged
    if task.get("network") is None and task.get("town") is None:
        return merged
    network, links = network_and_links(task)
    for name in kept:
        merged[name] = replace_links(name, links[name], partial(_by_name, network))
    if "prices" in kept and isinstance(periods := changes.get("periods"), Mapping):
        weights = _same_in_each_period(network, links["prices"])
        if weights and set(periods) != set(network.periods):
            merged["prices"] = {
                period: [[_ends_in(ends, period), weight] for ends, weight in weights]
                for period in periods
            }
    return merged


def _lists_links(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str)


def _by_name(network: Network, link: Any) -> Any:
    """An index as its link's ends, which JSON can hold. Parallel links need the index too."""
    if isinstance(link, str | list | tuple) or not 0 <= link < network.num_links:
        return link
    named: Any = link if hasattr(link, "ends") else named_indices(network, [link])[0]
    is_parallel = roads_of(network).links.count(named.ends) > 1
    return named if is_parallel else _ends_in(named.ends, named.period)


def _ends_in(ends: Any, period: str | None) -> list[Any]:
    return list(ends) if period is None else [f"{node}@{period}" for node in ends]


def _same_in_each_period(network: Network, given: Any) -> list[tuple[Any, float]]:
    """The roads' ends and weights, if each period has a price of its name on the same roads."""
    prices, roads = check_prices(network, given, None).to_json(), roads_of(network)
    if set(prices) != set(network.periods):
        return []
    first, *others = (
        {int(link) - place * roads.num_links: weight for link, weight in prices[period]}
        for place, period in enumerate(network.periods)
    )
    is_alike = all(other == first for other in others) and max(first) < roads.num_links
    return [(roads.links[road], weight) for road, weight in first.items()] if is_alike else []
