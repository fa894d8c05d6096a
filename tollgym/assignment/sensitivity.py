"""How the equilibrium moves with the tolls (Lemma 1).

Differentiating x = y(s(x) + tolls) gives dx = -(I + H·D)⁻¹·H·d(tolls), with H and D as in
`logit`.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tollgym.assignment.codag import build_codag
from tollgym.assignment.demand import check_elasticity
from tollgym.assignment.equilibria import check_beta, check_gap, demand_on, logit_problem
from tollgym.assignment.logit import LogitPoint, LogitProblem, routes_at, settle, solve_logit
from tollgym.assignment.response import add_flow_response, response_matrix
from tollgym.compiled.jit import from_python
from tollgym.network.network import Network, check_tolls
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError

_MAX_LINKS = 10_000  # the matrix is dense

_add_flow_response = from_python(add_flow_response)


def toll_sensitivity(
    network: Network,
    beta: float | None = None,
    tolls: ArrayLike | None = None,
    routes: str = "auto",
    *,
    elasticity: Any = None,
) -> Floats:
    """How the equilibrium's flows respond to small changes in the tolls.

    Args:
        network, beta, tolls, routes, elasticity: as in `equilibrium`, but β must be finite.

    Returns:
        The matrix (links, links) of ∂(flow on link i)/∂(toll on link j), in trips per unit of
        time. It is symmetric and negative semidefinite, which is Lemma 2's monotonicity.

    Example:
        >>> roads = tollgym.Network([(1, 2), (1, 2)], tollgym.Affine(1, 1), {(1, 2): 2})
        >>> tollgym.toll_sensitivity(roads, beta=1).round(3).tolist()
        [[-0.25, 0.25], [0.25, -0.25]]
    """
    codag, beta = build_codag(network, routes, tolls), check_beta(network, beta)
    if network.num_links > _MAX_LINKS:
        raise InputError(f"toll_sensitivity is limited to {_MAX_LINKS:,} links; got {network}")
    demand = demand_on(network, codag, beta, check_elasticity(network, elasticity))
    problem = logit_problem(network, codag, check_tolls(network, tolls), demand)
    point, gap = solve_logit(problem, beta, 1e-13)
    check_gap(gap, "equilibrium", network, beta)
    identity = np.eye(network.num_links)
    choice = routes_at(problem, point, 0, beta)
    response = beta * response_matrix(choice, network.num_links, np.arange(network.num_links))
    return -np.linalg.solve(identity + response * point.slope, response).astype(np.float64)


def flows_by_class(problem: LogitProblem, point: LogitPoint) -> Floats:
    """Each class's link flows, (classes, links)."""
    wiring = problem.wiring
    arc_flows = point.shares * point.inflow.repeat(np.diff(wiring.first_arc), axis=1)
    return np.array([np.bincount(wiring.arc_link, row, len(point.flows)) for row in arc_flows])


def cost_sensitivity(
    problem: LogitProblem,
    beta: float,
    point: LogitPoint,
    entropy_weight: float,
    prices: Floats | float,
    tol: float,
    worth: Floats | None = None,
) -> Floats:
    """∂(travel time + entropy_weight·`other_cost` + prices·flows)/∂(problem.tolls), at rest.

    The result is (classes, links), and takes one linear solve however many links there are.
    `worth`, (classes,), weighs each class's time and other cost.
    """

    def respond_by_class(cost_changes: Floats) -> Floats:
        losses = np.zeros_like(cost_changes)
        for group, (change, loss) in enumerate(zip(cost_changes, losses, strict=True)):
            routes = routes_at(problem, point, group)
            _add_flow_response(routes, beta, change, point.node_scratch, loss)
        return losses

    # What one more traveller of each class on each link adds to the cost. At a best response
    # the other cost falls by what that traveller pays.
    latency = problem.curves.latency(point.flows)
    added = latency + problem.curves.marginal_toll(point.flows)
    added = added + prices - entropy_weight * (latency + problem.tolls)
    if worth is not None:
        own = latency - entropy_weight * (latency + problem.tolls)
        delayed = worth @ flows_by_class(problem, point)
        added = worth[:, None] * own + point.slope * delayed + prices
    push = respond_by_class(added).sum(axis=0)
    settle(problem, beta, point, push, tol)
    return respond_by_class(point.slope * push - added)
