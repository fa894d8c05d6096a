"""How the equilibrium moves with the tolls (Lemma 1).

Differentiating x = y(s(x) + tolls) gives dx = -(I + H·D)⁻¹·H·d(tolls), with H and D as in
`logit`.
"""

import numpy as np
from numpy.typing import ArrayLike

from tollgym.assignment.codag import build_codag
from tollgym.assignment.equilibria import check_beta, check_tolls, one_class
from tollgym.assignment.logit import Point, Problem, apply_response, settle, solve_logit
from tollgym.assignment.sweeps import add_flow_response
from tollgym.network.network import Network, indexed
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError

_MAX_LINKS = 10_000  # the matrix is dense


def toll_sensitivity(
    network: Network,
    beta: float | None = None,
    tolls: ArrayLike | None = None,
    routes: str = "auto",
) -> Floats:
    """The matrix (links, links) of ∂(equilibrium flow on link i)/∂(toll on link j).

    It is symmetric and negative semidefinite, which is Lemma 2's monotonicity.
    """
    codag, beta = build_codag(network, routes), check_beta(network, beta)
    if network.num_links > _MAX_LINKS:
        raise InputError(f"toll_sensitivity is limited to {_MAX_LINKS:,} links; got {network}")
    problem = one_class(
        codag, indexed(network).curves, indexed(network).trips, check_tolls(network, tolls)
    )
    point, _ = solve_logit(problem, beta, 1e-13)
    identity = np.eye(network.num_links)
    response = np.empty_like(identity)
    for unit, row in zip(identity, response, strict=True):
        apply_response(problem, beta, point, unit, row)
    return -np.linalg.solve(identity + response * point.slope, response).astype(np.float64)


def cost_sensitivity(problem: Problem, beta: float, point: Point, entropy_weight: float) -> Floats:
    """∂(travel time + entropy_weight·Σ W·ln ξ/β)/∂(problem.tolls) at an equilibrium.

    The result is (classes, links), and takes one linear solve however many links there are.
    """

    def respond_by_class(cost_changes: Floats) -> Floats:
        losses = np.zeros_like(cost_changes)
        for shares, inflow, change, loss in zip(
            point.shares, point.inflow, cost_changes, losses, strict=True
        ):
            add_flow_response(
                problem.wiring, beta, shares, inflow, change, point.node_scratch, loss
            )
        return losses

    # What one more traveller of each class on each link adds to the cost. At a best response
    # the entropy term falls by what that traveller pays.
    latency = problem.curves.latency(point.flows)
    added = latency + problem.curves.marginal_toll(point.flows)
    added = added - entropy_weight * (latency + problem.tolls)
    push = respond_by_class(added).sum(axis=0)
    settle(problem, beta, point, push, 1e-10)
    return respond_by_class(point.slope * push - added)
