"""A scenario's roads and vehicles. Everything here is in seconds and metres."""

import hashlib
import re
from collections import Counter
from dataclasses import dataclass
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from tollgym.network.geography import Geography
from tollgym.network.latency import BPR
from tollgym.network.network import LinkIndex, Network, remember, with_geography
from tollgym.simulators.sumo.files import Files, read_files
from tollgym.support.arrays import Integers
from tollgym.support.errors import InputError, require

_CAR, _CAR_CLASSES = "passenger", ("passenger", "ignoring")
_LANE_FLOW = 900.0  # cars an hour: the first guess for a city street, with its junctions
_MOST_EDGES, _MOST_VEHICLES = 10_000, 200_000
_ROUTE = "@route@"
_TIED = ("via", "departEdge", "arrivalEdge")  # attributes that tie a vehicle to its route

Route = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Scenario:
    """Cars choose their routes and pay. All other vehicles keep theirs."""

    key: str  # changes with anything that changes a day
    options: dict[str, str]
    additional: str
    roads: Network  # with textbook curves, and the cars' trips from junction to junction
    turns: Integers  # (2, turns) the link in and the link out of each that cars may make
    lines: list[str]  # the XML of the types and the vehicles. A car's lacks its route
    cars: list[tuple[int, str, str]]  # each one's place in `lines`, and the XML round its route
    car_ids: list[str]
    car_types: list[str]
    routes: list[Route]  # the cars' own
    vehicles: int
    last_departure: float


def read_scenario(path: Path) -> Scenario:
    """Links are the edges that cars may use, and turns follow the connections."""
    sumolib = require("sumolib", "sumo")
    files = read_files(path.absolute())
    net_file = Path(files.options["net-file"])
    net = sumolib.net.readNet(str(net_file), withFoes=False)
    edges = [edge for edge in net.getEdges(withInternal=False) if edge.allows(_CAR)]
    vehicles = [part for part in files.demand if part.tag == "vehicle"]
    if len(edges) > _MOST_EDGES or len(vehicles) > _MOST_VEHICLES:
        raise InputError(
            f"{path} has {len(edges):,} edges and {len(vehicles):,} vehicles. Every day is played "
            f"in full, so the limits are {_MOST_EDGES:,} and {_MOST_VEHICLES:,}. Cut out a "
            "district, or set an earlier end"
        )
    index = {edge.getID(): link for link, edge in enumerate(edges)}
    turns = {
        (link, index[after.getID()])
        for link, edge in enumerate(edges)
        for after in edge.getAllowedOutgoing(_CAR)
        if after.getID() in index
    }
    types = [kind for part in files.demand for kind in part.iter("vType")]
    car_types = {kind.attrib["id"] for kind in types if kind.get("vClass", _CAR) in _CAR_CLASSES}
    car_types |= {"DEFAULT_VEHTYPE"} - {kind.get("id") for kind in types}
    lines, cars, ids, routes = [], [], [], []
    for place, part in enumerate(files.demand):
        _drop_devices(part)
        route = _car_route(part, car_types, index, turns)
        if route and edges[route[0]].getFromNode() is not edges[route[-1]].getToNode():
            part.findall("route")[0].attrib = {"edges": _ROUTE}
            before, _, after = ElementTree.tostring(part, "unicode").rpartition(_ROUTE)
            cars.append((place, before, after))
            ids.append(part.attrib["id"])
            routes.append(route)
        lines.append(ElementTree.tostring(part, "unicode"))
    if not cars:
        raise InputError(
            f"{path} has {len(vehicles):,} vehicles between its begin and its end, and no "
            "passenger car without stops among them, so nobody could answer a toll"
        )
    name = path.name.rpartition(".")[0]
    roads = _roads(name, net, edges, turns, routes, files)
    options = {option: value for option, value in files.options.items() if option != "net-file"}
    facts = repr((version("eclipse-sumo"), options, files.additional, lines, routes)).encode()
    return Scenario(
        hashlib.sha256(facts + net_file.read_bytes()).hexdigest(),
        files.options,
        files.additional,
        remember(roads, hours=files.hours, notes=tuple(files.notes)),
        np.array(sorted(turns), np.int64).reshape(-1, 2).T,
        lines,
        cars,
        ids,
        sorted(car_types),
        routes,
        len(vehicles),
        max(float(vehicle.attrib["depart"].replace("begin", "0")) for vehicle in vehicles),
    )


def _drop_devices(part: Element) -> None:
    """Devices would write files, or change routes without a thought for the tolls."""
    for element in part.iter():
        for param in element.findall("param"):
            if re.match(
                r"has\.(rerouting|ssm|toc)\.device|device\.(ssm|toc)\.", param.get("key", "")
            ):
                element.remove(param)


def _car_route(
    part: Element, car_types: set[str], index: dict[str, int], turns: set[tuple[int, int]]
) -> Route | None:
    """The route of a car that is free to choose, and keeps to the roads that all cars may use."""
    if part.tag != "vehicle" or part.get("type", "DEFAULT_VEHTYPE") not in car_types:
        return None
    if (route := part.find("route")) is None or part.find(".//stop") is not None:
        return None
    if route.get("repeat") or any(map(part.get, _TIED)):
        return None
    links = tuple(index.get(edge, -1) for edge in route.attrib["edges"].split())
    return links if min(links) >= 0 and turns.issuperset(pairwise(links)) else None


def _roads(
    name: str, net: Any, edges: list[Any], turns: set[Any], routes: list[Route], files: Files
) -> Network:
    links = [(edge.getFromNode().getID(), edge.getToNode().getID()) for edge in edges]
    leaving: dict[str, list[int]] = {}
    for link, (tail, _) in enumerate(links):
        leaving.setdefault(tail, []).append(link)
    lanes = np.array([sum(lane.allows(_CAR) for lane in edge.getLanes()) for edge in edges])
    lengths, speeds = np.array([(edge.getLength(), edge.getSpeed()) for edge in edges]).T
    offset = np.array(net.getLocationOffset())  # without it, places are in the stated projection
    network = Network(
        links,
        BPR(lengths / speeds, _LANE_FLOW * lanes * files.hours),
        Counter((links[route[0]][0], links[route[-1]][1]) for route in routes),
        coordinates={
            node: tuple(net.getNode(node).getCoord() - offset) for link in links for node in link
        },
        name=name,
        link_ids=[edge.getID() for edge in edges],
        time_unit="second",
        banned_turns=[
            (LinkIndex(link), LinkIndex(after))
            for link, (_, head) in enumerate(links)
            for after in leaving.get(head, ())
            if (link, after) not in turns
        ],
        lengths=lengths,
        length_unit="meter",
    )
    points = ((edge.getShape(includeJunctions=True) - offset).tolist() for edge in edges)
    shapes = [f"LINESTRING ({', '.join(f'{x} {y}' for x, y in line)})" for line in points]
    projection = net._location.get("projParameter", "!")
    system = projection if projection.startswith("+") else None
    return with_geography(network, Geography(shapes, [False] * len(links), system))
