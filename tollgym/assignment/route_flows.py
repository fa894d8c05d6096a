"""The Wardrop flows on which route sets rest, found with a bounded amount of work.

The bound counts steps and not seconds, so a network has the same routes on every machine.
"""

from tollgym.assignment.efficient_routes import directions
from tollgym.assignment.wardrop import Round, WardropFlows, solve_until
from tollgym.network.latency import Curves
from tollgym.network.network import Network, indexed
from tollgym.network.paths import Graph
from tollgym.support.arrays import Floats
from tollgym.support.cache import cached
from tollgym.support.threads import run_parts

_GAP = 1e-12
_CREEPING_GAP = 1e-6  # below this, a solver that has crept may stop once it changes no route
_MAX_WORK = 5e9  # which is one or two minutes of a core


def baseline_curves(network: Network, *, optimum: bool) -> Curves:
    """The marginal costs, or else the latencies plus the network's own tolls."""
    curves = indexed(network).curves
    return curves.marginal() if optimum else curves.plus(network.tolls)


def wardrop_baseline(network: Network, *, optimum: bool) -> WardropFlows:
    """The equilibrium with no further tolls, or the system optimum, solved once in a process."""
    graph, _, trips, fingerprint = indexed(network)
    return cached(
        ("wardrop", fingerprint, optimum),
        lambda: solve_for_routes(graph, trips, baseline_curves(network, optimum=optimum)),
    )


def baseline_costs(network: Network) -> list[Floats]:
    """What links cost travellers at the equilibrium, and the marginal costs at the optimum."""
    costs = {}

    def solve(optimum: bool) -> None:
        flows = wardrop_baseline(network, optimum=optimum).flows
        costs[optimum] = baseline_curves(network, optimum=optimum).latency(flows)

    run_parts(solve, [(True,), (False,)])
    return [costs[False], costs[True]]


def solve_for_routes(graph: Graph, trips: Floats, curves: Curves) -> WardropFlows:
    """Wardrop's equilibrium, to rounding if the solver gets there at its usual pace."""
    last_gap, last_directions = 0.0, b""

    def is_enough(now: Round) -> bool:
        nonlocal last_gap, last_directions
        gap = now.best.gap
        if gap <= _GAP or now.work > _MAX_WORK:
            return True
        if not (now.has_crept and gap <= _CREEPING_GAP) or 0 < last_gap < 2 * gap:
            return False
        before, last_gap = last_directions, gap
        last_directions = directions(graph, trips, curves.latency(now.best.flows))
        return last_directions == before

    return solve_until(graph, trips, curves, is_enough)
