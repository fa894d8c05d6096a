"""Tolls on networks that are all plausible: the range of their benefit, and the best on average."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from tollgym.design.problem import DesignProblem
from tollgym.design.wardrop_cost import WardropCost
from tollgym.network.network import Network
from tollgym.network.periods import without_default_shifts
from tollgym.support.arrays import Floats
from tollgym.support.progress import progress

_GAP = 1e-9


def _cost_on(problem: DesignProblem, network: Network, worth: Floats) -> WardropCost:
    problem = replace(problem, network=problem.money.weigh_tolls(without_default_shifts(network)))
    return WardropCost(problem.network, problem.demand(None), problem.classes, worth, _GAP)


def benefit_range(
    problem: DesignProblem, tolls: Floats, networks: Iterable[Network]
) -> tuple[float, float]:
    """The net benefit's 90% range, from networks of which the second half mirrors the first."""
    from scipy.special import stdtrit  # slow to import

    benefits = []
    with progress("Appraising the plausible networks"):
        for network in networks:
            cost = _cost_on(problem, network, 1 / problem.toll_weights)
            benefits.append(problem.money.rate * (cost.cost(0 * tolls) - cost.cost(tolls)))
    half = stdtrit(len(benefits) // 2, 0.95) * np.std(benefits)
    return float(np.mean(benefits) - half), float(np.mean(benefits) + half)


class MeanCost:
    """The `Equilibria` of several networks, as one."""

    def __init__(self, problem: DesignProblem, networks: Sequence[Network]) -> None:
        self._costs = [_cost_on(problem, network, problem.worth) for network in networks]

    def cost(self, tolls: Floats) -> float:
        """Move every network to its equilibrium under `tolls`, and give their mean cost."""
        return float(np.mean([each.cost(tolls) for each in self._costs]))

    def gradient(self) -> Floats:
        """The derivative of the last cost by the tolls."""
        return np.asarray(np.mean([each.gradient() for each in self._costs], axis=0))

    @property
    def flows(self) -> Floats:
        """The mean flows of the last equilibria."""
        return np.asarray(np.mean([each.flows for each in self._costs], axis=0))
