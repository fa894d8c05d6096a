"""Who gains and who pays: the change that tolls bring to each class, and to each origin."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from tollgym.assignment.classes import TravellerClass
from tollgym.network.network import Network, time_name
from tollgym.network.trips import Node
from tollgym.support.arrays import Floats

_ROUNDING = 1e-7  # of a trip's time: a smaller loss is none


@dataclass(frozen=True)
class GroupChange:
    """A group's day, against the same day without the new tolls. A positive change is a loss."""

    trips: float  # without tolls
    time: float  # the change in its travel time
    tolls: float  # the change in what it pays, in `WhoPays.toll_unit`
    forgone: float  # what the trips that it no longer makes were worth
    cost: float  # time + tolls / value of time + forgone
    cost_after_refund: float  # with the change in revenue given back, the same for each trip
    worse_off: float  # the share of its trips whose class and pair lose on average
    worse_off_after_refund: float


@dataclass(frozen=True, eq=False)
class WhoPays:
    """The groups of either kind add up to `total`."""

    total: GroupChange
    by_class: dict[str, GroupChange]
    by_origin: dict[Node, GroupChange]
    toll_unit: str = "time"  # or "money", if some value of time is not 1. All else is time.
    time_name: str = "travel time"  # or "generalised cost"

    def to_dict(self) -> dict[str, Any]:
        """The same as JSON."""
        return {
            "total": asdict(self.total),
            "by_class": [{"class": name} | asdict(own) for name, own in self.by_class.items()],
            "by_origin": [{"origin": node} | asdict(own) for node, own in self.by_origin.items()],
        }


def who_pays(
    network: Network,
    classes: Sequence[TravellerClass],
    sensitivity: Floats,
    before: Floats,
    after: Floats,
) -> WhoPays:
    """Compare two ledgers: the trips, time and tolls of a day, as (3, classes, pairs).

    A last row beyond `classes` is the rogues'. `sensitivity` is as in `Demand`.
    """
    trips, (time, tolls), lost = before[0], (after - before)[1:], before[0] - after[0]
    names = [f"class {n}, value of time {c.value_of_time:g}" for n, c in enumerate(classes, 1)]
    names = [*names, "rogues"][: len(trips)]
    values = np.array([*(group.value_of_time for group in classes), 1.0])[: len(trips), None]
    forgone = np.zeros_like(trips)
    if len(sensitivity):  # the area under the inverse demand, from the untolled trip cost up
        area = lost * (before[1] + before[2] / values) + np.divide(
            lost**2, 2 * sensitivity, 0 * lost, where=sensitivity > 0
        )
        np.divide(area, trips, forgone, where=trips > 0)
    cost = time + tolls / values + forgone
    refunded = cost - tolls.sum() * trips / trips.sum() / values
    losers = (trips * (change > _ROUNDING * before[1]) for change in (cost, refunded))
    table = np.array([trips, time, tolls, forgone, cost, refunded, *losers])

    def burden(sums: Floats) -> GroupChange:
        return GroupChange(*sums[:-2].tolist(), *(sums[-2:] / (sums[0] or 1.0)).tolist())

    origins: dict[Node, int] = {}
    places = [origins.setdefault(origin, len(origins)) for origin, _ in network.demand]
    by_origin = np.array([np.bincount(places, row) for row in table.sum(axis=1)])
    return WhoPays(
        burden(table.sum(axis=(1, 2))),
        dict(zip(names, map(burden, table.sum(axis=2).T), strict=True)),
        dict(zip(origins, map(burden, by_origin.T), strict=True)),
        "time" if (values == 1).all() else "money",
        time_name(network),
    )
