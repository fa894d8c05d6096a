"""The problems on which a policy for any network is trained and validated: generated towns only.

Problem n is one town under one kind of episode, with settings that are drawn from n alone.
"""

import functools
import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from tollgym.assignment.equilibria import check_beta
from tollgym.assignment.wardrop import solve_wardrop
from tollgym.design.constant import best_constant_prices, expected_conditions
from tollgym.engine.stability import settles
from tollgym.network.latency import BPR
from tollgym.network.network import Network, indexed
from tollgym.network.town import town_network
from tollgym.policies.graph.nominal_facts import NominalFacts, nominal_facts
from tollgym.support.errors import InputWarning
from tollgym.tasks.keywords import make_model
from tollgym.tasks.model import Model
from tollgym.tasks.seeds import FIRST_TUNING_SEED, FIRST_VALIDATION_SEED

KINDS = (
    "blind works", "plain", "works", "blind", "blind works", "gantries", "shocks", "blind works",
    "plain classes", "blind works elastic", "works", "blind", "blind gantries classes elastic",
    "blind works", "plain elastic", "blind shocks",
)  # fmt: skip

_TOWNS_TRIED = 2  # a problem takes the smallest, since a day's work grows with the links
_DESCENT_STEPS = 30
_LEAST_SAVING = 0.005  # of the travel time: rewards divide by it, so less would be mostly noise


class TrainingProblem(NamedTuple):
    """A model, and what `graph` knows of it."""

    model: Model
    facts: NominalFacts


def training_problem(number: int) -> TrainingProblem:
    """Its town is neither a validation town nor one of the suite."""
    return _problem(FIRST_TUNING_SEED, number)


def validation_problem(number: int) -> TrainingProblem:
    """Its town is neither a training town nor one of the suite."""
    return _problem(FIRST_VALIDATION_SEED, number)


@functools.cache
def _problem(first_town: int, number: int) -> TrainingProblem:
    random = np.random.default_rng([first_town, number])
    seeds = range(first_town + _TOWNS_TRIED * number, first_town + _TOWNS_TRIED * (number + 1))
    town = min(map(town_network, seeds), key=lambda town: town.num_links)
    kind = KINDS[number % len(KINDS)].split()
    for attempt in range(3):
        network = _varied(town, random) if attempt < 2 else town
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # that there is nothing to save
            model = make_model(network, **_keywords(kind, network, random))
        if model.world.saving > _LEAST_SAVING * model.world.untolled.travel_time and settles(model):
            break
    world, limits = model.world, (model.interface.prices, model.interface.max_toll)
    tolls, _ = best_constant_prices(world, *limits, expected_conditions(world), [], _DESCENT_STEPS)
    return TrainingProblem(model, nominal_facts(model, tolls))


def _between(random: np.random.Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def _varied(town: Network, random: np.random.Generator) -> Network:
    """The town with other congestion, and now and then with other curves or only a few pairs."""
    latency: Any = town.latency
    times, capacity, links = latency.free_flow_time, latency.capacity, town.num_links
    toss, load = random.random(), _between(random, 0.9, 1.4) * _load(town)
    if toss < 0.1:
        latency = BPR(times, capacity, random.lognormal(0.0, 1.5, links), 1.0)
    elif toss < 0.2:
        powers = random.choice([2.0, 4.0, 6.0, 10.0], links, p=[0.2, 0.5, 0.2, 0.1])
        latency, load = BPR(times, capacity, latency.alpha, powers), 0.85 * _load(town)
    demand = dict(town.demand)
    if random.random() < 0.2:  # their drift does not average out
        pairs = sorted(demand, key=lambda pair: -demand[pair] * random.random())
        demand = {pair: demand[pair] for pair in pairs[: random.integers(3, 9)]}
    for _ in range(3):
        varied = Network(town.links, latency, demand, end_only=town.end_only, name=town.name)
        factor = load / _load(varied)
        demand = {pair: factor * trips for pair, trips in demand.items()}
    return varied


def _load(town: Network) -> float:
    """The flow over capacity that a traveller meets on average."""
    graph, curves, trips, _ = indexed(town)
    flows = solve_wardrop(graph, trips, curves, 1e-4).flows
    return float(flows**2 @ (1 / curves.capacity) / flows.sum())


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
        merit = flows * curves.marginal_toll(flows) * random.lognormal(size=len(flows))
        count = max(round(random.uniform(0.05, 0.3) * len(flows)), 2)
        keywords |= {"tollable": np.argsort(-merit)[:count].tolist(), "max_change": 0.02}
    return keywords
