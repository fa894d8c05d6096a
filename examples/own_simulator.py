"""Test policies in a simulator of another kind, whose drivers each choose a whole route."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import tollgym

DRIVERS_PER_TRIP = 20
RETHINKING = 0.1  # the share of drivers who choose again each day
SETTLING_DAYS = 60


def routes_from(network: tollgym.Network, path: list[Any], end: Any) -> Iterator[list[int]]:
    """The links of every route that goes on from the nodes in `path` to `end`."""
    if path[-1] == end:
        yield []
        return
    for link, (tail, head) in enumerate(network.links):
        if tail == path[-1] and head not in path:
            yield from ([link, *rest] for rest in routes_from(network, [*path, head], end))


class RouteDrivers:
    """Drivers remember last week's times, and pick the route that seems cheapest to them."""

    def __init__(self, network: tollgym.Network) -> None:
        self.network, self.uses = network, []  # for each pair, (routes, links) of 0 and 1
        for origin, destination in network.demand:
            routes = routes_from(network, [origin], destination)
            self.uses.append(np.array([np.isin(range(network.num_links), r) for r in routes]))

    def reset(self, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """A settled day without tolls."""
        self.random, no_tolls = np.random.default_rng(seed), np.zeros(self.network.num_links)
        self.remembered = self.network.latency(no_tolls)
        self.choices = [
            self.random.integers(len(uses), size=round(trips * DRIVERS_PER_TRIP))
            for uses, trips in zip(self.uses, self.network.demand.values(), strict=True)
        ]
        return [self.step(no_tolls) for _ in range(SETTLING_DAYS)][-1]

    def step(self, tolls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The next day's flows and latencies."""
        flows = np.zeros(self.network.num_links)
        for uses, choices in zip(self.uses, self.choices, strict=True):
            rethinks = self.random.random(len(choices)) < RETHINKING
            errors = self.random.normal(size=(len(choices), len(uses)))[rethinks]
            choices[rethinks] = np.argmin(uses @ (self.remembered + tolls) + errors, axis=1)
            flows += np.bincount(choices, minlength=len(uses)) @ uses / DRIVERS_PER_TRIP
        latencies = self.network.latency(flows)
        self.remembered += 0.3 * (latencies - self.remembered)
        return flows, latencies


if __name__ == "__main__":
    policies = ["marginal", "static", "delta", "cautious", "graph"]
    comparison = tollgym.evaluate(
        "tollgym/NineNode-v0", policies, simulator=RouteDrivers, episodes=4, max_episode_steps=100
    )
    for row in comparison.policies:
        print(f"{row.name:10} {row.score:.3f} [{row.score_low:.3f}, {row.score_high:.3f}]")
