"""The problems on which a policy for any network is trained and validated: generated towns only.

Problem n is one town under one kind of episode, with settings that are drawn from n alone. There
are two series. In the second, the world differs from the model in more ways, and the policy is
often not told so.
"""

import functools
import math
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tollgym.assignment.equilibria import check_beta
from tollgym.assignment.wardrop import solve_wardrop
from tollgym.design.constant import best_constant_prices, expected_conditions
from tollgym.engine.stability import settles
from tollgym.formats.schemes.cordons import cordon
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
# "untold": the policy's model hides nothing. "bent": all curves, all trips and β are off together.
WRONG_KINDS = (
    "blind demand slope speed memory sensors",
    "untold bent demand memory noise",
    "demand",
    "blind demand slope speed memory",
    "untold quick memory",
    "blind demand reviews",
    "slope",
    "untold bent blind slope sensors noise",
    "blind demand slope speed memory sensors",
    "memory speed",
    "untold demand slope quick memory sensors",
    "blind demand cordon reviews elastic",
    "blind slope sensors works",
    "untold bent slope noise",
    "blind demand slope speed memory sensors",
    "sensors reviews",
    "untold bent blind demand quick memory noise",
    "blind demand periods",
    "untold demand noise",
    "blind memory speed",
    "demand slope sensors noise",
    "untold bent offset noise quick",
    "cordon periods elastic",
)

_TOWNS_TRIED = 2  # a problem takes the smallest, since a day's work grows with the links
_MORE_TOWNS_TRIED = 3  # likewise, in the second series
_FIRST_WRONG_TOWN = 2**30  # of the second series, counted from the first town of the first
_DESCENT_STEPS = 30
_USUAL_ETA = (0.0, 0.1)
_LEAST_SAVING = 0.005  # of the travel time: rewards divide by it, so less would be mostly noise


class TrainingProblem(NamedTuple):
    """The model that plays the days, and what `graph` is told of it."""

    model: Model
    facts: NominalFacts


def training_problem(number: int, is_wrong: bool = False) -> TrainingProblem:
    """Its town is neither a validation town nor one of the suite."""
    return _problem(FIRST_TUNING_SEED, number, is_wrong)


def validation_problem(number: int, is_wrong: bool = False) -> TrainingProblem:
    """Its town is neither a training town nor one of the suite."""
    return _problem(FIRST_VALIDATION_SEED, number, is_wrong)


@functools.cache
def _problem(first_town: int, number: int, is_wrong: bool) -> TrainingProblem:
    kinds, tried = (WRONG_KINDS, _MORE_TOWNS_TRIED) if is_wrong else (KINDS, _TOWNS_TRIED)
    first_town += _FIRST_WRONG_TOWN * is_wrong
    random = np.random.default_rng([first_town, number])
    seeds = range(first_town + tried * number, first_town + tried * (number + 1))
    town = min(map(town_network, seeds), key=lambda town: town.num_links)
    kind = kinds[number % len(kinds)].split()
    for attempt in range(3):
        network = _varied(town, random) if attempt < 2 else town
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # that there is nothing to save
            keywords = _keywords(kind, network, random)
            if is_wrong:
                keywords |= _errors(kind, random) | _scheme(kind, network, random)
            model = truth = make_model(network, **keywords)
            if "bent" in kind:
                truth = replace(model, world=_bent(model, keywords, random).world)
        if truth.world.saving > _LEAST_SAVING * truth.world.untolled.travel_time and settles(truth):
            break
    if "untold" in kind:
        told = replace(model.world, blind=None, memory=None, eta=_USUAL_ETA)
        model = replace(model, world=told, interface=model.interface._replace(noise=0.0))
    world, limits = model.world, (model.interface.prices, model.interface.max_toll)
    tolls, _ = best_constant_prices(
        world, *limits, expected_conditions(world), [], holds=False, steps=_DESCENT_STEPS
    )
    return TrainingProblem(truth, nominal_facts(model, tolls))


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


def _errors(kind: list[str], random: np.random.Generator) -> dict[str, Any]:
    """The keywords by which the world differs from the model."""
    blind = {"beta": _between(random, 0.2, 1.0)}
    if "blind" not in kind:
        blind = dict.fromkeys(("time", "capacity", "power", "beta", "noise"), 0.0)
    ranges = {"demand": (0.3, 1.3), "slope": (0.6, 2.0), "speed": (0.6, 2.5), "noise": (0.02, 0.12)}
    blind |= {name: _between(random, *limits) for name, limits in ranges.items() if name in kind}
    if "offset" in kind:  # delays that no toll can lessen, as when a queue spills back
        blind["time"] = _between(random, 0.3, 1.0)
    keywords: dict[str, Any] = {"blind": blind if any(blind.values()) else None}
    if "works" not in kind:  # so that a world with much to save counts no more than any other
        keywords["reward"] = "share"
    if "memory" in kind:
        most = random.uniform(0.75, 0.95)
        keywords["memory"] = (most * (random.random() < 0.4), most)
    if "quick" in kind:
        keywords["eta"] = (0.0, _between(random, 0.12, 0.4))
    if "sensors" in kind:
        keywords["sensors"] = random.uniform(0.15, 0.7)
    return keywords


def _scheme(kind: list[str], town: Network, random: np.random.Generator) -> dict[str, Any]:
    """The keywords of a scheme as cities run them."""
    keywords: dict[str, Any] = {}
    if "reviews" in kind:
        keywords["review_days"] = round(_between(random, 3, 16))
    if "periods" in kind:
        keywords["periods"] = {
            "peak": {"demand": 1.0},
            "rest": {"demand": random.uniform(0.6, 0.9)},
        }
    if "cordon" in kind:  # around the ends of the links with the largest marginal tolls
        graph, curves, trips, _ = indexed(town)
        flows = solve_wardrop(graph, trips, curves, 1e-4).flows
        worst = np.argsort(-flows * curves.marginal_toll(flows))[: random.integers(2, 6)]
        inside = {town.links[link][1] for link in worst}
        keywords["prices"] = {"centre": cordon(town, inside, random.choice(["entry", "crossing"]))}
    return keywords


def _bent(model: Model, keywords: dict[str, Any], random: np.random.Generator) -> Model:
    """The model with other trips and β, and all powers changed alike about the usual flows."""
    world, town = model.world, model.world.network
    latency: Any = town.latency
    powers = np.maximum(latency.power * _between(random, 0.3, 2.2), 1.0)
    load = np.maximum(world.untolled.flows / latency.capacity, 0.7)
    alpha = latency.alpha * load ** (latency.power - powers)
    factor, curves = (
        _between(random, 0.88, 1.1),
        BPR(latency.free_flow_time, latency.capacity, alpha, powers),
    )
    demand = {pair: factor * trips for pair, trips in town.demand.items()}
    bent = Network(town.links, curves, demand, end_only=town.end_only, name=town.name)
    keywords = keywords | {"beta": world.beta * _between(random, 0.6, 2.5)}
    return make_model(bent, **keywords)
