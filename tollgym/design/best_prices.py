"""The best levels of named prices, on routes that lead round them."""

from collections.abc import Iterator

import numpy as np

from tollgym.design.least_tolls import optimal_tolls
from tollgym.design.problem import DesignProblem, VerifiedTolls
from tollgym.network.prices import Prices
from tollgym.support.arrays import Floats

_ROUTE_SETS = 4  # from each start
_HIGH_START = 4.0  # times the fit to marginal pricing, for detours that only a high price opens
_SETTLED = 2e-3  # of the highest price: a smaller move needs no new routes


def search_prices(
    problem: DesignProblem, prices: Prices, baseline: VerifiedTolls
) -> Iterator[tuple[Floats, VerifiedTolls]]:
    """Levels, (prices,), each the best on some route set, with what they bring on their own."""
    given, prices = prices, prices.in_link_order()  # so that their order changes no result
    fit = prices.fit(optimal_tolls(problem, baseline)).clip(0.0, problem.max_toll)
    has_detours = not problem.is_wardrop and problem.routes == "detours"
    seen: list[Floats] = []
    for levels in (fit, np.minimum(_HIGH_START * fit, problem.max_toll))[: 1 + has_detours]:
        for _ in range(_ROUTE_SETS if has_detours else 1):
            if any(abs(levels - own).max() <= _SETTLED * own.max() for own in seen):
                break
            seen.append(levels)
            search = problem.price_search(baseline, prices.matrix, prices.tolls(levels))
            search.solves_left *= 1 + min(len(prices), 7)
            levels = search.tune(search.at(levels), list(range(len(prices)))).prices
            yield given.from_link_order(levels), problem.verify(prices.tolls(levels))
