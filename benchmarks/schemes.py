"""How long the design of a scheme takes, and what it wins over the obvious choice of links.

An appraisal is checked against AequilibraE under the same tolls.
"""

import importlib.util
import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import tollgym
from measuring import MEMORY, Row, in_fresh_process, public_network, ratio, take_turns
from solvers import aequilibrae
from tollgym.assignment.equilibria import check_beta
from tollgym.network.network import Network
from tollgym.support import cache

PROGRAM = """
import time, numpy as np, tollgym
from tollgym.design.problem import DesignProblem
from tollgym.design.quadratic import Quadratic, Trial
from tollgym.assignment.classes import parse_classes
from tollgym.assignment.equilibria import check_beta
{memory}
tollgym.design_tolls(tollgym.grid_network(3, 3), 1, routes="detours")  # compiles
started = time.perf_counter()
network = tollgym.load_network({source!r}, distance_weight={weight})
scheme = tollgym.design_tolls(network, {gantries}, beta=check_beta(network, {beta}))
print(time.perf_counter() - started, memory("VmHWM"), scheme.score)

# The rival: the links with the highest flow over capacity, at their best constant tolls.
flows = scheme.untolled.flows
load = flows / network.latency.capacity * (network.latency.marginal_toll(flows) > 0)
links = np.sort(np.argsort(-load)[:{gantries}])
beta = scheme.assignment.beta
problem = DesignProblem(network, beta, "detours", links, np.inf, parse_classes(None), None)
trial = Trial(0.0, tuple(links.tolist()), 0 * flows)
for _ in range(2):
    equilibria = problem.equilibrium_cost(problem.codag(trial.tolls), problem.beta, flows)
    enough = 1e-9 * abs(equilibria.cost(trial.tolls))
    model = Quadratic(equilibria, problem.ceilings, tuple(links.tolist()))
    trial = model.tune(equilibria, trial._replace(links=tuple(links.tolist())), enough)
print(problem.verify(trial.tolls).score)
"""


def _rows(
    name: str, source: object, gantries: int, beta: float | None, most: float
) -> Iterator[Row]:
    measure = f"{gantries} gantries on {name}"
    if source is None:
        yield Row(measure, math.nan)
        return
    weight = 0.04 * (name == "Chicago Sketch")
    code = PROGRAM.format(
        memory=MEMORY, source=str(source), weight=weight, gantries=gantries, beta=beta
    )
    _, (seconds, peak, score, rival) = in_fresh_process(code)
    yield Row(measure, seconds, "s", most=most)
    if weight:
        yield Row(f"{measure}: peak memory", peak / 1e9, "GB", most=2)
    against = f"{score:.3f} against {rival:.3f}"
    yield Row(f"{measure}: lead in score", score - rival, "", least=0, source=against)


def schemes() -> Iterator[Row]:
    """Sioux Falls at β = 1, and Anaheim."""
    yield from _rows("Sioux Falls", "sioux-falls", 20, 1.0, 30)
    yield from _rows("Anaheim", public_network("Anaheim"), 20, None, 120)


def city_scheme() -> Iterator[Row]:
    """Chicago Sketch."""
    yield from _rows("Chicago Sketch", public_network("Chicago-Sketch"), 40, None, 900)


def gantries_at_wardrop() -> Iterator[Row]:
    """Twenty gantries on Anaheim, by default and at the default β of the environments."""
    measure = "20 gantries on Anaheim: Wardrop's equilibrium / the logit one"
    if (folder := public_network("Anaheim")) is None:
        yield Row(measure, math.nan)
        return
    network = tollgym.load_network(folder)
    designs = [
        (partial(tollgym.design_tolls, network, 20, beta=beta), 1)
        for beta in (None, check_beta(network, None))
    ]
    yield ratio(measure, *take_turns(*designs, rounds=1), most=3)


def centre(network: Network, steps: int) -> dict[int, float]:
    """A cordon round the nodes within so many links of the busiest."""
    inside = set(network.links[tollgym.equilibrium(network, math.inf).flows.argmax()])
    for _ in range(steps):
        inside |= {node for link in network.links if inside & set(link) for node in link}
    return tollgym.cordon(network, inside)


def _afresh(function: Callable[[], Any]) -> tuple[Callable[[], Any], int]:
    return lambda: (cache._results.clear(), function()), 1  # type: ignore[func-returns-value]


def appraisal() -> Iterator[Row]:
    """A charge of a third of a mean trip's time. On Anaheim, that of $3 with two classes too."""
    networks = [tollgym.grid_network(side, side) for side in (10, 30)]
    if folder := public_network("Anaheim"):
        networks.append(anaheim := tollgym.load_network(folder, time_unit="minute"))
    for network in networks:
        prices, rest = {"centre": centre(network, 3)}, tollgym.equilibrium(network, math.inf)
        charge = rest.travel_time / rest.trips.sum() / 3
        appraise = partial(tollgym.appraise, network, charge, prices=prices)
        solve = partial(tollgym.equilibrium, network, math.inf)
        times = take_turns(
            _afresh(appraise), _afresh(solve), rounds=1 if network.num_links > 1e3 else 5
        )
        yield ratio(
            f"an appraisal / an equilibrium, on {network.num_links:,} links", *times, most=4
        )

    measure = "two classes under a cordon on Anaheim: travel time off AequilibraE's"
    if not (folder and importlib.util.find_spec("aequilibrae")):
        yield Row(measure, math.nan)
        return
    classes = [{"share": 0.5, "value_of_time": value} for value in (0.5, 1.5)]
    how: dict[str, Any] = {"prices": {"centre": centre(anaheim, 5)}, "classes": classes}
    after = tollgym.appraise(anaheim, 3, value_of_time=18, **how).assignment
    with warnings.catch_warnings(action="ignore"):
        flows = aequilibrae(anaheim, 1e-7, after.tolls, classes)[1]
    theirs = flows @ anaheim.latency(flows)
    source = f"{after.travel_time:,.1f} against {theirs:,.1f}"
    yield Row(measure, abs(after.travel_time / theirs - 1), "", most=1e-4, source=source)
