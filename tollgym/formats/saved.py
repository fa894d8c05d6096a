"""A network as tollgym saves it: plain tables, and a small file of what tables cannot hold."""

import os
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.formats.tables.containers import on_disk
from tollgym.formats.tables.delimited import expect_table
from tollgym.formats.tables.fields import as_node
from tollgym.formats.tables.read_log import ReadLog
from tollgym.formats.tables.text import read_text
from tollgym.network.geography import Geography
from tollgym.network.latency import BPR, Affine
from tollgym.network.network import (
    LinkIndex,
    Network,
    coordinate_system,
    indexed,
    link_shape,
    provenance,
    remember,
    time_name,
    with_geography,
)
from tollgym.network.periods import DayNetwork, count_periods, distinct_pairs, periods_of, roads_of
from tollgym.network.trips import TripTable, number_ends
from tollgym.support.errors import InputError
from tollgym.support.files import read_record, stamp, to_json, write_csv, write_file

MANIFEST, VERSION = "tollgym-network.json", 1
_LATENCIES: dict[str, Any] = {"BPR": BPR, "Affine": Affine}
_NAMES = ("period", "link_id", "from", "to", "geometry", "node", "origin", "destination")
_FACTS = ("name", "time_unit", "length_unit", "generalised", "latency", "periods", "banned_turns")


def check_folder(folder: str | os.PathLike[str]) -> None:
    """Refuse a folder whose files are not those of a network that tollgym has saved."""
    path = Path(folder)
    if path.exists() and not (path / MANIFEST).exists() and (path.is_file() or any(path.iterdir())):
        raise InputError(f"{path} holds other files, which would be lost. Name a new folder")


def save_network(network: Network, folder: str | os.PathLike[str]) -> None:
    """Write links.csv, demand.csv and nodes.csv. With periods, a road has a row for each."""
    check_folder(folder)
    path, roads, periods, source = (
        Path(folder),
        roads_of(network),
        periods_of(network),
        provenance(network),
    )
    facts = {
        "name": network.name,
        "time_unit": network.time_unit,
        "length_unit": network.length_unit,
        "generalised": time_name(network) != "travel time",
        "latency": type(network.latency).__name__,
        "periods": periods and dict(zip(periods.names, periods.hours.tolist(), strict=True)),
        "period_beta": periods and periods.period_beta,
        "banned_turns": [list(map(int, turn)) for turn in roads.banned_turns],
        "crs": coordinate_system(roads),
        "hours": source.hours,
        "ignored": source.ignored,
        "notes": source.notes,
    }
    write_file(path / MANIFEST, to_json(stamp("network", VERSION) | facts))

    def write(name: str, columns: Mapping[str, Any]) -> None:
        given = {
            key: np.asarray(cells, object) for key, cells in columns.items() if cells is not None
        }
        write_csv(path / name, list(given), zip(*given.values(), strict=True))

    count, names = count_periods(network), np.array(network.periods, object)
    tails, heads = zip(*roads.links * count, strict=True)
    shapes = [_as_text(link_shape(roads, road)) for road in range(roads.num_links)]
    figures = {
        n: np.broadcast_to(row, network.num_links) for n, row in vars(network.latency).items()
    }
    is_money = source.money_tolls is not None
    write(
        "links.csv",
        {"period": names.repeat(roads.num_links) if periods else None, "link_id": network.link_ids}
        | {"from": tails, "to": heads, **figures, "length": network.lengths}
        | {"money_toll": source.money_tolls, "toll": None if is_money else network.tolls}
        | {"geometry": shapes * count if any(shapes) else None},
    )
    pairs, pair_of = distinct_pairs(network)
    origins, destinations = zip(*(pairs[place] for place in pair_of), strict=True)
    write(
        "demand.csv",
        {"period": names[periods.period_of] if periods else None, "origin": origins}
        | {"destination": destinations, "demand": indexed(network).trips},
    )
    x, y = zip(*roads.coordinates.values(), strict=True) if roads.coordinates else (None, None)
    centroids = [int(node in roads.end_only) for node in roads.nodes]
    write("nodes.csv", {"node": roads.nodes, "x": x, "y": y, "is_centroid": centroids})


def _as_text(points: Any) -> str:
    if points is None:
        return ""
    return f"LINESTRING ({', '.join(f'{x!r} {y!r}' for x, y in points.tolist())})"


def read_saved(folder: Path, log: ReadLog) -> Network:
    """The network that `save_network` wrote."""
    facts = read_record(folder / MANIFEST, "network", VERSION, _FACTS)
    log.facts["format"] = "saved by tollgym"
    kind, periods = _LATENCIES.get(facts["latency"], BPR), facts["periods"] or {"": 1.0}
    figures, by_period = [entry.name for entry in fields(kind)], ["period"] * ("" not in periods)
    optional = "link_id", "length", "toll", "money_toll", "geometry"
    links = _columns(folder / "links.csv", log, ["from", "to", *figures, *by_period], *optional)
    demand = _columns(folder / "demand.csv", log, ["origin", "destination", "demand", *by_period])
    nodes = _columns(folder / "nodes.csv", log, ["node", "is_centroid"], "x", "y")
    log.check()
    size = len(links["from"]) // len(periods)
    first = {name: cells[:size] for name, cells in links.items()}
    expected = {end: first[end] * len(periods) for end in ("from", "to")}
    expected["period"] = [as_node(name) for name in periods for _ in range(size)]
    if any(links.get(name, cells) != cells for name, cells in expected.items()):
        raise InputError(f"{folder / 'links.csv'} must list the same links, period after period")
    trips: dict[Any, dict[Any, float]] = {as_node(name): {} for name in periods}
    rows = (
        demand.get("period", [""] * len(demand["origin"])),
        demand["origin"],
        demand["destination"],
    )
    for period, origin, destination, count in zip(*rows, demand["demand"], strict=True):
        if period not in trips or (origin, destination) in trips[period]:
            raise InputError(
                f"{folder / 'demand.csv'} repeats {origin} to {destination}, or has no such period"
            )
        if count:
            trips[period][origin, destination] = count
    roads = Network(
        zip(first["from"], first["to"], strict=True),
        kind(*(first[name] for name in figures)),
        {pair: count for table in trips.values() for pair, count in table.items()},
        end_only=[
            node for node, is_end in zip(nodes["node"], nodes["is_centroid"], strict=True) if is_end
        ],
        coordinates=dict(zip(nodes["node"], zip(nodes["x"], nodes["y"], strict=True), strict=True))
        if "x" in nodes
        else None,
        link_ids=first.get("link_id"),
        tolls=first.get("toll"),
        lengths=first.get("length"),
        banned_turns=[
            (LinkIndex(before), LinkIndex(after)) for before, after in facts["banned_turns"]
        ],
        **{name: facts[name] for name in ("name", "time_unit", "length_unit", "generalised")},
    )
    network = with_geography(
        roads, Geography(first.get("geometry", ()), [False] * size, facts.get("crs"))
    )
    if facts["periods"]:
        tables = (
            TripTable(*number_ends(table), np.array(list(table.values())))
            for table in trips.values()
        )
        latency, tolls = kind(*(links[name] for name in figures)), links.get("toll")
        hours = np.array(list(periods.values()))
        network = DayNetwork(
            roads,
            dict(zip(periods, tables, strict=True)),
            hours,
            facts.get("period_beta"),
            latency,
            tolls,
        )
    log.notes += facts.get("notes", [])
    log.ignored.update(facts.get("ignored", []))
    money = np.array(links["money_toll"]) if "money_toll" in links else None
    return remember(network, hours=facts.get("hours", 1.0), money_tolls=money)


def _columns(path: Path, log: ReadLog, needed: list[str], *optional: str) -> dict[str, Any]:
    text, spellings = read_text(on_disk(path), log), {name: [name] for name in (*needed, *optional)}
    table = expect_table(text, spellings, needed, f"a saved network's {path.stem}")
    table.log_columns(".")
    numbers, columns = table.number_reader(*table.columns.keys() - set(_NAMES)), dict[str, Any]()
    for name in table.columns:
        cells = table.fields(name)
        if name in _NAMES:  # the writer guards text that a spreadsheet would run
            columns[name] = [as_node(cell.removeprefix("'")) for _, cell in cells]
        else:
            low = -np.inf if name in "xy" else 0.0
            columns[name] = [numbers.read(line, name, cell, low) for line, cell in cells]
    return columns
