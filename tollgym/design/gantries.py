"""Where a few gantries go: add the best one, swap while that helps, and check the result.

The search for K gantries is the start of the search for more, so more never score less.
"""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from tollgym.design.brief import Brief, Checked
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
    """Call `grow` for each further gantry, and `checked` for the scheme as it stands."""

    def __init__(self, brief: Brief, nothing: Checked) -> None:
        self._brief, self._saving = brief, nothing.saving
        self._now = Trial(0.0, (), nothing.tolls)
        self._runners_up: list[Trial] = []
        self._move_to_routes(nothing.untolled.flows)
        self._arcs = len(self._bed.problem.wiring.arc_link) * len(brief.classes)
        self.stride = 1 if self._arcs <= _LARGE else 5  # gantries from one check to the next
        self._width = int(np.clip(_ARC_TRIALS // self._arcs, 1 + (self.stride == 1), 30))
        is_small = len(brief.candidates) * self._arcs <= _PRUNING
        self._pruned = self._prune() if is_small else {}
        is_uneven = brief.beta == math.inf or brief.network.tolls.any()
        self._refiner = GantryRefiner(brief, nothing, self._suggest) if is_uneven else None

    def grow(self, count: int) -> None:
        """Improve the scheme, which may now have `count` gantries."""
        self._try(self._proposals([self._now.links]))
        candidates = self._brief.candidates.tolist()
        if math.comb(len(candidates), count) * self._arcs <= _ALL_SUBSETS:
            self._try(self._from_marginal(itertools.combinations(sorted(candidates), count)))
        self._swap(count)
        grown, pruned = self._now, self._pruned.get(count)
        if pruned and pruned.links != grown.links:
            self._now = pruned._replace(cost=self._bed.cost(pruned.tolls))
            self._swap(count)
            self._now = min(grown, self._now, key=lambda trial: trial.cost)

    def checked(self, count: int) -> Checked:
        """The scheme of `count` gantries. The search goes on with routes round its tolls."""
        brief = self._brief
        if brief.routes == "detours":
            self._move_to_routes(self._bed.flows)
        self._now = self._model.tune(self._bed, self._now, self._enough(_FINE))
        if self._refiner is None:
            return brief.check(self._now.tolls)
        rivals = [trial.tolls for trial in self._runners_up if trial.links != self._now.links]
        return brief.check(self._refiner.improve(count, [self._now.tolls, *rivals]))

    def _suggest(self, tolls: Floats, count: int) -> dict[int, float]:
        """The links that promise most as one more gantry beside `tolls`, with their tolls."""
        links = tuple(np.flatnonzero(tolls).tolist())
        now, model = Trial(self._bed.cost(tolls), links, tolls), self._model
        if not model.holds(links):
            model = Quadratic(self._bed, self._brief.ceilings, links)
        trials = model.additions(now, self._bed.gradient(), links, count)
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
        bed, found = self._bed, {}
        (trial,) = self._from_marginal([tuple(sorted(self._brief.candidates.tolist()))])
        while trial.links:
            bed.cost(trial.tolls)
            model = Quadratic(bed, self._brief.ceilings, trial.links)
            trial = model.tune(bed, trial, self._enough(_ROUGH))
            if trial.links:
                found[len(trial.links)] = trial
                trial = model.without_one(trial)
        return found

    def _enough(self, share: float) -> float:
        return self._saving * (share if self.stride == 1 else _ROUGH)

    def _move_to_routes(self, flows: Floats | None) -> None:
        brief, now = self._brief, self._now
        self._codag = brief.codag(now.tolls)
        self._bed = brief.testbed(self._codag, brief.search_beta, flows)
        self._now = now._replace(cost=self._bed.cost(now.tolls))
        self._model = Quadratic(self._bed, brief.ceilings, now.links)

    def _proposals(self, kept: list[tuple[int, ...]]) -> list[Trial]:
        """The best of the ways to add a gantry to one of these sets."""
        self._bed.cost(self._now.tolls)
        if self.stride == 1:
            self._model = Quadratic(self._bed, self._brief.ceilings, self._now.links)
        gradient = self._bed.gradient()
        additions = (self._model.additions(self._now, gradient, own, self._width) for own in kept)
        return sorted(itertools.chain(*additions), key=lambda trial: trial.cost)[: self._width]

    def _from_marginal(self, subsets: Iterable[tuple[int, ...]]) -> Iterator[Trial]:
        curves = self._bed.problem.curves
        marginal = np.minimum(curves.marginal_toll(self._bed.point.flows), self._brief.ceilings)
        for links in subsets:
            tolls = np.zeros_like(marginal)
            tolls[list(links)] = np.maximum(marginal / 3, self._now.tolls)[list(links)]
            yield Trial(0.0, links, tolls)

    def _try(self, proposals: Iterable[Trial]) -> None:
        best = {trial.links: trial for trial in self._runners_up}
        for proposal in proposals:
            trial = self._model.tune(self._bed, proposal, self._enough(_ROUGH), self._now.cost)
            best[trial.links] = trial
            if trial.cost < self._now.cost - self._enough(_FINE):
                self._now = trial
        self._runners_up = sorted(best.values(), key=lambda trial: trial.cost)[:4]
