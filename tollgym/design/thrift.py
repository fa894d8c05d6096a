"""Tolls on every candidate: the best ones, and thrifty ones that keep nearly all of their saving.

At a finite β only marginal pricing and its equivalents bring the very optimum, so thrift has to
give a little away.
"""

import math
from collections.abc import Iterator

import numpy as np

from tollgym.design.brief import Brief, Checked
from tollgym.design.descent import CostAndGradient, minimise_within
from tollgym.design.testbed import Testbed
from tollgym.support.arrays import Floats

KEPT = 0.99  # of the saving
_SMALL = 20_000  # arcs; on more, a descent takes fewer steps
_ROUNDS = 9
_FEW = 10  # candidates, up to which each toll's range is scanned at a finite β too
_EFFORT = 4  # times the solves that a search for gantries spends on one size


def best_on_all(brief: Brief, nothing: Checked) -> Checked:
    """The best tolls if every candidate may have one."""
    marginal = optimal_tolls(brief, nothing)
    tolls, results = marginal.clip(0.0, brief.ceilings), [nothing]
    if (tolls == marginal).all() and not np.ptp(brief.toll_weights):
        return brief.check(marginal)
    for start in (tolls, nothing.tolls):
        for _ in range(1 + (brief.routes == "detours")):  # again, on the routes round the result
            bed = brief.testbed(brief.codag(start), brief.search_beta, nothing.untolled.flows)
            start = _descend(bed, _cost(bed), start, brief.ceilings, nothing.saving)
        results.append(brief.check(start))
    best = max(results, key=lambda result: result.score)
    if brief.beta < math.inf and len(brief.candidates) > _FEW and not brief.network.tolls.any():
        return best
    search = brief.link_price_search(nothing, tolls + best.tolls)
    search.solves_left *= _EFFORT
    order = np.argsort(-(tolls * nothing.optimum.flows)[brief.candidates], kind="stable")
    tuned = search.tune(search.at(best.tolls), brief.candidates[order].tolist())
    return max(best, brief.check(tuned.prices), key=lambda result: result.score)


def optimal_tolls(brief: Brief, nothing: Checked) -> Floats:
    """Marginal pricing's tolls, for the mean traveller, less the network's own."""
    charged = brief.network.tolls
    return (nothing.optimum.tolls + charged) / brief.mean_toll_weight - charged


def thriftier(brief: Brief, best: Checked, what: str) -> Iterator[Checked]:
    """Ever thriftier tolls that keep `KEPT` of the saving of `best`, by bisection.

    For the least revenue it is on the loss that a penalty allows, and for the least largest toll
    on a cap.
    """
    kept, low, high = best, 0.0, 1.0  # from no thrift to the most
    for _ in range(_ROUNDS):
        middle = (low + high) / 2
        bed = brief.testbed(brief.codag(kept.tolls), brief.checked_beta, kept.assignment.flows)
        if what == "revenue":
            allowed = 100 ** (middle - 0.7) * (1 - KEPT) * best.score * best.saving
            objective = _revenue_and_penalty(brief, bed, best, allowed)
            tolls = _descend(bed, objective, kept.tolls, brief.ceilings, best.saving)
        else:
            cap = np.minimum(brief.ceilings, (1 - middle) * best.tolls.max())
            tolls = _descend(bed, _cost(bed), np.minimum(kept.tolls, cap), cap, best.saving)
        if (result := brief.check(tolls)).score < KEPT * best.score:
            high = middle
            continue
        low = middle
        if what == "largest" or brief.revenue(result) < brief.revenue(kept):
            yield (kept := result)


def _cost(bed: Testbed) -> CostAndGradient:
    return lambda tolls: (bed.cost(tolls), bed.gradient())


def _revenue_and_penalty(
    brief: Brief, bed: Testbed, best: Checked, allowed: float
) -> CostAndGradient:
    """The revenue, scaled to the saving, plus a penalty on the loss over `allowed`."""
    least, price = bed.cost(best.tolls), best.saving / brief.revenue(best)

    def objective(tolls: Floats) -> tuple[float, Floats]:
        excess = max((bed.cost(tolls) - least) / allowed, 1e-3)
        penalty, flows = 0.02 * best.saving * excess**2, bed.point.flows
        slope = 2 * penalty / (excess * allowed)
        paid = brief.network.tolls + tolls
        gradient = slope * bed.gradient(price * paid / slope) + price * flows
        return price * float(paid @ flows) + penalty, gradient

    return objective


def _descend(
    bed: Testbed, objective: CostAndGradient, start: Floats, ceilings: Floats, saving: float
) -> Floats:
    bed.cost(start)
    flows, steps = bed.point.flows, 200 if len(bed.problem.wiring.arc_link) <= _SMALL else 40
    units = np.sqrt(saving / (bed.beta * (flows + 0.2 * flows.mean())))
    return minimise_within(objective, [start], steps, (0.0, ceilings), units, saving)
