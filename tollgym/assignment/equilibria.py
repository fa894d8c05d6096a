"""The equilibrium under fixed tolls, and the social optimum."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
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
    forgone_by_class,
    period_beta_of,
)
from tollgym.assignment.logit import LogitProblem, improve, other_cost, solve_logit
from tollgym.assignment.route_flows import wardrop_baseline
from tollgym.assignment.sweeps import best_response, expected_costs
from tollgym.assignment.trapping import TRAP, overcharge, trap_message
from tollgym.assignment.wardrop import ALIKE, ClassTolls, WardropFlows, pair_totals, solve_wardrop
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
_BASE_GAP = 1e-12  # of Wardrop's equilibrium without further tolls
_WORST_GAP = 1e-6  # of a solve on which other results rest


@dataclass(frozen=True, eq=False)
class Assignment:
    """Flows at rest, in the network's units, from `equilibrium` or `social_optimum`.

    Attributes:
        flows: (links,) the trips on each link.
        tolls: (links,) in units of time, on top of the network's own.
        travel_time: Σ x·s(x).
        social_cost: travel time + Σ W·ln ξ / β + the benefit of the trips that are not made.
        gap: max |flow - best response| / max flow, or Wardrop's relative gap at β = ∞. That
            includes the share of trips that would choose another period or none.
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
        routes: see `build_codag`. "auto" takes "detours" if travellers would leave the efficient
            routes to drive round the tolls.
        tol: the gap at which the result counts as converged.
        elasticity: ε ≥ 0, or a mapping from pairs to it: the share of a pair's trips that are lost
            when its cost rises by its untolled trip time. By default trips are fixed.
        classes: a list of {"share", "value_of_time"}. Each class feels a toll P as the time
            P / value_of_time.

    Returns:
        An `Assignment`, with the flows (links,), their costs and whether the solver converged.

    Example:
        >>> roads = tollgym.Network([(1, 2), (1, 2)], tollgym.Affine([1, 2], 1), {(1, 2): 3})
        >>> tollgym.equilibrium(roads, beta=float("inf")).flows.round(3)  # both roads take 3
        array([2., 1.])
    """
    check_network(network)
    tolls, classes = check_tolls(network, tolls), parse_classes(classes)
    beta, tol, elasticity = _checked(network, beta, routes, tol, elasticity)
    if beta == math.inf:  # without tolls the usual trips travel, whatever θ and ε are
        demand = demand_on(network, None, beta, elasticity, classes) if tolls.any() else FIXED
        return solve_on(network, None, beta, demand, tol, tolls=tolls, classes=classes)
    felt = tolls * toll_weights(classes).max()
    for tried in ("auto", "detours") if routes == "auto" else (routes,):
        codag = build_codag(network, tried, felt)
        demand = demand_on(network, codag, beta, elasticity, classes)
        result = solve_on(network, codag, beta, demand, tol, tolls=tolls, classes=classes)
        if (share := overcharge(network, codag, network.latency(result.flows), felt)) <= TRAP:
            return result
    if routes == "auto":
        raise InputError(trap_message(codag, share))
    warnings.warn(trap_message(codag, share), InputWarning, stacklevel=2)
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
    beta, tol, elasticity = _checked(network, beta, routes, tol, elasticity)
    codag = None if beta == math.inf else build_codag(network, routes)
    demand = demand_on(network, codag, beta, elasticity)
    return solve_on(network, codag, beta, demand, tol, tolls=None)


def _checked(
    network: Network, beta: float | None, routes: str, tol: float, elasticity: Any
) -> tuple[float, float, Floats | None]:
    tol, elasticity = check_number("tol", tol, above=True), check_elasticity(network, elasticity)
    check_choice("route set", routes, ROUTE_SETS)
    return math.inf if beta == math.inf else check_beta(network, beta), tol, elasticity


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


def wardrop_on(
    network: Network,
    demand: Demand,
    tol: float,
    tolls: Floats | None,
    classes: Sequence[TravellerClass] = ONE_CLASS,
    start: WardropFlows | None = None,
) -> WardropFlows:
    """Wardrop's equilibrium as in `logit_problem`. Classes that choose alike are solved as one."""
    graph, curves, trips, _ = indexed(network)
    paid = 0 * network.tolls if tolls is None else network.tolls + tolls
    felt = np.outer(toll_weights(classes), paid)
    if (curves.constant + felt < 0).any():
        link = int(np.argmin((curves.constant + felt).min(axis=0)))
        raise InputError(f"tolls[{link}] makes that link's cost negative, which beta=inf bars")
    curves, apart = curves.marginal() if tolls is None else curves, ALIKE
    if np.ptp(felt, axis=0).any() or demand.differs_by_class:
        apart = ClassTolls(np.array([group.share for group in classes]), felt)
    else:
        curves = curves.plus(felt[0])
    if start and len(start.trips) > len(apart.shares):
        start = None
    return solve_wardrop(graph, trips, curves, tol, demand, start, apart)


def _under_own_tolls(
    network: Network, classes: Sequence[TravellerClass]
) -> tuple[TravellerClass, ...]:
    """The classes, or one for all if each feels the network's own tolls as that much time."""
    differ = network.tolls.any() and (toll_weights(classes) != 1).any()
    return tuple(classes) if differ else ONE_CLASS


def untolled_wardrop(network: Network, classes: Sequence[TravellerClass]) -> WardropFlows:
    """Wardrop's equilibrium of the given trips under the network's own tolls, solved once."""
    if (classes := _under_own_tolls(network, classes)) is ONE_CLASS:
        return wardrop_baseline(network, optimum=False)
    key = "untolled", indexed(network).fingerprint, classes
    return cached(key, lambda: wardrop_on(network, FIXED, _BASE_GAP, 0 * network.tolls, classes))


def untolled_on(
    network: Network, codag: CoDAG, beta: float, classes: Sequence[TravellerClass] = ONE_CLASS
) -> Assignment:
    """The same for the logit equilibrium. Its arrays are shared, so users get copies."""
    how: Any = {"tolls": 0 * network.tolls, "classes": _under_own_tolls(network, classes)}
    key = "untolled", identity_of(codag), beta, how["classes"]
    return cached(key, lambda: solve_on(network, codag, beta, FIXED, **how))


def demand_on(
    network: Network,
    codag: CoDAG | None,
    beta: float,
    elasticity: Floats | None,
    classes: Sequence[TravellerClass] = ONE_CLASS,
) -> Demand:
    """The demand at which every class makes the given trips under the network's own tolls.

    With no CoDAG, that is at Wardrop's equilibrium.
    """
    period_beta = period_beta_of(network, beta)
    if elasticity is None and not period_beta:
        return FIXED
    graph, curves, trips, _ = indexed(network)
    classes = _under_own_tolls(network, classes)
    felt = np.outer(toll_weights(classes), network.tolls)
    if codag is None:
        solved = untolled_wardrop(network, classes)
        latencies = curves.latency(solved.flows)
        costs = [trip_costs(graph, latencies + tolls) for tolls in felt]
        times = pair_totals(graph, solved, latencies).sum(0) / trips if felt.any() else costs[0]
    else:
        untolled, wiring = untolled_on(network, codag, beta, classes), wiring_of(codag)
        check_gap(untolled.gap, "equilibrium", network, beta)
        latencies, onward = curves.latency(untolled.flows), np.empty(codag.num_nodes)
        costs, times = [], np.zeros(len(trips))
        for group, tolls in zip(classes, felt, strict=True):
            shares, to_go = best_response(wiring, latencies + tolls, beta)
            expected_costs(wiring, shares, latencies, onward)
            costs.append(to_go[wiring.pair_node])
            times += group.share * onward[wiring.pair_node]
    elasticity = 0 * trips if elasticity is None else elasticity
    return demand_around(network, period_beta, elasticity, np.concatenate(costs), times)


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

    With no CoDAG it is Wardrop's. `start` is a guess at the logit equilibrium's flows.
    """
    if codag is None:
        solved = wardrop_on(network, demand, tol, tolls, classes)
        return wardrop_assignment(network, demand, solved, tolls, tol)
    problem = logit_problem(network, codag, tolls, demand, classes)
    with progress("Solving the logit equilibrium"):
        point, gap = solve_logit(problem, beta, _POLISH * tol, start)
        for retry in range(1, _RETRIES + 1):
            if tol < gap < _ROUNDING_GAP:
                point.flows[:] *= 1 + retry * _ROUNDING_GAP
                gap = improve(problem, beta, tol, point)
    shares, arc_flows = point.shares, point.shares * point.inflow[:, codag.arc_tails]
    if len(classes) == 1:
        shares, arc_flows = shares[0], arc_flows[0]
    made, other = problem.class_shares @ point.trips, other_cost(problem, beta, point)
    facts = gap, gap <= tol, beta, codag.routes, shares, arc_flows
    return _assignment(network, point.flows, made, tolls, other, facts)


def wardrop_forgone(network: Network, demand: Demand, solved: WardropFlows) -> Floats:
    """The benefit that each class of a solution forgoes, (classes,)."""
    if not demand.classes:
        return np.zeros(len(solved.trips))
    as_if_all = solved.trips / solved.shares[:, None]
    return solved.shares * forgone_by_class(demand, indexed(network).trips, as_if_all)


def wardrop_assignment(
    network: Network, demand: Demand, solved: WardropFlows, tolls: Floats | None, tol: float
) -> Assignment:
    """A solution of `wardrop_on`, as users see it."""
    other = float(wardrop_forgone(network, demand, solved).sum())
    facts = solved.gap, solved.gap <= tol, math.inf, "all", None, None
    return _assignment(network, solved.flows, solved.trips.sum(axis=0), tolls, other, facts)


def _assignment(
    network: Network, flows: Floats, trips: Floats, tolls: Floats | None, other: float, facts: Any
) -> Assignment:
    """`facts` are the fields from `gap` to `arc_flows`."""
    curves = indexed(network).curves
    travel_time = float(flows @ curves.latency(flows))
    tolls = curves.marginal_toll(flows) - network.tolls if tolls is None else tolls.copy()
    made = trips_by_period(network, trips)
    return Assignment(flows.copy(), tolls, travel_time, travel_time + other, *facts, trips=made)  # type: ignore[misc]
