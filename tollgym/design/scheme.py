"""A toll scheme, as `design_tolls` gives it."""

import math
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tollgym.assignment.codag import wiring_of
from tollgym.assignment.equilibria import Assignment, demand_on
from tollgym.assignment.sweeps import expected_costs
from tollgym.assignment.wardrop import pair_totals, solve_wardrop
from tollgym.design.problem import DesignProblem, VerifiedTolls
from tollgym.design.who_pays import WhoPays, who_pays
from tollgym.network.network import LinkIndex, Network, indexed, time_name
from tollgym.support.arrays import Floats
from tollgym.support.files import stamp, write_csv

VERSION = 1


@dataclass(frozen=True, eq=False)
class Scheme:
    """Constant tolls on some links, and the equilibrium that they bring."""

    tollable: list[int]  # the links that have a toll, for the environments' keyword
    score: float  # the share of the possible saving of social cost that is won, at equilibrium
    revenue: float  # from these tolls and the network's own
    notes: tuple[str, ...]  # how far to trust it
    bound: float | None  # if HiGHS ran out of time: no scheme has less of what `least` named
    interrupted: bool  # by Ctrl-C, so that this is the best scheme so far
    tolls: Floats = field(repr=False)  # (links,) on top of the network's own
    assignment: Assignment = field(repr=False)
    untolled: Assignment = field(repr=False)  # on the same routes
    scores: dict[int, float] = field(repr=False)  # the best that was found, by number of gantries
    who_pays: WhoPays = field(repr=False)
    network: Network = field(repr=False)
    cost_terms: tuple[str, ...] = field(default=(), repr=False)  # what the social cost adds up

    @property
    def time_saved(self) -> float:
        """The share of the untolled travel time that is saved. It is negative if time rises."""
        before = self.untolled.travel_time
        return (before - self.assignment.travel_time) / before if before else 0.0

    def to_dict(self) -> dict[str, Any]:
        """What `tollgym design --json` prints."""
        beta, ids = self.assignment.beta, self.network.link_ids
        return stamp("scheme", VERSION) | {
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
            "untolled_revenue": float(self.network.tolls @ self.untolled.flows),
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
            "who_pays": self.who_pays.to_dict(),
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the gantries as CSV, which `--tollable` reads."""
        network, by_link = self.network, (self.tolls, self.untolled.flows, self.assignment.flows)
        header = ["link", "from", "to", "toll", "untolled_flow", "flow"]
        rows = [[n, *network.links[n], *(float(own[n]) for own in by_link)] for n in self.tollable]
        if network.link_ids is not None:
            header.append("link_id")
            for link, row in zip(self.tollable, rows, strict=True):
                row.append(network.link_ids[link])
        write_csv(path, header, rows)


def cost_terms(problem: DesignProblem) -> tuple[str, ...]:
    """What the social cost adds up, in words. The first is the time."""
    terms = [time_name(problem.network)]
    if not problem.is_wardrop:
        terms.append("an entropy term for travellers' differing tastes in routes")
    if problem.elasticity is not None and problem.elasticity.any():
        terms.append("the worth of the trips that are given up")
    return tuple(terms)


def scheme_of(problem: DesignProblem, result: VerifiedTolls, **facts: Any) -> Scheme:
    """The scheme of a checked result. `facts` are the fields that the search knows."""
    demand = demand_on(problem.network, result.codag, problem.scored_beta, problem.elasticity)
    before, after = (_ledger(problem, result, own) for own in (result.untolled, result.assignment))
    sensitivity = demand.sensitivity
    if len(sensitivity):  # it is relative to the usual trips, from which own tolls can move a class
        usual = np.outer([group.share for group in problem.classes], indexed(problem.network).trips)
        sensitivity = np.divide(sensitivity * usual, before[0], 0 * usual, where=before[0] > 0)
    return Scheme(
        tollable=list(map(LinkIndex, np.flatnonzero(result.tolls))),
        score=result.score,
        revenue=problem.revenue(result),
        tolls=result.tolls,
        assignment=result.assignment,
        untolled=result.untolled,
        who_pays=who_pays(problem.network, problem.classes, sensitivity, before, after),
        network=problem.network,
        cost_terms=cost_terms(problem),
        **facts,
    )


def _ledger(problem: DesignProblem, result: VerifiedTolls, at: Assignment) -> Floats:
    """The trips, time and tolls of each class and pair at equilibrium, (3, classes, pairs)."""
    graph, curves, trips, _ = indexed(problem.network)
    class_shares = np.array([group.share for group in problem.classes])[:, None]
    paid = problem.network.tolls + at.tolls
    if result.codag is None:
        demand = demand_on(problem.network, None, math.inf, problem.elasticity)
        felt = curves.plus(paid * problem.toll_weights[0])
        solved = solve_wardrop(graph, trips, felt, 1e-12, demand)
        totals = (pair_totals(graph, solved, own) for own in (curves.latency(solved.flows), paid))
        return np.array([solved.trips, *totals])[:, None] * class_shares
    equilibria = problem.equilibrium_cost(result.codag, problem.scored_beta, at.flows, 1e-13)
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
