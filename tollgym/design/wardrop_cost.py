"""The cost of Wardrop's equilibrium as a function of constant tolls, with its slope."""

from collections.abc import Sequence

import numpy as np

from tollgym.assignment.classes import TravellerClass, toll_weights
from tollgym.assignment.demand import Demand
from tollgym.assignment.equilibria import untolled_wardrop, wardrop_forgone, wardrop_on
from tollgym.assignment.wardrop import ClassTolls, WardropFlows, class_flows, solve_wardrop
from tollgym.network.network import Network, indexed
from tollgym.support.arrays import Floats


class WardropCost:
    """Solves under toll after toll, each time from the paths that it last found.

    Args:
        worth: (classes,) what a unit of each class's time counts for in the cost.
        tol: the relative gap to solve to.
    """

    solved: WardropFlows  # the last equilibrium
    flows: Floats  # and its link flows

    def __init__(
        self,
        network: Network,
        demand: Demand,
        classes: Sequence[TravellerClass],
        worth: Floats,
        tol: float,
    ) -> None:
        self._network, self._demand, self._classes, self._tol = network, demand, classes, tol
        self._shares, self._worth = np.array([group.share for group in classes]), worth
        self.solved = untolled_wardrop(network, classes)

    def cost(self, tolls: Floats) -> float:
        """Move to the equilibrium under `tolls`, (links,), and give its cost."""
        network, demand = self._network, self._demand
        self._paid = network.tolls + tolls
        return self.cost_of(
            wardrop_on(network, demand, self._tol, tolls, self._classes, self.solved)
        )

    def cost_of(self, solved: WardropFlows) -> float:
        """Move to an equilibrium that has been solved, and give its cost."""
        self.solved, self.flows, is_one = solved, solved.flows, len(solved.trips) == 1
        worth = np.array([self._shares @ self._worth]) if is_one else self._worth
        self._weighted = worth[0] * self.flows if is_one else worth @ class_flows(solved)
        forgone = worth @ wardrop_forgone(self._network, self._demand, solved)
        return float(self._weighted @ indexed(self._network).curves.latency(self.flows) + forgone)

    def gradient(self) -> Floats:
        """The derivative of the last cost by the tolls.

        With one class it is Jᵀ·(x·s'(x) - tolls), where J = ∂x/∂tolls. J is symmetric, so that is
        how the flows move when the tolls move toward marginal pricing, which takes one more solve.
        With several, each moves toward the cost that it causes all the others.
        """
        (graph, curves, trips, _), solved = indexed(self._network), self.solved
        weights, worth, shares = toll_weights(self._classes), self._worth, self._shares
        if len(solved.trips) == 1:
            weights, worth = np.array([[shares @ weights], [shares @ worth]])
        slope = np.divide(
            curves.marginal_toll(self.flows), self.flows, 0 * self.flows, where=self.flows > 0
        )
        felt = np.outer(weights, self._paid)
        unpriced = slope * self._weighted - worth[:, None] * felt
        nudge = self._tol**0.4  # small, but far above the solver's error
        classes = ClassTolls(solved.shares, felt + nudge * unpriced)
        nudged = solve_wardrop(graph, trips, curves, self._tol, self._demand, solved, classes)
        if len(weights) == 1:
            return np.asarray(weights[0] * (nudged.flows - self.flows) / nudge)
        return np.asarray(weights @ (class_flows(nudged) - class_flows(solved)) / nudge)
