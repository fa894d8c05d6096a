"""A toll scheme, as `design_tolls` and `appraise` give it."""

import copy
import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from tollgym.assignment.codag import wiring_of
from tollgym.assignment.demand import period_beta_of
from tollgym.assignment.equilibria import Assignment
from tollgym.assignment.sweeps import expected_costs
from tollgym.assignment.wardrop import pair_totals
from tollgym.design.problem import DesignProblem, VerifiedTolls
from tollgym.design.scheme_files import write_geojson, write_links
from tollgym.design.who_pays import WhoPays, who_pays
from tollgym.formats.schemes.cordons import Cordon
from tollgym.formats.schemes.link_lists import SCHEME_VERSION
from tollgym.network.named_index import named_indices
from tollgym.network.network import Network, indexed, provenance, time_name
from tollgym.support.arrays import Floats
from tollgym.support.files import stamp
from tollgym.support.tables import as_html, as_text


@dataclass(frozen=True)
class PeriodTotals:
    """One period of a scheme's day, with and without the scheme's tolls."""

    trips: float
    untolled_trips: float
    travel_time: float
    untolled_travel_time: float
    crossings: float
    untolled_crossings: float
    revenue: float
    highest_toll: float


@dataclass(frozen=True, eq=False, repr=False)
class Scheme:
    """Constant tolls on some links, and the equilibrium that they bring.

    Tolls, prices and revenue are in `toll_unit`. All else is in the network's own units. A scheme
    shows as tables when it is printed, and in a notebook.

    Attributes:
        tollable: the links that have a toll, for the environments' keyword.
        tolls: (links,) on top of the network's own.
        prices, weights: for each named price, its level and its `{link: weight}`.
        score: the share of the possible saving of social cost that is won.
        time_saved: the share of the untolled travel time that is saved.
        revenue, untolled_revenue: with and without these tolls. The network's own tolls count.
        crossings, untolled_crossings: the flow over the charged links, with and without the tolls.
        assignment, untolled: the equilibria with and without the tolls, on the same routes. Their
            own `tolls` are as `equilibrium` takes them, so they are not converted to money.
        by_period: the totals of each period, if the network has periods.
        who_pays: the change for each class and each origin.
        toll_unit: "money", the network's `time_unit`, or "time" if that is unknown.
        value_of_time: money an hour, if it was given.
        cost_terms: what the social cost adds up, in words.
        scores: the best score that was found, by number of gantries.
        notes: how far to trust the scheme.
        bound: if HiGHS ran out of time, no scheme has less than this of what `least` named.
        interrupted: whether Ctrl-C stopped the search, so that this is the best scheme so far.
        network: the links and the demand.

    Example:
        >>> roads = tollgym.Network([(1, 2), (1, 2)], tollgym.Affine([1, 2], 1), {(1, 2): 3})
        >>> scheme = tollgym.appraise(roads, [0.5, 0], beta=float("inf"))
        >>> round(scheme.untolled_crossings, 3), round(scheme.crossings, 3)
        (2.0, 1.75)
        >>> scheme.save("links.csv", every_link=True)
    """

    tollable: list[int]
    score: float
    revenue: float
    notes: tuple[str, ...]
    bound: float | None
    interrupted: bool
    tolls: Floats = field(repr=False)
    assignment: Assignment = field(repr=False)
    untolled: Assignment = field(repr=False)
    scores: dict[int, float] = field(repr=False)
    who_pays: WhoPays = field(repr=False)
    network: Network = field(repr=False)
    cost_terms: tuple[str, ...] = field(default=(), repr=False)
    prices: dict[str, float] = field(default_factory=dict)
    weights: dict[str, Mapping[int, float]] = field(default_factory=dict, repr=False)
    toll_unit: str = "time"
    value_of_time: float | None = field(default=None, repr=False)
    untolled_revenue: float = field(default=0.0, repr=False)
    by_period: dict[str, PeriodTotals] = field(default_factory=dict, repr=False)

    def __repr__(self) -> str:
        from tollgym.design.scheme_text import display

        return as_text(display(self))

    def _repr_html_(self) -> str:
        from tollgym.design.scheme_text import display

        return as_html(display(self))

    @property
    def crossings(self) -> float:
        """The flow over the links that have a toll or a price. A trip counts at each of them."""
        return float(self.assignment.flows @ _is_charged(self.tolls, self.weights))

    @property
    def untolled_crossings(self) -> float:
        """The flow over the same links without the tolls."""
        return float(self.untolled.flows @ _is_charged(self.tolls, self.weights))

    @property
    def time_saved(self) -> float:
        """The share of the untolled travel time that is saved. It is negative if time rises."""
        before = self.untolled.travel_time
        return (before - self.assignment.travel_time) / before if before else 0.0

    def to_dict(self) -> dict[str, Any]:
        """What `tollgym design` and `tollgym appraise` print with `--json`."""
        beta, ids = self.assignment.beta, self.network.link_ids
        return stamp("scheme", SCHEME_VERSION) | {
            "network": self.network.name,
            "beta": "inf" if beta == math.inf else beta,
            "routes": self.assignment.routes,
            "tollable": self.tollable,
            "tollable_ids": None if ids is None else [ids[link] for link in self.tollable],
            "tolls": self.tolls.tolist(),
            "toll_unit": self.who_pays.toll_unit,
            "score": self.score,
            "time_saved": self.time_saved,
            "revenue": self.revenue,
            "untolled_revenue": self.untolled_revenue,
            "social_cost": self.assignment.social_cost,
            "untolled_social_cost": self.untolled.social_cost,
            "cost_terms": list(self.cost_terms),
            "time_name": time_name(self.network),
            "travel_time": self.assignment.travel_time,
            "untolled_travel_time": self.untolled.travel_time,
            "scores": [{"gantries": count, "score": own} for count, own in self.scores.items()],
            "bound": self.bound,
            "interrupted": self.interrupted,
            "notes": list(self.notes),
            **provenance(self.network).to_dict(),
            "who_pays": self.who_pays.to_dict(),
            "time_unit": self.network.time_unit,
            "value_of_time": self.value_of_time,
            "prices": self.prices,
            "weights": {
                name: [[int(link), weight] for link, weight in own.items()]
                for name, own in self.weights.items()
            },
            "crossings": self.crossings,
            "untolled_crossings": self.untolled_crossings,
            "trips": float(self.assignment.trips.sum()),
            "untolled_trips": float(self.untolled.trips.sum()),
            "flows": self.assignment.flows.tolist(),
            "untolled_flows": self.untolled.flows.tolist(),
            "by_period": [{"period": name} | asdict(own) for name, own in self.by_period.items()],
        }

    def save(self, path: str | os.PathLike[str], *, every_link: bool = False) -> None:
        """Write links as CSV, with their ids, tolls, and flows and times before and after.

        Args:
            path: the file. `tollable` reads it as the tolled links, and `appraise` as tolls.
            every_link: whether to list the links that have no toll too.
        """
        write_links(self, path, range(self.network.num_links) if every_link else self.tollable)

    def save_geojson(self, path: str | os.PathLike[str]) -> None:
        """Write every link as GeoJSON, with the CSV's columns as properties.

        A link keeps the shape that the network's files gave it, and is otherwise a straight line.
        There is a warning if the coordinates are missing, or are not longitude and latitude.

        Args:
            path: the file.
        """
        write_geojson(self, path)


def cost_terms(problem: DesignProblem) -> tuple[str, ...]:
    """What the social cost adds up, in words. The first is the time."""
    terms = [time_name(problem.network)]
    if not problem.is_wardrop:
        terms.append("an entropy term for travellers' differing tastes in routes")
    if problem.elasticity is not None and problem.elasticity.any():
        terms.append("the worth of the trips that are given up")
    if period_beta_of(problem.network, problem.beta):
        terms.append("the cost of travelling at another time of day")
    return tuple(terms)


def scheme_of(
    problem: DesignProblem, result: VerifiedTolls, levels: Floats, **facts: Any
) -> Scheme:
    """The scheme of a checked result. `facts` are the fields that the search knows."""
    network, in_money, weights = problem.network, problem.money.from_time, _weights(problem)
    demand = problem.demand(result.codag)
    before, after = (_ledger(problem, result, own) for own in (result.untolled, result.assignment))
    usual = np.outer([group.share for group in problem.classes], indexed(network).trips)
    return Scheme(
        tollable=named_indices(network, np.flatnonzero(result.tolls).tolist()),
        score=result.score,
        revenue=in_money(problem.revenue(result)),
        tolls=in_money(result.tolls),
        assignment=result.assignment,
        untolled=result.untolled,
        who_pays=who_pays(network, problem.classes, demand, before, after, usual, problem.money),
        network=network,
        cost_terms=cost_terms(problem),
        prices=dict(zip(weights, in_money(levels).tolist(), strict=True)),
        weights=weights,
        toll_unit=problem.toll_unit,
        value_of_time=problem.money.value_of_time,
        untolled_revenue=in_money(float(network.tolls @ result.untolled.flows)),
        by_period=_by_period(problem, result, _is_charged(result.tolls, weights)),
        **facts,
    )


def _weights(problem: DesignProblem) -> dict[str, Mapping[int, float]]:
    """Each price's weights by link index. A cordon's keep their area, for the map."""
    weights: dict[str, Mapping[int, float]] = {}
    for name, entries in (problem.prices.to_json() if problem.prices else {}).items():
        links, values = zip(*entries, strict=True)
        weights[name] = dict(zip(named_indices(problem.network, links), values, strict=True))
        if isinstance(given := problem.given_prices.get(name), Cordon):
            weights[name] = copy.copy(given) if given == weights[name] else weights[name]
    return weights


def _is_charged(tolls: Floats, weights: Mapping[str, Mapping[int, float]]) -> Any:
    is_charged = tolls > 0
    is_charged[[link for own in weights.values() for link in own]] = True
    return is_charged


def _by_period(
    problem: DesignProblem, result: VerifiedTolls, is_charged: Any
) -> dict[str, PeriodTotals]:
    network, ends = problem.network, (result.assignment, result.untolled)
    if not network.periods:
        return {}
    totals = [
        *(own.trips for own in ends),
        *(own.flows * network.latency(own.flows) for own in ends),
        *(own.flows * is_charged for own in ends),
        problem.money.from_time((network.tolls + result.tolls) * result.assignment.flows),
    ]
    table = [own.reshape(len(network.periods), -1).sum(axis=1) for own in totals]
    table.append(
        problem.money.from_time(result.tolls.reshape(len(network.periods), -1).max(axis=1))
    )
    rows = zip(network.periods, np.transpose(table).tolist(), strict=True)
    return {name: PeriodTotals(*row) for name, row in rows}


def _ledger(problem: DesignProblem, result: VerifiedTolls, at: Assignment) -> Floats:
    """The trips, time and tolls of each class and pair at equilibrium, (3, classes, pairs)."""
    graph, curves, _, _ = indexed(problem.network)
    class_shares = np.array([group.share for group in problem.classes])[:, None]
    paid = problem.network.tolls + at.tolls
    if result.codag is None:
        solved = result.paths[at is result.assignment]
        sums = (pair_totals(graph, solved, cost) for cost in (curves.latency(solved.flows), paid))
        ledger = np.array([solved.trips, *sums])
        return ledger if len(solved.trips) > 1 else ledger * class_shares
    equilibria = problem.equilibrium_cost(result.codag, problem.beta, at.flows, 1e-13)
    equilibria.cost(at.tolls)
    wiring, onward = wiring_of(result.codag), np.empty(result.codag.num_nodes)
    ledger = np.array([equilibria.point.trips * class_shares] * 3)
    for totals, values in zip(
        ledger[1:], (curves.latency(equilibria.point.flows), paid), strict=True
    ):
        for own, shares in zip(totals, equilibria.point.shares, strict=True):
            expected_costs(wiring, shares, values, onward)
            own *= onward[wiring.pair_node]
    return ledger
