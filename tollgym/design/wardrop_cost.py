"""The cost of Wardrop's equilibrium as a function of constant tolls, with its slope."""

import numpy as np

from tollgym.assignment.demand import Demand, forgone_benefit_from_python
from tollgym.assignment.wardrop import WardropFlows, solve_wardrop
from tollgym.network.network import Network, indexed
from tollgym.support.arrays import Floats


class WardropCost:
    """Solves under toll after toll, each time from the paths that it last found.

    Args:
        toll_weight: how strongly travellers feel a toll.
        tol: the relative gap to solve to.
    """

    solved: WardropFlows  # the last equilibrium
    flows: Floats  # and its link flows

    def __init__(self, network: Network, demand: Demand, toll_weight: float, tol: float) -> None:
        self._network, self._demand, self._toll_weight = network, demand, toll_weight
        self._start: WardropFlows | None = None
        self._tol = tol

    def cost(self, tolls: Floats) -> float:
        """Move to the equilibrium under `tolls`, (links,), and give its social cost."""
        _, curves, trips, _ = indexed(self._network)
        self._felt = self._toll_weight * (self._network.tolls + tolls)
        self._start = self.solved = self._solve(self._felt)
        self.flows = self.solved.flows
        time = float(self.flows @ curves.latency(self.flows))
        if not self._demand.classes:
            return time
        return time + float(
            forgone_benefit_from_python(self._demand, trips.copy(), self.solved.trips.copy())
        )

    def gradient(self) -> Floats:
        """The derivative of the last cost by the tolls.

        It is Jᵀ·(x·s'(x) - tolls), where J = ∂x/∂tolls. J is symmetric, so that is how the flows
        move when the tolls move toward marginal pricing, which takes one more solve.
        """
        unpriced = indexed(self._network).curves.marginal_toll(self.flows) - self._felt
        nudge = self._tol**0.4  # small, but far above the solver's error
        nudged = self._solve(self._felt + nudge * unpriced)
        return np.asarray(self._toll_weight * (nudged.flows - self.flows) / nudge)

    def _solve(self, felt: Floats) -> WardropFlows:
        graph, curves, trips, _ = indexed(self._network)
        return solve_wardrop(graph, trips, curves.plus(felt), self._tol, self._demand, self._start)
