"""The problems on which a policy for any network is trained and validated: generated towns only.

Problem n is one town under one kind of episode, with settings that are drawn from n alone.
"""

import functools
import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from tollgym.assignment.equilibria import check_beta
from tollgym.design.constant import best_constant_tolls, expected_conditions
from tollgym.network.latency import BPR
from tollgym.network.network import Network, indexed
from tollgym.network.town import town_network
from tollgym.policies.graph.city import City, survey
from tollgym.support.errors import InputWarning
from tollgym.tasks.model import Model, make_model
from tollgym.tasks.seeds import FIRST_TUNING_SEED, FIRST_VALIDATION_SEED

KINDS = (
    "blind works", "plain", "works", "blind", "blind works", "gantries", "shocks", "blind works",
    "plain classes", "blind works elastic", "works", "blind", "blind gantries classes elastic",
    "blind works", "plain elastic", "blind shocks",
)  # fmt: skip

_TOWNS_TRIED = 2  # a problem takes the smallest, since a day's work grows with the links
_DESCENT_STEPS = 30


class Problem(NamedTuple):
    """A model, and what `graph` knows of it."""

    model: Model
    city: City


def training_problem(number: int) -> Problem:
    """Its town is neither a validation town nor one of the suite."""
    return _problem(FIRST_TUNING_SEED, number)


def validation_problem(number: int) -> Problem:
    """Its town is neither a training town nor one of the suite."""
    return _problem(FIRST_VALIDATION_SEED, number)


@functools.cache
def _problem(first_town: int, number: int) -> Problem:
    random = np.random.default_rng([first_town, number])
    seeds = range(first_town + _TOWNS_TRIED * number, first_town + _TOWNS_TRIED * (number + 1))
    town = _varied(min(map(town_network, seeds), key=lambda town: town.num_links), random)
    keywords = _keywords(KINDS[number % len(KINDS)].split(), town, random)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # a varied town may have little to save
        model = make_model(town, **keywords)
    tolls, _ = best_constant_tolls(model, expected_conditions(model), [], _DESCENT_STEPS)
    return Problem(model, survey(model, tolls))


def _between(random: np.random.Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def _varied(town: Network, random: np.random.Generator) -> Network:
    """The town with more or less demand, and now and then with straight or very steep curves."""
    latency: Any = town.latency
    toss, factor = random.random(), _between(random, 0.9, 1.25)
    if toss < 0.1:
        latency = BPR(latency.free_flow_time, latency.capacity, _between(random, 1, 8), 1.0)
    elif toss < 0.2:
        powers = random.choice([2.0, 4.0, 6.0, 10.0], town.num_links, p=[0.2, 0.5, 0.2, 0.1])
        latency, factor = BPR(latency.free_flow_time, latency.capacity, latency.alpha, powers), 0.9
    demand = {pair: factor * trips for pair, trips in town.demand.items()}
    return Network(town.links, latency, demand, end_only=town.end_only, name=town.name)


def _keywords(kind: list[str], town: Network, random: np.random.Generator) -> dict[str, Any]:
    keywords: dict[str, Any] = {
        "beta": check_beta(town, None) * _between(random, 0.6, 1.8),
        "routes": "efficient" if town.num_links > 60 else "auto",
        "reward": "saving",
        "blind": "blind" in kind,
    }
    if "works" in kind or "shocks" in kind:
        rate = {"incident_rate": _between(random, 0.04, 0.2), "per_links": 75}
        keywords["shocks"] = rate | {"notice_days": 14 * ("works" in kind)}
    if "elastic" in kind:
        keywords["elasticity"] = _between(random, 0.1, 0.6)
    if "classes" in kind:
        spread = random.uniform(0.2, 0.6)
        values = (1 - spread, 1 + spread)
        keywords["classes"] = [{"share": 0.5, "value_of_time": value} for value in values]
    if "gantries" in kind:  # on links where a jam is likely, and with no room to flicker
        curves = indexed(town).curves
        flows = make_model(
            town, beta=keywords["beta"], routes=keywords["routes"]
        ).world.untolled.flows
        appeal = flows * curves.marginal_toll(flows) * random.lognormal(size=len(flows))
        count = max(round(random.uniform(0.05, 0.3) * len(flows)), 2)
        keywords |= {"tollable": np.argsort(-appeal)[:count].tolist(), "max_change": 0.02}
    return keywords
