"""The paper's cost-to-go and potential, for any flows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tollgym.assignment.codag import CoDAG, build_codag, wiring_of
from tollgym.assignment.equilibria import all_tolls, check_beta, check_fixed_periods
from tollgym.assignment.sweeps import best_response, negative_entropy
from tollgym.network.network import Network, indexed
from tollgym.support.arrays import Floats
from tollgym.support.errors import check_array


@dataclass(frozen=True, eq=False)
class CostToGo:
    """What travellers expect the rest of their trip to cost, and what they would choose."""

    arcs: Floats  # (arcs,) z
    nodes: Floats  # (nodes,) φ
    best_response: Floats  # (arcs,) softmax(-β·z) over each node's arcs


def cost_to_go(
    network: Network,
    flows: ArrayLike,
    beta: float | None = None,
    tolls: ArrayLike | None = None,
    routes: str = "auto",
) -> CostToGo:
    """What travellers expect the rest of their trip to cost, and what they would choose.

    z_a = s(flow) + toll + φ(head of a), with φ(i) = -ln Σ exp(-β·z_a) / β. Arcs and nodes are those
    of `build_codag(network, routes, tolls)`.

    Args:
        network, beta, tolls, routes: as in `equilibrium`, but β must be finite.
        flows: (links,) the flows at which latencies are taken.

    Returns:
        An object with `arcs` (arcs,), which is z, and `nodes` (nodes,), which is φ, both in units
        of time. Its `best_response` (arcs,) is the share of a node's travellers who take each arc.

    Example:
        >>> roads = tollgym.Network([(1, 2), (1, 2)], tollgym.Affine(1, 1), {(1, 2): 2})
        >>> tollgym.cost_to_go(roads, [2, 0], beta=1).arcs.round(3)
        array([3., 1.])
    """
    codag = build_codag(network, routes, tolls)
    flows = check_array("flows", flows, (network.num_links,), low=0.0)
    cost = indexed(network).curves.latency(flows) + all_tolls(network, tolls)
    return respond_to(codag, cost, check_beta(network, beta))


def respond_to(codag: CoDAG, cost: Floats, beta: float) -> CostToGo:
    """The cost-to-go under link costs that include the tolls."""
    shares, to_go = best_response(wiring_of(codag), cost, beta)
    return CostToGo(cost[codag.arc_links] + to_go[codag.arc_heads], to_go, shares)


def potential(
    network: Network,
    arc_flows: ArrayLike,
    beta: float | None = None,
    tolls: ArrayLike | None = None,
    routes: str = "auto",
) -> float:
    """The function F that the equilibrium minimises (Theorem 1).

    F = Σ ∫(s + toll) + Σ W·ln ξ / β, where s is a link's latency, W an arc's flow and ξ its share.

    Args:
        network, beta, tolls, routes: as in `equilibrium`.
        arc_flows: (arcs,) W, on the arcs of `build_codag(network, routes, tolls)`.

    Returns:
        F, in units of time times trips.

    Example:
        >>> roads = tollgym.Network([(1, 2), (1, 2)], tollgym.Affine(1, 1), {(1, 2): 2})
        >>> round(tollgym.potential(roads, [1, 1], beta=1), 3)  # 3 - 2·ln 2
        1.614
    """
    codag, beta = build_codag(network, routes, tolls), check_beta(network, beta)
    check_fixed_periods(network, beta, "potential")
    arc_flows = check_array("arc_flows", arc_flows, (codag.num_arcs,), low=0.0)
    flows = np.bincount(codag.arc_links, arc_flows, network.num_links)
    through = np.bincount(codag.arc_tails, arc_flows, codag.num_nodes).astype(np.float64)
    shares = arc_flows / np.where(through > 0, through, 1.0)[codag.arc_tails]
    entropy = negative_entropy(wiring_of(codag), shares, through) / beta
    integrals = indexed(network).curves.integral(flows) + all_tolls(network, tolls) * flows
    return float(integrals.sum() + entropy)
