"""Where a few gantries go: add the best one, swap while that helps, and check the result.

The search for K gantries is the start of the search for more, so more never score less.
"""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from tollgym.design.problem import DesignProblem, VerifiedTolls
from tollgym.design.quadratic import Quadratic, Trial
from tollgym.design.refinement import GantryRefiner
from tollgym.support.arrays import Floats

_ARC_TRIALS = 30_000  # over the arcs, this is how many proposals of a kind are tried
_ALL_SUBSETS = 200_000  # over the arcs, this is how many subsets are few enough to try them all
_PRUNING = 2_000_000  # candidates times arcs, up to which the search also works backward
_LARGE = 200_000  # arcs, above which checks and new models come only every few gantries
_ROUGH, _FINE = 1e-5, 1e-9  # of the possible saving: gains that no longer count
_SWAPS = 6  # at most, after each gantry


class GantrySearch:
    """Call `grow` for each further gantry, and `verified` for the scheme as it stands."""

    def __init__(self, problem: DesignProblem, baseline: VerifiedTolls) -> None:
        self._problem, self._saving = problem, baseline.saving
        self._now = Trial(0.0, (), baseline.tolls)
        self._runners_up: list[Trial] = []
        self._move_to_routes(baseline.untolled.flows)
        self._arcs = len(self._equilibria.problem.wiring.arc_link) * len(problem.classes)
        self.stride = 1 if self._arcs <= _LARGE else 5  # gantries from one check to the next
        self._width = int(np.clip(_ARC_TRIALS // self._arcs, 1 + (self.stride == 1), 30))
        is_small = len(problem.candidates) * self._arcs <= _PRUNING
        self._pruned = self._prune() if is_small else {}
        is_uneven = problem.beta == math.inf or problem.network.tolls.any()
        self._refiner = GantryRefiner(problem, baseline, self._suggest) if is_uneven else None

    def grow(self, count: int) -> None:
        """Improve the scheme, which may now have `count` gantries."""
        self._try(self._proposals([self._now.links]))
        candidates = self._problem.candidates.tolist()
        if math.comb(len(candidates), count) * self._arcs <= _ALL_SUBSETS:
            self._try(self._from_marginal(itertools.combinations(sorted(candidates), count)))
        self._swap(count)
        grown, pruned = self._now, self._pruned.get(count)
        if pruned and pruned.links != grown.links:
            self._now = pruned._replace(cost=self._equilibria.cost(pruned.tolls))
            self._swap(count)
            self._now = min(grown, self._now, key=lambda trial: trial.cost)

    def verified(self, count: int) -> VerifiedTolls:
        """The scheme of `count` gantries. The search goes on with routes round its tolls."""
        problem = self._problem
        if problem.routes == "detours":
            self._move_to_routes(self._equilibria.flows)
        self._now = self._model.tune(self._equilibria, self._now, self._enough(_FINE))
        if self._refiner is None:
            return problem.verify(self._now.tolls)
        rivals = [trial.tolls for trial in self._runners_up if trial.links != self._now.links]
        return problem.verify(self._refiner.improve(count, [self._now.tolls, *rivals]))

    def _suggest(self, tolls: Floats, count: int) -> dict[int, float]:
        """The links that promise most as one more gantry beside `tolls`, with their tolls."""
        links = tuple(np.flatnonzero(tolls).tolist())
        now, model = Trial(self._equilibria.cost(tolls), links, tolls), self._model
        if not model.holds(links):
            model = Quadratic(self._equilibria, self._problem.ceilings, links)
        trials = model.additions(now, self._equilibria.gradient(), links, count)
        return {link: own.tolls[link] for own in trials for link in own.links if link not in links}

    def _swap(self, count: int) -> None:
        for _ in range(_SWAPS if self.stride == 1 else 1):
            links, cost = self._now.links, self._now.cost
            kept = (
                list(itertools.combinations(links, count - 1)) if len(links) == count else [links]
            )
            self._try(self._proposals(kept))
            if self._now.cost > cost - _ROUGH * self._saving:
                break

    def _prune(self) -> dict[int, Trial]:
        """Schemes by size, from tolling every candidate and dropping the one that is missed least.

        They have links that only pay together, which adding one at a time does not find.
        """
        equilibria, found = self._equilibria, {}
        (trial,) = self._from_marginal([tuple(sorted(self._problem.candidates.tolist()))])
        while trial.links:
            equilibria.cost(trial.tolls)
            model = Quadratic(equilibria, self._problem.ceilings, trial.links)
            trial = model.tune(equilibria, trial, self._enough(_ROUGH))
            if trial.links:
                found[len(trial.links)] = trial
                trial = model.without_one(trial)
        return found

    def _enough(self, share: float) -> float:
        return self._saving * (share if self.stride == 1 else _ROUGH)

    def _move_to_routes(self, flows: Floats | None) -> None:
        problem, now = self._problem, self._now
        self._codag = problem.codag(now.tolls)
        self._equilibria = problem.equilibrium_cost(self._codag, problem.search_beta, flows)
        self._now = now._replace(cost=self._equilibria.cost(now.tolls))
        self._model = Quadratic(self._equilibria, problem.ceilings, now.links)

    def _proposals(self, kept: list[tuple[int, ...]]) -> list[Trial]:
        """The best of the ways to add a gantry to one of these sets."""
        self._equilibria.cost(self._now.tolls)
        if self.stride == 1:
            self._model = Quadratic(self._equilibria, self._problem.ceilings, self._now.links)
        gradient = self._equilibria.gradient()
        additions = (self._model.additions(self._now, gradient, own, self._width) for own in kept)
        return sorted(itertools.chain(*additions), key=lambda trial: trial.cost)[: self._width]

    def _from_marginal(self, subsets: Iterable[tuple[int, ...]]) -> Iterator[Trial]:
        curves = self._equilibria.problem.curves
        marginal = np.minimum(
            curves.marginal_toll(self._equilibria.point.flows), self._problem.ceilings
        )
        for links in subsets:
            tolls = np.zeros_like(marginal)
            tolls[list(links)] = np.maximum(marginal / 3, self._now.tolls)[list(links)]
            yield Trial(0.0, links, tolls)

    def _try(self, proposals: Iterable[Trial]) -> None:
        best = {trial.links: trial for trial in self._runners_up}
        for proposal in proposals:
            trial = self._model.tune(
                self._equilibria, proposal, self._enough(_ROUGH), self._now.cost
            )
            best[trial.links] = trial
            if trial.cost < self._now.cost - self._enough(_FINE):
                self._now = trial
        self._runners_up = sorted(best.values(), key=lambda trial: trial.cost)[:4]
