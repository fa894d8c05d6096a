"""Worlds of other forms than tollgym's model, in which policies are tuned and `graph` is trained.

Travellers choose whole routes, and the curves, the demand and the sensors are all wrong in some
way. Each world is a simulator. Its day is written in PyTorch, so that it has a gradient.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from scipy import sparse

import tollgym
from tollgym.network.network import Network, indexed
from tollgym.network.pair_order import sorted_pairs
from tollgym.network.paths import shortest_to
from tollgym.support.arrays import Floats, Integers

_SETTLING_DAYS, _ROUTE_DRAWS, _MOST_ROUTES = 250, 60, 10
_PIVOT = 1.2  # the load at which `steepness` leaves a latency as it is


@dataclass(frozen=True)
class Form:
    """How a world differs from the nominal model. Errors are deviations of logarithms."""

    curve: str = "bpr"  # or "conical" (Spiess, 1990), or "queue", which is straight past a kink
    steepness: float = 1.0  # a factor on the powers of "bpr"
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
    spillback: float = 0.0  # the share of a link's delay that is spent on the links before it
    noise: float = 0.03
    bias: float = 0.0
    outages: float = 0.0  # the chance that a sensor reads 0 on a day


def random_form(random: np.random.Generator) -> Form:
    """A form in which each kind of error is present by chance, and of a random size."""

    def between(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    def sometimes(chance: float, low: float, high: float) -> float:
        return (random.random() < chance) * random.uniform(low, high)

    value, spread = between(0.7, 1.4), 1 + sometimes(0.3, 0.3, 1.2)
    return Form(
        curve=str(random.choice(["bpr", "conical", "queue"], p=[0.5, 0.2, 0.3])),
        steepness=between(0.5, 1.6) if random.random() < 0.4 else 1.0,
        sharpness=between(0.6, 3.0),
        swaps=random.random() < 0.25,
        rate=between(0.025, 0.14),
        memory=sometimes(0.5, 0.0, 0.8),
        values_of_time=(value / spread, value * spread) if spread > 1 else (value,),
        curve_error=between(0.03, 0.2),
        demand_error=between(0.05, 0.3),
        daily_demand=between(0.005, 0.05),
        closures=sometimes(0.2, 0.005, 0.02),
        growth=sometimes(0.2, 0.005, 0.015),
        crossing=sometimes(0.3, 0.0, 0.2),
        spillback=sometimes(0.3, 0.1, 0.7),
        noise=between(0.01, 0.12),
        bias=sometimes(0.3, 0.0, 0.1),
        outages=sometimes(0.2, 0.0, 0.05),
    )


@lru_cache(maxsize=8)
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


class _Product(torch.autograd.Function):
    """A sparse matrix, given with its transpose, times a tensor."""

    @staticmethod
    def forward(ctx: Any, matrices: Any, values: torch.Tensor) -> torch.Tensor:
        ctx.transpose = matrices[1]
        return torch.from_numpy(matrices[0] @ values.detach().numpy())

    @staticmethod
    def backward(ctx: Any, gradient: Any) -> Any:
        return None, torch.from_numpy(ctx.transpose @ gradient.numpy())


class RouteWorld:
    """A simulator of one `Form`, for a network whose nominal β is `beta`."""

    def __init__(self, form: Form, beta: float, network: Network) -> None:
        self._form, self._network, self._beta = form, network, form.sharpness * beta
        uses, self._pair = _routes(network)
        self._uses, self._pairs = (uses, uses.T), torch.from_numpy(self._pair)[:, None]
        self._values = torch.tensor(form.values_of_time, dtype=torch.float64)
        heads, tails = (np.array([link[end] for link in network.links]) for end in (1, 0))
        beside = sparse.csr_array((heads[:, None] == heads) - np.eye(len(heads)))
        leads_to = (heads[:, None] == tails) & (tails[:, None] != heads)
        before = sparse.csr_array(leads_to / np.maximum(leads_to.sum(axis=0), 1))
        self._beside, self._before = (beside, beside), (before, before.T)

    def reset(self, seed: int) -> tuple[Floats, Floats, float]:
        """Draw the errors, and let the traffic settle."""
        form, (_, curves, trips, _) = self._form, indexed(self._network)
        self._random = random = np.random.default_rng(seed)
        times, capacities = random.lognormal(0, form.curve_error, (2, self._network.num_links))
        self._capacity = curves.capacity * capacities
        self._constant, self._coefficient = torch.tensor(times**0.5 * np.array(curves[:2]))
        self._power = torch.tensor(curves.power)
        self._bias = random.lognormal(0, form.bias, (2, len(times)))
        ends = sorted_pairs(self._network)[0][sorted_pairs(self._network)[1]]
        leaving, arriving = random.lognormal(0, form.demand_error, (2, ends.max() + 1))
        varied = trips * leaving[ends[:, 0]] * arriving[ends[:, 1]]
        varied *= random.lognormal(0, form.demand_error, len(trips))
        total = trips.sum() * random.lognormal(0, form.demand_error / 4)
        self._trips = varied[self._pair] * total / varied.sum() / len(self._values)
        is_first = torch.tensor(np.diff(self._pair, prepend=-1) > 0)
        self._shares = is_first[:, None] + 0 * self._values
        self._tolls, self._origin = 0 * self._constant, ends[self._pair, 0]
        self._felt = self._latencies(self._flows())
        for _ in range(_SETTLING_DAYS):
            day = self._play(self._tolls)
        return _as_arrays(day)

    def step(self, tolls: Floats) -> tuple[Floats, Floats, float]:
        """Play a day."""
        return _as_arrays(self.day(torch.tensor(tolls)))

    def day(self, tolls: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Let the city change, and give the next day's readings, (2, links), and travel time."""
        form, random = self._form, self._random
        growth = random.lognormal(0, form.growth, self._origin.max() + 1)
        self._trips = self._trips * growth[self._origin]
        if random.random() < form.closures:
            is_closed = np.arange(len(tolls)) == random.integers(len(tolls))
            self._capacity = self._capacity / (1 + is_closed)
        return self._play(tolls)

    def detach(self) -> None:
        """Cut the history, so that later gradients stop at today."""
        self._shares, self._felt = self._shares.detach(), self._felt.detach()
        self._tolls = self._tolls.detach()

    def _play(self, tolls: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Travellers answer the times that they remember, and yesterday's tolls."""
        form, random = self._form, self._random
        costs = _Product.apply(
            self._uses, self._felt[:, None] + self._tolls[:, None] / self._values
        )
        least = self._by_pair(costs if form.swaps else costs.detach(), "amin")
        best = torch.exp((30 if form.swaps else 1) * self._beta * (least - costs))
        best = best / self._by_pair(best, "sum")
        if form.swaps:
            leaving = form.rate * (4 * (costs - least) / (least + 1e-9)).clip(max=1) * self._shares
            self._shares = self._shares + best * self._by_pair(leaving, "sum") - leaving
        else:
            self._shares = self._shares.lerp(best, form.rate)
        flows = self._flows() * random.lognormal(0, form.daily_demand)
        latencies, self._tolls = self._latencies(flows), tolls
        self._felt = self._felt.lerp(latencies, 1 - form.memory)
        errors = self._bias * random.lognormal(0, form.noise, self._bias.shape)
        errors *= random.random(len(flows)) >= form.outages
        return torch.stack([flows, latencies]) * torch.from_numpy(errors), flows @ latencies

    def _by_pair(self, values: torch.Tensor, how: str) -> torch.Tensor:
        """For each route, the sum or the least of `values` over the routes of its pair."""
        pairs, empty = self._pairs.expand_as(values), torch.zeros_like(values)
        if how == "sum":
            return empty.scatter_add(0, pairs, values).gather(0, pairs)
        return empty.scatter_reduce(0, pairs, values, how, include_self=False).gather(0, pairs)

    def _flows(self) -> torch.Tensor:
        on_routes = self._shares.sum(dim=1) * torch.from_numpy(self._trips)
        return _Product.apply(self._uses[::-1], on_routes)

    def _latencies(self, flows: torch.Tensor) -> torch.Tensor:
        form = self._form
        if form.crossing:
            flows = flows + form.crossing * _Product.apply(self._beside, flows)
        load = flows / torch.from_numpy(self._capacity * (1 + form.crossing))
        if form.curve == "bpr":
            growth = _PIVOT**self._power * (load / _PIVOT + 1e-12) ** (form.steepness * self._power)
        elif form.curve == "conical":
            spare = 6 - 4 * load
            growth = 7 * (torch.sqrt(spare**2 + 1.1**2) - spare - 0.1)
        else:
            growth = 0.5 * load + 16 * torch.nn.functional.softplus(load - 1.2, 10)
        delay = self._coefficient * growth
        if form.spillback:
            delay = delay.lerp(_Product.apply(self._before, delay), form.spillback)
        return self._constant + delay


def _as_arrays(day: tuple[torch.Tensor, torch.Tensor]) -> tuple[Floats, Floats, float]:
    return day[0][0].numpy(), day[0][1].numpy(), day[1].item()
