"""The best levels of a few prices, each of which tolls some links in fixed proportions.

The cost of an equilibrium has several dips along a price, and at Wardrop's limit it has flat
stretches and kinks too. So a descent on all prices alternates with a scan of each one's range.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from tollgym.support.arrays import Floats

# Shares of the possible saving that a scan, a rough descent and a full one pass over.
_ROUGH, _SLIGHT, _FINE = 1e-3, 1e-4, 1e-9
_SCAN_POINTS = 30
_LINE_POINTS = 20


class Equilibria(Protocol):
    """The equilibrium under any tolls. The last two describe that of the last call to `cost`."""

    def cost(self, tolls: Floats) -> float: ...
    def gradient(self) -> Floats: ...
    @property
    def flows(self) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Priced:
    """Prices, and the equilibrium that they bring."""

    cost: float
    prices: Floats  # (prices,)
    flows: Floats  # (links,)


class PriceSearch:
    """Lowers the cost of an equilibrium, within an allowance of solves.

    Args:
        weights: (prices, links), dense or sparse. The tolls are `prices @ weights`.
        highest: (prices,) the top of each price's range, which is finite.
        saving: the possible saving, which sets the scale of what is worth finding.
        toll_weight: how strongly the mean traveller feels a toll.
    """

    solves_left = 0  # no new scan or step starts without any

    def __init__(
        self,
        equilibria: Equilibria,
        weights: Any,
        highest: Floats,
        saving: float,
        toll_weight: float,
    ) -> None:
        self._equilibria, self._weights, self._highest = equilibria, weights, highest
        self._saving, self._toll_weight = saving, toll_weight

    def at(self, prices: Floats) -> Priced:
        """Solve for the equilibrium under these prices."""
        self.solves_left -= 1
        cost = self._equilibria.cost(prices @ self._weights)
        return Priced(cost, prices, self._equilibria.flows.copy())

    def is_better(self, one: Priced, other: Priced) -> bool:
        """Whether `one` costs less by more than the solver's error."""
        return one.cost < other.cost - _FINE * self._saving

    def tune(self, now: Priced, free: list[int]) -> Priced:
        """The best that descents and scans reach, by changing the prices `free`."""
        while self.solves_left > 0:
            before, now = now, self.descend(now, free)
            reserve = self.solves_left // 3  # for the descent from what the scans find
            for price in free:
                if self.solves_left > reserve:
                    now = self.scan(now, price)
            if not self.is_better(now, before):
                break
        return now

    def scan(
        self, now: Priced, price: int, points: int = _SCAN_POINTS, rival: float = math.inf
    ) -> Priced:
        """The best level of one price over its whole range, and of equal ones the lowest.

        Between two levels the cost can dip only as far as flows move, and by about the change in
        the price times the change in the flow that pays it. The scan keeps splitting the interval
        that could dip lowest, until none could beat both the best level so far and `rival`.
        """

        def at_level(level: float) -> Priced:
            prices = now.prices.copy()
            prices[price] = level
            return now if level == now.prices[price] else self.at(prices)

        def floor(interval: tuple[float, float]) -> float:
            low, high = (seen[level] for level in interval)
            moved = abs((high.prices - low.prices) @ self._weights @ (high.flows - low.flows))
            return min(low.cost, high.cost) - self._toll_weight * float(moved)

        levels = sorted({0.0, float(now.prices[price]), float(self._highest[price])})
        seen = {level: at_level(level) for level in levels}
        floors = {interval: floor(interval) for interval in itertools.pairwise(levels)}
        while floors and len(seen) < points:
            low, high = min(floors, key=floors.__getitem__)
            least = min(rival, *(own.cost for own in seen.values()))
            if floors.pop((low, high)) > least - _ROUGH * self._saving:
                break
            middle = high / 5 if high > 10 * low else (low + high) / 2
            seen[middle] = at_level(middle)
            floors |= {half: floor(half) for half in ((low, middle), (middle, high))}
        best = min(seen.values(), key=lambda own: own.cost)
        return next(seen[level] for level in sorted(seen) if not self.is_better(best, seen[level]))

    def descend(self, now: Priced, free: list[int], is_rough: bool = False) -> Priced:
        """BFGS on the prices `free`, with at most half of the solves that are left.

        Its line search asks only for Wolfe's weak condition, with which BFGS follows a kink
        rather than stopping at it (Lewis and Overton, 2013). A rough descent stops sooner.
        """
        reserve, is_free = self.solves_left // 2, np.isin(np.arange(len(now.prices)), free)
        now, enough = self.at(now.prices), self._saving * (_SLIGHT if is_rough else _FINE)
        gradient, history = self._gradient() * is_free, list[tuple[Floats, Floats]]()
        while self.solves_left > reserve:
            can_move = np.where(gradient > 0, now.prices > 0, now.prices < self._highest) & is_free
            if not (slope := gradient * can_move).any():
                break
            if history:
                step = -_inverse_curvature(history, slope) * can_move
            else:
                step = -0.1 * (now.prices.max() or self._highest.min()) * slope / abs(slope).max()
            found = self._line_search(now, gradient, step, 1e-2 * enough)
            if found is None:
                break
            before, (now, turned) = now, found
            moved, change = now.prices - before.prices, turned * is_free - gradient
            gradient = gradient + change
            if moved @ change > 0:
                history.append((moved, change * can_move))
            if before.cost - now.cost < enough:
                break
        return now

    def _line_search(
        self, now: Priced, gradient: Floats, step: Floats, enough: float
    ) -> tuple[Priced, Floats] | None:
        """A lower point along `step`, with its gradient. If it can, one where the slope eases."""
        found, short, long, length = None, 0.0, math.inf, 1.0
        for _ in range(_LINE_POINTS):
            prices = (now.prices + length * step).clip(0.0, self._highest)
            promise = -gradient @ (prices - now.prices)
            if promise < enough or self.solves_left <= 0:
                break
            tried = self.at(prices)
            if tried.cost >= (found[0].cost if found else now.cost - 1e-4 * promise):
                long = length
            else:
                found, short = (tried, self._gradient()), length
                if -found[1] @ (prices - now.prices) < 0.9 * promise:
                    break
            length = 2 * length if long == math.inf else short + (long - short) / 3
        return found

    def _gradient(self) -> Floats:
        self.solves_left -= 1
        return np.asarray(self._weights @ self._equilibria.gradient())


def _inverse_curvature(history: list[tuple[Floats, Floats]], slope: Floats) -> Floats:
    """BFGS's inverse Hessian times `slope`, from each move and its change in the gradient."""
    result, shares = slope.copy(), []
    for moved, change in reversed(history):
        shares.append(moved @ result / (moved @ change))
        result -= shares[-1] * change
    moved, change = history[0]
    result *= (moved @ change) / (change @ change)
    for (moved, change), share in zip(history, reversed(shares), strict=True):
        result += (share - change @ result / (moved @ change)) * moved
    return result
