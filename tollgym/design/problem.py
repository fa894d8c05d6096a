"""What a scheme is designed for, and the check that every scheme goes through."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from tollgym.assignment.classes import TravellerClass, parse_classes, toll_weights
from tollgym.assignment.codag import ROUTE_SETS, CoDAG, build_codag
from tollgym.assignment.demand import FIXED, Demand, check_elasticity, period_beta_of
from tollgym.assignment.equilibria import (
    Assignment,
    check_beta,
    demand_on,
    logit_problem,
    solve_on,
    untolled_on,
    untolled_wardrop,
    wardrop_assignment,
    wardrop_on,
)
from tollgym.assignment.wardrop import WardropFlows
from tollgym.design.equilibrium_cost import EquilibriumCost
from tollgym.design.money import Money, check_money
from tollgym.design.price_search import Equilibria, PriceSearch
from tollgym.design.wardrop_cost import WardropCost
from tollgym.dynamics.world import has_saving
from tollgym.formats.schemes.prices import check_prices
from tollgym.network.network import Network, check_network, indexed
from tollgym.network.paths import trip_costs
from tollgym.network.periods import without_default_shifts
from tollgym.network.prices import Prices
from tollgym.support.arrays import Floats, Integers
from tollgym.support.errors import check_choice, check_number

_SHARP = 10.0  # times the default β: where a search for Wardrop's limit starts
_TOL = 1e-10
_SORTING = 2e-3  # of the time, times the spread of its worth: about what sorting classes can gain
_WARDROP_SOLVES = 3000  # over the fourth root of links times destinations: a price search's solves
_LOGIT_SOLVES = 3000  # and over the square root of the arcs, at a finite β
_LARGE = 200_000  # links times destinations, above which a search solves less exactly


@dataclass(frozen=True, eq=False)
class VerifiedTolls:
    """Tolls, and what they bring on routes that lead round them."""

    tolls: Floats  # (links,)
    codag: CoDAG | None  # None at Wardrop's limit
    assignment: Assignment
    untolled: Assignment  # under the network's own tolls alone
    optimum: Assignment
    gain: float  # the fall in the cost that a design lowers
    saving: float  # the possible gain. Where classes are weighed, only a guess at its size
    paths: tuple[WardropFlows, ...] = ()  # at Wardrop's limit, of `untolled` and of `assignment`

    @property
    def can_gain(self) -> bool:
        """Whether there is anything to win."""
        return has_saving(self.saving, self.untolled.travel_time)

    @property
    def gantries(self) -> int:
        """How many links have a toll."""
        return int(np.count_nonzero(self.tolls))

    @property
    def score(self) -> float:
        """The share of `saving` that is won."""
        return self.gain / self.saving if self.can_gain and self.tolls.any() else 0.0


@dataclass(frozen=True, eq=False)
class DesignProblem:
    """The checked arguments of `design_tolls` or `appraise`. Tolls are in the solvers' unit."""

    network: Network
    beta: float  # may be infinite
    route_set: str  # as it was asked for
    candidates: Integers
    max_toll: float  # may be infinite
    classes: tuple[TravellerClass, ...]
    elasticity: Floats | None
    prices: Prices | None = None  # named ones
    given_prices: Mapping[str, Any] = field(default_factory=dict)  # cordons remember their area
    money: Money = field(default_factory=Money)
    optimum_gap: float = 1e-13  # of Wardrop's optimum, whose tolls `least` builds on

    @cached_property
    def routes(self) -> str:
        """The route set: "all" or "detours"."""
        routes = build_codag(self.network).routes if self.route_set == "auto" else self.route_set
        return "all" if routes == "all" else "detours"

    @property
    def toll_unit(self) -> str:
        """What the user's tolls are in: "money", a unit of time, or "time" if that is unknown."""
        is_money = self.money.value_of_time is not None or (self.toll_weights != 1).any()
        return "money" if is_money else self.network.time_unit or "time"

    @cached_property
    def toll_weights(self) -> Floats:
        """How strongly each class feels a toll, (classes,)."""
        return toll_weights(self.classes)

    @property
    def mean_toll_weight(self) -> float:
        """How strongly the mean traveller feels a toll."""
        return float(self.toll_weights @ [group.share for group in self.classes])

    @property
    def weighs_classes(self) -> bool:
        """Whether some travellers' time counts for more. The best possible is then not known."""
        return self.money.value_of_time is not None and bool(np.ptp(self.toll_weights))

    @property
    def worth(self) -> Floats:
        """What a unit of each class's time counts for in the cost, (classes,). Its mean is 1."""
        if not self.weighs_classes:
            return np.ones(len(self.classes))
        values = 1 / self.toll_weights
        return np.asarray(values / (values @ [group.share for group in self.classes]))

    @property
    def is_wardrop(self) -> bool:
        """Whether travellers take only their cheapest routes."""
        return self.beta == math.inf

    def demand(self, codag: CoDAG | None) -> Demand:
        """How trips answer to costs on these routes."""
        if codag is None:
            return self._wardrop_demand
        return demand_on(self.network, codag, self.beta, self.elasticity, self.classes)

    @property
    def search_beta(self) -> float:
        """The β at which links are chosen."""
        if self.beta < math.inf:
            return self.beta
        return max(_SHARP * check_beta(self.network, None), period_beta_of(self.network, self.beta))

    @cached_property
    def ceilings(self) -> Floats:
        """The highest toll on each link, (links,)."""
        ceilings = np.zeros(self.network.num_links)
        ceilings[self.candidates] = self.max_toll
        return ceilings

    def codag(self, tolls: Floats) -> CoDAG:
        """The routes, with ways round these tolls for the class that feels them most."""
        return build_codag(self.network, self.routes, tolls * self.toll_weights.max())

    def equilibrium_cost(
        self, codag: CoDAG, beta: float, flows: Floats | None = None, tol: float = 1e-8
    ) -> EquilibriumCost:
        """The classes' equilibria on these routes."""
        demand = demand_on(self.network, codag, beta, self.elasticity, self.classes)
        no_tolls = np.zeros(self.network.num_links)
        problem = logit_problem(self.network, codag, no_tolls, demand, self.classes)
        worth = self.worth if self.weighs_classes else None
        return EquilibriumCost(problem, beta, self.toll_weights, flows, tol, worth=worth)

    def price_search(
        self, baseline: VerifiedTolls, weights: Any, tolls: Floats, rival: Equilibria | None = None
    ) -> PriceSearch:
        """A search on the cost that `verify` measures, with an allowance that suits the network.

        Args:
            weights: (prices, links), dense or sparse. `max_toll` caps each price.
            tolls: (links,) at a finite β, the routes lead round these.
            rival: another cost, to search on instead.
        """
        graph, curves, _, _ = indexed(self.network)
        equilibria: Equilibria
        if self.is_wardrop:
            size = len(graph.tail) * len(graph.destinations) * len(set(self.toll_weights))
            tol = 1e-12 if size <= _LARGE else 1e-8
            equilibria = self._wardrop_cost(tol)
            solves = _WARDROP_SOLVES / size**0.25
        else:
            codag = self.codag(tolls)
            equilibria = self.equilibrium_cost(codag, self.beta, baseline.untolled.flows, _TOL)
            solves = _LOGIT_SOLVES / (codag.num_arcs * len(self.classes)) ** 0.5
        # A toll of twice the dearest trip's marginal cost leaves a link to those with no choice.
        costs = curves.marginal().latency(baseline.untolled.flows)
        prohibitive = 2 * trip_costs(graph, costs).max() + 20 / self.beta
        prohibitive = prohibitive / self.toll_weights.min() + self.network.tolls.sum()
        mean_weight = weights.sum(axis=1) / (weights != 0).sum(axis=1)
        highest = np.minimum(prohibitive / mean_weight, self.max_toll)
        search = PriceSearch(
            rival or equilibria, weights, highest, baseline.saving, self.mean_toll_weight
        )
        search.solves_left = max(int(solves), 20)
        return search

    def link_price_search(self, baseline: VerifiedTolls, tolls: Floats) -> PriceSearch:
        """`price_search` with one price for each link, which is its toll."""
        from scipy import sparse  # slow to import, and seldom needed

        return self.price_search(baseline, sparse.eye_array(len(tolls), format="csr"), tolls)

    def verify(self, tolls: Floats) -> VerifiedTolls:
        """Solve for the equilibrium under `tolls`, on a route set that is made for them."""
        codag, paths = None if self.is_wardrop else self.codag(tolls), tuple[WardropFlows, ...]()
        if codag is None:
            paths = self.wardrop_paths(tolls)
            untolled = wardrop_assignment(self.network, FIXED, paths[0], 0 * tolls, _TOL)
            demand = self.demand(None) if tolls.any() else FIXED
            tolled = wardrop_assignment(self.network, demand, paths[1], tolls, _TOL)
            optimum = self._wardrop_optimum
        else:
            untolled, tolled, optimum = self._logit_assignments(codag, tolls)
        gain = untolled.social_cost - tolled.social_cost
        saving = untolled.social_cost - optimum.social_cost
        if self.weighs_classes:
            saving = max(saving, _SORTING * float(np.ptp(self.worth)) * untolled.travel_time)
            if codag is None:
                costs = [self._wardrop_cost(_TOL).cost_of(solved) for solved in paths]
            else:
                costs = [
                    self.equilibrium_cost(codag, self.beta, at.flows, _TOL).cost(at.tolls)
                    for at in (untolled, tolled)
                ]
            gain = costs[0] - costs[1]
        return VerifiedTolls(tolls, codag, tolled, untolled, optimum, gain, saving, paths)

    def wardrop_paths(self, tolls: Floats) -> tuple[WardropFlows, WardropFlows]:
        """Wardrop's equilibrium without these tolls, and with them."""
        before = untolled_wardrop(self.network, self.classes)
        if not tolls.any():
            return before, before
        return before, wardrop_on(
            self.network, self.demand(None), _TOL, tolls, self.classes, before
        )

    def _logit_assignments(self, codag: CoDAG, tolls: Floats) -> list[Assignment]:
        """The equilibrium without these tolls and with them, and the optimum."""
        network, classes = self.network, self.classes
        demand, untolled = self.demand(codag), untolled_on(network, codag, self.beta, classes)
        alike = (TravellerClass(1.0, classes[0].value_of_time),)
        differ, how = np.ptp(self.toll_weights) > 0, (network, codag, self.beta, demand, _TOL)
        tolled = solve_on(
            *how,
            tolls=tolls,
            classes=classes if differ or demand.differs_by_class else alike,
            start=untolled.flows if differ else None,
        )
        optimum = solve_on(*how, tolls=None, classes=classes if demand.differs_by_class else alike)
        return [copy.deepcopy(untolled), tolled, optimum]

    def _wardrop_cost(self, tol: float) -> WardropCost:
        return WardropCost(self.network, self.demand(None), self.classes, self.worth, tol)

    def revenue(self, result: VerifiedTolls) -> float:
        """All that travellers pay, the network's own tolls included."""
        return float((self.network.tolls + result.tolls) @ result.assignment.flows)

    @cached_property
    def _wardrop_demand(self) -> Demand:
        return demand_on(self.network, None, math.inf, self.elasticity, self.classes)

    @cached_property
    def _wardrop_optimum(self) -> Assignment:
        network, demand = self.network, self.demand(None)
        start = untolled_wardrop(network, self.classes)
        solved = wardrop_on(network, demand, self.optimum_gap, None, self.classes, start)
        return wardrop_assignment(network, demand, solved, None, _TOL)


def pose(
    network: Network,
    beta: float | None,
    routes: str,
    candidates: Any,
    max_toll: float | None,
    classes: Any,
    elasticity: Any,
    prices: Any,
    value_of_time: float | None,
) -> DesignProblem:
    """Check the arguments that `design_tolls` and `appraise` share."""
    check_network(network)
    checked, classes = (
        check_prices(network, prices, candidates, "candidates"),
        parse_classes(classes),
    )
    money = check_money(network, value_of_time, classes)
    cap = math.inf if max_toll is None else check_number("max_toll", max_toll, above=True)
    network = money.weigh_tolls(without_default_shifts(network))
    beta = math.inf if beta in (None, math.inf) else check_beta(network, beta)
    period_beta_of(network, beta)  # refuses before anything is solved
    return DesignProblem(
        network,
        beta,
        check_choice("route set", routes, ROUTE_SETS),
        checked.links,
        cap / money.rate,
        classes,
        check_elasticity(network, elasticity),
        None if checked.names is None else checked,
        prices if isinstance(prices, Mapping) else {},
        money,
    )
