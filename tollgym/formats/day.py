"""`with_periods`: a day of several periods, from shares of the demand or from files."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from tollgym.network.network import Network, check_network
from tollgym.network.periods import DayNetwork
from tollgym.network.trips import Pair
from tollgym.support.errors import InputError, check_choice, check_number

_EXAMPLE = '{"peak": {"demand": 1, "hours": 1}, "late": {"demand": 0.6, "hours": 2}}'


def with_periods(
    network: Network, periods: Mapping[str, Mapping[str, Any]], period_beta: float | None = None
) -> Network:
    """A day of several periods, between which travellers shift when costs differ.

    Each period has its own copy of the roads, and no queue carries over to the next.

    Args:
        network: the roads, with L links and capacities for one hour.
        periods: for each period's name, its `demand` and its `hours` (1 by default). The demand is
            the period's usual trips: a multiple of the network's own (1 by default), a mapping
            from (origin, destination) to trips, or a demand file.
        period_beta: how sharply travellers choose among periods, for each unit of time. It is at
            most β, and a tenth of β by default. With 0, everyone stays in their period.

    Returns:
        A network whose link t·L + k is link k in period t, and whose `periods` has the names.
        Flows count the whole period, and a latency is that of the flow in one of its hours.

    Example:
        >>> import tollgym
        >>> roads = tollgym.load_network("nine-node")
        >>> day = tollgym.with_periods(roads, {"peak": {}, "late": {"demand": 0.6, "hours": 2}})
        >>> day.periods, day.num_links, tollgym.equilibrium(day).trips.shape
        (('peak', 'late'), 36, (2, 4))
    """
    check_network(network)
    if network.periods:
        raise InputError(f"{network.name} has periods already: start from the network without them")
    if not (isinstance(periods, Mapping) and periods):
        raise InputError(f"periods must name at least one, as in {_EXAMPLE}; got {periods!r:.60}")
    if period_beta is not None:
        period_beta = check_number("period_beta", period_beta)
    demands, hours = {}, []
    for name, settings in periods.items():
        if not (isinstance(name, str) and name and isinstance(settings, Mapping)):
            raise InputError(
                f"each period needs a name and its settings, as in {_EXAMPLE}; got "
                f"{name!r:.30}: {settings!r:.40}"
            )
        for setting in settings:
            check_choice(f"setting of the period {name!r}:", setting, ("demand", "hours"))
        hours.append(check_number(f"the hours of {name!r}", settings.get("hours", 1), above=True))
        demands[name] = _usual_trips(network, name, settings.get("demand", 1.0))
    return DayNetwork(network, demands, np.array(hours), period_beta)


def _usual_trips(network: Network, name: str, demand: Any) -> Mapping[Pair, float]:
    if not isinstance(demand, Mapping | str | os.PathLike):
        share = check_number(f"the demand of {name!r}", demand)
        return {pair: share * trips for pair, trips in network.demand.items() if share * trips}
    try:
        if not isinstance(demand, Mapping):
            raise InputError("demand files cannot be read here")
        return Network(network.links, network.latency, demand, end_only=network.end_only).demand
    except InputError as error:
        raise InputError(f"the period {name!r}: {error}") from None
