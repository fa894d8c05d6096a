"""The best constant prices for the nominal network."""

from collections.abc import Sequence

import numpy as np

from tollgym.assignment.logit import solve_logit
from tollgym.design.descent import minimise_within
from tollgym.design.equilibrium_cost import EquilibriumCost
from tollgym.design.price_search import PriceSearch
from tollgym.dynamics.reference_costs import alike_problem, class_problem
from tollgym.dynamics.state import Conditions
from tollgym.dynamics.world import World
from tollgym.network.prices import Prices
from tollgym.support.arrays import Floats
from tollgym.support.progress import progress

_TOL = 1e-11
_RANDOM_STARTS = 10
_SOLVES_PER_PRICE, _MOST_SOLVES = 60, 600  # of a scan
_SMALL = 20_000  # arcs; on more, each equilibrium takes too long for random starts


def expected_conditions(world: World) -> Conditions:
    """The nominal conditions, in which the mean share of rogues ignores tolls."""
    return world.conditions(float(np.mean(world.rogue.share)) if world.rogue else 0.0)


def best_constant_prices(
    world: World,
    prices: Prices,
    max_toll: float,
    conditions: Conditions,
    starts: Sequence[Floats],
    steps: int | None = None,
) -> tuple[Floats, Floats]:
    """The prices (prices,) whose equilibrium costs least, and that equilibrium's flows.

    Where the optimal tolls can be posted, they are the answer (Theorem 2). Elsewhere the problem
    is not convex, and this descends from them and from each of `starts`.
    """
    curves, beta = conditions.curves.copy(), float(conditions.beta[0])
    relaxed = alike_problem(world, conditions, curves.marginal())
    flows = solve_logit(relaxed, beta, _TOL, world.optimal_flows)[0].flows
    optimal = curves.marginal_toll(flows) - world.network.tolls
    nearest = prices.fit(optimal)
    if (
        world.objective == "social_cost"
        and (conditions.toll_weights[conditions.class_shares > 0] == 1).all()
        and np.array_equal(prices.tolls(nearest), optimal)
        and 0 <= nearest.min() <= nearest.max() <= max_toll
    ):
        return nearest, flows

    equilibria = _equilibria(world, conditions, flows)

    def cost_and_gradient(levels: Floats) -> tuple[float, Floats]:
        return equilibria.cost(prices.tolls(levels)), prices.sums(equilibria.gradient())

    steps = steps or (200 if world.codag.num_arcs <= _SMALL else 40)
    starts, bounds = [nearest.clip(0.0, max_toll), *starts], (0.0, max_toll)
    best = minimise_within(cost_and_gradient, starts, steps, bounds, max_toll, world.saving_scale)
    cost_and_gradient(best)
    return best, equilibria.point.flows


def _equilibria(world: World, conditions: Conditions, flows: Floats) -> EquilibriumCost:
    problem, beta = class_problem(world, conditions), float(conditions.beta[0])
    return EquilibriumCost(
        problem, beta, conditions.toll_weights, flows, _TOL, world.entropy_weight
    )


def search_constant_prices(world: World, prices: Prices, max_toll: float) -> Floats:
    """The best constant prices, from several starts.

    The cost has several dips along a price that covers many links, so such prices are scanned.
    """
    size, conditions = len(prices), expected_conditions(world)
    starts, random = [np.zeros(size)], np.random.default_rng(0)
    if world.codag.num_arcs <= _SMALL and prices.are_links:
        heights = np.linspace(0.1, 1.0, _RANDOM_STARTS) * max_toll
        starts += [random.uniform(0, height, size) for height in heights]
    with progress("Searching for the best constant tolls"):
        best, flows = best_constant_prices(world, prices, max_toll, conditions, starts)
        if prices.are_links:
            return best
        felt = float(conditions.toll_weights @ conditions.class_shares)
        equilibria, highest = _equilibria(world, conditions, flows), np.full(size, max_toll)
        search = PriceSearch(equilibria, prices.matrix, highest, world.saving_scale, felt)
        search.solves_left = min(_SOLVES_PER_PRICE * (size + 1), _MOST_SOLVES)
        return search.tune(search.at(best), list(range(size))).prices
