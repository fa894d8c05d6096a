"""The nominal world: everything about the dynamics that a policy may know."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tollgym.assignment.classes import ONE_CLASS, TravellerClass
from tollgym.assignment.codag import CoDAG, identity_of, wiring_of
from tollgym.assignment.demand import Demand, period_beta_of
from tollgym.assignment.equilibria import (
    Assignment,
    check_gap,
    demand_on,
    solve_on,
    untolled_on,
)
from tollgym.assignment.route_flows import wardrop_baseline
from tollgym.dynamics.settings import Blind, Rogue, Shocks
from tollgym.dynamics.state import Conditions, Rules
from tollgym.network.curve_errors import CurveErrors
from tollgym.network.latency import BPR
from tollgym.network.network import Network, indexed
from tollgym.network.pair_order import sorted_pairs
from tollgym.network.periods import count_periods
from tollgym.support.arrays import Floats, Integers
from tollgym.support.cache import cached
from tollgym.support.errors import InputError, check_array

OBJECTIVES = ("social_cost", "travel_time")
INITIALS = ("equilibrium", "uniform", "random")
_NO_SAVING = 1e-9  # of the travel time: a smaller saving is rounding


@dataclass(frozen=True, eq=False)
class World:
    """A network, its travellers, and the laws from which hidden things are drawn."""

    network: Network
    codag: CoDAG
    beta: float
    eta: tuple[float, float]
    update_rate: Floats  # (nodes,)
    initial: str
    objective: str
    classes: tuple[TravellerClass, ...]
    shocks: Shocks | None
    blind: Blind | None
    rogue: Rogue | None
    elasticity: Floats | None = None  # (pairs,) ε
    memory: tuple[float, float] | None = None  # the range from which each episode draws it

    def __post_init__(self) -> None:
        if self.eta[1] * self.update_rate.max() > 1:
            raise InputError(
                "eta times update_rate is the share of travellers who choose again in a day, and "
                f"may not exceed 1; got {self.eta[1]:g} × {self.update_rate.max():g}"
            )
        if period_beta_of(self.network, self.beta) and self.objective == "travel_time":
            raise InputError(
                'objective="travel_time" has no meaning where travellers shift between periods, '
                'since it ignores when they want to travel. Use objective="social_cost", or '
                "period_beta=0"
            )
        if self.elasticity is not None and self.objective == "travel_time":
            raise InputError(
                'elasticity has no meaning with objective="travel_time", since sending everyone '
                'home would win. Use objective="social_cost", which counts the trips that are lost'
            )

    def __deepcopy__(self, memo: Any) -> "World":
        return self  # immutable

    @property
    def entropy_weight(self) -> float:
        """The objective is travel time plus this times the rest of the social cost."""
        return float(self.objective == "social_cost")

    @property
    def is_fixed(self) -> bool:
        """Whether every episode starts alike, and meets the nominal conditions on every day."""
        is_drawn = self.initial == "random" or (self.memory and np.ptp(self.memory))
        return not (self.shocks or self.blind or self.rogue or is_drawn)

    @cached_property
    def rules(self) -> Rules:
        """The kernel's view of the world. Rogues are the last class."""
        classes = len(self.classes) + (self.rogue is not None)
        links = self.network.num_links
        demand = self.demand._replace(classes=self.demand.classes * len(self.classes))
        wiring, own_tolls = wiring_of(self.codag), self.network.tolls.copy()
        remembered = links if self.memory else 0
        return Rules(
            wiring, self.update_rate, *self.eta, links, classes, demand, own_tolls, remembered
        )

    @cached_property
    def demand(self) -> Demand:
        """How trips answer to costs, as if there were one class."""
        return demand_on(self.network, self.codag, self.beta, self.elasticity, self.classes)

    @property
    def notice_days(self) -> int:
        """How far ahead incidents are announced; 0 if they are not."""
        return self.shocks.notice_days if self.shocks else 0

    def curve_spreads(self, blind: Blind) -> tuple[float, float, float]:
        """The spreads of the factors that `CurveErrors` takes. Affine curves stay straight."""
        return blind.time, blind.capacity, blind.power * isinstance(self.network.latency, BPR)

    @cached_property
    def curve_errors(self) -> CurveErrors:
        """What makes hidden curves of the nominal ones."""
        return CurveErrors(self.network, self.untolled.flows)

    @property
    def top_speed(self) -> float:
        """The factor on K at which η·K reaches 1."""
        return 1 / (self.eta[1] * self.update_rate.max() or 1e-300)

    @property
    def roads(self) -> int:
        """How many links one period has."""
        return self.network.num_links // count_periods(self.network)

    def in_all_periods(self, by_road: Floats) -> Floats:
        """Values (..., roads) as values (..., links)."""
        return np.tile(by_road, count_periods(self.network))

    @cached_property
    def distinct_pairs(self) -> tuple[Integers, Integers]:
        """Origins and destinations as numbers, (any, 2), and each pair's row among them."""
        return sorted_pairs(self.network)

    def conditions(self, rogue_share: float = 0.0, is_harmful: bool = False) -> Conditions:
        """The nominal conditions."""
        groups = [(c.share * (1 - rogue_share), 1 / c.value_of_time, 0.0) for c in self.classes]
        if self.rogue:
            groups.append((rogue_share, 0.0, float(is_harmful)))
        _, curves, trips, _ = indexed(self.network)
        single = np.array([[self.beta], [1.0], [np.mean(self.memory or 0.0)]])
        return Conditions(curves, trips, *single, *np.array(groups).T.copy())

    @cached_property
    def untolled(self) -> Assignment:
        """The nominal equilibrium with no tolls but the network's own."""
        solved = untolled_on(self.network, self.codag, self.beta, self.classes)
        return self._checked("equilibrium", solved)

    @cached_property
    def optimum(self) -> Assignment:
        """The nominal flows of least social cost."""
        network, codag, beta, demand = self.network, self.codag, self.beta, self.demand
        how: Any = {
            "tolls": None,
            "classes": self.classes if demand.differs_by_class else ONE_CLASS,
        }
        answers = demand.sensitivity.tobytes(), demand.usual_cost.tobytes(), how["classes"]
        key = "optimum", identity_of(codag), beta, answers
        result = cached(key, lambda: solve_on(network, codag, beta, demand, **how))
        return self._checked("social_optimum", result)

    @cached_property
    def optimal_flows(self) -> Floats:
        """The nominal flows that minimise the objective."""
        if self.objective == "travel_time":
            solved = wardrop_baseline(self.network, optimum=True)
            check_gap(solved.gap, "optimum", self.network, math.inf)
            return solved.flows
        return self.optimum.flows

    @cached_property
    def least_cost(self) -> float:
        """The objective at the nominal optimum."""
        if self.objective == "travel_time":
            return float(self.optimal_flows @ self.network.latency(self.optimal_flows))
        return self.optimum.social_cost

    @property
    def saving(self) -> float:
        """The objective at the nominal untolled equilibrium, less that at the optimum."""
        return getattr(self.untolled, self.objective) - self.least_cost

    @cached_property
    def has_saving(self) -> bool:
        """Whether the nominal optimum costs less than the untolled equilibrium."""
        return has_saving(self.saving, self.untolled.travel_time)

    @cached_property
    def saving_scale(self) -> float:
        """The nominal saving or, where there is none, the travel time."""
        return saving_scale(self.saving, self.untolled.travel_time)

    def _checked(self, name: str, result: Assignment) -> Assignment:
        check_gap(result.gap, name, self.network, self.beta)
        return result


def has_saving(saving: float, travel_time: float) -> bool:
    """Whether a saving is more than rounding."""
    return saving > _NO_SAVING * travel_time and saving > 0


def saving_scale(saving: float, travel_time: float) -> float:
    """What rewards and scores divide by: the saving or, where there is none, the travel time."""
    return saving if has_saving(saving, travel_time) else travel_time or 1.0


def check_update_rate(update_rate: Any, codag: CoDAG) -> Floats:
    """K as a (nodes,) array."""
    rates = check_array("update_rate", update_rate, low=0.0)
    if rates.shape not in ((), (codag.num_nodes,)):
        raise InputError(
            f"update_rate must be one number, or one for each of the CoDAG's {codag.num_nodes} "
            f"nodes; got shape {rates.shape}"
        )
    return np.full(codag.num_nodes, rates)


def uniform_shares(codag: CoDAG) -> Floats:
    """Equal shares for each node's arcs, (arcs,)."""
    return normalised(codag, np.ones(codag.num_arcs))


def normalised(codag: CoDAG, weights: Floats) -> Floats:
    """Scale (arcs,) weights so that each node's add up to 1."""
    return weights / np.bincount(codag.arc_tails, weights)[codag.arc_tails]
