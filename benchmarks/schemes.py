"""How long the design of a scheme takes, and what it wins over the obvious choice of links."""

import math
from collections.abc import Iterator

from measuring import MEMORY, Row, in_fresh_process, public_network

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
        yield Row("its peak memory", peak / 1e9, "GB", most=2)
    against = f"{score:.3f} against {rival:.3f}"
    yield Row(
        "its score - that of the most congested links", score - rival, "", least=0, source=against
    )


def schemes() -> Iterator[Row]:
    """Sioux Falls at β = 1, and Anaheim."""
    yield from _rows("Sioux Falls", "sioux-falls", 20, 1.0, 30)
    yield from _rows("Anaheim", public_network("Anaheim"), 20, None, 120)


def city_scheme() -> Iterator[Row]:
    """Chicago Sketch."""
    yield from _rows("Chicago Sketch", public_network("Chicago-Sketch"), 40, None, 900)
