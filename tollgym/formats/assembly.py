"""Putting a network together from its files. Every format takes this one way."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.formats.demand.by_period import ONE_HOUR, merged_periods, period_trips
from tollgym.formats.demand.reader import DemandReader, sum_of
from tollgym.formats.demand.synthetic import gravity_demand
from tollgym.formats.demand.zones import Zoning
from tollgym.formats.networks.dtalite_settings import FILES, Settings, read_settings
from tollgym.formats.networks.link_table import LinkOptions
from tollgym.formats.networks.nodes import Nodes
from tollgym.formats.networks.road_files import RoadFiles
from tollgym.formats.tables.folder import Folder
from tollgym.formats.tables.read_log import ReadLog
from tollgym.formats.with_periods import check_periods, in_periods
from tollgym.network.latency import Latency
from tollgym.network.network import Network, indexed, remember, with_geography
from tollgym.network.paths import trip_costs
from tollgym.network.periods import DayNetwork, joined, over_hours
from tollgym.support.errors import InputError, first_few

_LONGEST_LIKELY_TRIP = 24 * 60  # minutes, as a mean


@dataclass(frozen=True)
class LoadRequest:
    """The checked keywords of `load_network`."""

    options: LinkOptions
    log: ReadLog
    demand: Any
    congestion: float | None  # None unless the demand is to be made
    centroids: str
    drop_unreachable: bool
    periods: Any
    period_beta: float | None


def on_built_in(network: Network, request: LoadRequest) -> Network:
    """A built-in network, with any other demand, centroids and periods."""
    log, time_unit, demand = request.log, request.options.time_unit, request.demand
    log.facts["format"] = "built in"
    periods = request.periods
    if demand is not None or request.centroids != "auto" or time_unit:
        nodes = Nodes(coordinates=dict(network.coordinates or {}))
        zoning = Zoning(list(network.links), nodes, log, False, False)
        reader = DemandReader(zoning, request.drop_unreachable)
        if not request.congestion:
            chosen = network.demand if demand is None else demand
            trips = period_trips(None, Settings(), reader, chosen, wants_all=False)
            demand = sum_of([(table, 1.0) for table in trips.values()])
            periods = merged_periods(trips, periods)
        keywords = {"time_unit": time_unit, "name": network.name}
        hours = 1.0 if request.congestion or len(trips) > 1 else next(iter(trips)).hours or 1.0
        latency = over_hours(network.latency, network.num_links, np.array([hours]))
        network = _with_demand(latency, demand, reader, request, Path(network.name), keywords)
        remember(network, hours=hours)
    return in_periods(network, periods, request.period_beta, log)


def read_files(path: Path, request: LoadRequest) -> Network:
    """The network in a folder or an archive, or around one file."""
    log = request.log
    folder = Folder(path, log)
    settings = read_settings(folder.named(FILES), log)
    log.check()
    roads = RoadFiles(folder, settings, request.options, log)
    zoning = Zoning(roads.links, roads.nodes, log, roads.table.is_gmns, roads.table.is_map)
    reader = DemandReader(zoning, request.drop_unreachable, settings.modes)
    wants_all = isinstance(request.periods, str) and request.periods == "files"
    demand = {} if request.congestion else request.demand
    if request.congestion and not wants_all:  # the trips are made to fit any capacities
        settings = Settings()
    trips = period_trips(folder, settings, reader, demand, wants_all)
    periods = merged_periods(trips, request.periods)
    roads.table.finish(has_other_vehicles=any("car equivalents" in note for note in log.notes))
    if periods is None or wants_all:
        folder.check_unread(takes_demand=request.demand is None)
    log.check()

    period = next(iter(trips)) if len(trips) == 1 else ONE_HOUR
    hours = period.hours or 1.0
    if period.name:
        log.facts["period"] = f"{period.name}: {hours:g} h, which multiplies hourly capacities"
    costs, demand = roads.costs(hours, period.number), sum_of([(t, 1.0) for t in trips.values()])
    keywords = roads.keywords | {"tolls": costs.tolls, "name": folder.name}
    try:
        where = next(iter(log.demand_files), folder.links.path)
        network = _with_demand(costs.latency, demand, reader, request, where, keywords)
    except InputError as error:
        raise InputError(f"{error}{roads.what_was_closed()}") from None
    remember(with_geography(network, roads.geography), hours=hours, money_tolls=costs.money_tolls)
    if roads.has_speeds and not request.options.length_unit:
        _check_trip_times(network, folder.links.path)
    if periods is None:
        return in_periods(network, None, request.period_beta)
    day = _day(network, roads, settings, periods, request)
    folder.check_unread(takes_demand=request.demand is None)
    return day


def _day(
    network: Network, roads: RoadFiles, settings: Settings, periods: Any, request: LoadRequest
) -> Network:
    """Each period has the columns of its number, such as VDF_cap2, or else those of the first."""
    if isinstance(periods, Mapping) and request.congestion and request.periods == "files":
        periods = {name: {"hours": period["hours"]} for name, period in periods.items()}
    demands, hours = check_periods(network, periods, request.log)
    numbers = {period.name.casefold(): period.number for period in settings.periods}
    costs = [
        roads.costs(length, numbers.get(name.casefold(), 1))
        for name, length in zip(demands, hours, strict=True)
    ]
    latency = joined([period.latency for period in costs], network.num_links)
    tolls = np.concatenate([period.tolls for period in costs])
    day = DayNetwork(network, demands, hours, request.period_beta, latency, tolls)
    return remember(day, money_tolls=np.concatenate([period.money_tolls for period in costs]))


def _with_demand(
    latency: Latency,
    demand: Any,
    reader: DemandReader,
    request: LoadRequest,
    where: Path,
    keywords: dict[str, Any],
) -> Network:
    zoning = reader.zoning
    log, links, points = zoning.log, zoning.links, zoning.nodes.coordinates
    linked = dict.fromkeys(node for link in links for node in link)
    if points and (unplaced := [repr(node) for node in linked if node not in points]):
        missing = f"{where}: there is no place for node {first_few(unplaced)}, so none is used"
        log.doubts.append(missing)
        points = {}
    if request.congestion:
        places = [nodes[0] for nodes in zoning.members().values()]
        end_only = zoning.end_only(
            request.centroids, [(a, b) for a in places[:99] for b in places[:99]]
        )
        turns = keywords.get("banned_turns", ())
        demand = gravity_demand(links, latency, end_only, turns, places, request.congestion)
        keywords = keywords | {"name": f"{keywords['name']} (synthetic demand)"}
        log.facts["demand"] = f"synthetic: gravity, at a congestion of {request.congestion:g}"
    else:
        pairs = (pair for pair in demand if isinstance(pair, tuple) and len(pair) == 2)
        end_only = zoning.end_only(request.centroids, pairs)
    try:
        network = Network(
            links,
            latency,
            demand,
            end_only=end_only,
            coordinates=points or None,
            drop_unreachable=request.drop_unreachable,
            **keywords,
        )
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return remember(network, demand_reader=reader.with_log(log.empty()))


def _check_trip_times(network: Network, path: Path) -> None:
    graph, curves, trips, _ = indexed(network)
    mean = np.average(trip_costs(graph, curves.constant), weights=trips)
    if mean > _LONGEST_LIKELY_TRIP:
        raise InputError(
            f"{path}: the mean trip would take {mean / _LONGEST_LIKELY_TRIP:,.1f} days on empty "
            "roads. Pass the unit of the lengths as length_unit, as in --length-unit foot. If "
            "speeds are in m/s, say so in the header, as in 'speed (m/s)'"
        )
