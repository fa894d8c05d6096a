"""The days of a simulator in which a share of the drivers choose their route again each day."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tollgym.support.arrays import Floats

_FIRST_SHARE = 0.3  # more drivers choose on the days before day 0, so that flows settle sooner


class DayToDay:
    """A `Simulator`. Its drivers answer yesterday's times and tolls.

    Args:
        reroute: the share of the drivers who choose again each day.
    """

    settling_days: int

    def __init__(self, reroute: float) -> None:
        self._reroute, self._seed, self._day = reroute, 0, 0

    def reset(self, seed: int) -> tuple[Floats, Floats, float]:
        """A settled day without tolls."""
        self._seed = seed
        routes, self._day = self._settled_routes(), self.settling_days
        self._drive(routes, 0.0)
        return self._measure()

    def step(self, tolls: Floats) -> tuple[Floats, Floats, float]:
        """The next day."""
        self._day += 1
        self._drive(self._choose(self._reroute), tolls)
        return self._measure()

    def settle(
        self, routes: Any, days: int, seed: int, advance: Callable[[float], None] = lambda _: None
    ) -> Any:
        """Play so many days without tolls, and give the routes of the next."""
        self._seed, self._day = seed, 0
        for share in np.geomspace(max(_FIRST_SHARE, self._reroute), self._reroute, days).tolist():
            self._drive(routes, 0.0)
            self._day += 1
            routes = self._choose(share)
            advance(1)
        return routes

    def _draw(self, purpose: int) -> int:
        """A seed for today. It does not depend on the tolls, so policies meet the same luck."""
        return int(np.random.default_rng([self._seed, self._day, purpose]).integers(2**31))

    def _settled_routes(self) -> Any:
        """Start an episode, and give the routes of its day 0."""
        raise NotImplementedError

    def _drive(self, routes: Any, tolls: Floats | float) -> None:
        """Play a day."""
        raise NotImplementedError

    def _choose(self, share: float) -> Any:
        """Everyone's route, once this share has looked for a better one than on the last day."""
        raise NotImplementedError

    def _measure(self) -> tuple[Floats, Floats, float]:
        """The last day's flows, latencies and travel time."""
        raise NotImplementedError
