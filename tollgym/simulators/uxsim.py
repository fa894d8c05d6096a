"""UXsim (Seo, 2025) as a simulator: kinematic waves, queues and spillback, from day to day.

The days are those of UXsim's `SolverDUE`, which cannot be paused between them. This calls the
compiled engine under it. UXsim's Python layer would also draw from the global generator, print,
and change Matplotlib's fonts. A test holds the two to the same results.
"""

from typing import Any

import numpy as np

from tollgym.network.network import Network, indexed
from tollgym.simulators.uxsim_scenario import (
    DAY,
    JAM_DENSITY,
    PEAK,
    PLATOON,
    SPEED,
    TIME_STEP,
    check_fits,
    make_scenario,
)
from tollgym.support.arrays import Floats, Integers
from tollgym.support.cache import cached
from tollgym.support.errors import require

SWAP_SHARE = 0.05  # of travellers, who look for a better route each day: SolverDUE's default
# More look on the days before day 0, so that flows settle sooner.
_SETTLING_SHARES = tuple(np.geomspace(0.3, SWAP_SHARE, 20).tolist())
_EN_ROUTE_CHOICE = (600.0, 0.5, 0.01)  # UXsim's defaults: seconds between updates, weight, noise
_CHECK_EVERY = 600.0  # seconds, for whether everyone has arrived

Routes = tuple[Integers, Integers]  # all platoons' roads in a row, and where each one's start


class UXsim:
    """A network's morning peak in UXsim. Flows and times are in the network's own units."""

    def __init__(self, network: Network) -> None:
        check_fits(network)
        self._engine = require("uxsim.uxsim_cpp", "uxsim")
        self._network, self._key = network, (indexed(network).fingerprint, network.time_unit)
        self._scenario = cached(("uxsim", self._key), lambda: make_scenario(network))
        self._world: Any = None  # UXsim's record of the last day

    def reset(self, seed: int) -> tuple[Floats, Floats, float]:
        """A settled day without tolls. A process settles each seed once."""
        self._seed, self._day = seed, len(_SETTLING_SHARES)
        self._departures = self._scenario.departures(np.random.default_rng(seed))
        self._world = self._build(0)
        self._route_sets = self._world.make_od_route_set_store(self._scenario.routes)
        self._drive(self._day, cached(("uxsim", self._key, seed), self._settle))
        return self._measure()

    def step(self, tolls: Floats) -> tuple[Floats, Floats, float]:
        """The next day, whose travellers answer yesterday's times and tolls."""
        self._day += 1
        self._drive(self._day, self._choose(self._day, SWAP_SHARE), tolls)
        return self._measure()

    def close(self) -> None:
        """Free the last day's logs."""
        self._world = None

    def _settle(self) -> Routes:
        routes = None
        for day, share in enumerate(_SETTLING_SHARES):
            self._drive(day, routes)
            routes = self._choose(day + 1, share)
        assert routes is not None
        return routes

    def _draw(self, day: int, purpose: int) -> int:
        """A seed for UXsim. It does not depend on the tolls, so policies meet the same luck."""
        return int(np.random.default_rng([self._seed, day, purpose]).integers(2**31))

    def _choose(self, day: int, share: float) -> Routes:
        chosen = self._world.route_swap_due(self._route_sets, share, False, self._draw(day, 0))
        return np.array(chosen["rs_link_ids"]), np.array(chosen["rs_offsets"])

    def _build(self, day: int) -> Any:
        engine, scenario, seed = self._engine, self._scenario, self._draw(day, 1)
        prints, logs = 0, True  # without the vehicles' logs, nobody would ever change route
        reaction_time = TIME_STEP / PLATOON
        world = engine.create_world(
            "", DAY, PLATOON, reaction_time, *_EN_ROUTE_CHOICE, prints, seed, logs
        )
        world.num_threads = 1
        for node in range(scenario.nodes):
            engine.add_node(world, str(node), 0.0, 0.0, [0.0], 0.0, -1.0, -1)  # no signal or limit
        for road, lanes in enumerate(scenario.lanes.tolist()):
            names = str(road), str(scenario.tails[road]), str(scenario.heads[road])
            shape = SPEED, JAM_DENSITY * lanes, SPEED * scenario.free_flow_times[road], lanes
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

    def _drive(self, day: int, routes: Routes | None, tolls: Floats | float = 0.0) -> None:
        """Play a day. Whoever has no route, as after not arriving, chooses one on the way."""
        self._world = None  # frees yesterday's logs first
        self._world = world = self._build(day)
        seconds = (tolls + self._network.tolls) * self._scenario.seconds
        for link, toll in zip(world.LINKS, seconds.tolist(), strict=False):
            link.route_choice_penalty = toll  # the engine's toll for the whole day
        if self._network.banned_turns:  # UXsim's own choice on the way knows of no bans
            routes = self._for_everyone(routes)
        if routes is not None:
            world.batch_enforce_routes_csr(*routes)
        for until in np.arange(PEAK, DAY + 1, _CHECK_EVERY):
            world.main_loop(-1.0, until)
            if self._arrived()[-1] == len(self._departures) * PLATOON:
                break

    def _for_everyone(self, routes: Routes | None) -> Routes:
        """The same routes, and the quickest one for each platoon that has none."""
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
        exits = slice(self._network.num_links, None)
        return self._counts(exits, "get_cum_departure_np").sum(axis=0)

    def _measure(self) -> tuple[Floats, Floats, float]:
        """Times are areas between cumulative counts, so they include those who never arrive."""
        scenario, links = self._scenario, slice(self._network.num_links)
        entered = self._counts(links, "get_cum_arrival_np")
        on_links = (entered - self._counts(links, "get_cum_departure_np")).sum(axis=1) * TIME_STEP
        vehicles = entered[:, -1]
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
