"""`with_periods`: a day of several periods, from shares of the demand or from files."""

import numbers
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tollgym.formats.demand_reader import DemandReader
from tollgym.formats.nodes import Nodes
from tollgym.formats.read_log import ReadLog
from tollgym.formats.text import Dialect
from tollgym.formats.zones import Zoning
from tollgym.network.network import Network, check_network, demand_reader, trip_table
from tollgym.network.periods import DayNetwork
from tollgym.network.trips import TripTable
from tollgym.support.errors import InputError, InputWarning, check_choice, check_number

_MOST_HOURS = 1e6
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
            from (origin, destination) to trips, or a demand file, whose zones are read as the
            network's own were.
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
    if isinstance(periods, str) and periods == "files":
        raise InputError(
            f'periods="files" reads the settings beside a network\'s files, and {network.name} is '
            'not being read from any. Call load_network(folder, periods="files")'
        )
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
        length = settings.get("hours", 1)
        hours.append(check_number(f"the hours of {name!r}", length, high=_MOST_HOURS, above=True))
        demands[name] = _usual_trips(network, name, settings.get("demand", 1.0))
    if not any(demands.values()):
        raise InputError("no period has any trips: give at least one of them a demand above 0")
    if (reader := demand_reader(network)) and reader.hours != 1 and set(hours) != {1}:
        warnings.warn(
            f"the capacities of {network.name} are those of {reader.hours:g} hours, by its "
            f"settings, so hours=1 stands for that long here. Divide the hours by {reader.hours:g}",
            InputWarning,
            stacklevel=2,
        )
    return DayNetwork(network, demands, np.array(hours), period_beta)


def in_periods(network: Network, periods: Any, period_beta: Any) -> Network:
    """The network that these three keywords give."""
    if periods is None and period_beta is not None:
        raise InputError("period_beta (--period-beta) goes with periods (--periods)")
    return network if periods is None else with_periods(network, periods, period_beta)


def _usual_trips(network: Network, name: str, demand: Any) -> TripTable:
    if not isinstance(demand, Mapping | str | os.PathLike):
        share, own = check_number(f"the demand of {name!r}", demand), trip_table(network)
        with np.errstate(over="ignore"):  # which the network then refuses
            trips = share * own.trips
        return replace(own, trips=trips).where(trips > 0)
    log, where = ReadLog(), f"the period {name!r}"
    reader = demand_reader(network) or DemandReader(
        Zoning(list(network.links), Nodes(), log, False, False), Dialect(), False
    )
    try:
        if not isinstance(demand, Mapping):
            demand, path = reader.with_log(log).read(demand)
            where += f": {path}"
        table = trips_on(network, demand, reader.drop_unreachable)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    for doubt in log.doubts:
        warnings.warn(f"the period {name!r}: {doubt}", InputWarning, stacklevel=3)
    return table


def trips_on(network: Network, demand: Mapping[Any, float], drop_unreachable: bool) -> TripTable:
    """Other trips on a network's roads, checked as its own were. There may be none."""
    if all(isinstance(trips, numbers.Real) and trips == 0 for trips in demand.values()):
        return trip_table(network).where(np.zeros(len(trip_table(network)), np.bool_))
    how = {"end_only": network.end_only, "drop_unreachable": drop_unreachable}
    return trip_table(Network(network.links, network.latency, demand, **how))  # type: ignore[arg-type]
