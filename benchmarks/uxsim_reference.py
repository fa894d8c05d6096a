"""UXsim-v0's scenario through UXsim's own public classes. The tests use this too."""

import contextlib
import io
import random
from typing import Any

import matplotlib
import numpy as np
import uxsim
from uxsim.DTAsolvers import SolverDUE

from tollgym import Network
from tollgym.simulators.uxsim_scenario import PLATOON, SPEED, make_scenario


def solve_due(network: Network, seed: int, days: int) -> list[float]:
    """The mean trip time of each day of `SolverDUE`, with its defaults, in the network's unit."""
    scenario = make_scenario(network)
    departures = scenario.departures(np.random.default_rng(seed))

    def world() -> Any:
        made = uxsim.World(
            cpp=True, deltan=PLATOON, tmax=scenario.day, random_seed=seed, print_mode=0, save_mode=0
        )
        for node in range(scenario.nodes):
            made.addNode(str(node), 0, 0)
        for road, lanes in enumerate(scenario.lanes):
            made.addLink(
                str(road),
                str(scenario.tails[road]),
                str(scenario.heads[road]),
                length=SPEED * scenario.free_flow_times[road],
                free_flow_speed=SPEED,
                jam_density_per_lane=scenario.jam_densities[road],
                number_of_lanes=lanes,
                capacity_out=scenario.discharges[road],
            )
        for origin, end, time in departures:
            made.addVehicle(str(origin), str(end), time)
        return made

    routes = {  # its own search would lead from one link's entry onto another link
        (str(origin), str(end)): [list(map(str, route)) for route in its_routes]
        for (origin, end), its_routes in scenario.routes.items()
    }
    solver = SolverDUE(world, cpp=True)
    random.seed(seed)
    with matplotlib.rc_context(), contextlib.redirect_stdout(io.StringIO()):
        solver.solve(days, route_sets=routes, print_progress=False)
    return [total / (len(departures) * PLATOON) / scenario.seconds for total in solver.ttts]
