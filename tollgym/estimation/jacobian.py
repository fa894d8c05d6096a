"""How readings move with the unknowns, as products that never form the matrix."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from tollgym.estimation.unknowns import TOTAL, Unknowns
from tollgym.support.arrays import Floats


class Response(Protocol):
    """How flows answer changes in the latencies and the trips. All arrays have WIDTH columns."""

    def flow_changes(self, latency_changes: Floats, trip_changes: Floats) -> Floats:
        """From ds (spans·links) at fixed flows, and d ln(trips) (pairs), to dx (spans·links)."""

    def transposed(self, weights: Floats) -> tuple[Floats, Floats]:
        """The transpose of `flow_changes`."""


@dataclass(frozen=True, eq=False)
class Jacobian:
    """J = direct + readout·(the response to latencies and trips). The matrices are sparse."""

    unknowns: Unknowns
    trips: Floats  # (pairs,)
    direct: Any  # (readings, unknowns)
    latencies: Any  # (spans·links, unknowns) at fixed flows
    readout: Any  # (readings, spans·links) by the flows
    response: Response

    def times(self, changes: Floats) -> Floats:
        """J·changes, for changes (unknowns, WIDTH)."""
        trips = self.unknowns.by_pair @ changes
        trips -= self._shares @ trips
        flows = self.response.flow_changes(self.latencies @ changes, trips)
        return np.asarray(self.direct @ changes + self.readout @ flows)

    def transposed_times(self, weights: Floats) -> Floats:
        """Jᵀ·weights, for weights (readings, WIDTH)."""
        direct, latencies, readout, by_pair = self._transposes
        by_latency, by_trip = self.response.transposed(readout @ weights)
        by_trip -= np.outer(self._shares, by_trip.sum(axis=0))
        return np.asarray(direct @ weights + latencies @ by_latency + by_pair @ by_trip)

    @cached_property
    def _shares(self) -> Floats:
        """Each pair's weight in the factor that restores the total, if that is known."""
        return 0 * self.trips if TOTAL in self.unknowns.places else self.trips / self.trips.sum()

    @cached_property
    def _transposes(self) -> list[Any]:
        return [
            part.T for part in (self.direct, self.latencies, self.readout, self.unknowns.by_pair)
        ]
