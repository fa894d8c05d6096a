"""Whether tolls trap travellers: a route set is fixed, and may have no way round a high toll."""

import numpy as np

from tollgym.assignment.codag import CoDAG, wiring_of
from tollgym.assignment.sweeps import best_response
from tollgym.network.network import Network, indexed
from tollgym.network.paths import trip_costs
from tollgym.support.arrays import Floats

_MUCH = 0.02  # of the time that all trips take
_SHARPEST = 1e200  # the β at which cost-to-go is the least cost


def overcharge(network: Network, codag: CoDAG, latencies: Floats, tolls: Floats) -> float:
    """What travellers would save on routes outside the set, and would not without the tolls.

    It is a share of the time that all trips take on their quickest routes.
    """
    if codag.routes == "all" or not tolls.any():
        return 0.0
    graph, _, trips, _ = indexed(network)
    wiring, before = wiring_of(codag), latencies + network.tolls

    def least_costs(cost: Floats) -> tuple[float, float]:
        _, to_go = best_response(wiring, cost, _SHARPEST)
        return float(trips @ to_go[wiring.pair_node]), float(trips @ trip_costs(graph, cost))

    inside, anywhere = least_costs(np.maximum(before + tolls, 0.0))
    untolled_inside, quickest = least_costs(before)
    return float((inside - anywhere - (untolled_inside - quickest)) / (quickest or 1.0))


def trap_warning(network: Network, codag: CoDAG, latencies: Floats, tolls: Floats) -> str | None:
    """What to tell the user if these tolls make routes outside the set much cheaper."""
    share = overcharge(network, codag, latencies, tolls)
    if share <= _MUCH:
        return None
    advice = {
        "efficient": 'Use routes="detours" (--routes detours), which has ways round tolled links',
        "detours": 'Use routes="all" on a small network, or check the tolls at beta=inf',
    }
    return (
        f"these tolls make routes outside the {codag.routes} set much cheaper than those in it, so "
        f"travellers pay tolls that they would drive round, worth {share:.0%} of their travel "
        f"time. {advice[codag.routes]}"
    )
