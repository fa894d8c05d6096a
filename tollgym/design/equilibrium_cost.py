"""The equilibrium's cost as a function of constant tolls, with its slope and its curvature."""

import numpy as np

from tollgym.assignment.logit import LogitPoint, LogitProblem, other_costs, routes_at, solve_logit
from tollgym.assignment.response import response_matrix
from tollgym.assignment.sensitivity import cost_sensitivity, flows_by_class
from tollgym.support.arrays import Floats, Integers


class EquilibriumCost:
    """Solves one problem under toll after toll, each time from the flows that it last found.

    Args:
        problem: its tolls are those that are charged already, and all others come on top.
        toll_weights: (classes,) how strongly each class feels a toll.
        flows: a guess at the first equilibrium, or None.
        entropy_weight: as in `World`.
        worth: (classes,) what a unit of each class's time counts for; by default 1.
    """

    point: LogitPoint  # the last equilibrium
    flows: Floats  # and its link flows
    gap: float

    def __init__(
        self,
        problem: LogitProblem,
        beta: float,
        toll_weights: Floats,
        flows: Floats | None,
        tol: float,
        entropy_weight: float = 1.0,
        worth: Floats | None = None,
    ) -> None:
        self.problem, self.beta, self.toll_weights = problem, beta, toll_weights
        self._guess, self._charged = flows, problem.tolls.copy()
        self._tol, self._entropy_weight, self._worth = tol, entropy_weight, worth

    def cost(self, tolls: Floats) -> float:
        """Move to the equilibrium under `tolls`, (links,), and give its cost."""
        problem = self.problem
        problem.tolls[:] = self._charged + np.outer(self.toll_weights, tolls)
        self.point, self.gap = solve_logit(problem, self.beta, self._tol, self._guess)
        self._guess = self.flows = flows = self.point.flows
        others, latency = other_costs(problem, self.beta, self.point), problem.curves.latency(flows)
        if self._worth is None:
            return float(flows @ latency + self._entropy_weight * others.sum())
        times = flows_by_class(problem, self.point) @ latency
        return float(self._worth @ (times + self._entropy_weight * others))

    def gradient(self, prices: Floats | float = 0.0) -> Floats:
        """The derivative by the tolls of the last cost plus `prices` times the flows."""
        weight, tol = self._entropy_weight, 10 * self._tol
        at = self.problem, self.beta, self.point
        return self.toll_weights @ cost_sensitivity(*at, weight, prices, tol, self._worth)

    def curvature(self, links: Integers) -> Floats:
        """Gauss and Newton's second derivative by the tolls of `links`.

        Latencies on other links are taken as fixed. With one class it is S + S·M·S, where
        S = (I + H·D)⁻¹·H is the flows' sensitivity, and M the slope of the marginal tolls.
        """
        problem, point, beta = self.problem, self.point, self.beta
        by_power = np.zeros((3, len(links), len(links)))  # Σ weightⁿ·H over the classes
        for group, weight in enumerate(self.toll_weights):
            routes = routes_at(problem, point, group, beta)
            matrix = response_matrix(routes, len(point.flows), links)
            by_power += np.multiply.outer(beta * weight ** np.arange(3), matrix)
        response, once, twice = by_power
        slope = point.slope[links]
        losses = np.linalg.solve(np.eye(len(links)) + response * slope, once)
        curvature = twice + (losses.T * problem.curves.power[links] - once) * slope @ losses
        return (curvature + curvature.T) / 2
