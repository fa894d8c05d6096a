"""What constant tolls bring, as figures."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tollgym.assignment.codag import wiring_of
from tollgym.assignment.demand import period_beta_of
from tollgym.assignment.equilibria import Assignment
from tollgym.assignment.sweeps import best_response, expected_costs
from tollgym.assignment.wardrop import pair_totals
from tollgym.design.problem import DesignProblem, VerifiedTolls
from tollgym.design.who_pays import WhoPays, who_pays
from tollgym.formats.schemes.cordons import Cordon
from tollgym.network.named_index import named_indices
from tollgym.network.network import Network, indexed, time_name
from tollgym.support.arrays import Floats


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
class Outcome:
    """The figures of a `Scheme`, whose docstring says what they are."""

    tollable: list[int]
    score: float | None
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
    assumptions: str = field(default="", repr=False)
    net_benefit_range: tuple[float, float] | None = None
    validation: str = ""
    is_valid: bool | None = None

    @property
    def net_benefit(self) -> float:
        """The gain to everyone, in `toll_unit`. Revenue is a transfer, so it cancels the tolls."""
        return self.who_pays.total.gain + self.who_pays.total.tolls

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

    @property
    def vehicle_distance(self) -> float | None:
        """Σ flow × length under the tolls, in `network.length_unit`, if the lengths are known."""
        lengths = self.network.lengths
        return None if lengths is None else float(lengths @ self.assignment.flows)

    @property
    def untolled_vehicle_distance(self) -> float | None:
        """The same without the tolls."""
        lengths = self.network.lengths
        return None if lengths is None else float(lengths @ self.untolled.flows)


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


def outcome_of(
    problem: DesignProblem, result: VerifiedTolls, levels: Floats, **facts: Any
) -> Outcome:
    """The figures of a checked result. `facts` are the fields that the search knows."""
    network, in_money, weights = problem.network, problem.money.from_time, _weights(problem)
    demand = problem.demand(result.codag)
    before, after = (_ledger(problem, result, own) for own in (result.untolled, result.assignment))
    usual = np.outer([group.share for group in problem.classes], indexed(network).trips)
    return Outcome(
        tollable=named_indices(network, np.flatnonzero(result.tolls).tolist()),
        score=None if problem.weighs_classes else result.score,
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
        assumptions=_assumptions(problem),
        **facts,
    )


def _assumptions(problem: DesignProblem) -> str:
    """How travellers are taken to respond, in one sentence."""
    elasticity, period_beta = problem.elasticity, period_beta_of(problem.network, problem.beta)
    parts = ["everyone takes a cheapest route (Wardrop's equilibrium)"]
    if not problem.is_wardrop:
        routes = "all routes" if problem.routes == "all" else "routes that lead round these tolls"
        parts = [f"before and after, travellers choose with beta {problem.beta:.4g} among {routes}"]
    if elasticity is None or not elasticity.any():
        parts.append("nobody gives up a trip")
    else:
        up_to = "up to " if np.ptp(elasticity) else ""
        parts.append(f"trips have an elasticity of {up_to}{elasticity.max():g}")
    if period_beta:
        parts.append(f"trips change their period with period_beta {period_beta:.4g}")
    elif len(problem.network.periods) > 1:
        parts.append("nobody changes their period")
    hourly = problem.money.value_of_time
    worth = [f"{group.value_of_time * (hourly or 1):g}" for group in problem.classes]
    if len(worth) > 1:
        shares = (f"{group.share:.0%}" for group in problem.classes)
        worth = [f"{value} to {share}" for value, share in zip(worth, shares, strict=True)]
    if problem.toll_unit == "money":
        parts.append(f"{'an hour' if hourly else 'a unit of time'} is worth {', '.join(worth)}")
    return "; ".join(parts)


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
    """The trips, time, tolls and any entropy term of each class and pair, as `who_pays` takes."""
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
    ledger, latency = np.ones((4, *equilibria.point.trips.shape)), curves.latency(equilibria.flows)
    for (_, time, tolls, taste), weight in zip(
        ledger.swapaxes(0, 1), problem.toll_weights, strict=True
    ):
        shares, to_go = best_response(wiring, latency + weight * paid, problem.beta)
        for mean, values in ((time, latency), (tolls, paid)):
            expected_costs(wiring, shares, values, onward)
            mean[:] = onward[wiring.pair_node]
        taste[:] = to_go[wiring.pair_node] - time - weight * tolls
    return ledger * equilibria.point.trips * class_shares
