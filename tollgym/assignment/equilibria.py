"""The equilibrium under fixed tolls, and the social optimum."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from tollgym.assignment.codag import ROUTE_SETS, CoDAG, build_codag, wiring_of
from tollgym.assignment.logit import Problem, entropy_cost, solve_logit
from tollgym.assignment.wardrop import solve_wardrop, wardrop_baseline
from tollgym.network.latency import Curves
from tollgym.network.network import Network, check_network, indexed
from tollgym.network.paths import trip_costs
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError, check_array, check_choice, check_number
from tollgym.support.memo import remembered
from tollgym.support.progress import progress

_POLISH = 1e-3  # Newton's last steps are cheap, so the solver aims this far below `tol`


@dataclass(frozen=True, eq=False)
class Assignment:
    """Flows at rest, in the network's units."""

    flows: Floats  # (links,)
    tolls: Floats  # (links,)
    travel_time: float  # Σ x·s(x)
    social_cost: float  # travel time + Σ W·ln ξ / β
    gap: float  # max |flow - best response| / max flow; Wardrop's relative gap at β = ∞
    converged: bool  # gap ≤ tol
    beta: float
    routes: str  # "all" or "efficient"
    shares: Floats | None  # (arcs,) ξ; None at β = ∞, as is the next
    arc_flows: Floats | None  # (arcs,) W


def equilibrium(
    network: Network,
    beta: float | None = None,
    tolls: ArrayLike | None = None,
    routes: str = "auto",
    tol: float = 1e-10,
) -> Assignment:
    """The CoDAG equilibrium under fixed tolls (Definition 1), which minimises F (Theorem 1).

    Args:
        beta: how sharply travellers tell costs apart; by default 10 / the mean free-flow trip
            time. `math.inf` gives Wardrop's equilibrium, over all routes.
        tolls: (links,) in units of time; none by default.
        routes: see `build_codag`.
        tol: the gap at which the result counts as converged.
    """
    check_network(network)
    return _solve(network, indexed(network).curves, beta, check_tolls(network, tolls), routes, tol)


def social_optimum(
    network: Network, beta: float | None = None, routes: str = "auto", tol: float = 1e-10
) -> Assignment:
    """The flows of least social cost (Definition 2) and their tolls x·s'(x) (Theorem 2).

    The arguments are those of `equilibrium`. `beta=math.inf` gives the least travel time.
    """
    check_network(network)
    curves = indexed(network).curves
    result = _solve(network, curves.marginal(), beta, check_tolls(network, None), routes, tol)
    return replace(result, tolls=curves.marginal_toll(result.flows))


def check_tolls(network: Network, tolls: ArrayLike | None) -> Floats:
    """`tolls` as a (links,) array. None is no toll."""
    if tolls is None:
        return np.zeros(network.num_links)
    return check_array("tolls", tolls, (network.num_links,))


def check_beta(network: Network, beta: float | None) -> float:
    """`beta` as a finite number above 0. None is 10 / the mean free-flow trip time."""
    if beta is not None:
        return check_number("beta", beta, above=True)
    return 10.0 / remembered(
        ("trip time", indexed(network).fingerprint), lambda: _trip_time(network)
    )


def _trip_time(network: Network) -> float:
    """The mean free-flow trip time; where that is 0, the mean at Wardrop's equilibrium, or 1."""
    curves, trips = indexed(network).curves, indexed(network).trips
    if free_flow := float(
        trips @ trip_costs(indexed(network).graph, curves.constant) / trips.sum()
    ):
        return free_flow
    flows = wardrop_baseline(network, optimum=False).flows
    return float(flows @ curves.latency(flows) / trips.sum()) or 1.0


def one_class(codag: CoDAG, curves: Curves, trips: Floats, tolls: Floats) -> Problem:
    """The paper's problem, in which all travellers are alike."""
    return Problem(wiring_of(codag), curves.copy(), trips.copy(), np.ones(1), np.array([tolls]))


def _solve(
    network: Network, curves: Curves, beta: float | None, tolls: Floats, routes: str, tol: float
) -> Assignment:
    tol = check_number("tol", tol, above=True)
    check_choice("route set", routes, ROUTE_SETS)
    if beta == math.inf:
        tolled = curves._replace(constant=curves.constant + tolls)
        if (tolled.constant < 0).any():
            link = int(np.argmin(tolled.constant))
            raise InputError(f"tolls[{link}] makes that link's cost negative, which beta=inf bars")
        solved = solve_wardrop(indexed(network).graph, indexed(network).trips, tolled, tol)
        flows, gap, entropy = solved.flows.copy(), solved.gap, 0.0
        routes, shares, arc_flows = "all", None, None
    else:
        beta = check_beta(network, beta)
        codag = build_codag(network, routes)
        problem = one_class(codag, curves, indexed(network).trips, tolls)
        with progress("Solving the logit equilibrium"):
            point, gap = solve_logit(problem, beta, _POLISH * tol)
        flows = point.flows.copy()
        entropy = entropy_cost(problem.wiring, beta, point.shares, point.inflow)
        routes, shares = codag.routes, point.shares[0]
        arc_flows = shares * point.inflow[0, codag.arc_tails]
    travel_time = float(flows @ indexed(network).curves.latency(flows))
    return Assignment(
        flows,
        tolls,
        travel_time,
        travel_time + entropy,
        gap,
        gap <= tol,
        beta,
        routes,
        shares,
        arc_flows,
    )
