"""`with_periods`: a day of several periods, from shares of the demand or from files."""

import numbers
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tollgym.formats.demand.reader import DemandReader
from tollgym.formats.demand.trip_files import Trips
from tollgym.formats.demand.zones import Zoning
from tollgym.formats.networks.nodes import Nodes
from tollgym.formats.tables.read_log import ReadLog
from tollgym.network.arguments import MAX_LINKS
from tollgym.network.network import (
    LinkIndex,
    Network,
    check_network,
    provenance,
    remember,
    trip_table,
)
from tollgym.network.periods import DayNetwork
from tollgym.network.trips import TripTable
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError, check_choice, check_number

_MOST_HOURS = 1e6
_EXAMPLE = '{"peak": {"demand": 1, "hours": 1}, "late": {"demand": 0.6, "hours": 2}}'


def with_periods(
    network: Network, periods: Mapping[str, Mapping[str, Any]], period_beta: float | None = None
) -> Network:
    """A day of several periods, between which travellers shift when costs differ.

    Each period has its own copy of the roads, and no queue carries over to the next.

    Args:
        network: the roads, with L links and capacities for one hour, or for the one period that
            its files state. That is also the default of `hours`.
        periods: for each period's name, its `demand` and its `hours`. The demand is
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
    before, reader = provenance(network), provenance(network).demand_reader
    log = reader.zoning.log.empty() if reader else ReadLog()
    day = _day(network, periods, period_beta, log)
    log.check()
    log.warn()
    ignored, notes = sorted({*before.ignored, *log.ignored}), sorted({*before.notes, *log.notes})
    return remember(day, ignored=tuple(ignored), notes=tuple(notes))


def in_periods(
    network: Network, periods: Any, period_beta: Any, log: ReadLog | None = None
) -> Network:
    """The network that these three keywords give. While it is being read, `log` is its log."""
    if periods is None:
        if period_beta is not None:
            raise InputError("period_beta (--period-beta) goes with periods (--periods)")
        return network
    if log is None:
        return with_periods(network, periods, period_beta)
    return _day(network, periods, period_beta, log)


def _day(network: Network, periods: Any, period_beta: Any, log: ReadLog) -> Network:
    if period_beta is not None:
        period_beta = check_number("period_beta", period_beta)
    return DayNetwork(network, *check_periods(network, periods, log), period_beta)


def check_periods(
    network: Network, periods: Any, log: ReadLog
) -> tuple[dict[str, TripTable], Floats]:
    """Each period's usual trips, and its hours."""
    if network.periods:
        raise InputError(f"{network.name} has periods already: start from the network without them")
    if isinstance(periods, str) and periods == "files":
        raise InputError(
            f'periods="files" reads the settings beside a network\'s files, and {network.name} is '
            'not being read from any. Call load_network(folder, periods="files")'
        )
    if not (isinstance(periods, Mapping) and periods):
        raise InputError(f"periods must name at least one, as in {_EXAMPLE}; got {periods!r:.60}")
    if len(periods) * network.num_links > MAX_LINKS:
        raise InputError(
            f"{len(periods):,} periods of {network.num_links:,} links are too many: a network has "
            f"at most {MAX_LINKS:,} links in all its periods. Merge some periods"
        )
    demands, hours = {}, []
    for name, settings in periods.items():
        if not (isinstance(name, str) and name and isinstance(settings, Mapping)):
            raise InputError(
                f"each period needs a name and its settings, as in {_EXAMPLE}; got "
                f"{name!r:.30}: {settings!r:.40}"
            )
        for setting in settings:
            check_choice(f"setting of the period {name!r}:", setting, ("demand", "hours"))
        length = settings.get("hours", provenance(network).hours)
        hours.append(check_number(f"the hours of {name!r}", length, high=_MOST_HOURS, above=True))
        demands[name] = _usual_trips(network, name, settings.get("demand", 1.0), log)
    if not any(demands.values()):
        raise InputError("no period has any trips: give at least one of them a demand above 0")
    return demands, np.array(hours)


def _usual_trips(network: Network, name: str, demand: Any, log: ReadLog) -> TripTable:
    if not isinstance(demand, Mapping | str | os.PathLike):
        share, own = check_number(f"the demand of {name!r}", demand), trip_table(network)
        with np.errstate(over="ignore"):  # which the network then refuses
            trips = share * own.trips
        return replace(own, trips=trips).where(trips > 0)
    reader = provenance(network).demand_reader or DemandReader(
        Zoning(list(network.links), Nodes(), log, False, False), False
    )
    try:
        if not isinstance(demand, Mapping):
            reader = reader.with_log(log)
            demand = reader.add_up(_of_period(reader.read(demand), name))
        return _trips_on(network, demand, reader.drop_unreachable)
    except InputError as error:
        raise InputError(f"the period {name!r}: {error}") from None


def _of_period(parts: list[Trips], name: str) -> list[Trips]:
    if len({part.period.casefold() for part in parts}) == 1:
        return parts
    if not (named := [part for part in parts if part.period.casefold() == name.casefold()]):
        raise InputError(f"{parts[0].path} has other periods. Pick one, as in FILE:PERIOD")
    return named


def _trips_on(network: Network, demand: Mapping[Any, float], drop_unreachable: bool) -> TripTable:
    """Other trips on a network's roads, checked as its own were. There may be none."""
    if all(isinstance(trips, numbers.Real) and trips == 0 for trips in demand.values()):
        return trip_table(network).where(np.zeros(len(trip_table(network)), np.bool_))
    how: dict[str, Any] = {"end_only": network.end_only, "drop_unreachable": drop_unreachable}
    how["banned_turns"] = [tuple(map(LinkIndex, turn)) for turn in network.banned_turns]
    return trip_table(Network(network.links, network.latency, demand, **how))
