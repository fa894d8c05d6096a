"""The paper's continuous-time limits, integrated by SciPy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp

from tollgym.assignment.codag import CoDAG, build_codag, wiring_of
from tollgym.assignment.costs import respond_to
from tollgym.assignment.equilibria import all_tolls, check_beta, check_fixed_periods, logit_problem
from tollgym.assignment.logit import solve_logit
from tollgym.assignment.sweeps import load
from tollgym.dynamics.world import check_update_rate, normalised, uniform_shares
from tollgym.network.network import Network, check_tolls, indexed
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError, check_array

_MAX_STIFF_SIZE = 3000  # LSODA copes with a large β, but keeps a dense Jacobian


@dataclass(frozen=True, eq=False)
class ContinuousPath:
    """A solution of the continuous-time dynamics."""

    times: Floats  # (times,)
    shares: Floats  # (times, arcs)
    arc_flows: Floats  # (times, arcs)
    flows: Floats  # (times, links)
    tolls: Floats  # (times, links)
    converged: bool  # False if the integrator gave up; the arrays then end early


def flow_dynamics(
    network: Network,
    times: ArrayLike,
    beta: float | None = None,
    tolls: ArrayLike | None = None,
    routes: str = "auto",
    *,
    shares: ArrayLike | None = None,
    update_rate: ArrayLike = 1.0,
) -> ContinuousPath:
    """Follow travellers' route choices in continuous time, under fixed tolls (Lemma 5).

    The shares ξ follow dξ/dt = K·(best response - ξ).

    Args:
        network, beta, tolls, routes: as in `equilibrium`, but β must be finite.
        times: (times,) the rising times at which to report the state. It starts at time 0.
        shares: (arcs,) ξ at time 0; uniform by default.
        update_rate: K: one number, or one for each CoDAG node.

    Returns:
        A path with `times`, `shares` and `arc_flows` (times, arcs), and `flows` and `tolls`
        (times, links). If the integrator gave up, `converged` is False and the arrays end early.

    Example:
        >>> roads = tollgym.Network([(1, 2), (1, 2)], tollgym.Affine(1, 1), {(1, 2): 2})
        >>> tollgym.flow_dynamics(roads, [0, 20], beta=1, shares=[0.9, 0.1]).flows.round(3).tolist()
        [[1.8, 0.2], [1.0, 1.0]]
    """
    codag, beta = build_codag(network, routes, tolls), check_beta(network, beta)
    check_fixed_periods(network, beta, "flow_dynamics")
    fixed, felt = check_tolls(network, tolls), all_tolls(network, tolls)
    rates = check_update_rate(update_rate, codag)[codag.arc_tails]
    start = uniform_shares(codag) if shares is None else _check_shares(codag, shares)

    def velocity(shares: Floats) -> Floats:
        cost = indexed(network).curves.latency(_load(network, codag, shares)[1]) + felt
        return rates * (respond_to(codag, cost, beta).best_response - shares)

    method = "LSODA" if codag.num_arcs <= _MAX_STIFF_SIZE else "RK45"
    reached, path, converged = _integrate(velocity, start, times, method)
    path = [normalised(codag, np.maximum(row, 0.0)) for row in path]
    return _describe(network, codag, reached, path, [fixed] * len(path), converged)


def toll_dynamics(
    network: Network,
    times: ArrayLike,
    beta: float | None = None,
    tolls: ArrayLike | None = None,
    routes: str = "auto",
) -> ContinuousPath:
    """Follow marginal pricing in continuous time, with flows always at equilibrium (Lemma 6).

    The tolls p follow dp/dt = x·s'(x) - p, where x is the equilibrium's flow under p.

    Args:
        network, beta, routes: as in `equilibrium`.
        times: (times,) the rising times at which to report the state. It starts at time 0.
        tolls: (links,) p at time 0, in units of time; zero by default.

    Returns:
        A path like that of `flow_dynamics`, with `tolls` and `flows` of shape (times, links).

    Example:
        >>> roads = tollgym.Network([(1, 2), (1, 2)], tollgym.Affine(1, 1), {(1, 2): 2})
        >>> tollgym.toll_dynamics(roads, [0, 1], beta=1).tolls[-1].round(3)  # 1 - 1/e
        array([0.632, 0.632])
    """
    codag, beta = build_codag(network, routes, tolls), check_beta(network, beta)
    check_fixed_periods(network, beta, "toll_dynamics")
    problem = logit_problem(network, codag, check_tolls(network, tolls))
    start, point, worst_gap = problem.tolls[0].copy(), solve_logit(problem, beta, 1e-12)[0], 0.0

    def equilibrium_shares(tolls: Floats) -> Floats:
        nonlocal point, worst_gap
        problem.tolls[0] = tolls
        point, gap = solve_logit(problem, beta, 1e-12, point.flows)
        worst_gap = max(worst_gap, gap)
        return point.shares[0]

    def velocity(tolls: Floats) -> Floats:
        equilibrium_shares(tolls)
        return indexed(network).curves.marginal_toll(point.flows) - tolls

    reached, path, converged = _integrate(velocity, start, times, "RK45")
    shares = [equilibrium_shares(row) for row in path]
    added = [row - network.tolls for row in path]
    return _describe(network, codag, reached, shares, added, converged and worst_gap <= 1e-8)


def _check_shares(codag: CoDAG, shares: ArrayLike) -> Floats:
    checked = check_array("shares", shares, (codag.num_arcs,), low=0.0)
    totals = np.bincount(codag.arc_tails, checked)[codag.arc_tails]
    if not np.allclose(totals, 1.0, rtol=0, atol=1e-8):
        arc = np.argmax(abs(totals - 1))
        raise InputError(
            f"shares must add up to 1 at each node; node {codag.arc_tails[arc]} has {totals[arc]:g}"
        )
    return checked


def _integrate(
    velocity: Callable[[Floats], Floats], start: Floats, times: ArrayLike, method: str
) -> tuple[Floats, list[Floats], bool]:
    times = check_array("times", times, low=0.0)
    if times.ndim != 1 or not times.any() or (np.diff(times) <= 0).any():
        raise InputError("times must be a rising list of numbers that ends above 0")
    solution = solve_ivp(
        lambda _, state: velocity(state),
        (0.0, times[-1]),
        start,
        method=method,
        t_eval=times,
        rtol=1e-10,
        atol=1e-12 * max(1.0, abs(start).max()),
    )
    return np.asarray(solution.t), list(np.transpose(solution.y).copy()), bool(solution.success)


def _load(network: Network, codag: CoDAG, shares: Floats) -> tuple[Floats, Floats]:
    inflow, flows = np.empty(codag.num_nodes), np.zeros(network.num_links)
    load(wiring_of(codag), indexed(network).trips.copy(), 1.0, np.array(shares), inflow, flows)
    return shares * inflow[codag.arc_tails], flows


def _describe(
    network: Network,
    codag: CoDAG,
    times: Floats,
    shares: list[Floats],
    tolls: list[Floats],
    converged: bool,
) -> ContinuousPath:
    loaded = [_load(network, codag, row) for row in shares]
    arc_flows, flows = (np.array([both[part] for both in loaded]) for part in (0, 1))
    return ContinuousPath(times, np.array(shares), arc_flows, flows, np.array(tolls), converged)
