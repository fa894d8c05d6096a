"""The best constant prices for the nominal network."""

from collections.abc import Callable, Sequence

import numpy as np

from tollgym.assignment.logit import solve_logit
from tollgym.assignment.trapping import TRAP, diversion, overcharge
from tollgym.design.descent import minimise_within
from tollgym.design.equilibrium_cost import EquilibriumCost
from tollgym.design.price_search import PriceSearch
from tollgym.dynamics.reference_costs import alike_problem, class_problem
from tollgym.dynamics.state import Conditions
from tollgym.dynamics.world import World
from tollgym.network.prices import Prices
from tollgym.support.arrays import Floats
from tollgym.support.progress import progress

_TOL, _ROUGH_TOL = 1e-11, 1e-7
_RANDOM_STARTS = 10
_SOLVES_PER_PRICE, _MOST_SOLVES = 60, 600  # of a scan
HELD = TRAP / 4  # the overcharge that a controller allows itself
_PENALTIES = (1.0, 10.0, 100.0)  # on each unit of time that travellers are overcharged
_SMALL = 20_000  # arcs; on more, each equilibrium takes too long for random starts


def expected_conditions(world: World) -> Conditions:
    """The nominal conditions, in which the mean share of rogues ignores tolls."""
    return world.conditions(float(np.mean(world.rogue.share)) if world.rogue else 0.0)


def nearest_prices(
    world: World, prices: Prices, conditions: Conditions
) -> tuple[Floats, Floats, bool]:
    """The prices nearest to the optimal tolls, the optimal flows, and whether they bring those."""
    curves, beta = conditions.curves.copy(), float(conditions.beta[0])
    relaxed = alike_problem(world, conditions, curves.marginal())
    flows = solve_logit(relaxed, beta, _TOL, world.optimal_flows)[0].flows
    weights = conditions.toll_weights[conditions.class_shares > 0]
    is_alike = bool(weights[0] > 0 and not np.ptp(weights))
    optimal = curves.marginal_toll(flows) / (weights[0] if is_alike else 1.0) - world.network.tolls
    nearest = prices.fit(optimal)
    is_exact = world.objective == "social_cost" and np.array_equal(prices.tolls(nearest), optimal)
    return nearest, flows, is_alike and is_exact


def best_constant_prices(
    world: World,
    prices: Prices,
    max_toll: float,
    conditions: Conditions,
    starts: Sequence[Floats],
    holds: bool = True,
    steps: int | None = None,
) -> tuple[Floats, Floats]:
    """The prices (prices,) whose equilibrium costs least, and that equilibrium's flows.

    Where the optimal tolls can be posted, they are the answer (Theorem 2). Elsewhere the problem
    is not convex, and this descends from them and from each of `starts`. With `holds`, the prices
    do not rely on travellers keeping to the route set.
    """
    nearest, flows, is_exact = nearest_prices(world, prices, conditions)
    if is_exact and 0 <= nearest.min() <= nearest.max() <= max_toll:
        return nearest, flows
    steps = steps or (200 if world.codag.num_arcs <= _SMALL else 40)
    starts = [nearest.clip(0.0, max_toll), *starts]
    equilibria = _Equilibria(world, conditions, flows)
    return _descended(equilibria, prices, max_toll, starts, steps, max_toll, holds)


def improved_prices(
    world: World,
    prices: Prices,
    max_toll: float,
    conditions: Conditions,
    start: Floats,
    flows: Floats,
    steps: int,
) -> tuple[Floats, Floats]:
    """The same from a few steps of descent, for a `start` that is near them and brings `flows`."""
    paying = prices.sums(flows + 0.2 * flows.mean())
    units = np.sqrt(world.saving_scale / (conditions.beta[0] * paying))
    equilibria = _Equilibria(world, conditions, flows, _ROUGH_TOL)
    return _descended(equilibria, prices, max_toll, [start.clip(0.0, max_toll)], steps, units, True)


def _descended(
    equilibria: "_Equilibria",
    prices: Prices,
    max_toll: float,
    starts: Sequence[Floats],
    steps: int,
    units: Floats | float,
    holds: bool,
) -> tuple[Floats, Floats]:
    def cost_and_gradient(levels: Floats) -> tuple[float, Floats]:
        return equilibria.cost(prices.tolls(levels)), prices.sums(equilibria.gradient())

    how = starts, steps, (0.0, max_toll), units, equilibria.world.saving_scale
    return _held(equilibria, prices, lambda _: minimise_within(cost_and_gradient, *how), holds)


class _Equilibria(EquilibriumCost):
    """A world's cost, plus `penalty` times what travellers would save outside the route set."""

    penalty = 0.0

    def __init__(
        self, world: World, conditions: Conditions, flows: Floats, tol: float = _TOL
    ) -> None:
        problem, beta = class_problem(world, conditions), float(conditions.beta[0])
        super().__init__(problem, beta, conditions.toll_weights, flows, tol, world.entropy_weight)
        self.world, self._keenest = world, conditions.toll_weights.max()

    def cost(self, tolls: Floats) -> float:
        cost = super().cost(tolls)
        if not self.penalty:
            return cost
        network, latencies = self.world.network, self.problem.curves.latency(self.flows)
        felt = latencies + network.tolls + self._keenest * tolls
        self._avoided = self.penalty * np.subtract(*diversion(network, self.world.codag, felt))
        return cost + float(self._avoided @ felt)

    def gradient(self, prices: Floats | float = 0.0) -> Floats:
        if not self.penalty:
            return super().gradient(prices)
        through_flows = super().gradient(prices + self.point.slope * self._avoided)
        return through_flows + self._keenest * self._avoided

    def holds(self, tolls: Floats) -> bool:
        """Move to the equilibrium under `tolls`, and tell whether they hold on all routes."""
        self.cost(tolls)
        curves, world = self.problem.curves, self.world
        seen = curves.latency(self.flows), self._keenest * tolls, curves.marginal_toll(self.flows)
        return overcharge(world.network, world.codag, *seen) <= HELD


def _held(
    equilibria: _Equilibria, prices: Prices, search: Callable[[_Equilibria], Floats], holds: bool
) -> tuple[Floats, Floats]:
    """What `search` finds, and its flows. While that traps travellers, the penalty grows."""
    for penalty in (0.0, *_PENALTIES):
        equilibria.penalty = penalty
        if equilibria.holds(prices.tolls(best := search(equilibria))) or not holds:
            return best, equilibria.flows
    while not equilibria.holds(prices.tolls(best)):
        best = best / 2
    return best, equilibria.flows


def flows_under(world: World, conditions: Conditions, tolls: Floats) -> Floats:
    """The flows at rest under constant tolls, (links,)."""
    equilibria = _Equilibria(world, conditions, world.untolled.flows)
    equilibria.cost(tolls)
    return equilibria.flows


def search_constant_prices(
    world: World, prices: Prices, max_toll: float, holds: bool = True
) -> Floats:
    """The best constant prices, from several starts. See `best_constant_prices`.

    The cost has several dips along a price that covers many links, so such prices are scanned.
    """
    size, conditions = len(prices), expected_conditions(world)
    starts, random = [np.zeros(size)], np.random.default_rng(0)
    if world.codag.num_arcs <= _SMALL and prices.are_links:
        heights = np.linspace(0.1, 1.0, _RANDOM_STARTS) * max_toll
        starts += [random.uniform(0, height, size) for height in heights]
    felt, highest = (
        float(conditions.toll_weights @ conditions.class_shares),
        np.full(size, max_toll),
    )

    def scan(equilibria: _Equilibria) -> Floats:
        search = PriceSearch(equilibria, prices.matrix, highest, world.saving_scale, felt)
        search.solves_left = min(_SOLVES_PER_PRICE * (size + 1), _MOST_SOLVES)
        return search.tune(search.at(best), list(range(size))).prices

    with progress("Searching for the best constant tolls"):
        best, flows = best_constant_prices(world, prices, max_toll, conditions, starts, holds=holds)
        if prices.are_links:
            return best
        return _held(_Equilibria(world, conditions, flows), prices, scan, holds)[0]
