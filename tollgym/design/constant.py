"""The best constant tolls for the nominal network."""

from collections.abc import Sequence

import numpy as np

from tollgym.assignment.logit import LogitProblem, solve_logit
from tollgym.design.descent import minimise_tolls
from tollgym.design.equilibrium_cost import EquilibriumCost
from tollgym.dynamics.reference_costs import alike_problem
from tollgym.dynamics.state import Conditions
from tollgym.dynamics.world import World
from tollgym.support.arrays import Floats
from tollgym.support.progress import progress
from tollgym.tasks.model import Model

_TOL = 1e-11
_RANDOM_STARTS = 10
_SMALL = 20_000  # arcs; on more, each equilibrium takes too long for random starts


def expected_conditions(model: Model) -> Conditions:
    """The nominal conditions, in which the mean share of rogues ignores tolls."""
    world = model.world
    return world.conditions(float(np.mean(world.rogue.share)) if world.rogue else 0.0)


def constant_problem(world: World, conditions: Conditions) -> LogitProblem:
    """The equilibrium of every class, under the network's own tolls alone."""
    rules = world.rules
    felt = np.outer(conditions.toll_weights, world.network.tolls)
    curves, trips = conditions.curves.copy(), conditions.trips.copy()
    return LogitProblem(rules.wiring, curves, trips, conditions.class_shares, felt, rules.demand)


def best_constant_tolls(
    model: Model, conditions: Conditions, starts: Sequence[Floats], steps: int | None = None
) -> tuple[Floats, Floats]:
    """The tolls (tollable,) whose equilibrium costs least, and that equilibrium's flows.

    Where the optimal tolls can be posted, they are the answer (Theorem 2). Elsewhere the problem
    is not convex, and this descends from them and from each of `starts`.
    """
    world, tollable, max_toll = model.world, model.interface.tollable, model.interface.max_toll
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

    problem, posted = constant_problem(world, conditions), np.zeros(len(flows))
    equilibria = EquilibriumCost(
        problem, beta, conditions.toll_weights, flows, _TOL, world.entropy_weight
    )

    def cost_and_gradient(tolls: Floats) -> tuple[float, Floats]:
        posted[tollable] = tolls
        return equilibria.cost(posted), equilibria.gradient()[tollable]

    steps = steps or (200 if world.codag.num_arcs <= _SMALL else 40)
    starts = [optimal[tollable].clip(0.0, max_toll), *starts]
    tolls = minimise_tolls(model, cost_and_gradient, starts, steps)
    cost_and_gradient(tolls)
    return tolls, equilibria.point.flows


def search_static(model: Model) -> Floats:
    """The best constant tolls, from several starts."""
    size, random = len(model.interface.tollable), np.random.default_rng(0)
    starts = [np.zeros(size)]
    if model.world.codag.num_arcs <= _SMALL:
        heights = np.linspace(0.1, 1.0, _RANDOM_STARTS) * model.interface.max_toll
        starts += [random.uniform(0, height, size) for height in heights]
    with progress("Searching for the best constant tolls"):
        return best_constant_tolls(model, expected_conditions(model), starts)[0]
