"""Worlds of other forms than tollgym's model, on which `adaptive`, `mpc` and `graph` are tuned.

Travellers choose whole routes, and the curves, the demand and the sensors are all wrong in some
way. Each world is a simulator. Run `python baselines/worlds.py [POLICY ...]` to score them all.
"""

import argparse
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse

import tollgym
from tollgym.network.network import Network, indexed
from tollgym.network.pair_order import sorted_pairs
from tollgym.network.paths import shortest_to
from tollgym.support.arrays import Floats, Integers

DAYS = 200
_SETTLING_DAYS, _ROUTE_DRAWS, _MOST_ROUTES = 250, 60, 10


@dataclass(frozen=True)
class Form:
    """How a world differs from the nominal model. Errors are deviations of logarithms."""

    curve: str = "bpr"  # or "conical" (Spiess, 1990), or "queue", which is straight past a kink
    sharpness: float = 1.5  # β of the choice among routes, in units of the nominal β
    swaps: bool = False  # whether travellers move to the best route, in proportion to their gain
    rate: float = 0.05  # the share who choose again each day
    memory: float = 0.0
    values_of_time: tuple[float, ...] = (1.0,)  # of classes of equal size
    curve_error: float = 0.05
    demand_error: float = 0.15
    daily_demand: float = 0.01
    closures: float = 0.0  # the chance in a day that a link loses half its capacity, unannounced
    growth: float = 0.0  # the daily deviation of a random walk in each origin's trips
    crossing: float = 0.0  # the share of the other approaches' flow that loads a link
    noise: float = 0.03
    bias: float = 0.0
    outages: float = 0.0  # the chance that a sensor reads 0 on a day


WORLDS = {
    "routes": Form(),
    "swaps": Form(swaps=True, demand_error=0.25, memory=0.3),
    "conical": Form("conical", curve_error=0.15, rate=0.08, memory=0.5),
    "queues": Form("queue", sharpness=3, curve_error=0.15, crossing=0.1, daily_demand=0.02),
    "sensors": Form(curve_error=0.15, noise=0.1, bias=0.1, outages=0.05, daily_demand=0.04),
    "incomes": Form(sharpness=0.7, values_of_time=(0.4, 0.7, 1.5), rate=0.03, curve_error=0.1),
    "changes": Form(closures=0.02, growth=0.015, curve_error=0.1, memory=0.3),
}


@cache
def _routes(network: Network) -> tuple[Any, Integers]:
    """Each pair's quickest routes under random costs: sparse (routes, links), and their pairs."""
    graph, curves, _, _ = indexed(network)
    random, heads = np.random.default_rng(0), graph.head.tolist()
    usual = [tollgym.equilibrium(network, np.inf), tollgym.social_optimum(network, np.inf)]
    costs = [curves.latency(at.flows) + at.tolls for at in usual]
    found: list[dict[tuple[int, ...], None]] = [{} for _ in graph.pairs]
    for draw in range(_ROUTE_DRAWS):
        cost = costs[draw % 2] * random.lognormal(0, draw / _ROUTE_DRAWS, len(heads)) + 1e-9
        for end in graph.destinations.tolist():
            next_link = shortest_to(graph, cost, end)[1].tolist()
            for pair in graph.pairs[graph.first_pair[end] : graph.first_pair[end + 1]].tolist():
                route = [next_link[graph.origin[pair]]]
                while graph.node[heads[route[-1]]] != end:
                    route.append(next_link[heads[route[-1]]])
                if len(found[pair]) < _MOST_ROUTES:
                    found[pair][tuple(route)] = None
    routes = [route for of_pair in found for route in of_pair]
    links, starts = np.concatenate(routes), np.cumsum([0, *map(len, routes)])
    uses = sparse.csr_array((np.ones(len(links)), links, starts), (len(routes), len(heads)))
    return uses, np.arange(len(found)).repeat([len(of_pair) for of_pair in found])


class RouteWorld:
    """A simulator of one `Form`."""

    def __init__(self, form: Form, beta: float, network: Network) -> None:
        self._form, self._network, self._beta = form, network, form.sharpness * beta
        self._uses, self._pair = _routes(network)
        self._loads, self._first = self._uses.T, np.flatnonzero(np.diff(self._pair, prepend=-1))
        self._values = np.array(form.values_of_time)

    def reset(self, seed: int) -> tuple[Floats, Floats, float]:
        """Draw the errors, and let the traffic settle."""
        form, (_, curves, trips, _) = self._form, indexed(self._network)
        self._random = random = np.random.default_rng(seed)
        times, capacities = random.lognormal(0, form.curve_error, (2, self._network.num_links))
        self._curves = curves._replace(capacity=curves.capacity * capacities)
        self._times, self._bias = times**0.5, random.lognormal(0, form.bias, (2, len(times)))
        ends = sorted_pairs(self._network)[0][sorted_pairs(self._network)[1]]
        leaving, arriving = random.lognormal(0, form.demand_error, (2, ends.max() + 1))
        varied = trips * leaving[ends[:, 0]] * arriving[ends[:, 1]]
        varied *= random.lognormal(0, form.demand_error, len(trips))
        total = trips.sum() * random.lognormal(0, form.demand_error / 4)
        self._trips = varied[self._pair, None] * total / varied.sum() / len(self._values)
        self._shares = np.zeros((len(self._pair), len(self._values)))
        self._shares[self._first], self._tolls = 1.0, 0 * times
        self._felt = self._latencies(self._loads @ (self._shares * self._trips).sum(axis=1))
        self._origin = ends[self._pair, 0]
        for _ in range(_SETTLING_DAYS):
            day = self._play(0 * times)
        return day

    def step(self, tolls: Floats) -> tuple[Floats, Floats, float]:
        """Let the city change, and play a day."""
        form, random, capacity = self._form, self._random, self._curves.capacity
        self._trips *= random.lognormal(0, form.growth, self._origin.max() + 1)[self._origin, None]
        if random.random() < form.closures:
            capacity[random.integers(len(capacity))] /= 2
        return self._play(tolls)

    def _play(self, tolls: Floats) -> tuple[Floats, Floats, float]:
        """Travellers answer the times that they remember, and yesterday's tolls."""
        form, random = self._form, self._random
        costs = self._uses @ (self._felt[:, None] + self._tolls[:, None] / self._values)
        least = np.minimum.reduceat(costs, self._first)[self._pair]
        best = np.exp(-(30 if form.swaps else 1) * self._beta * (costs - least))
        best /= np.add.reduceat(best, self._first)[self._pair]
        keenness = np.minimum(4 * (costs - least) / (least + 1e-9), 1) if form.swaps else 1.0
        leaving = form.rate * keenness * self._shares
        self._shares += best * np.add.reduceat(leaving, self._first)[self._pair] - leaving
        flows = self._loads @ (self._shares * self._trips).sum(axis=1)
        flows *= random.lognormal(0, form.daily_demand)
        latencies, self._tolls = self._latencies(flows), tolls
        self._felt += (1 - form.memory) * (latencies - self._felt)
        errors = self._bias * random.lognormal(0, form.noise, self._bias.shape)
        errors *= random.random(len(flows)) >= form.outages
        return flows * errors[0], latencies * errors[1], float(flows @ latencies)

    def _latencies(self, flows: Floats) -> Floats:
        form, curves, heads = self._form, self._curves, indexed(self._network).graph.head_nodes
        others = np.bincount(heads, flows)[heads] - flows
        load = (flows + form.crossing * others) / curves.capacity / (1 + form.crossing)
        if form.curve == "bpr":
            growth = load**curves.power
        elif form.curve == "conical":
            spare = 6 * (1 - load / 1.5)
            growth = 7 * (np.hypot(spare, 1.1) - spare - 0.1)
        else:
            growth = 0.5 * load + 8 * np.logaddexp(0, 10 * (load - 1.2)) / 5
        return np.asarray(self._times * (curves.constant + curves.coefficient * growth))


def keywords(name: str, beta: float = 0.5) -> dict[str, Any]:
    """What `evaluate` takes for a world, beside a network whose nominal β is `beta`."""
    simulator = partial(RouteWorld, WORLDS[name], beta)
    return {"beta": beta, "simulator": simulator, "max_episode_steps": DAYS}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", nargs="*", default=["static", "cautious", "adaptive", "mpc"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--episodes", type=int, default=8)
    arguments = parser.parse_args()
    for world in WORLDS:
        how = {"episodes": arguments.episodes, "seed": arguments.seed} | keywords(world)
        rows = tollgym.evaluate("sioux-falls", arguments.policies, **how).policies
        print(world, *(f"{row.name} {row.score:.3f}" for row in rows), sep="  ", flush=True)
