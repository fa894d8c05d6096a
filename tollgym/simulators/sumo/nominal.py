"""A scenario's nominal network, fitted to untolled days, and the routes on which those settle."""

import json
import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.assignment.equilibria import equilibrium, social_optimum
from tollgym.estimation.curves import fit_curves
from tollgym.network.latency import Curves
from tollgym.network.network import Network, indexed, provenance, remember
from tollgym.network.refitted import refitted
from tollgym.simulators.protocol import SUMO, SimulatorSource
from tollgym.simulators.sumo.days import REROUTE, Sumo
from tollgym.simulators.sumo.scenario import Route, Scenario, read_scenario
from tollgym.support.arrays import Floats
from tollgym.support.disk_cache import disk_cache
from tollgym.support.progress import progress

_VERSION = 1  # of what is cached, and of the days that follow from it
# Untolled days alone show no slopes. So some days have only these shares of the cars.
_LOADS = (1.0, 0.75, 0.5)
_LIGHT_SETTLING, _FITTED_DAYS, _CHECKED_DAYS = 5, 4, 4
_SEED = 2**40  # beyond those of scored episodes


@dataclass(frozen=True, eq=False)
class SettledScenario:
    """What makes the simulator of a nominal network."""

    scenario: Scenario
    routes: list[Route]
    trust: float

    def source(self, reroute: float | None) -> SimulatorSource:
        """The keyword `simulator`."""
        share = reroute or REROUTE
        make = partial(Sumo, scenario=self.scenario, routes=self.routes, reroute=share)
        key = repr((_VERSION, self.scenario.key, share))
        return SimulatorSource(SUMO, make, key, is_shipped=True, reroute=reroute, trust=self.trust)


def load_scenario(path: Path) -> Network:
    """The nominal network. Its provenance holds the `SettledScenario`."""
    with progress("Reading the scenario"):
        scenario = read_scenario(path)
    settled = _stored(scenario, "routes", lambda: _settle(scenario))
    routes = list(map(tuple, settled))
    fit = _stored(scenario, "curves", lambda: _fit(scenario, routes))
    roads = scenario.roads
    network = refitted(roads, indexed(roads).trips, Curves(*np.array(fit["curves"])))
    # Tolls rest on the fitted slopes, which know nothing of queues that block other roads. If the
    # saving that they promise is small beside the fit's error, they can as well do harm.
    trust = round(fit["saving"] / (fit["saving"] + fit["flow_error"] or 1.0), 2)
    kind = "mesoscopic" if scenario.options["mesosim"] == "true" else "microscopic"
    note = (
        f"The curves are fitted to SUMO's {kind} model. At Wardrop's equilibrium a car's mean trip "
        f"takes {fit['trip']:.0f} seconds, against {fit['true_trip']:.0f} on untolled days that "
        f"the fit has not seen, and the flows are {fit['flow_error']:.0%} off. The model has "
        f"{fit['saving']:.1%} to save, so in SUMO controllers post {trust:.0%} of its tolls."
    )
    notes = (*provenance(roads).notes, note)
    return remember(network, notes=notes, scenario=SettledScenario(scenario, routes, trust))


def _stored(scenario: Scenario, name: str, compute: Any) -> Any:
    key = f"{_VERSION} {name} {scenario.key}"
    if (stored := disk_cache().get(key)) is None:
        disk_cache().set(key, stored := json.dumps(compute()).encode())
    return json.loads(stored)


def _settle(scenario: Scenario) -> list[Route]:
    """A scenario's own routes are seldom an equilibrium."""
    with progress("Letting the routes settle in SUMO", Sumo.settling_days) as advance:
        sumo = Sumo(scenario.roads, scenario, scenario.routes)
        return sumo.settle(scenario.routes, Sumo.settling_days, _SEED, advance)


def _fit(scenario: Scenario, routes: list[Route]) -> dict[str, Any]:
    roads, light = scenario.roads, len(_LOADS) - 1
    days = len(_LOADS) * _FITTED_DAYS + light * _LIGHT_SETTLING + _CHECKED_DAYS

    def mean_day(routes: list[Route], seed: int, count: int) -> tuple[Floats, Floats]:
        sumo, played = Sumo(roads, scenario, routes), []
        for day in range(count):
            played.append((sumo.step(np.zeros(roads.num_links)) if day else sumo.reset(seed))[:2])
            advance(1)
        flows, latencies = np.swapaxes(played, 0, 1)
        return flows.mean(axis=0), (flows * latencies).sum(axis=0) / flows.sum(axis=0).clip(1)

    with progress("Fitting the nominal network to SUMO", days) as advance:
        demands, seen, turns = [], [], np.random.default_rng(0).permutation(len(routes))
        for load in _LOADS:
            fewer = [
                r if turn < load * len(routes) else ()
                for r, turn in zip(routes, turns, strict=True)
            ]
            if load < 1:
                fewer = Sumo(roads, scenario, fewer).settle(fewer, _LIGHT_SETTLING, _SEED, advance)
            demands.append([(roads.links[r[0]][0], roads.links[r[-1]][1]) for r in fewer if r])
            seen.append(mean_day(fewer, _SEED, _FITTED_DAYS))
        network = fit_curves(roads, demands, *np.swapaxes(seen, 0, 1))
        flows, latencies = mean_day(routes, _SEED + 1, _CHECKED_DAYS)
    rest, best = (solve(network, math.inf, tol=1e-6) for solve in (equilibrium, social_optimum))
    return {
        "curves": np.array(indexed(network).curves).tolist(),
        "trip": rest.travel_time / len(routes),
        "true_trip": float(flows @ latencies / len(routes)),
        "saving": max(1 - best.travel_time / rest.travel_time, 0.0),
        "flow_error": float(abs(rest.flows - flows).sum() / flows.sum()),
    }
