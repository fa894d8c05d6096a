"""A network as a scenario for UXsim: roads with queues, platoons of vehicles, and their routes.

Everything here is in seconds, metres and vehicles, and nothing here imports UXsim.
"""

from dataclasses import dataclass

import numpy as np

from tollgym.network.network import Network, indexed, link_label, provenance
from tollgym.network.paths import Graph, shortest_to, trip_costs
from tollgym.network.periods import periods_of
from tollgym.support.arrays import Floats, Integers
from tollgym.support.errors import InputError

PLATOON = 5  # vehicles that move as one
TIME_STEP = 5.0  # UXsim's is the platoon times a reaction time of one second
SPEED, JAM_DENSITY = 20.0, 0.2  # UXsim's defaults, at which a lane carries _LANE_FLOW
_HOUR, _OVERTIME = 3600.0, 3 * 3600.0  # trips may last so long beyond the last one's start
_LANE_FLOW = 0.8
_PLATOONS_PER_LINK = 48  # on Sioux Falls, a twentieth of the trips
_MAX_LINKS = 500
# A link lets out the flow at which its delay is this share of its free-flow time. On the usual
# BPR curve that is 1.4 times the capacity.
_DELAY_AT_DISCHARGE = 0.15 * 1.4**4
_ROUTES_PER_PAIR, _ROUTE_DRAWS = 10, 60
_SECONDS = {"second": 1.0, "minute": 60.0, "hour": 3600.0, None: 60.0}


@dataclass(frozen=True, eq=False)
class Scenario:
    """UXsim's roads are the network's links, a short exit for each destination, and the entries.

    UXsim does not hold a vehicle to the capacity of the road on which its trip ends. So trips end
    on the exits, and every link's capacity binds all who use it. Nor do its travellers count the
    wait to enter the network. So they wait on an entry, of which each first link has its own.
    """

    seconds: float  # in the network's unit of time
    vehicles_per_trip: float
    nodes: int
    tails: Integers  # (roads,)
    heads: Integers  # (roads,)
    free_flow_times: Floats  # (roads,)
    discharges: Floats  # (roads,) the most that can leave in a second
    pairs: Integers  # (pairs, 2) an origin, and the end of an exit
    platoons: Floats  # (pairs,) not yet whole numbers
    spans: Floats  # (pairs,) within which their trips start
    routes: dict[tuple[int, int], list[list[int]]]  # the roads of each route of each pair
    entered_links: Integers  # (entries,)

    @property
    def day(self) -> float:
        """When a day ends at the latest."""
        return float(self.spans.max()) + _OVERTIME

    @property
    def first_entry(self) -> int:
        """Its number among the roads."""
        return len(self.tails) - len(self.entered_links)

    @property
    def jam_densities(self) -> Floats:
        """Of a lane of each road, (roads,). An entry has room for everyone."""
        room = 2 * PLATOON * self.platoons.sum() / (SPEED * TIME_STEP)
        return np.where(np.arange(len(self.tails)) < self.first_entry, JAM_DENSITY, room)

    @property
    def lanes(self) -> Integers:
        """Enough to carry what each road lets out, (roads,)."""
        return np.ceil(self.discharges / _LANE_FLOW).astype(np.int64)

    def departures(self, rng: np.random.Generator) -> list[tuple[int, int, float]]:
        """Each platoon's origin, end and time. A pair's are evenly spaced, from a random start."""
        rounded = np.floor(np.cumsum(np.r_[rng.random(), self.platoons])).astype(np.int64)
        return [
            (origin, end, (place + start) / count * span // TIME_STEP * TIME_STEP)
            for (origin, end), count, start, span in zip(
                self.pairs.tolist(),
                np.diff(rounded).tolist(),
                rng.random(len(self.pairs)).tolist(),
                self.spans.tolist(),
                strict=True,
            )
            for place in range(count)
        ]


def hours_of(network: Network) -> list[float]:
    """The length of each period, or of the only one."""
    periods = periods_of(network)
    return periods.hours.tolist() if periods else [provenance(network).hours]


def make_scenario(network: Network) -> Scenario:
    """The scenario of a network that `check_fits` has passed."""
    graph, curves, trips, _ = indexed(network)
    seconds, count = _SECONDS[network.time_unit], len(network.nodes)
    platoons = _PLATOONS_PER_LINK * network.num_links
    vehicles_per_trip = platoons * PLATOON / trips.sum()
    spans, periods = _HOUR * np.array(hours_of(network)), periods_of(network)
    unlimited = 2 * platoons * PLATOON / spans.min()
    with np.errstate(all="ignore"):  # a link without delay has no limit
        loads = (_DELAY_AT_DISCHARGE * curves.constant / curves.coefficient) ** (1 / curves.power)
        rates = curves.capacity / spans.repeat(network.num_links // len(spans))
        discharges = np.fmin(loads * rates * vehicles_per_trip, unlimited)
    discharges[(curves.coefficient == 0) | (curves.power == 0)] = unlimited

    # Links reach an end-only node at a copy of it, from which only its exit leads on.
    arrival = np.arange(count)
    arrival[graph.end_only[:count]] = count + np.arange(graph.end_only.sum())
    destinations = np.flatnonzero(np.diff(graph.first_pair))
    ends = count + graph.end_only.sum() + np.arange(len(destinations))
    origins, start = np.unique(graph.origin), np.zeros(count, np.int64)  # nodes before the entries
    start[origins] = ends[-1] + 1 + np.arange(len(origins))
    firsts = np.flatnonzero(np.isin(graph.tail, origins))
    entry = {link: network.num_links + len(ends) + at for at, link in enumerate(firsts.tolist())}
    pairs, routes = np.empty((len(trips), 2), np.int64), {}
    times = np.maximum(curves.latency(0.0) * seconds, TIME_STEP)
    for place, (destination, end) in enumerate(zip(destinations, ends.tolist(), strict=True)):
        its_pairs = graph.pairs[graph.first_pair[destination] : graph.first_pair[destination + 1]]
        pairs[its_pairs, 0], pairs[its_pairs, 1] = start[graph.origin[its_pairs]], end
        found = _routes_to(graph, times, int(destination), graph.origin[its_pairs].tolist())
        for origin, its_routes in found.items():
            roads = [[entry[route[0]], *route, network.num_links + place] for route in its_routes]
            routes[int(start[origin]), end] = roads
    return Scenario(
        seconds,
        vehicles_per_trip,
        nodes=int(start.max()) + 1,
        tails=np.r_[graph.tail, arrival[destinations], start[graph.tail[firsts]]],
        heads=np.r_[arrival[graph.head_nodes], ends, graph.tail[firsts]],
        free_flow_times=np.r_[times, np.full(len(ends) + len(firsts), TIME_STEP)],
        discharges=np.r_[
            discharges, np.full(len(ends), unlimited), np.minimum(2 * discharges[firsts], unlimited)
        ],
        pairs=pairs,
        platoons=trips * vehicles_per_trip / PLATOON,
        spans=spans[periods.period_of] if periods else spans.repeat(len(trips)),
        routes=routes,
        entered_links=firsts,
    )


def check_fits(network: Network) -> None:
    """Refuse a network that is too large for UXsim, or whose times it cannot use."""
    if network.num_links > _MAX_LINKS:
        raise InputError(
            f"{network.name} has {network.num_links:,} links, and UXsim takes up to {_MAX_LINKS} "
            "here, since it moves every vehicle on every day. Pass a smaller network"
        )
    graph, curves, _, _ = indexed(network)
    times = curves.latency(0.0) * _SECONDS[network.time_unit]
    if len(instant := np.flatnonzero((times == 0) & (curves.coefficient > 0))):
        raise InputError(
            f"UXsim needs a free-flow time on every link that can be congested, and link "
            f"{link_label(network, int(instant[0]))} of {network.name} has none"
        )
    typical, longest = np.median(times[times > 0].tolist() or 0.0), trip_costs(graph, times).max()
    if typical < TIME_STEP or longest > _HOUR:
        raise InputError(
            f"UXsim needs links that take {TIME_STEP:g} seconds or more, and trips of up to an "
            f"hour. Read as {network.time_unit or 'minute'}s, the free-flow times of "
            f"{network.name} give {typical:.3g} seconds for the median link and "
            f"{longest / _HOUR:.3g} hours for the longest trip. Give the network its time_unit"
        )


def _routes_to(
    graph: Graph, times: Floats, destination: int, origins: list[int]
) -> dict[int, list[tuple[int, ...]]]:
    """Each origin's quickest route, and others that are quickest under random multiples of `times`.

    That is UXsim's way, but its own search loses parallel links. Where a link that can be avoided
    lies on all of an origin's routes, one is added that avoids it.
    """
    rng, heads = np.random.default_rng(destination), graph.head.tolist()
    arrives = (graph.head_nodes == destination).tolist()
    found: dict[int, list[tuple[int, ...]]] = {origin: [] for origin in origins}

    def add_quickest(costs: Floats, starts: list[int]) -> None:
        next_link = shortest_to(graph, costs, destination)[1].tolist()
        for origin in starts:
            route = [next_link[origin]]
            while not arrives[route[-1]]:
                route.append(next_link[heads[route[-1]]])
            if tuple(route) not in found[origin]:
                found[origin].append(tuple(route))

    add_quickest(times, origins)
    for _ in range(_ROUTE_DRAWS):
        wanting = [origin for origin in origins if len(found[origin]) < _ROUTES_PER_PAIR]
        add_quickest(times * rng.random(len(times)), wanting)
    for origin, routes in found.items():
        for link in sorted(set(routes[0]).intersection(*routes)):
            add_quickest(times + times.sum() * (np.arange(len(times)) == link), [origin])
    return found
