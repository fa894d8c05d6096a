"""A quadratic model of the cost around some tolls. It proposes links, and speeds their tuning."""

from typing import NamedTuple

import numpy as np

from tollgym.design.equilibrium_cost import EquilibriumCost
from tollgym.support.arrays import Floats, Integers

_MOST_LINKS = 1000  # in the model, which is dense
_RIDGE = 1e-6  # different tolls can bring the same flows, so the curvature is singular
_STEPS, _HALVINGS = 40, 6


class Trial(NamedTuple):
    """Tolls, (links,), that are zero outside `links`, and what they cost or are expected to."""

    cost: float
    links: tuple[int, ...]
    tolls: Floats


class Quadratic:
    """The curvature at the last equilibrium that was solved, on the links that matter most.

    Args:
        ceilings: (links,) the highest tolls, which are 0 on links that may have none.
        held: links that must be in the model.
    """

    def __init__(
        self, equilibria: EquilibriumCost, ceilings: Floats, held: tuple[int, ...]
    ) -> None:
        flows, self._ceilings = equilibria.point.flows, ceilings
        promise = np.minimum(equilibria.gradient(), 0) ** 2 / (flows + 1e-300) * (ceilings > 0)
        ranks = [
            np.argsort(np.argsort(-merit)) for merit in (promise, flows**2 * equilibria.point.slope)
        ]
        rank = np.minimum(*ranks)
        rank[list(held)] = -1
        self._links = np.sort(np.argsort(rank, kind="stable")[: max(_MOST_LINKS, 2 * len(held))])
        curvature = equilibria.curvature(self._links)
        diagonal = curvature.diagonal()
        ridge = _RIDGE * (abs(diagonal) + _RIDGE * (diagonal.max() or 1.0))
        self._curvature = curvature + np.diag(ridge)
        # The model knows nothing of a toll that is high enough to empty its link.
        latency = equilibria.problem.curves.marginal().latency(flows)[self._links]
        self._reach = 2 * latency + 10 / (equilibria.beta * equilibria.toll_weights.min())

    def holds(self, links: tuple[int, ...]) -> bool:
        """Whether all of these links are in the model."""
        return bool(np.isin(links, self._links).all())

    def among(self, links: tuple[int, ...]) -> Floats:
        """The curvature of some links."""
        places = np.searchsorted(self._links, links)
        return self._curvature[np.ix_(places, places)]

    def additions(
        self, now: Trial, gradient: Floats, kept: tuple[int, ...], count: int
    ) -> list[Trial]:
        """The most promising ways to keep only the gantries `kept` of `now`, and add another."""
        links, curvature = self._links, self._curvature
        own: Integers = np.searchsorted(links, np.array(kept, int))
        move = -now.tolls[links]
        move[own] = 0.0
        slope = gradient[links] + curvature[:, move != 0] @ move[move != 0]
        cost = now.cost + (gradient[links] + slope) @ move / 2
        # With the kept tolls free to follow, what is left is the Schur complement.
        follow = np.linalg.solve(self.among(kept), np.column_stack([curvature[own], slope[own]]))
        move[own], cost = -follow[:, -1], cost - slope[own] @ follow[:, -1] / 2
        slope = slope - follow[:, -1] @ curvature[own]
        bend = curvature.diagonal() - (curvature[own] * follow[:, :-1]).sum(axis=0)
        highest = np.minimum(self._ceilings[links], self._reach)
        steps = (-slope / np.maximum(bend, 1e-300)).clip(0.0, highest)
        steps[np.isin(links, now.links)] = 0.0
        changes, trials = steps * (slope + bend * steps / 2), []
        for place in np.argsort(changes, kind="stable")[:count]:
            if changes[place] < 0:
                tolls = now.tolls.copy()
                tolls[links] += move
                tolls[links[own]] -= steps[place] * follow[:, place]
                tolls[links[place]] = steps[place]
                chosen = tuple(sorted((*kept, int(links[place]))))
                trials.append(Trial(cost + changes[place], chosen, tolls.clip(0, self._ceilings)))
        return trials

    def without_one(self, now: Trial) -> Trial:
        """Tuned tolls less the one whose work the others can best take over."""
        links, inverse = list(now.links), np.linalg.inv(self.among(now.links))
        place = int(np.argmin(now.tolls[links] ** 2 / inverse.diagonal()))
        tolls = now.tolls.copy()
        tolls[links] -= inverse[place] * (tolls[links[place]] / inverse[place, place])
        tolls[links.pop(place)] = 0.0
        return Trial(now.cost, tuple(links), tolls.clip(0.0, self._ceilings))

    def tune(
        self, equilibria: EquilibriumCost, start: Trial, enough: float, rival: float = np.inf
    ) -> Trial:
        """Descend by BFGS from this curvature, until a step promises less than `enough`.

        It gives up on tolls that are far from costing less than `rival`.
        """
        links, tolls = list(start.links), start.tolls
        curvature, ceilings = self.among(start.links), self._ceilings[links]
        reach = self._reach[np.searchsorted(self._links, links)]
        cost, gradient = equilibria.cost(tolls), equilibria.gradient()[links]
        for _ in range(_STEPS):
            free = np.where(gradient > 0, tolls[links] > 0, tolls[links] < ceilings)
            step = np.zeros(len(links))
            step[free] = -np.linalg.lstsq(curvature[np.ix_(free, free)], gradient[free])[0]
            promise = -gradient @ step
            if promise < enough or cost - 3 * promise > rival:
                break
            step /= max((abs(step) / reach).max(), 1.0)
            for _ in range(_HALVINGS):
                tried = tolls.copy()
                tried[links] = (tolls[links] + step).clip(0.0, ceilings)
                if (tried_cost := equilibria.cost(tried)) < cost:
                    break
                step /= 3
            else:
                break
            moved, turned = (tried - tolls)[links], equilibria.gradient()[links] - gradient
            tolls, cost, gradient, pushed = tried, tried_cost, gradient + turned, curvature @ moved
            if moved @ turned < 0.2 * (moved @ pushed):  # Powell's damping keeps it convex
                share = 0.8 * (moved @ pushed) / (moved @ (pushed - turned))
                turned = share * turned + (1 - share) * pushed
            if moved @ pushed > 0:
                curvature = curvature + np.outer(turned, turned) / (moved @ turned)
                curvature -= np.outer(pushed, pushed) / (moved @ pushed)
        return Trial(cost, tuple(link for link in links if tolls[link] > 0), tolls)
