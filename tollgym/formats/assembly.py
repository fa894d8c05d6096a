"""Putting a network together from its files. Every format takes this one way."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.formats import graphml, parameters, tntp
from tollgym.formats.containers import File
from tollgym.formats.delimited import Table, expect_table
from tollgym.formats.demand_reader import DemandReader
from tollgym.formats.folder import Files, find_files
from tollgym.formats.links import Roads, check_size, read_links
from tollgym.formats.nodes import Nodes, read_nodes
from tollgym.formats.parameters import LinkOptions
from tollgym.formats.read_log import ReadLog
from tollgym.formats.settings_day import day_of, listed_demands, period_hours, stated_periods
from tollgym.formats.shapes import with_shapes
from tollgym.formats.spellings import LINKS
from tollgym.formats.synthetic import gravity_demand
from tollgym.formats.text import Dialect, read_text
from tollgym.formats.units import stated_time_unit
from tollgym.formats.uses import Uses
from tollgym.formats.zones import Zoning
from tollgym.network.network import Network, indexed, with_demand_reader, with_geography
from tollgym.network.paths import trip_costs
from tollgym.network.periods import over_hours
from tollgym.network.trips import Pair
from tollgym.support.errors import InputError, first_few

_LONGEST_LIKELY_TRIP = 24 * 60  # minutes, as a mean


@dataclass(frozen=True)
class LoadRequest:
    """The checked keywords of `load_network`."""

    options: LinkOptions
    dialect: Dialect
    demand: Any
    congestion: float | None  # None unless the demand is to be made
    centroids: str
    drop_unreachable: bool
    time_unit: str | None
    reads_periods: bool = False  # those of the settings beside the links
    period_beta: float | None = None


def on_built_in(network: Network, request: LoadRequest) -> Network:
    """A built-in network, with any other demand and centroids."""
    request.dialect.log.facts["format"] = "built in"
    if request.demand is None and request.centroids == "auto" and not request.time_unit:
        return network
    if request.demand is None:
        request = replace(request, demand=network.demand)
    keywords = {"time_unit": request.time_unit}
    roads = Roads(list(network.links), network.latency, False, 0, keywords)  # type: ignore[arg-type]
    nodes = Nodes(coordinates=dict(network.coordinates or {}))
    zoning = Zoning(roads.links, nodes, request.dialect.log, False, False)
    reader = DemandReader(zoning, request.dialect, request.drop_unreachable)
    return _with_demand(roads, reader, None, request, network.name, Path(network.name))


def read_files(path: Path, request: LoadRequest) -> Network:
    """The network in a folder or an archive, or around one file."""
    dialect, options, log = request.dialect, request.options, request.dialect.log
    periods = stated_periods(path, dialect, request.demand) if request.reads_periods else []
    is_listed = any(period.demand_files for period in periods)
    files = find_files(path, needs_demand=request.demand is None and not is_listed)
    table, nodes, kind = _read_table(files, request)
    uses = Uses((read_text(file, dialect) for file in files.uses), "is_centroid" in nodes.header)
    if kind == parameters.GMNS and table.header.keys() & {"osm_way_id", "free_speed_raw"}:
        kind = parameters.OSM2GMNS
    elif kind == parameters.GMNS and uses.is_aequilibrae and "directed" in table.columns:
        kind = parameters.AEQUILIBRAE
    log.facts["format"] = kind
    has_use = kind != parameters.TNTP and ("length" in table.columns or "node_id" in nodes.header)
    config = read_text(files.config, dialect) if files.config and has_use else None
    options = replace(
        options,
        hours=periods[0].hours
        if periods
        else period_hours(files, dialect, request.demand, bool(request.congestion)),
    )
    table = with_shapes(table, files.geometry, dialect)
    roads = read_links(table, nodes, uses, config, options, kind)
    roads.keywords["time_unit"] = _time_unit(table, roads, kind, request.time_unit)
    if options.length_unit and not roads.has_speeds and not kind.startswith(parameters.GMNS):
        raise InputError(f"length_unit has no use: {files.links.path} gives its times directly")
    for files_of_kind, advice in (
        (files.unread, "has no turns, segments, signals, vehicle types or times of day"),
        (files.other_demand, "takes one table of trips, which demand (--demand) chooses"),
    ):
        if names := first_few((file.path.name for file in files_of_kind), 12):
            log.doubts.append(f"{path}: tollgym {advice}, and does not read {names}")
    is_map = kind in (parameters.OSM2GMNS, parameters.OSMNX)
    zoning = Zoning(roads.links, nodes, log, kind.startswith(parameters.GMNS), is_map)
    reader, demands = DemandReader(zoning, dialect, request.drop_unreachable, options.hours), {}
    if periods:  # a capacity that is given for a whole period is that of the first
        hourly = over_hours(roads.latency, len(roads.links), np.array([1 / options.hours]))
        roads, reader = replace(roads, latency=hourly), replace(reader, hours=1.0)
    if is_listed:
        demands = listed_demands(periods, files, reader)
        request = replace(request, demand=sum(demands.values(), Counter[Pair]()))
    network = _with_demand(roads, reader, files.demand, request, files.name, files.links.path)
    if network.time_unit == "minute" and (zoning.is_gmns or roads.has_speeds):
        _check_trip_times(network, files.links.path, log.doubts)
    return day_of(network, periods, demands, request.period_beta) if periods else network


def _time_unit(table: Table, roads: Roads, kind: str, given: str | None) -> str | None:
    """Times from speeds are minutes. Else the user's word counts, the header, or the format."""
    text, columns = table.text, ("VDF_fftt1", "free_flow_time", "travel_time", "constant")
    headers = text.lines[:30] if kind == parameters.TNTP else [table.label(n) for n in columns]
    stated = next(filter(None, map(stated_time_unit, headers)), None)
    if roads.has_speeds or kind == parameters.OSMNX:
        if given not in (None, "minute"):
            raise InputError(f"time_unit is {given!r}, but the times of {text.path} are minutes")
        if stated not in (None, "minute"):
            doubt = f"times from speeds are minutes, and any in {stated}s are not converted"
            text.warn(table.header_line, doubt)
        return "minute"
    if given and stated not in (None, given):
        text.warn(table.header_line, f"the header says {stated}s, and time_unit overrules it")
    if unit := given or stated or ("minute" if kind.startswith(parameters.GMNS) else None):
        text.log.facts["units"] += f", in {unit}s"
    return unit


def _read_table(files: Files, request: LoadRequest) -> tuple[Table, Nodes, str]:
    """The links, what is known of the nodes, and the format."""
    text = read_text(files.links, request.dialect)
    if graphml.is_graphml(text):
        return *graphml.read_graphml(text), parameters.OSMNX
    check_size(text)
    if tntp.is_tntp(text) or files.links.name.suffix.lower() == ".tntp":
        table, zones, centroids = tntp.read_links(text, request.options.weights)
        points = _optional_nodes(files.nodes, request.dialect).coordinates
        nodes = Nodes(
            text.path.name, set(), points, {z: [z] for z in zones}, centroids, is_final=True
        )
        return table, nodes, parameters.TNTP
    table = expect_table(text, LINKS, ["from", "to"], "a table of links")
    has_gmns_names = "to_node_id" in table.header and (
        "from_node_id" in table.header or table.label("from").lower() == "from_node_"  # cut short
    )
    has_own_times = bool(table.columns.keys() & {"free_flow_time", "slope"})
    if has_gmns_names and not has_own_times:
        if files.nodes is None:
            raise InputError(f"{files.links.path} is a GMNS file, and needs one node.csv beside it")
        return table, read_nodes(read_text(files.nodes, request.dialect)), parameters.GMNS
    nodes = _optional_nodes(files.nodes, request.dialect)
    is_gmns = has_gmns_names and "node_id" in nodes.header
    return table, nodes, parameters.GMNS if is_gmns else parameters.PLAIN


def _optional_nodes(file: File | None, dialect: Dialect) -> Nodes:
    """Where only pictures need them, a bad file does not stop the network from loading."""
    if file is None:
        return Nodes()
    text = read_text(file, dialect)
    try:
        if ".tntp" in file.name.name.lower():
            return Nodes(file.path.name, coordinates=tntp.read_coordinates(text))
        return read_nodes(text)
    except InputError as error:
        if any(
            word in " ".join(text.lines[:3]).lower()
            for word in ("centroid", "zone_id", "node_type")
        ):
            raise
        dialect.log.doubts.append(f"{error}. Going on without coordinates")
        return Nodes()


def _with_demand(
    roads: Roads,
    reader: DemandReader,
    own: File | None,
    request: LoadRequest,
    name: str,
    where: Path,
) -> Network:
    zoning = reader.zoning
    log, demand, points = zoning.log, request.demand, zoning.nodes.coordinates
    linked, zones = dict.fromkeys(node for link in roads.links for node in link), zoning.members()
    if points and (unplaced := [repr(node) for node in linked if node not in points]):
        missing = f"{where}: there is no place for node {first_few(unplaced)}, so none is used"
        log.doubts.append(missing)
        points = {}
    if request.congestion:
        places = [own[0] for own in zones.values()]
        end_only = zoning.end_only(
            request.centroids, [(a, b) for a in places[:99] for b in places[:99]]
        )
        demand = gravity_demand(roads.links, roads.latency, end_only, places, request.congestion)
        name = f"{name} (synthetic demand)"
        log.facts["demand"] = f"synthetic: gravity, at a congestion of {request.congestion:g}"
    else:
        if not isinstance(demand, Mapping):
            demand, where = reader.read(own or demand)
        pairs = (pair for pair in demand if isinstance(pair, tuple) and len(pair) == 2)
        end_only = zoning.end_only(request.centroids, pairs)
    try:
        network = Network(
            roads.links,
            roads.latency,
            demand,
            end_only=end_only,
            coordinates=points or None,
            name=name,
            drop_unreachable=request.drop_unreachable,
            **roads.keywords,
        )
    except InputError as error:
        closed = f". {roads.left_out:,} links are closed to cars, and were left out"
        raise InputError(f"{where}: {error}{closed * bool(roads.left_out)}") from None
    return with_demand_reader(with_geography(network, roads.geography), reader.with_log(ReadLog()))


def _check_trip_times(network: Network, path: Path, doubts: list[str]) -> None:
    graph, curves, trips, _ = indexed(network)
    mean = np.average(trip_costs(graph, curves.constant), weights=trips)
    if mean > _LONGEST_LIKELY_TRIP:
        doubts[:] = [doubt for doubt in doubts if "implausible" not in doubt]
        doubts.append(
            f"{path}: the mean trip takes {mean / _LONGEST_LIKELY_TRIP:,.1f} days on empty roads. "
            "If lengths are in feet or meters, pass length_unit (--length-unit foot). If speeds "
            "are in m/s, say so in the header, as in 'speed (m/s)'"
        )
