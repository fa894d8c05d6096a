"""The equilibrium under fixed tolls, and the social optimum."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tollgym.assignment.classes import ONE_CLASS, TravellerClass, parse_classes, toll_weights
from tollgym.assignment.codag import ROUTE_SETS, CoDAG, build_codag, identity_of, wiring_of
from tollgym.assignment.demand import (
    FIXED,
    Demand,
    check_elasticity,
    demand_around,
    forgone_benefit_from_python,
    period_beta_of,
)
from tollgym.assignment.logit import LogitProblem, improve, other_cost, solve_logit
from tollgym.assignment.route_flows import wardrop_baseline
from tollgym.assignment.sweeps import best_response, expected_costs
from tollgym.assignment.trapping import trap_warning
from tollgym.assignment.wardrop import pair_totals, solve_wardrop
from tollgym.network.network import Network, check_network, check_tolls, indexed
from tollgym.network.paths import trip_costs
from tollgym.network.periods import trips_by_period
from tollgym.support.arrays import Floats
from tollgym.support.cache import cached
from tollgym.support.errors import InputError, InputWarning, check_choice, check_number
from tollgym.support.progress import progress

_POLISH = 1e-3  # Newton's last steps are cheap, so the solver aims this far below `tol`
# Where β times a cost passes 10⁵, rounding alone leaves gaps of about 10⁻¹⁰, which differ from one
# step to the next. So a solve that ends just above `tol` starts again from nearby flows.
_ROUNDING_GAP, _RETRIES = 1e-9, 8
_WORST_GAP = 1e-6  # of a solve on which other results rest
SHARPEST = 1000.0  # times the default β: what stands in for Wardrop's limit where classes differ


@dataclass(frozen=True, eq=False)
class Assignment:
    """Flows at rest, in the network's units, from `equilibrium` or `social_optimum`.

    Attributes:
        flows: (links,) the trips on each link.
        tolls: (links,) in units of time, on top of the network's own.
        travel_time: Σ x·s(x).
        social_cost: travel time + Σ W·ln ξ / β + the benefit of the trips that are not made.
        gap: max |flow - best response| / max flow, or Wardrop's relative gap at β = ∞. With
            periods, that includes the share of trips that would choose another period or none.
        converged: whether the gap is at most `tol`.
        beta: the β that was used.
        routes: the route set that was used: "all", "efficient" or "detours".
        shares, arc_flows: ([classes,] arcs) ξ and W. They are None at β = ∞.
        trips: (pairs,) the trips that are made, in the order of `network.demand`. With periods it
            is (periods, pairs): the pairs of the network without periods, then any that they add.

    Example:
        >>> result = tollgym.equilibrium(tollgym.load_network("braess"))
        >>> result.converged, result.flows.shape
        (True, (5,))
    """

    flows: Floats
    tolls: Floats
    travel_time: float
    social_cost: float
    gap: float
    converged: bool
    beta: float
    routes: str
    shares: Floats | None
    arc_flows: Floats | None
    trips: Floats = field(default_factory=lambda: np.zeros(0))


def equilibrium(
    network: Network,
    beta: float | None = None,
    tolls: ArrayLike | None = None,
    routes: str = "auto",
    tol: float = 1e-10,
    *,
    elasticity: Any = None,
    classes: Any = None,
) -> Assignment:
    """The CoDAG equilibrium under fixed tolls (Definition 1), which minimises F (Theorem 1).

    Args:
        network: the links and the demand.
        beta: how sharply travellers tell costs apart; by default 10 / the mean free-flow trip
            time. `math.inf` gives Wardrop's equilibrium, over all routes.
        tolls: (links,) in units of time; none by default.
        routes: see `build_codag`.
        tol: the gap at which the result counts as converged.
        elasticity: ε ≥ 0, or a mapping from pairs to it: the share of a pair's trips that are lost
            when its cost rises by its untolled trip time. By default trips are fixed.
        classes: a list of {"share", "value_of_time"}. Each class feels a toll P as the time
            P / value_of_time. Wardrop's solver knows one value of time, so where they differ a
            large β stands in for `math.inf`, with a warning.

    Returns:
        An `Assignment`, with the flows (links,), their costs and whether the solver converged.

    Example:
        >>> roads = tollgym.Network([(1, 2), (1, 2)], tollgym.Affine([1, 2], 1), {(1, 2): 3})
        >>> tollgym.equilibrium(roads, beta=float("inf")).flows.round(3)  # both roads take 3
        array([2., 1.])
    """
    check_network(network)
    tolls, classes = check_tolls(network, tolls), parse_classes(classes)
    weights = toll_weights(classes)
    if beta == math.inf and np.ptp(weights) and all_tolls(network, tolls).any():
        period_beta_of(network, beta)  # its default must not follow the stand-in
        beta = SHARPEST * check_beta(network, None)
        message = f"Wardrop's solver knows one value of time, so beta={beta:.4g} stands in for it"
        warnings.warn(message, InputWarning, stacklevel=2)
    felt = tolls * weights.max()
    is_usual = np.array_equal(all_tolls(network, tolls) * weights[0], network.tolls)
    codag, beta, tol, demand = _pose(network, beta, routes, felt, tol, elasticity, is_usual)
    result = solve_on(network, codag, beta, demand, tol, tolls=tolls, classes=classes)
    if codag and (trap := trap_warning(network, codag, network.latency(result.flows), felt)):
        warnings.warn(trap, InputWarning, stacklevel=2)
    return result


def social_optimum(
    network: Network,
    beta: float | None = None,
    routes: str = "auto",
    tol: float = 1e-10,
    *,
    elasticity: Any = None,
) -> Assignment:
    """The flows of least social cost (Definition 2) and their tolls x·s'(x) (Theorem 2).

    Args:
        network, routes, tol, elasticity: as in `equilibrium`.
        beta: as in `equilibrium`. With fixed trips, `math.inf` gives the least travel time.

    Returns:
        An `Assignment`, whose `tolls` (links,) make its flows an equilibrium. The network's own
        tolls are taken off them, so they may be negative.

    Example:
        >>> roads = tollgym.Network([(1, 2), (1, 2)], tollgym.Affine([1, 2], 1), {(1, 2): 3})
        >>> tollgym.social_optimum(roads, beta=float("inf")).tolls.round(3)
        array([1.75, 1.25])
    """
    check_network(network)
    codag, beta, tol, demand = _pose(network, beta, routes, None, tol, elasticity)
    return solve_on(network, codag, beta, demand, tol, tolls=None)


def _pose(
    network: Network,
    beta: float | None,
    routes: str,
    tolls: Floats | None,
    tol: float,
    elasticity: Any,
    is_usual: bool = False,
) -> tuple[CoDAG | None, float, float, Demand]:
    tol, elasticity = check_number("tol", tol, above=True), check_elasticity(network, elasticity)
    check_choice("route set", routes, ROUTE_SETS)
    beta = math.inf if beta == math.inf else check_beta(network, beta)
    codag = None if beta == math.inf else build_codag(network, routes, tolls)
    if is_usual and codag is None and network.periods:  # the usual trips travel, whatever θ is
        return codag, beta, tol, FIXED
    return codag, beta, tol, demand_on(network, codag, beta, elasticity)


def check_beta(network: Network, beta: float | None) -> float:
    """`beta` as a finite number above 0. None is 10 / the mean free-flow trip time."""
    if beta is not None:
        return check_number("beta", beta, above=True)
    return 10.0 / cached(("trip time", indexed(network).fingerprint), lambda: _trip_time(network))


def _trip_time(network: Network) -> float:
    """The mean free-flow trip time; where that is 0, the mean at Wardrop's equilibrium, or 1."""
    curves, trips = indexed(network).curves, indexed(network).trips
    if free_flow := float(
        trips @ trip_costs(indexed(network).graph, curves.constant) / trips.sum()
    ):
        return free_flow
    flows = wardrop_baseline(network, optimum=False).flows
    return float(flows @ curves.latency(flows) / trips.sum()) or 1.0


def check_fixed_periods(network: Network, beta: float, name: str) -> None:
    """Refuse the paper's functions of fixed trips where travellers choose their period."""
    if period_beta_of(network, beta):
        raise InputError(
            f"{name} follows the paper, whose trips are fixed, and on {network.name} they shift "
            "between periods. Make the periods with period_beta=0"
        )


def all_tolls(network: Network, tolls: ArrayLike | None) -> Floats:
    """The network's own tolls plus these, (links,)."""
    return network.tolls + check_tolls(network, tolls)


def check_gap(gap: float, name: str, network: Network, beta: float) -> None:
    """Refuse to build on a solve that has not converged."""
    if not gap <= _WORST_GAP:
        raise InputError(
            f"the {name} of {network.name} reached a gap of only {gap:.1e} at beta={beta:g}, so "
            "the results would be wrong. Lower beta"
        )


def logit_problem(
    network: Network,
    codag: CoDAG,
    tolls: Floats | None,
    demand: Demand = FIXED,
    classes: Sequence[TravellerClass] = ONE_CLASS,
) -> LogitProblem:
    """The nominal equilibrium under `tolls` and the network's own, or with None the optimum."""
    _, curves, trips, _ = indexed(network)
    if tolls is None:  # the optimum is the equilibrium of marginal costs, and no toll plays a part
        curves, felt = curves.marginal(), np.zeros((len(classes), network.num_links))
    else:
        felt = np.outer(toll_weights(classes), network.tolls + tolls)
    shares = np.array([group.share for group in classes])
    demand = demand._replace(classes=demand.classes * len(classes))
    return LogitProblem(wiring_of(codag), curves.copy(), trips.copy(), shares, felt, demand)


def untolled_on(network: Network, codag: CoDAG, beta: float) -> Assignment:
    """The nominal untolled equilibrium, solved once in a process."""
    no_tolls = np.zeros(network.num_links)
    key = ("untolled", identity_of(codag), beta)
    return cached(key, lambda: solve_on(network, codag, beta, FIXED, tolls=no_tolls))


def demand_on(
    network: Network, codag: CoDAG | None, beta: float, elasticity: Floats | None
) -> Demand:
    """One class's demand, set at the untolled equilibrium. With no CoDAG, that is Wardrop's."""
    period_beta = period_beta_of(network, beta)
    if elasticity is None and not period_beta:
        return FIXED
    graph, curves, trips, _ = indexed(network)
    around = partial(
        demand_around, network, period_beta, 0 * trips if elasticity is None else elasticity
    )
    if codag is None:
        solved = wardrop_baseline(network, optimum=False)
        latencies = curves.latency(solved.flows)
        times = costs = trip_costs(graph, latencies + network.tolls)
        if network.tolls.any():
            times = pair_totals(graph, solved, latencies) / solved.trips
        return around(costs, times)
    untolled, wiring = untolled_on(network, codag, beta), wiring_of(codag)
    check_gap(untolled.gap, "equilibrium", network, beta)
    latencies, times = curves.latency(untolled.flows), np.empty(codag.num_nodes)
    shares, to_go = best_response(wiring, latencies + network.tolls, beta)
    expected_costs(wiring, shares, latencies, times)
    return around(to_go[wiring.pair_node], times[wiring.pair_node])


def solve_on(
    network: Network,
    codag: CoDAG | None,
    beta: float,
    demand: Demand,
    tol: float = 1e-10,
    *,
    tolls: Floats | None,
    classes: Sequence[TravellerClass] = ONE_CLASS,
    start: Floats | None = None,
) -> Assignment:
    """The equilibrium under `tolls` and the network's own, or with None the optimum.

    With no CoDAG it is Wardrop's, in which everyone feels tolls as the first class does. `demand`
    is that of one class, and `start` a guess at the logit equilibrium's flows.
    """
    graph, curves, trips, _ = indexed(network)
    if codag is None:
        felt = curves.marginal()
        if tolls is not None:
            felt = curves.plus((network.tolls + tolls) * toll_weights(classes)[0])
        if (felt.constant < 0).any():
            link = int(np.argmin(felt.constant))
            raise InputError(f"tolls[{link}] makes that link's cost negative, which beta=inf bars")
        solved = solve_wardrop(graph, trips, felt, tol, demand)
        flows, made, gap = solved.flows.copy(), solved.trips.copy(), solved.gap
        other = forgone_benefit_from_python(demand, trips.copy(), made) if demand.classes else 0.0
        routes, shares, arc_flows = "all", None, None
    else:
        problem = logit_problem(network, codag, tolls, demand, classes)
        with progress("Solving the logit equilibrium"):
            point, gap = solve_logit(problem, beta, _POLISH * tol, start)
            for retry in range(1, _RETRIES + 1):
                if tol < gap < _ROUNDING_GAP:
                    point.flows[:] *= 1 + retry * _ROUNDING_GAP
                    gap = improve(problem, beta, tol, point)
        flows, made = point.flows.copy(), problem.class_shares @ point.trips
        other, routes, shares = other_cost(problem, beta, point), codag.routes, point.shares
        arc_flows = shares * point.inflow[:, codag.arc_tails]
        if len(classes) == 1:
            shares, arc_flows = shares[0], arc_flows[0]
    travel_time = float(flows @ curves.latency(flows))
    return Assignment(
        flows,
        curves.marginal_toll(flows) - network.tolls if tolls is None else tolls,
        travel_time,
        travel_time + other,
        gap,
        gap <= tol,
        beta,
        routes,
        shares,
        arc_flows,
        trips_by_period(network, made),
    )
