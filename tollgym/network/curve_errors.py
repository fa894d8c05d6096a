"""The ways in which a network's latency curves can be wrong."""

import math

import numpy as np

from tollgym.network.latency import BPR, Curves, about_capacity
from tollgym.network.network import Network, indexed
from tollgym.network.periods import count_periods
from tollgym.support.arrays import Floats

_MOST_TILT = 4.0  # the factor by which a hidden slope may change the delay at capacity


class CurveErrors:
    """Makes curves of factors, each (links,). `usual_flows` are those about which curves tilt."""

    def __init__(self, network: Network, usual_flows: Floats) -> None:
        self._curves = np.array(about_capacity(network.latency, indexed(network).curves))
        self._is_curved, self._usual_flows = isinstance(network.latency, BPR), usual_flows
        self._periods = count_periods(network)

    def varied(self, time: Floats, capacity: Floats, power: Floats) -> Curves:
        """The nominal curves, with each link's whole latency, capacity and power multiplied."""
        return Curves(*np.multiply(self._curves, (time, time, capacity, power)))

    def tilted(self, curves: Curves, factors: Floats) -> Curves:
        """Varied curves with their powers multiplied, and the same latencies at the usual flows.

        On a link that carries little, another power would mean a wholly other latency at capacity.
        So its power moves only as far as keeps the delay at capacity within a factor of four.
        With periods, a road's latency is kept in its busiest one.
        """
        if not self._is_curved:
            return curves
        loads = (self._usual_flows / curves.capacity).reshape(self._periods, -1)
        log_load = np.tile(np.log(np.maximum(loads.max(axis=0), 1e-300)), self._periods)
        furthest = math.log(_MOST_TILT) / np.maximum(-log_load, 1e-9) * (curves.coefficient > 0)
        change = (curves.power * (factors - 1)).clip(-furthest, furthest)
        coefficient = curves.coefficient * np.exp(-change * log_load)
        return curves._replace(coefficient=coefficient, power=curves.power + change)
