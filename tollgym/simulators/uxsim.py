"""UXsim (Seo, 2025) as a simulator: kinematic waves, queues and spillback, from day to day.

The days are those of UXsim's `SolverDUE`, which cannot be paused between them. This calls the
compiled engine under it. UXsim's Python layer would also draw from the global generator, print,
and change Matplotlib's fonts. A test holds the two to the same results.
"""

from typing import Any

import numpy as np

from tollgym.network.network import Network, indexed
from tollgym.simulators.day_to_day import DayToDay
from tollgym.simulators.uxsim_scenario import (
    PLATOON,
    SPEED,
    TIME_STEP,
    check_fits,
    hours_of,
    make_scenario,
)
from tollgym.support.arrays import Floats, Integers
from tollgym.support.cache import cached
from tollgym.support.disk_cache import disk_cache
from tollgym.support.errors import require

SWAP_SHARE = 0.05  # of travellers, who look for a better route each day: SolverDUE's default
_EN_ROUTE_CHOICE = (600.0, 0.5, 0.01)  # UXsim's defaults: seconds between updates, weight, noise
_CHECK_EVERY = 600.0  # seconds, for whether everyone has arrived

Routes = tuple[Integers, Integers]  # all platoons' roads in a row, and where each one's start


class UXsim(DayToDay):
    """A network's morning peak in UXsim. Flows and times are in the network's own units."""

    cache_key = "1, on UXsim 1.15"
    settling_days = 20

    def __init__(self, network: Network, reroute: float = SWAP_SHARE) -> None:
        super().__init__(reroute)
        check_fits(network)
        self._engine = require("uxsim.uxsim_cpp", "uxsim")
        key = "uxsim", indexed(network).fingerprint, network.time_unit, *hours_of(network)
        self._network, self._scenario = network, cached(key, lambda: make_scenario(network))
        self._key = repr((self.cache_key, *key, reroute))
        self._world: Any = None  # UXsim's record of the last day

    def close(self) -> None:
        """Free the last day's logs."""
        self._world = None

    def _settled_routes(self) -> Routes:
        """Each seed has departures of its own. It settles once, and its routes are then stored."""
        self._departures = self._scenario.departures(np.random.default_rng(self._seed))
        self._world = self._build()
        self._route_sets = self._world.make_od_route_set_store(self._scenario.routes)
        if (stored := disk_cache().get(key := f"{self._key} {self._seed}")) is None:
            routes = self.settle(None, self.settling_days, self._seed)
            disk_cache().set(key, stored := np.concatenate(routes).astype("<i8").tobytes())
        roads, starts = np.split(np.frombuffer(stored, "<i8"), [-len(self._departures) - 1])
        return roads, starts

    def _choose(self, share: float) -> Routes:
        chosen = self._world.route_swap_due(self._route_sets, share, False, self._draw(0))
        return np.array(chosen["rs_link_ids"]), np.array(chosen["rs_offsets"])

    def _build(self) -> Any:
        engine, scenario, seed = self._engine, self._scenario, self._draw(1)
        prints, logs = 0, True  # without the vehicles' logs, nobody would ever change route
        reaction_time = TIME_STEP / PLATOON
        world = engine.create_world(
            "", scenario.day, PLATOON, reaction_time, *_EN_ROUTE_CHOICE, prints, seed, logs
        )
        world.num_threads, densities = 1, scenario.jam_densities.tolist()
        for node in range(scenario.nodes):
            engine.add_node(world, str(node), 0.0, 0.0, [0.0], 0.0, -1.0, -1)  # no signal or limit
        for road, lanes in enumerate(scenario.lanes.tolist()):
            names = str(road), str(scenario.tails[road]), str(scenario.heads[road])
            shape = SPEED, densities[road] * lanes, SPEED * scenario.free_flow_times[road], lanes
            priority, capacity_in, signal_group = 1.0, -1.0, [0]
            engine.add_link(
                world,
                *names,
                *shape,
                priority,
                scenario.discharges[road],
                capacity_in,
                signal_group,
            )
        for origin, end, time in self._departures:
            engine.add_demand(
                world, str(origin), str(end), time, time + TIME_STEP, PLATOON / TIME_STEP, []
            )
        world.initialize_adj_matrix()
        return world

    def _drive(self, routes: Routes | None, tolls: Floats | float) -> None:
        self._world = None  # frees yesterday's logs first
        self._world = world = self._build()
        seconds = (tolls + self._network.tolls) * self._scenario.seconds
        for link, toll in zip(world.LINKS, seconds.tolist(), strict=False):
            link.route_choice_penalty = toll  # the engine's toll for the whole day
        world.batch_enforce_routes_csr(*self._for_everyone(routes))
        for until in np.arange(self._scenario.spans.max(), self._scenario.day + 1, _CHECK_EVERY):
            world.main_loop(-1.0, until)
            if self._arrived()[-1] == len(self._departures) * PLATOON:
                break

    def _for_everyone(self, routes: Routes | None) -> Routes:
        """The same routes, and the quickest one for each platoon that has not arrived.

        UXsim's own choice on the way would know nothing of turn bans and entries.
        """
        if routes is not None and np.diff(routes[1]).all():
            return routes
        known: Any = [[]] * len(self._departures) if routes is None else np.split(*routes)[1:-1]
        filled = [
            route if len(route) else self._scenario.routes[origin, end][0]
            for route, (origin, end, _) in zip(known, self._departures, strict=True)
        ]
        return np.concatenate(filled), np.cumsum([0, *map(len, filled)])

    def _counts(self, roads: slice, method: str) -> Floats:
        """Cumulative counts of vehicles, (roads, time steps so far)."""
        world = self._world
        return np.array([getattr(road, method)()[: world.timestep] for road in world.LINKS[roads]])

    def _arrived(self) -> Floats:
        exits = slice(self._network.num_links, self._scenario.first_entry)
        return self._counts(exits, "get_cum_departure_np").sum(axis=0)

    def _totals(self, roads: slice) -> tuple[Floats, Floats]:
        """The vehicles that have entered each road, and the seconds that they have spent on it."""
        entered = self._counts(roads, "get_cum_arrival_np")
        inside = entered - self._counts(roads, "get_cum_departure_np")
        return entered[:, -1], 1.0 * inside.sum(axis=1) * TIME_STEP

    def _measure(self) -> tuple[Floats, Floats, float]:
        """Times are areas between cumulative counts, so they include those who never arrive.

        The wait to enter the network counts on a trip's first link.
        """
        scenario, links = self._scenario, slice(self._network.num_links)
        (vehicles, on_links), (started, waits) = map(
            self._totals, (links, slice(scenario.first_entry, None))
        )
        on_links[scenario.entered_links] += (waits - started * TIME_STEP).clip(0.0)
        latencies = scenario.free_flow_times[links].copy()
        np.divide(on_links, vehicles, out=latencies, where=vehicles > 0)
        end = self._world.timestep * TIME_STEP
        since_departures = PLATOON * sum(end - time for _, _, time in self._departures)
        total = since_departures - self._arrived().sum() * TIME_STEP
        return (
            vehicles / scenario.vehicles_per_trip,
            latencies / scenario.seconds,
            total / scenario.vehicles_per_trip / scenario.seconds,
        )
