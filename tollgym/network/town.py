"""Generated towns. Any change here, or in what this calls, changes the towns and their scores."""

import math
from dataclasses import dataclass

import numpy as np

from tollgym.network.gravity import gravity_trips, rough_equilibrium
from tollgym.network.latency import BPR, Curves
from tollgym.network.network import Network, indexed
from tollgym.network.paths import Graph
from tollgym.network.saving_estimate import exponential, saving_estimates
from tollgym.network.streets import BLOCK, PortableRandom, StreetPlan, draw_plan
from tollgym.support.arrays import Floats, Integers
from tollgym.support.errors import check_count

_LEAST_LINKS, _MOST_LINKS = 30, 400
_MOST_COPIES = 7000  # links × destinations, with which the CoDAG's arcs grow
_SPEEDS = {"ring": (55, 80), "arterial": (40, 55), "side": (25, 38)}  # km/h
_CAPACITIES = {"ring": (1500, 2000), "arterial": (900, 1400), "side": (500, 900)}  # a lane's, /h
_CONNECTOR_CAPACITY = 20_000.0  # a connector stands for many small streets
_MOST_CONGESTION = 1.5
# Margins for the estimate's error. A town must save 1%, and with a twentieth of travellers choosing
# again each day, it stops settling at an overreaction of about 39.
_LEAST_SAVING, _MOST_OVERREACTION = 0.015, 24.0


@dataclass(frozen=True)
class _Road:
    time: float  # minutes
    capacity: float  # vehicles an hour
    most_lanes: int


_RoadsByEnds = dict[tuple[int, int], _Road]


def town_network(seed: int) -> Network:
    """Generate a town of 30 to 400 BPR links, the same on every machine.

    It has arterials, side streets of which some are one-way, a ring road or a river or both, and
    gravity demand toward a few centres. Demand is scaled, by an estimate with a margin, so that
    with the default keywords the town settles without tolls and has at least 1% to save.

    Args:
        seed: which town to make; an integer from 0 up.

    Returns:
        A `Network`. Times are in minutes, capacities and trips in vehicles an hour, and
        coordinates in kilometres.

    Example:
        >>> 30 <= tollgym.town_network(7).num_links <= 400
        True
    """
    seed = check_count("seed", seed, 0)
    rng = PortableRandom(seed)
    # Drawn once, so that the sizes whose drafts fail more often are no rarer.
    links = 32 * exponential(rng.between(0, 2.5))
    while (town := _draft(rng, links, f"town-{seed}")) is None:
        pass
    return town


def _draft(rng: PortableRandom, links: float, name: str) -> Network | None:
    """A town of about so many links, or None if it turns out unfit."""
    count = min(round(rng.between(4, 27) + links / 100), 25, int(links / 3.5))
    count = rng.whole(3, 5) if rng.random() < 0.12 else count
    has_connectors = rng.random() < 0.3
    count = min(count, int(links / 9)) if has_connectors else count
    plan = draw_plan(rng, round((links - 3 * count * has_connectors) / 3.25) + 1)
    block = rng.between(0.3, 0.7)  # km
    places = (plan.places * (block / BLOCK)).tolist()
    roads = _roads(rng, plan, places)
    if len(_reached(_exits(roads, len(places)), 0)) < len(places):
        return None
    _thin(rng, roads, plan)

    # The first zones are the centres, on main roads. Commuters also come in along some arterials.
    centres = rng.whole(2, 2 + count // 8)
    inner = [n for n in rng.order(len(places)) if n not in plan.gates]
    main = {n for street, kind in plan.streets.items() if kind != "side" for n in street}
    inner = [n for n in inner if n in main][:centres] + inner
    gates = [gate for gate in plan.gates if rng.random() < 0.5][: count // 2]
    centre_first = [0] if rng.random() < 0.6 else []
    zones = list(dict.fromkeys(centre_first + inner))[: count - len(gates)] + gates
    if has_connectors:
        zones = [_connect(rng, roads, places, zone, len(plan.places)) for zone in zones]
    if not _LEAST_LINKS <= len(roads) <= _MOST_LINKS:
        return None
    destinations = centres if rng.random() < 0.25 else _MOST_COPIES // len(roads)
    productions = [rng.between(0.3, 1.5) for _ in zones]
    attractions = [
        rng.between(0.5, 1.5) * (rng.between(1.5, 5) if n < centres else n < destinations)
        for n in range(len(zones))
    ]
    power = 4 if rng.random() < 0.7 else (2, 3, 5, 6)[rng.whole(0, 3)]
    congestion = 0.1 * exponential(rng.between(0, 2.6))

    def build(capacities: list[float], demand: dict[tuple[int, int], float]) -> Network:
        return Network(
            [(tail + 1, head + 1) for tail, head in roads],
            BPR([road.time for road in roads.values()], capacities, power=power),
            {(start + 1, end + 1): trips for (start, end), trips in demand.items()},
            end_only=[zone + 1 for zone in zones if has_connectors],
            coordinates={n + 1: (round(x, 3), round(y, 3)) for n, (x, y) in enumerate(places)},
            name=name,
            time_unit="minute",
        )

    narrow = build([road.capacity for road in roads.values()], {(zones[0], zones[1]): 1.0})
    graph, curves = indexed(narrow).graph, indexed(narrow).curves.copy()
    nodes = np.array([narrow.nodes.index(zone + 1) for zone in zones])
    trips = gravity_trips(graph, curves, nodes, productions, attractions, congestion=congestion)
    capacities = _widened(rng, roads, rough_equilibrium(graph, curves, nodes, trips, 0.2)[1])
    curves = curves._replace(capacity=np.array(capacities))

    if not (scale := _fit(graph, curves, nodes, trips, congestion)):
        return None
    pairs = np.argwhere(trips).tolist()
    demand = {(zones[i], zones[j]): _rounded(scale * trips[i, j]) for i, j in pairs}
    return build(capacities, demand)


def _fit(
    graph: Graph, curves: Curves, zones: Integers, trips: Floats, congestion: float
) -> float | None:
    """A multiple of `trips`, near `congestion`, at which the town settles and has a saving."""
    for _ in range(4):
        scale, flows = rough_equilibrium(graph, curves, zones, trips, congestion)
        if flows.max() > _CONNECTOR_CAPACITY:  # the zones are so close that trips skip the streets
            return None
        for found in saving_estimates(graph, curves, zones, scale * trips, flows):
            if found.overreaction > _MOST_OVERREACTION:
                congestion *= max(0.4, 0.9 * _MOST_OVERREACTION / found.overreaction)
                break
            if found.saving < _LEAST_SAVING:
                congestion *= 1.6
                if congestion > _MOST_CONGESTION or found.saving < _LEAST_SAVING / 5:
                    return None
                break
        else:
            return scale
    return None


def _rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def _roads(rng: PortableRandom, plan: StreetPlan, places: list[list[float]]) -> _RoadsByEnds:
    """Both directions of every street."""
    speeds = {kind: rng.between(*ends) for kind, ends in _SPEEDS.items()}
    roads = {}
    for (a, b), kind in plan.streets.items():
        x, y = places[a][0] - places[b][0], places[a][1] - places[b][1]
        time = 60 * math.sqrt(x * x + y * y) / speeds[kind] * rng.between(0.9, 1.2)
        capacity = _rounded(rng.between(*_CAPACITIES[kind]), 2)
        roads[a, b] = roads[b, a] = _Road(_rounded(time), capacity, 3 if kind == "side" else 4)
    return roads


def _exits(roads: _RoadsByEnds, junctions: int) -> list[set[int]]:
    exits: list[set[int]] = [set() for _ in range(junctions)]
    for tail, head in roads:
        exits[tail].add(head)
    return exits


def _reached(exits: list[set[int]], start: int, goal: int = -1) -> set[int]:
    """The junctions that a search from `start` finds before it has found `goal`."""
    found, edge = {start}, {start}
    while edge and goal not in found:
        edge = {head for tail in edge for head in exits[tail]} - found
        found |= edge
    return found


def _thin(rng: PortableRandom, roads: _RoadsByEnds, plan: StreetPlan) -> None:
    """Make some side streets one-way, wherever there is another way round."""
    exits, share = _exits(roads, len(plan.places)), rng.between(0.08, 0.4)
    for street, kind in plan.streets.items():
        if kind == "side" and rng.random() < share:
            tail, head = street if rng.random() < 0.5 else street[::-1]
            exits[tail].remove(head)
            if head in _reached(exits, tail, head):
                del roads[tail, head]
            else:
                exits[tail].add(head)


def _connect(
    rng: PortableRandom, roads: _RoadsByEnds, places: list[list[float]], at: int, junctions: int
) -> int:
    """Add a zone's node beside a street, joined to one or both of the street's ends."""
    others = [head for tail, head in roads if tail == at and head < junctions]
    other, zone = others[rng.whole(0, len(others) - 1)], len(places)
    (x, y), (u, v) = places[at], places[other]
    places.append([x + 0.4 * (u - x) - 0.2 * (v - y), y + 0.4 * (v - y) + 0.2 * (u - x)])
    for end in (at, other)[: rng.whole(1, 2)]:
        connector = _Road(_rounded(rng.between(0.2, 0.8), 2), _CONNECTOR_CAPACITY, 1)
        roads[zone, end] = roads[end, zone] = connector
    return zone


def _widened(rng: PortableRandom, roads: _RoadsByEnds, flows: Floats) -> list[float]:
    """Capacities after the busiest streets have gained lanes, which spreads the congestion."""
    growth, flow_on = rng.between(1.0, 2.5), dict(zip(roads, flows.tolist(), strict=True))
    capacities = []
    for (tail, head), road in roads.items():
        busier = max(flow_on[tail, head], flow_on.get((head, tail), 0.0))
        lanes = min(max(round(growth * busier / road.capacity), 1), road.most_lanes)
        capacities.append(lanes * road.capacity)
    return capacities
