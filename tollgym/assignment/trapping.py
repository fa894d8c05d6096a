"""Whether tolls trap travellers: a route set is fixed, and may have no way round a high toll."""

import numpy as np

from tollgym.assignment.codag import CoDAG, wiring_of
from tollgym.assignment.sweeps import best_response, load
from tollgym.network.network import Network, indexed
from tollgym.network.paths import all_or_nothing
from tollgym.support.arrays import Floats

TRAP = 0.02  # an overcharge above this is a trap
_SHARPEST = 1e200  # the β at which the best response takes only the cheapest routes


def diversion(network: Network, codag: CoDAG, cost: Floats) -> tuple[Floats, Floats]:
    """The flows (links,) of all trips on their cheapest routes: in the set, and anywhere."""
    (graph, _, trips, _), wiring, cost = indexed(network), wiring_of(codag), np.maximum(cost, 0.0)
    inside, (shares, _) = np.zeros(len(cost)), best_response(wiring, cost, _SHARPEST)
    load(wiring, trips.copy(), 1.0, shares, np.empty(codag.num_nodes), inside)
    return inside, all_or_nothing(graph, trips.copy(), cost)


def overcharge(
    network: Network,
    codag: CoDAG,
    latencies: Floats,
    tolls: Floats,
    marginal_tolls: Floats | None = None,
) -> float:
    """What travellers would save on routes outside the set, and would not without the tolls.

    It is a share of the time that all trips take on their quickest routes. Given `marginal_tolls`,
    only what they would save at others' cost counts. A detour that lowers the total cost too, as
    every detour round a marginal toll does, could only raise a score.
    """
    if codag.routes == "all" or not tolls.any():
        return 0.0
    before = latencies + network.tolls
    after = np.maximum(before + tolls, 0.0)
    untolled_inside, quickest = diversion(network, codag, before)
    avoided = np.subtract(*diversion(network, codag, after))
    saved = avoided @ after - (untolled_inside - quickest) @ before
    if marginal_tolls is not None:
        saved = min(saved, avoided @ (after - latencies - marginal_tolls))
    return float(saved / (quickest @ before or 1.0))


def trap_message(codag: CoDAG, share: float) -> str:
    """What to tell the user of an overcharge above `TRAP`."""
    advice = {
        "efficient": 'Use routes="detours" (--routes detours), which has ways round tolled links',
        "detours": 'Use routes="all" (--routes all) on a small network, or else beta=inf',
    }
    return (
        f"these tolls make routes outside the {codag.routes} set much cheaper than those in it, so "
        f"travellers pay tolls that they would drive round, worth {share:.0%} of their travel "
        f"time. {advice[codag.routes]}"
    )
