"""The best constant tolls for the nominal network."""

from collections.abc import Sequence

import numpy as np

from tollgym.assignment.logit import solve_logit
from tollgym.design.descent import minimise_within
from tollgym.design.equilibrium_cost import EquilibriumCost
from tollgym.dynamics.reference_costs import alike_problem, class_problem
from tollgym.dynamics.state import Conditions
from tollgym.dynamics.world import World
from tollgym.support.arrays import Floats, Indices
from tollgym.support.progress import progress

_TOL = 1e-11
_RANDOM_STARTS = 10
_SMALL = 20_000  # arcs; on more, each equilibrium takes too long for random starts


def expected_conditions(world: World) -> Conditions:
    """The nominal conditions, in which the mean share of rogues ignores tolls."""
    return world.conditions(float(np.mean(world.rogue.share)) if world.rogue else 0.0)


def best_constant_tolls(
    world: World,
    tollable: Indices,
    max_toll: float,
    conditions: Conditions,
    starts: Sequence[Floats],
    steps: int | None = None,
) -> tuple[Floats, Floats]:
    """The tolls (tollable,) whose equilibrium costs least, and that equilibrium's flows.

    Where the optimal tolls can be posted, they are the answer (Theorem 2). Elsewhere the problem
    is not convex, and this descends from them and from each of `starts`.
    """
    curves, beta = conditions.curves.copy(), float(conditions.beta[0])
    relaxed = alike_problem(world, conditions, curves.marginal())
    flows = solve_logit(relaxed, beta, _TOL, world.optimal_flows)[0].flows
    optimal = curves.marginal_toll(flows) - world.network.tolls
    if (
        world.objective == "social_cost"
        and (conditions.toll_weights[conditions.class_shares > 0] == 1).all()
        and not np.delete(optimal, tollable).any()
        and 0 <= optimal.min() <= optimal.max() <= max_toll
    ):
        return optimal[tollable], flows

    problem, posted = class_problem(world, conditions), np.zeros(len(flows))
    equilibria = EquilibriumCost(
        problem, beta, conditions.toll_weights, flows, _TOL, world.entropy_weight
    )

    def cost_and_gradient(tolls: Floats) -> tuple[float, Floats]:
        posted[tollable] = tolls
        return equilibria.cost(posted), equilibria.gradient()[tollable]

    steps = steps or (200 if world.codag.num_arcs <= _SMALL else 40)
    starts = [optimal[tollable].clip(0.0, max_toll), *starts]
    tolls = minimise_within(
        cost_and_gradient, starts, steps, (0.0, max_toll), max_toll, world.saving_scale
    )
    cost_and_gradient(tolls)
    return tolls, equilibria.point.flows


def search_constant_tolls(world: World, tollable: Indices, max_toll: float) -> Floats:
    """The best constant tolls, from several starts."""
    size, random = len(tollable), np.random.default_rng(0)
    starts = [np.zeros(size)]
    if world.codag.num_arcs <= _SMALL:
        heights = np.linspace(0.1, 1.0, _RANDOM_STARTS) * max_toll
        starts += [random.uniform(0, height, size) for height in heights]
    with progress("Searching for the best constant tolls"):
        return best_constant_tolls(world, tollable, max_toll, expected_conditions(world), starts)[0]
