"""A network with a planted error in its trips, and counts from the true one."""

import math
from dataclasses import dataclass

import numpy as np

import tollgym
from tollgym.network.network import Network, indexed
from tollgym.network.pair_order import sorted_pairs
from tollgym.network.refitted import refitted
from tollgym.support.arrays import Floats, Integers


@dataclass(frozen=True)
class Planted:
    """The network that a modeller would be given is `wrong`."""

    wrong: Network
    counts: dict[str, float]
    uncounted: Integers  # links that carry traffic
    flows: Floats  # the true ones

    def rmse(self, flows: Floats) -> float:
        """%RMSE on the links without a count."""
        truth = self.flows[self.uncounted]
        return float(100 * np.sqrt(np.mean((flows[self.uncounted] - truth) ** 2)) / truth.mean())


def plant(truth: Network, seed: int, counted: float = 0.3) -> Planted:
    """Log-normal factors by origin, destination and pair, 10% more trips, 5% noise in counts."""
    random, (_, curves, trips, _) = np.random.default_rng(seed), indexed(truth)
    ends, pair_of = sorted_pairs(truth)
    leaving, arriving = random.lognormal(0, 0.3, (2, ends.max() + 1))
    factors = leaving[ends[:, 0]] * arriving[ends[:, 1]] * random.lognormal(0, 0.3, len(ends))
    varied = trips * factors[pair_of]
    flows = tollgym.equilibrium(truth, math.inf, tol=1e-8).flows
    used = random.permutation(np.flatnonzero(flows > 1e-3))
    seen, unseen = np.split(used, [round(counted * len(used))])
    counts = flows[seen] * (1 + 0.05 * random.standard_normal(len(seen)))
    by_link = {f"index={link}": count for link, count in zip(seen, counts.tolist(), strict=True)}
    wrong = refitted(truth, 1.1 * varied * trips.sum() / varied.sum(), curves)
    return Planted(wrong, by_link, unseen, flows)
