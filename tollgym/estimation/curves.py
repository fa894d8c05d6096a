"""Fitting a network's curves to the flows and times of its equilibria under known demands."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from tollgym.assignment.route_flows import wardrop_baseline
from tollgym.estimation.equilibrium import Equilibrium
from tollgym.estimation.fit import Fit
from tollgym.estimation.unknowns import Unknowns
from tollgym.formats.counts import Counts
from tollgym.network.latency import Curves
from tollgym.network.network import Network, indexed, provenance
from tollgym.network.periods import DayNetwork
from tollgym.network.refitted import refitted
from tollgym.network.trips import Pair, TripTable, number_ends
from tollgym.support.arrays import Floats

_SPREADS = {"time": 0.2, "capacity": 0.5}
_FIRST_MISFIT, _STEPS = (0.1**2, 0.1**2), 12
_POWER = 4.0
_LEAST_LOAD = 0.2  # of the textbook's capacity: a delay at a lower flow is taken to be at this


def fit_curves(
    roads: Network, trips: Sequence[Sequence[Pair]], flows: Floats, times: Floats
) -> Network:
    """The network with other free-flow times and capacities.

    Each demand is posed as a period, so that all of them share one curve for each road.

    Args:
        trips: for each demand, the ends of every trip.
        flows, times: (demands, links). A time of 0 is one that was not seen.
    """
    usual, guess = indexed(roads).trips, _first_guess(indexed(roads).curves, flows, times)
    tables = {
        str(place): TripTable(*number_ends(counted), np.array(list(counted.values()), float))
        for place, counted in enumerate(map(Counter, trips))
    }
    hours = np.full(len(tables), provenance(roads).hours)
    day = DayNetwork(refitted(roads, usual, guess), tables, hours, 0.0)
    seen = np.where(times > 0, times, np.nan).ravel()
    counts = Counts(
        sparse.eye_array(flows.size, format="csr"),
        flows.ravel(),
        hours.repeat(roads.num_links),
        seen,
    )
    start = wardrop_baseline(day, optimum=False)
    fit = Fit(Unknowns(day, start.flows, _SPREADS), _FIRST_MISFIT)
    run = fit.improve(Equilibrium(fit.unknowns, counts, counts.values >= 0, start), _STEPS)
    found = Curves(*(row[: roads.num_links] for row in run.curves))
    # The fit weighs all links alike. One factor on all times restores the total, and moves no flow.
    rest = run.solved.flows[: roads.num_links]
    factor = flows[0] @ times[0] / (rest @ found.latency(rest))
    scaled = Curves(factor * found.constant, factor * found.coefficient, *found[2:])
    return refitted(roads, usual, scaled)


def _first_guess(curves: Curves, flows: Floats, times: Floats) -> Curves:
    """Signals hold up even light traffic, and a queue can be far longer than any textbook's.

    So each curve starts at the least time seen, and meets the time under the first demand.
    """
    least = np.where(times > 0, times, np.inf).min(axis=0)
    is_seen = np.isfinite(least)
    usual_wait = np.median((least - curves.constant)[is_seen].clip(0))
    constant = np.where(is_seen, least, curves.constant + usual_wait)
    coefficient, power = curves.coefficient * constant / curves.constant, 0 * constant + _POWER
    loads = (np.maximum(times[0] - constant, 1e-9) / coefficient) ** (1 / power)
    capacity = np.minimum(
        np.maximum(flows[0], _LEAST_LOAD * curves.capacity) / loads, curves.capacity
    )
    return Curves(constant, coefficient, capacity, power)
