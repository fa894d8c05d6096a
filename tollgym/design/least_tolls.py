"""Tolls on every candidate: the best ones, and lower ones that keep nearly all of their saving.

At a finite β only marginal pricing and its equivalents bring the very optimum, so lower tolls
have to give up a little of it.
"""

import math
from collections.abc import Iterator

import numpy as np

from tollgym.design.descent import CostAndGradient, minimise_within
from tollgym.design.equilibrium_cost import EquilibriumCost
from tollgym.design.problem import DesignProblem, VerifiedTolls
from tollgym.support.arrays import Floats

KEPT = 0.99  # of the saving
_SMALL = 20_000  # arcs; on more, a descent takes fewer steps
_ROUNDS = 9
_FEW = 10  # candidates, up to which each toll's range is scanned at a finite β too
_EFFORT = 4  # times the solves that a search for gantries spends on one size


def best_on_all(problem: DesignProblem, baseline: VerifiedTolls) -> VerifiedTolls:
    """The best tolls if every candidate may have one."""
    marginal = optimal_tolls(problem, baseline)
    tolls, results = marginal.clip(0.0, problem.ceilings), [baseline]
    if (tolls == marginal).all() and not np.ptp(problem.toll_weights):
        return problem.verify(marginal)
    for start in (tolls, baseline.tolls):
        for _ in range(1 + (problem.routes == "detours")):  # again, on the routes round the result
            equilibria = problem.equilibrium_cost(
                problem.codag(start), problem.search_beta, baseline.untolled.flows
            )
            start = _descend(
                equilibria, _cost(equilibria), start, problem.ceilings, baseline.saving
            )
        results.append(problem.verify(start))
    best = max(results, key=lambda result: result.score)
    if (
        problem.beta < math.inf
        and len(problem.candidates) > _FEW
        and not problem.network.tolls.any()
    ):
        return best
    search = problem.link_price_search(baseline, tolls + best.tolls)
    search.solves_left *= _EFFORT
    order = np.argsort(-(tolls * baseline.optimum.flows)[problem.candidates], kind="stable")
    tuned = search.tune(search.at(best.tolls), problem.candidates[order].tolist())
    return max(best, problem.verify(tuned.prices), key=lambda result: result.score)


def optimal_tolls(problem: DesignProblem, baseline: VerifiedTolls) -> Floats:
    """Marginal pricing's tolls, for the mean traveller, less the network's own."""
    charged = problem.network.tolls
    return (baseline.optimum.tolls + charged) / problem.mean_toll_weight - charged


def lower_tolls(problem: DesignProblem, best: VerifiedTolls, what: str) -> Iterator[VerifiedTolls]:
    """Ever lower tolls that keep `KEPT` of the saving of `best`, by bisection.

    For the least revenue it is on the loss that a penalty allows, and for the least largest toll
    on a cap.
    """
    kept, low, high = best, 0.0, 1.0  # from no reduction to the greatest
    for _ in range(_ROUNDS):
        middle = (low + high) / 2
        equilibria = problem.equilibrium_cost(
            problem.codag(kept.tolls), problem.search_beta, kept.assignment.flows
        )
        if what == "revenue":
            allowed = 100 ** (middle - 0.7) * (1 - KEPT) * best.score * best.saving
            objective = _revenue_and_penalty(problem, equilibria, best, allowed)
            tolls = _descend(equilibria, objective, kept.tolls, problem.ceilings, best.saving)
        else:
            cap = np.minimum(problem.ceilings, (1 - middle) * best.tolls.max())
            tolls = _descend(
                equilibria, _cost(equilibria), np.minimum(kept.tolls, cap), cap, best.saving
            )
        if (result := problem.verify(tolls)).score < KEPT * best.score:
            high = middle
            continue
        low = middle
        if what == "largest" or problem.revenue(result) < problem.revenue(kept):
            yield (kept := result)


def _cost(equilibria: EquilibriumCost) -> CostAndGradient:
    return lambda tolls: (equilibria.cost(tolls), equilibria.gradient())


def _revenue_and_penalty(
    problem: DesignProblem, equilibria: EquilibriumCost, best: VerifiedTolls, allowed: float
) -> CostAndGradient:
    """The revenue, scaled to the saving, plus a penalty on the loss over `allowed`."""
    least, price = equilibria.cost(best.tolls), best.saving / problem.revenue(best)

    def objective(tolls: Floats) -> tuple[float, Floats]:
        excess = max((equilibria.cost(tolls) - least) / allowed, 1e-3)
        penalty, flows = 0.02 * best.saving * excess**2, equilibria.point.flows
        slope = 2 * penalty / (excess * allowed)
        paid = problem.network.tolls + tolls
        gradient = slope * equilibria.gradient(price * paid / slope) + price * flows
        return price * float(paid @ flows) + penalty, gradient

    return objective


def _descend(
    equilibria: EquilibriumCost,
    objective: CostAndGradient,
    start: Floats,
    ceilings: Floats,
    saving: float,
) -> Floats:
    equilibria.cost(start)
    flows, steps = (
        equilibria.point.flows,
        200 if len(equilibria.problem.wiring.arc_link) <= _SMALL else 40,
    )
    units = np.sqrt(saving / (equilibria.beta * (flows + 0.2 * flows.mean())))
    return minimise_within(objective, [start], steps, (0.0, ceilings), units, saving)
