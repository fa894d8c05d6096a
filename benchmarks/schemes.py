"""How long the design of a scheme takes, and what it wins over the obvious choice of links.

An appraisal is checked against AequilibraE under the same tolls.
"""

import importlib.util
import math
import warnings
from collections.abc import Iterator
from functools import partial

import tollgym
from measuring import MEMORY, Row, in_fresh_process, public_network, ratio, take_turns
from solvers import aequilibrae

PROGRAM = """
import time, numpy as np, tollgym
from tollgym.design.problem import DesignProblem
from tollgym.design.quadratic import Quadratic, Trial
from tollgym.assignment.classes import parse_classes
{memory}
tollgym.design_tolls(tollgym.grid_network(3, 3), 1, routes="detours")  # compiles
started = time.perf_counter()
network = tollgym.load_network({source!r}, distance_weight={weight})
scheme = tollgym.design_tolls(network, {gantries}, beta={beta})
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


def appraisal() -> Iterator[Row]:
    """$3 at $18 an hour to enter the nodes within five links of Anaheim's busiest junction."""
    measure = "appraising a cordon on Anaheim / one solve, at Wardrop's limit"
    if (folder := public_network("Anaheim")) is None:
        yield Row(measure, math.nan)
        return
    network = tollgym.load_network(folder, time_unit="minute")
    flows = tollgym.equilibrium(network, math.inf).flows
    inside = set(network.links[flows.argmax()])
    for _ in range(5):
        inside |= {node for link in network.links if inside & set(link) for node in link}
    how = {"prices": {"centre": tollgym.cordon(network, inside)}, "value_of_time": 18}
    appraise = partial(tollgym.appraise, network, 3, beta=math.inf, **how)  # type: ignore[arg-type]
    after = appraise().assignment
    solve = partial(tollgym.equilibrium, network, math.inf, after.tolls)
    yield ratio(measure, *take_turns((appraise, 1), (solve, 1), rounds=9), most=10)

    measure = "that cordon's travel time: relative difference from AequilibraE's"
    if not importlib.util.find_spec("aequilibrae"):
        yield Row(measure, math.nan)
        return
    with warnings.catch_warnings(action="ignore"):
        flows = aequilibrae(network, 1e-6, after.tolls)[1]
    theirs = flows @ network.latency(flows)
    source = f"{after.travel_time:,.1f} against {theirs:,.1f}"
    yield Row(measure, abs(after.travel_time / theirs - 1), "", most=1e-4, source=source)
