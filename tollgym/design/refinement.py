"""Gantries that are tuned, added and swapped on the very cost that they are scored by.

The quadratic model proposes schemes and links, but it cannot see past a kink or a flat stretch of
the cost. Wardrop's limit has both, and so has a network whose own tolls keep some road empty.
"""

from collections.abc import Callable, Sequence

import numpy as np

from tollgym.design.price_search import Priced
from tollgym.design.problem import DesignProblem, VerifiedTolls
from tollgym.network.network import indexed
from tollgym.support.arrays import Floats

_SOLVES_PER_LINK = 15  # of the allowance, for each link that is tried at a time
_SCANNED, _SCAN_POINTS = 2, 8  # the best of those links, and the levels that each then gets
_FULL_EFFORT = 3  # gantries, beyond which each size gets fewer solves

Suggest = Callable[[Floats, int], dict[int, float]]


class GantryRefiner:
    """Call `improve` for each size of scheme, from the smallest up.

    Args:
        suggest: from tolls and a count, so many more links that promise most, with their tolls.
    """

    def __init__(self, problem: DesignProblem, baseline: VerifiedTolls, suggest: Suggest) -> None:
        self._problem, self._baseline, self._suggest = problem, baseline, suggest
        self._tolls, self._optimal_flows = baseline.tolls, baseline.optimum.flows

    def improve(self, count: int, proposals: Sequence[Floats]) -> Floats:
        """The best tolls on `count` links, from the last result and from `proposals`."""
        self._search = search = self._problem.link_price_search(self._baseline, proposals[0])
        allowance = int(search.solves_left * min(_FULL_EFFORT / count, 1) ** 0.5)
        self._width = allowance // _SOLVES_PER_LINK

        search.solves_left = 2 * allowance // 3
        best, *others = map(search.at, proposals)
        best = search.descend(best, _links(best))
        others.append(self._with_one_more(search.at(self._tolls)))
        best = self._better(best, self._descended(min(others, key=lambda own: own.cost)))
        while (swapped := self._swapped(best, count)) is not best:
            best = swapped
        search.solves_left = max(search.solves_left, 0) + allowance // 3
        self._tolls = search.tune(best, _links(best)).prices
        return self._tolls

    def _descended(self, now: Priced) -> Priced:
        return self._search.descend(now, _links(now), is_rough=True)

    def _better(self, now: Priced, other: Priced) -> Priced:
        return other if self._search.is_better(other, now) else now

    def _swapped(self, now: Priced, count: int) -> Priced:
        """The first better scheme that has one other link, or else `now`."""
        search, links, rests = self._search, _links(now), [now]
        if len(links) == count and search.solves_left > count:
            rests = [search.at(now.prices * (np.arange(len(now.prices)) != own)) for own in links]
        elif len(links) == count:
            return now
        for rest in sorted(rests, key=lambda own: own.cost):
            if search.solves_left <= 0:
                break
            if search.is_better(other := self._descended(self._with_one_more(rest, links)), now):
                return other
        return now

    def _with_one_more(self, now: Priced, barred: Sequence[int] = ()) -> Priced:
        """Try the suggested links, and those whose flow above the optimum's delays others most."""
        problem, search, taken = self._problem, self._search, {*barred, *_links(now)}
        if not self._width > _SCANNED:
            return now
        marginal = (
            indexed(problem.network).curves.marginal_toll(now.flows) / problem.mean_toll_weight
        )
        harm = ((now.flows - self._optimal_flows) * marginal)[problem.candidates]
        worst = problem.candidates[np.argsort(-harm, kind="stable")[: self._width // 3]].tolist()
        levels = {link: min(marginal[link], problem.max_toll) for link in worst}
        levels |= self._suggest(now.prices, self._width - len(worst))
        tried = {
            link: search.at(np.where(np.arange(len(marginal)) == link, level, now.prices))
            for link, level in levels.items()
            if link not in taken
        }
        best = now
        for link in sorted(tried, key=lambda link: tried[link].cost)[:_SCANNED]:
            best = self._better(best, search.scan(tried[link], link, _SCAN_POINTS, best.cost))
        return best


def _links(priced: Priced) -> list[int]:
    return list(np.flatnonzero(priced.prices).tolist())
