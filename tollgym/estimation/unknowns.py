"""All that may be wrong in a model, as one vector of the logarithms of factors."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from tollgym.network.curve_errors import CurveErrors
from tollgym.network.latency import BPR, Curves
from tollgym.network.network import Network, indexed
from tollgym.network.pair_order import sorted_pairs
from tollgym.network.periods import count_periods, periods_of
from tollgym.support.arrays import Floats, Integers

CURVES = ("time", "capacity", "power", "slope")  # one of each for every road
DEMAND = ("origin", "destination", "pair", "origin_by_period", "destination_by_period")
SENSOR = "sensor"  # a road's readings of flow are too high or too low, on every day
TOTAL = "total"  # of each period's trips
TRAVELLERS = ("beta", "speed", "memory", "value_of_time", "rogues")  # one of each
_NUDGE = 1e-6
_FURTHEST = 5.0  # that the logarithm of a curve's factor may go


def log_deviation(spread: float) -> float:
    """The standard deviation of the logarithm of a factor that `blind` draws with this spread."""
    return float(np.log1p(spread) / np.sqrt(3))


class Unknowns:
    """Maps the vector to curves and trips. Zeros give the network as it is.

    Args:
        usual_flows: (links,) at which a `slope` leaves the latency as it is.
        spreads: a first guess at the standard deviation of each kind. A kind without one is known.

    Attributes:
        spreads: those of the kinds that are unknown.
        places: where each of those kinds lies in the vector.
    """

    def __init__(self, network: Network, usual_flows: Floats, spreads: Mapping[str, float]) -> None:
        self.network, self._errors = network, CurveErrors(network, usual_flows)
        self.roads = network.num_links // count_periods(network)
        self._groups = _groups_of_pairs(network)
        sizes = dict.fromkeys((*CURVES, SENSOR), self.roads)
        if not isinstance(network.latency, BPR):  # which stays straight
            del sizes["power"], sizes["slope"]
        sizes |= {kind: int(group.max()) + 1 for kind, group in self._groups.items()}
        sizes |= dict.fromkeys(TRAVELLERS, 1)
        self.spreads = {kind: spreads[kind] for kind in sizes if spreads.get(kind)}
        self.places, self.size = dict[str, slice](), 0
        for kind in self.spreads:
            self.places[kind] = slice(self.size, self.size + sizes[kind])
            self.size += sizes[kind]

    @property
    def hides_curves(self) -> bool:
        """Whether any figure of the latency curves is unknown."""
        return not self.places.keys().isdisjoint(CURVES)

    def part(self, logs: Floats, kind: str) -> Floats:
        """One kind's entries, or a single 0 if it is known."""
        return logs[self.places[kind]] if kind in self.places else np.zeros(1)

    def by_link(self, logs: Floats, kind: str) -> Floats:
        """The factors of a kind that each road has, (links,)."""
        factors = np.exp(self.part(logs, kind).clip(-_FURTHEST, _FURTHEST))
        return np.resize(factors, self.network.num_links)

    def curves(self, logs: Floats) -> Curves:
        """The latency curves."""
        if not self.hides_curves:
            return indexed(self.network).curves
        *factors, tilts = (self.by_link(logs, kind) for kind in CURVES)
        varied = self._errors.varied(*factors)
        return self._errors.tilted(varied, tilts) if "slope" in self.places else varied

    def trips(self, logs: Floats) -> Floats:
        """Each pair's trips. Unless the total is unknown, it stays as it is."""
        usual = indexed(self.network).trips
        if not self.by_pair.nnz:
            return usual
        trips = usual * np.exp(self.by_pair @ logs)
        return np.asarray(trips if TOTAL in self.places else trips * (usual.sum() / trips.sum()))

    @cached_property
    def by_pair(self) -> Any:
        """Which entries add up to the logarithm of each pair's factor, sparse (pairs, size)."""
        pairs, known = len(indexed(self.network).trips), self._groups.keys() - self.places.keys()
        columns = [self.places[k].start + at for k, at in self._groups.items() if k not in known]
        entries = np.array(columns, np.int64).T.ravel()
        starts = len(columns) * np.arange(pairs + 1)
        return sparse.csr_array((np.ones(len(entries)), entries, starts), (pairs, self.size))

    def latency_slopes(self, logs: Floats, links: Integers, terms: Floats) -> Any:
        """The derivative of weighted sums of latencies at fixed flows, sparse (rows, size).

        Args:
            links: the links whose latencies are summed.
            terms: (3, any, links) the same sums of 1, of the delay, and of the delay times
                ln(flow / capacity). Each entry of its last two axes gives a row.
        """
        base, kinds = self.curves(logs), [kind for kind in CURVES if kind in self.places]
        values = np.empty((*terms.shape[1:], len(kinds)))
        for column, kind in enumerate(kinds):
            nudged = logs.copy()
            nudged[self.places[kind]] += _NUDGE
            constant, coefficient, capacity, power = np.subtract(self.curves(nudged), base) / _NUDGE
            growth = coefficient / np.where(base.coefficient > 0, base.coefficient, 1.0)
            growth -= base.power * capacity / base.capacity
            changes = np.array([constant, growth, power])[:, None, links]
            values[..., column] = (changes * terms).sum(axis=0)
        return self.road_matrix(kinds, links, values)

    def road_matrix(self, kinds: list[str], links: Integers, values: Floats) -> Any:
        """Values (any, links, kinds) by each link's own road's entries, as sparse (rows, size)."""
        firsts = np.array([self.places[kind].start for kind in kinds], np.int64)
        columns = np.broadcast_to(links[:, None] % self.roads + firsts, values.shape)
        rows = len(values) * len(links)
        entries = values.ravel(), columns.ravel(), len(kinds) * np.arange(rows + 1)
        return sparse.csr_array(entries, (rows, self.size))


def latency_terms(curves: Curves, flows: Floats) -> Floats:
    """What `latency_slopes` takes for plain latencies at flows (any, links)."""
    log_load = np.log(np.maximum(flows / curves.capacity, 1e-100))
    delay = curves.coefficient * np.exp(curves.power * log_load)
    return np.array([np.ones_like(delay), delay, delay * log_load])


def _groups_of_pairs(network: Network) -> dict[str, Integers]:
    """For each kind of factor on trips, which one each pair has, (pairs,)."""
    (ends, pair_of), periods = sorted_pairs(network), periods_of(network)
    period = periods.period_of if periods else 0 * pair_of
    groups = {"origin": ends[pair_of, 0], "destination": ends[pair_of, 1], "pair": pair_of}
    if count_periods(network) > 1:
        for end in ("origin", "destination"):
            groups[f"{end}_by_period"] = groups[end] + period * (ends.max() + 1)
    return groups | {TOTAL: period}
