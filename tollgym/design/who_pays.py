"""Who gains and who pays: the change that tolls bring to each class, and to each origin."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from tollgym.assignment.classes import TravellerClass
from tollgym.assignment.demand import Demand
from tollgym.design.money import Money
from tollgym.network.network import Network, time_name
from tollgym.network.periods import distinct_pairs
from tollgym.network.trips import Node
from tollgym.support.arrays import Floats, Integers

_ROUNDING = 1e-7  # of a trip's time: a smaller loss is none


@dataclass(frozen=True)
class GroupChange:
    """A group's day, against the same day without the new tolls. A positive change is a loss."""

    trips: float  # without tolls
    time: float  # the change in its travel time
    tolls: float  # the change in what it pays, in `WhoPays.toll_unit`
    forgone: float  # the worth of the trips, the periods and the routes that it gives up
    cost: float  # time + tolls / value of time + forgone
    cost_after_refund: float  # with the change in revenue given back, the same for each trip
    worse_off: float  # the share of its trips whose class and pair lose on average
    worse_off_after_refund: float
    gain: float = 0.0  # minus its cost, in `WhoPays.toll_unit`, at each class's own value of time


@dataclass(frozen=True, eq=False)
class WhoPays:
    """The groups of either kind add up to `total`."""

    total: GroupChange
    by_class: dict[str, GroupChange]
    by_origin: dict[Node, GroupChange]
    toll_unit: str = "time"  # or "money", under any value of time but 1. All else is time.
    time_name: str = "travel time"  # or "generalised cost"
    time_unit: str | None = None  # the network's
    money: Money = field(default_factory=Money)
    has_periods: bool = False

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
    demand: Demand,
    before: Floats,
    after: Floats,
    usual: Floats | None = None,
    money: Money | None = None,
) -> WhoPays:
    """Compare two ledgers: the trips, time and tolls of a day, as (3, classes, pairs).

    A last row beyond `classes` is the rogues'. A pair's periods count together. A ledger may have
    a fourth entry, which is the entropy term for travellers' tastes in routes.

    Args:
        usual: (classes, pairs) the trips that `demand` is relative to; by default those before.
    """
    money, (pairs, pair_of) = money or Money(), distinct_pairs(network)
    hourly = " an hour" if money.value_of_time else ""
    names = [
        f"class {n}, value of time {own.value_of_time * (money.value_of_time or 1):g}{hourly}"
        for n, own in enumerate(classes, 1)
    ]
    names = [*names, "rogues"][: before.shape[1]]
    values = np.array([*(group.value_of_time for group in classes), 1.0])[: len(names), None]
    forgone = _forgone(demand, pair_of, before, after[0], values, usual)
    forgone += (after - before)[3:].sum(axis=0)
    before, after, forgone = (_over_periods(pair_of, part) for part in (before, after, forgone))
    trips, (time, tolls) = before[0], (after - before)[1:3]
    cost = time + tolls / values + forgone
    refunded = cost - tolls.sum() * trips / trips.sum() / values
    losers = (trips * (change > _ROUNDING * before[1]) for change in (cost, refunded))
    gain = 0.0 - cost * values * money.rate
    table = np.array([trips, time, tolls * money.rate, forgone, cost, refunded, *losers, gain])

    def burden(sums: Floats) -> GroupChange:
        return GroupChange(*np.r_[sums[:6], sums[6:8] / (sums[0] or 1.0), sums[8]].tolist())

    origins: dict[Node, int] = {}
    places = [origins.setdefault(pairs[own][0], len(origins)) for own in np.unique(pair_of)]
    by_origin = np.array([np.bincount(places, row) for row in table.sum(axis=1)])
    return WhoPays(
        burden(table.sum(axis=(1, 2))),
        dict(zip(names, map(burden, table.sum(axis=2).T), strict=True)),
        dict(zip(origins, map(burden, by_origin.T), strict=True)),
        "time" if (values == 1).all() and money.value_of_time is None else "money",
        time_name(network),
        network.time_unit,
        money,
        len(network.periods) > 1,
    )


def _over_periods(pair_of: Integers, values: Floats) -> Floats:
    """From (..., pairs of all periods) to sums over the day, (..., pairs that have any trips)."""
    order = np.argsort(pair_of, kind="stable")
    starts = np.flatnonzero(np.diff(pair_of[order], prepend=-1))
    return np.add.reduceat(values[..., order], starts, axis=-1)


def _forgone(
    demand: Demand,
    pair_of: Integers,
    before: Floats,
    made: Floats,
    values: Floats,
    usual: Floats | None,
) -> Floats:
    """The worth of the trips that are given up or shifted, (classes, pairs).

    It is the change in the benefit of assignment/demand.py, with the mean cost of a trip before
    the tolls in place of φ0. A day's quadratic term is shared out among its periods.
    """
    trips, place = before[0], np.unique(pair_of, return_inverse=True)[1]
    if not len(demand.sensitivity):
        return np.zeros_like(trips)

    def over(top: Floats, bottom: Floats) -> Floats:
        return np.divide(top, bottom, np.zeros_like(trips), where=bottom > 0)

    day, day_made, day_usual = (
        _over_periods(pair_of, own)[:, place]
        for own in (trips, made, trips if usual is None else usual)
    )
    forgone = (trips - made) * over(before[1] + before[2] / values + before[3:].sum(0), trips)
    forgone += over((day - day_made) ** 2, 2 * demand.sensitivity * day_usual) * over(trips, day)
    if demand.period_beta:
        ratio = over(over(made, day_made), over(trips, day))
        forgone += made * np.log(ratio, 0 * ratio, where=ratio > 0) / demand.period_beta
    return forgone
