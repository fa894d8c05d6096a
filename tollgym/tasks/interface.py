"""What passes between a policy and the world: observations, actions and their scales."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from tollgym.dynamics.shocks import NOTICES
from tollgym.network.latency import Curves
from tollgym.network.prices import Prices
from tollgym.support.arrays import Flags, Floats, Integers, Singles
from tollgym.support.errors import InputError, check_array

MARK = "tollgym_interface"  # the attribute of a space that holds `Interface.mark`
MAX_LATENCY = 100.0  # in units of latency_scale: where the observation saturates


@dataclass(frozen=True, eq=False)
class Readings:
    """An observation in the network's units. Each field but `prices` is (..., links).

    A link without a sensor reads 0. Five fields tell of roadworks, and are None without
    `notice_days`. Dates are in days from today, and 0 where there are no such works.
    """

    flows: Floats
    latencies: Floats
    tolls: Floats
    works_capacity: Floats | None = None  # the share that is left today
    works_end: Floats | None = None  # the first day on which those works are gone
    planned_capacity: Floats | None = None  # the share that the next works will leave
    planned_start: Floats | None = None  # their first day
    planned_end: Floats | None = None
    prices: Any = None  # (..., prices) or, without `prices`, the tollable links' tolls


class Interface(NamedTuple):
    """Nominal facts only, so neither the spaces nor the scales give anything hidden away."""

    curves: Curves  # nominal
    prices: Prices
    mode: str
    max_toll: float
    flow_scale: float
    latency_scale: float
    max_flow: float  # in units of flow_scale
    noise: float
    max_change: float  # a share of max_toll; infinite where there is no limit
    date_scale: float  # the furthest date that a notice can name; 0 where there are no notices
    sensors: Flags | None = None  # (links,) which are read; None if all are
    review_days: int = 1

    @property
    def tollable(self) -> Integers:
        """The links that can have a toll."""
        return self.prices.links

    @property
    def toll_scale(self) -> float:
        """The highest toll that any link can have."""
        if self.prices.names is None:
            return self.max_toll
        return self.max_toll * float(np.bincount(self.prices.link_of, self.prices.weights).max())

    def where_sensed(self, values: Any, otherwise: Any) -> Floats:
        """`values`, (..., links), on the links that have a sensor, and `otherwise` on the rest."""
        return values if self.sensors is None else np.where(self.sensors, values, otherwise)

    @property
    def blocks(self) -> int:
        """How many numbers an observation has for each link."""
        return 3 + len(NOTICES) * (self.date_scale > 0)

    def mark(self, by_link: bool = False) -> dict[str, Any]:
        """What gives actions their meaning. The spaces carry it, and so does a saved SB3 model."""
        return {
            "action_mode": self.mode,
            "max_toll": self.max_toll,
            "links": len(self.curves.constant),
            "tollable": self.tollable.tolist(),
            "by_link": by_link,
        } | ({"prices": self.prices.to_json()} if self.prices.names else {})

    def observation_space(self, by_link: bool = False) -> "Box[Any]":
        """Flows, then latencies, then tolls, then any notices: of all links, or of one."""
        by_block = np.array([self.max_flow, MAX_LATENCY] + [1.0] * (self.blocks - 2), np.float32)
        high = by_block.repeat(1 if by_link else len(self.curves.constant))
        return self._marked(Box(0 * high, high, dtype=np.float32), by_link)

    def action_space(self, by_link: bool = False) -> "Box[Any]":
        """One entry for each price, or for one."""
        size = 1 if by_link else len(self.prices)
        return self._marked(Box(-1.0, 1.0, (size,), np.float32), by_link)

    def _marked(self, space: Any, by_link: bool) -> Any:
        mark = self.mark(by_link)
        setattr(space, MARK, mark | {"tollable": None} if by_link else mark)
        return space

    def read(self, observation: ArrayLike) -> Readings:
        """Undo the scaling of one observation or a batch."""
        values = check_array("observation", observation)
        links = len(self.curves.constant)
        if values.shape[-1:] != (self.blocks * links,):
            raise InputError(
                f"an observation here has {self.blocks * links} entries; got shape {values.shape}"
            )
        flows, latencies, tolls, *notices = (
            values[..., block * links : (block + 1) * links] for block in range(self.blocks)
        )
        announced = (
            1 - block if name.endswith("capacity") else np.rint(block * self.date_scale)
            for name, block in zip(NOTICES, notices, strict=False)
        )
        scaled = flows * self.flow_scale, latencies * self.latency_scale, tolls * self.toll_scale
        return Readings(*scaled, *announced, prices=self.prices.fit(scaled[2]))  # type: ignore[misc]

    def observed(self, readings: Readings) -> Floats:
        """The reverse of `read`."""
        blocks = [
            readings.flows / self.flow_scale,
            readings.latencies / self.latency_scale,
            readings.tolls / self.toll_scale,
        ]
        for name in NOTICES if self.date_scale else ():
            notice = getattr(readings, name)
            blocks.append(1 - notice if name.endswith("capacity") else notice / self.date_scale)
        return np.concatenate(blocks, axis=-1)

    def by_price(self, observation: Singles) -> Singles:
        """What each price sees, (..., prices, blocks): the weighted mean over its links."""
        blocks = observation.reshape(*observation.shape[:-1], self.blocks, -1)
        means = self.prices.sums(blocks) / self.prices.sums(np.ones(blocks.shape[-1]))
        return np.ascontiguousarray(means.swapaxes(-1, -2), np.float32)
