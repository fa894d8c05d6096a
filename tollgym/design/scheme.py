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
from tollgym.design.brief import Brief, Checked
from tollgym.design.incidence import WhoPays, who_pays
from tollgym.network.network import LinkIndex, Network, indexed
from tollgym.support.arrays import Floats
from tollgym.support.files import stamp, write_csv

VERSION = 1


@dataclass(frozen=True, eq=False)
class Scheme:
    """Constant tolls on some links, and the equilibrium that they bring."""

    tollable: list[int]  # the links that have a toll, for the environments' keyword
    score: float  # the share of the possible saving that is won, at equilibrium
    revenue: float
    notes: tuple[str, ...]  # how far to trust it
    bound: float | None  # if HiGHS ran out of time: no scheme has less of what `least` named
    interrupted: bool  # by Ctrl-C, so that this is the best scheme so far
    tolls: Floats = field(repr=False)  # (links,)
    assignment: Assignment = field(repr=False)
    untolled: Assignment = field(repr=False)  # on the same routes
    scores: dict[int, float] = field(repr=False)  # the best that was found, by number of gantries
    who_pays: WhoPays = field(repr=False)
    network: Network = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """What `tollgym design --json` prints."""
        beta = self.assignment.beta
        return stamp("scheme", VERSION) | {
            "network": self.network.name,
            "beta": "inf" if beta == math.inf else beta,
            "routes": self.assignment.routes,
            "tollable": self.tollable,
            "tolls": self.tolls.tolist(),
            "score": self.score,
            "revenue": self.revenue,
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
        ends, by_link = self.network.links, (self.tolls, self.untolled.flows, self.assignment.flows)
        rows = ((link, *ends[link], *(float(v[link]) for v in by_link)) for link in self.tollable)
        write_csv(path, ("link", "from", "to", "toll", "untolled_flow", "flow"), rows)


def scheme_of(brief: Brief, result: Checked, **facts: Any) -> Scheme:
    """The scheme of a checked result. `facts` are the fields that the search knows."""
    demand = demand_on(brief.network, result.codag, brief.checked_beta, brief.elasticity)
    ledgers = (_ledger(brief, result, tolls) for tolls in (0 * result.tolls, result.tolls))
    return Scheme(
        tollable=list(map(LinkIndex, np.flatnonzero(result.tolls))),
        score=result.score,
        revenue=float(result.tolls @ result.assignment.flows),
        tolls=result.tolls,
        assignment=result.assignment,
        untolled=result.untolled,
        who_pays=who_pays(brief.network, brief.classes, demand.sensitivity, *ledgers),
        network=brief.network,
        **facts,
    )


def _ledger(brief: Brief, result: Checked, tolls: Floats) -> Floats:
    """The trips, time and tolls of each class and pair at equilibrium, (3, classes, pairs)."""
    graph, curves, trips, _ = indexed(brief.network)
    class_shares = np.array([group.share for group in brief.classes])[:, None]
    if result.codag is None:
        demand = demand_on(brief.network, None, math.inf, brief.elasticity)
        felt = curves._replace(constant=curves.constant + tolls * brief.toll_weights[0])
        solved = solve_wardrop(graph, trips, felt, 1e-12, demand)
        totals = (pair_totals(graph, solved, own) for own in (curves.latency(solved.flows), tolls))
        return np.array([solved.trips, *totals])[:, None] * class_shares
    bed = brief.testbed(result.codag, brief.checked_beta, result.assignment.flows, 1e-13)
    bed.cost(tolls)
    wiring, onward = wiring_of(result.codag), np.empty(result.codag.num_nodes)
    ledger = np.array([bed.point.trips * class_shares] * 3)
    for totals, values in zip(ledger[1:], (curves.latency(bed.point.flows), tolls), strict=True):
        for own, shares in zip(totals, bed.point.shares, strict=True):
            expected_costs(wiring, shares, values, onward)
            own *= onward[wiring.pair_node]
    return ledger
