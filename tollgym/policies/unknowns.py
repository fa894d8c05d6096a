"""All that an episode hides about its links and travellers, as one vector of standard normals."""

import numpy as np

from tollgym.assignment.sweeps import expected_costs
from tollgym.dynamics.settings import Blind
from tollgym.dynamics.state import Conditions
from tollgym.dynamics.world import World
from tollgym.network.latency import Curves
from tollgym.support.arrays import Floats
from tollgym.support.cache import cached
from tollgym.support.threads import one_blas_thread
from tollgym.tasks.model import Model

_NOTHING_HIDDEN = Blind(time=0.0, capacity=0.0, power=0.0, beta=0.0, noise=0.0)
_MOST_PATTERNS = 64
_LEAST_VARIANCE = 1e-4  # of the first pattern's


def log_deviation(spread: float) -> float:
    """The standard deviation of the logarithm of a factor that is drawn with this spread."""
    return float(np.log1p(spread) / np.sqrt(3))


def _uniform(scores: Floats) -> Floats:
    """Standard normal numbers as uniform ones on [-1, 1]."""
    from scipy.special import erf  # slow to import

    return erf(scores / np.sqrt(2))


class Unknowns:
    """Maps scores to conditions. Zeros give the middle of every range, and no score leaves one.

    The scores are those of the curves (kinds, roads), then of the demand's patterns, and then of
    β, the speed and the memory. What has no spread has no score.
    """

    def __init__(self, model: Model) -> None:
        self._world = world = model.world
        self._blind = blind = world.blind or _NOTHING_HIDDEN
        self._spreads = np.array([*world.curve_spreads(blind), blind.slope])
        self.kinds = int(np.count_nonzero(self._spreads))
        self.patterns = cached(  # (patterns, pairs) of the logarithm of the trips
            ("demand patterns", model.nominal.fingerprint), lambda: _patterns(world, blind.demand)
        )
        self._is_drawn = np.array([blind.beta, blind.speed, np.ptp(world.memory or 0.0)]) > 0
        self.of_curves = slice(0, self.kinds * world.roads)
        self.of_demand = slice(self.of_curves.stop, self.of_curves.stop + len(self.patterns))
        self.size = self.of_demand.stop + int(self._is_drawn.sum())
        self.of_travellers = slice(self.of_demand.stop, self.size)

    def curves(self, scores: Floats) -> Curves:
        """The curves of the scores (kinds, roads)."""
        world, draws = self._world, np.zeros((4, self._world.roads))
        if not self.kinds:
            return world.conditions().curves
        draws[self._spreads > 0] = _uniform(scores.reshape(self.kinds, -1))
        *factors, tilts = world.in_all_periods((1 + self._spreads[:, None]) ** draws)
        return world.tilted_curves(world.varied_curves(*factors), tilts)

    def conditions(self, scores: Floats, known: Conditions) -> Conditions:
        """`known`, with all that the scores stand for."""
        world, blind, draws = self._world, self._blind, np.zeros(3)
        draws[self._is_drawn] = _uniform(scores[self.of_travellers])
        usual = world.conditions().trips
        trips = usual * np.exp(scores[self.of_demand] @ self.patterns)
        return known._replace(
            curves=self.curves(scores[self.of_curves]),
            trips=trips * (usual.sum() / trips.sum()),
            beta=world.beta * (1 + blind.beta) ** draws[:1],
            speed=np.minimum((1 + blind.speed) ** draws[1:2], max(world.top_speed, 1.0)),
            memory=np.interp(draws[2:], (-1, 1), world.memory or (0.0, 0.0)),
        )


@one_blas_thread()  # more threads round in other ways
def _patterns(world: World, spread: float) -> Floats:
    """The independent ways for the hidden demand to differ that move link flows the most.

    They are the principal components of the flows, under the factors of origins, destinations and
    pairs. There are far more pairs than links, and the other ways leave no trace in any reading.
    """
    wiring, trips, (ends, pair_of) = (
        world.rules.wiring,
        world.conditions().trips,
        world.distinct_pairs,
    )
    if not spread:
        return np.zeros((0, len(trips)))
    assert world.untolled.shares is not None
    shares, onward = np.atleast_2d(world.untolled.shares)[0].copy(), np.empty(world.codag.num_nodes)
    effects = np.empty((world.rules.links, len(ends)))  # of each distinct pair's factor on a flow
    for link, unit in enumerate(np.eye(world.rules.links)):
        expected_costs(wiring, shares, unit, onward)
        crossing = onward[wiring.pair_node]
        flow = crossing @ trips
        moved = trips * (crossing - flow / trips.sum())  # the total is restored
        effects[link] = np.bincount(pair_of, moved) / np.sqrt(flow or 1.0)
    shared = [[np.bincount(end, row)[end] for row in effects] for end in ends.T]
    covariances = log_deviation(spread) ** 2 * (effects + np.sum(shared, axis=0))
    variances, vectors = np.linalg.eigh(covariances @ effects.T)
    least = max(_LEAST_VARIANCE * variances[-1], 1e-12 * trips.sum())
    kept = np.flatnonzero(variances > least)[-_MOST_PATTERNS:]
    return ((vectors[:, kept] / np.sqrt(variances[kept])).T @ covariances)[:, pair_of]
