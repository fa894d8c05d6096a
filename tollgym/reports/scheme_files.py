"""A scheme's links as CSV and GeoJSON, which join to the network's own files."""

import os
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from tollgym.design.money import IN_AN_HOUR
from tollgym.design.outcome import Outcome
from tollgym.formats.schemes.areas import LONGITUDE_LATITUDE, reprojection
from tollgym.network.latency import BPR
from tollgym.network.network import Network, coordinate_system, link_shape
from tollgym.network.periods import roads_of
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputWarning
from tollgym.support.files import stamp, to_json, write_csv, write_file

VERSION = 1
_KM_A_DEGREE, _TOP_SPEED = 111, 300  # the speed is in km/h


def load_columns(scheme: Outcome) -> dict[str, Floats]:
    """Each link's volume over capacity, before and after. Only BPR's latencies have a capacity."""
    if not isinstance(latency := scheme.network.latency, BPR):
        return {}
    return {
        "untolled_volume_over_capacity": scheme.untolled.flows / latency.capacity,
        "volume_over_capacity": scheme.assignment.flows / latency.capacity,
    }


def _columns(scheme: Outcome) -> dict[str, list[Any]]:
    """A value for each link, by column. Ends and ids are those of the network's files."""
    network, before, after = scheme.network, scheme.untolled.flows, scheme.assignment.flows
    roads, links = roads_of(network), network.num_links
    tails, heads = zip(*roads.links * (links // roads.num_links), strict=True)
    columns: dict[str, Any] = {"link": range(links), "from": tails, "to": heads}
    columns |= {"toll": scheme.tolls, "untolled_flow": before, "flow": after}
    if network.link_ids is not None:
        columns["link_id"] = network.link_ids
    if network.periods:
        columns["period"] = [name for name in network.periods for _ in roads.links]
    columns |= {
        "flow_change": after - before,
        "untolled_time": network.latency(before),
        "time": network.latency(after),
        "tolled": (scheme.tolls > 0).astype(int),
        "toll_unit": [scheme.toll_unit] * links,
        "time_unit": [network.time_unit] * links,
        **load_columns(scheme),
    }
    if network.lengths is not None:
        columns |= {"length": network.lengths, "length_unit": [network.length_unit] * links}
    return {
        name: own.tolist() if isinstance(own, np.ndarray) else list(own)
        for name, own in columns.items()
    }


def write_links(scheme: Outcome, path: str | os.PathLike[str], links: Iterable[int]) -> None:
    """Write a row for each of these links."""
    columns = _columns(scheme)
    write_csv(path, list(columns), ([own[link] for own in columns.values()] for link in links))


def write_geojson(scheme: Outcome, path: str | os.PathLike[str]) -> None:
    """Write a feature for each link, and warn unless a GIS can place it."""
    columns, roads = _columns(scheme), roads_of(scheme.network)
    for name in columns.keys() & {"from", "to", "link_id"}:  # a GIS gives a field one type
        is_text = any(isinstance(own, str) and own for own in columns[name])
        columns[name] = [
            None if own == "" else str(own) if is_text else own for own in columns[name]
        ]
    lines = [_line(roads, link) for link in range(roads.num_links)]
    doubt, system = _doubt(roads, lines), coordinate_system(roads)
    if system:
        move = reprojection(system, LONGITUDE_LATITUDE)
        lines = [None if line is None else move(line) for line in lines]
    shapes = [
        None if own is None else {"type": "LineString", "coordinates": own.tolist()}
        for own in lines
    ]
    features = [
        {
            "type": "Feature",
            "properties": {name: own[link] for name, own in columns.items()},
            "geometry": shapes[link % len(shapes)],
        }
        for link in range(scheme.network.num_links)
    ]
    record = {"type": "FeatureCollection"} | stamp("links", VERSION)
    if doubt:
        record["note"] = doubt
    write_file(path, to_json(record | {"features": features}, indent=None))
    if doubt:
        warnings.warn(f"{path}: {doubt}", InputWarning, stacklevel=3)


def _line(roads: Network, link: int) -> Floats | None:
    shape, places = link_shape(roads, link), roads.coordinates
    if shape is None and places is not None:
        return np.array([places[node] for node in roads.links[link]])
    return shape


def _doubt(roads: Network, lines: list[Floats | None]) -> str | None:
    placed = [own for own in lines if own is not None]
    if len(placed) < len(lines):
        return (
            f"{len(lines) - len(placed):,} links have no geometry, since {roads.name} has no "
            "coordinates. Join them to your own layer, or add a file of nodes with node_id,x,y"
        )
    if coordinate_system(roads):
        return None
    if not (abs(points := np.concatenate(placed)) <= [180, 90]).all():
        return (
            "the coordinates are not longitude and latitude. State their system in a file "
            "config.csv with the column crs, or set it in your GIS"
        )
    if (points == points.round(2)).all():
        return "the coordinates are round numbers, and probably not longitude and latitude"
    if roads.time_unit:
        steps = np.array([own[-1] - own[0] for own in placed])
        steps[:, 0] *= np.cos(np.radians(points[:, 1].mean()))
        hours = roads.latency(np.zeros(roads.num_links)) / IN_AN_HOUR[roads.time_unit]
        if np.mean(_KM_A_DEGREE * np.hypot(*steps.T) > _TOP_SPEED * hours) > 0.75:
            return (
                "the coordinates are probably not longitude and latitude, since most links would "
                f"then be driven at over {_TOP_SPEED} km/h"
            )
    return None
