"""`load_network`: a built-in network by name, or anyone's from files."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.formats import gmns, tables, tntp
from tollgym.formats.demand import read_demand
from tollgym.formats.folder import find_files
from tollgym.formats.roads import check_size
from tollgym.formats.text import Dialect, Text, read_text
from tollgym.network.builtin import BUILT_IN
from tollgym.network.network import Network, Node, indexed
from tollgym.network.paths import trip_costs
from tollgym.support.errors import (
    InputError,
    InputWarning,
    check_choice,
    check_number,
    first_few,
    suggest,
)
from tollgym.support.progress import progress

_LONGEST_LIKELY_TRIP = 24 * 60  # minutes, as a mean


def load_network(
    source: str | os.PathLike[str],
    *,
    demand: str | os.PathLike[str] | Mapping[Any, float] | None = None,
    distance_weight: float = 0.0,
    toll_weight: float = 0.0,
    drop_unreachable: bool = False,
    length_unit: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Network:
    """Load a built-in network, or read TNTP, GMNS or plain tables.

    Args:
        source: a built-in name, a folder, or one of the folder's files.
        demand: a file, or a mapping between nodes, in place of the network's own demand.
        distance_weight: time for each unit of the length column, added to each link's latency.
        toll_weight: the same for the toll column.
        drop_unreachable: leave out pairs that have no route, with a warning, rather than raise.
        length_unit: "foot", "meter", "kilometer" or "mile", in place of what GMNS files say.
        encoding: for files that are neither UTF-8 nor UTF-16; Windows-1252 by default.
        decimal: "." or ",", where the files' numbers leave it open.
    """
    weights = {
        "length": check_number("distance_weight", distance_weight),
        "toll": check_number("toll_weight", toll_weight),
    }
    weights = {column: weight for column, weight in weights.items() if weight}
    dialect = Dialect(encoding, decimal and check_choice("decimal", decimal, (".", ",")))
    if not (demand is None or isinstance(demand, str | os.PathLike | Mapping)):
        raise InputError(f"demand must be a path or a mapping; got {demand!r:.60}")
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"network must be a Network, a built-in name or a path; got {source!r:.60}"
        )
    if isinstance(source, str) and source in BUILT_IN:
        if os.path.isdir(source):
            message = f"{source} is the built-in network. For the folder, write ./{source}"
            warnings.warn(message, InputWarning, stacklevel=2)
        if weights or length_unit:
            raise InputError(f"{source} has no lengths or tolls, so weights and units do not apply")
        return _with_demand(BUILT_IN[source](), demand, dialect, drop_unreachable)
    path = Path(source).expanduser()
    if not os.fspath(source) or not os.path.exists(path):
        raise InputError(
            f"{str(source)!r} is neither a path nor a built-in network. {suggest(source, BUILT_IN)}"
        )
    with progress("Reading the network"):
        return _read(path, demand, weights, length_unit, dialect, drop_unreachable)


def _with_demand(
    network: Network, demand: Any, dialect: Dialect, drop_unreachable: bool
) -> Network:
    if demand is None:
        return network
    if not isinstance(demand, Mapping):
        demand = read_demand(read_text(Path(demand).expanduser(), dialect), set(network.nodes))
    return Network(
        network.links,
        network.latency,
        demand,
        coordinates=network.coordinates,
        name=network.name,
        drop_unreachable=drop_unreachable,
    )


def _read(
    path: Path,
    demand: Any,
    weights: dict[str, float],
    length_unit: str | None,
    dialect: Dialect,
    drop_unreachable: bool,
) -> Network:
    files = find_files(path, needs_demand=demand is None)
    text = read_text(files.links, dialect)
    check_size(text)
    node_text = read_text(files.nodes, dialect) if files.nodes else None
    gmns_nodes = None
    if tntp.is_tntp(text) or files.links.suffix.lower() == ".tntp":
        roads = tntp.read_links(text, weights)
        points = _optional_coordinates(node_text)
    elif table := gmns.link_table(text):
        if node_text is None:
            raise InputError(f"{files.links} is a GMNS file, and needs one node.csv beside it")
        gmns_nodes = gmns.read_nodes(node_text)
        config = read_text(files.config, dialect) if files.config else None
        minutes = gmns.minutes_per_unit(config, length_unit)
        roads, points = gmns.read_links(table, gmns_nodes, minutes, weights), gmns_nodes.coordinates
    else:
        roads = tables.read_links(text, weights)
        points = _optional_coordinates(node_text)
    if length_unit and not gmns_nodes:
        raise InputError(f"length_unit is for GMNS, and {files.links} gives its times directly")

    nodes = dict.fromkeys(node for link in roads.links for node in link)
    if points and (unplaced := [repr(node) for node in nodes if node not in points]):
        message = f"{files.nodes} has no place for node {first_few(unplaced)}, so none is used"
        warnings.warn(message, InputWarning, stacklevel=3)
        points = None
    where = files.links
    if not isinstance(demand, Mapping):
        where = files.demand or Path(demand).expanduser()
        demand_text = read_text(where, dialect)
        demand = read_demand(demand_text, set(nodes))
        if gmns_nodes:
            demand = gmns.zones_to_nodes(demand, gmns_nodes, demand_text)
    try:
        network = Network(
            roads.links,
            roads.latency,
            demand,
            end_only=roads.end_only,
            coordinates=points or None,
            name=files.links.resolve().parent.name or "network",
            drop_unreachable=drop_unreachable,
        )
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    if gmns_nodes:
        _check_units(network, files.links)
    return network


def _optional_coordinates(text: Text | None) -> dict[Node, tuple[float, float]] | None:
    """Only pictures need them, so a bad file does not stop the network from loading."""
    if text is None:
        return None
    try:
        return (tntp if ".tntp" in text.path.name.lower() else tables).read_coordinates(text)
    except InputError as error:
        warnings.warn(f"{error}. Going on without coordinates", InputWarning, stacklevel=4)
        return None


def _check_units(network: Network, path: Path) -> None:
    times = trip_costs(indexed(network).graph, indexed(network).curves.constant)
    if (mean := np.average(times, weights=indexed(network).trips)) > _LONGEST_LIKELY_TRIP:
        warnings.warn(
            f"{path}: the mean trip takes {mean / _LONGEST_LIKELY_TRIP:,.1f} days on empty roads. "
            "If lengths are in feet or meters, pass length_unit (--length-unit foot)",
            InputWarning,
            stacklevel=4,
        )
