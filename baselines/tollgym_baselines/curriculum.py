"""The problems on which a policy for any network is trained and validated: generated towns only.

Problem n is one town under one kind of episode, with settings that are drawn from n alone. There
are three series. In "usual" ones at most the latencies are hidden. In "wrong" ones more is hidden,
and the policy is often told the wrong spreads. "simulated" ones are worlds of other forms.
"""

import functools
import math
import warnings
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from tollgym.assignment.equilibria import check_beta
from tollgym.assignment.wardrop import solve_wardrop
from tollgym.design.constant import best_constant_prices, expected_conditions
from tollgym.dynamics.settings import Blind
from tollgym.engine.stability import settles
from tollgym.formats.schemes.cordons import cordon
from tollgym.network.latency import BPR
from tollgym.network.network import Network, indexed
from tollgym.network.town import town_network
from tollgym.policies.graph.nominal_facts import NominalFacts, nominal_facts
from tollgym.simulators.protocol import check_simulator
from tollgym.support.errors import InputWarning
from tollgym.tasks.keywords import make_model
from tollgym.tasks.model import Model
from tollgym.tasks.seeds import FIRST_TUNING_SEED, FIRST_VALIDATION_SEED

KINDS = (
    "blind works", "plain", "works", "blind", "blind works", "gantries", "shocks", "blind works",
    "plain classes", "blind works elastic", "works", "blind", "blind gantries classes elastic",
    "blind works", "plain elastic", "blind shocks",
)  # fmt: skip
WRONG_KINDS = (
    "blind demand slope speed memory sensors",
    "demand",
    "blind demand slope speed memory",
    "blind demand reviews",
    "slope",
    "blind demand slope speed memory sensors",
    "memory speed quick",
    "demand slope quick memory sensors value",
    "blind demand cordon reviews elastic",
    "blind demand slope speed memory sensors",
    "blind slope sensors works",
    "sensors reviews",
    "blind demand periods value",
    "blind demand slope speed memory sensors",
    "blind memory speed noise",
    "demand slope sensors noise",
    "cordon periods elastic",
)
SIMULATED_KINDS = ("simulated", "simulated", "simulated sensors", "simulated", "simulated")
# series: its kinds, and of how many towns a problem takes the smallest, since that is quickest
_SERIES = {"usual": (KINDS, 2), "wrong": (WRONG_KINDS, 3), "simulated": (SIMULATED_KINDS, 3)}
_SERIES_TOWNS = 2**30  # between the first towns of two series
_WIDEST = {"power": 1.0, "slope": 3.0}  # of the spreads that `blind` takes
_DESCENT_STEPS = 30
_LEAST_SAVING = 0.005  # of the travel time: rewards divide by it, so less would be mostly noise


class TrainingProblem(NamedTuple):
    """The model that plays the days, the one that `graph` is told, and the facts of that one."""

    model: Model
    told: Model
    facts: NominalFacts


def training_problem(number: int, series: str = "usual") -> TrainingProblem:
    """Its town is neither a validation town nor one of the suite."""
    return _problem(FIRST_TUNING_SEED, number, series)


def validation_problem(number: int, series: str = "usual") -> TrainingProblem:
    """Its town is neither a training town nor one of the suite."""
    return _problem(FIRST_VALIDATION_SEED, number, series)


@functools.cache
def _problem(first_town: int, number: int, series: str) -> TrainingProblem:
    kinds, tried = _SERIES[series]
    first_town += _SERIES_TOWNS * list(_SERIES).index(series)
    random = np.random.default_rng([first_town, number])
    seeds = range(first_town + tried * number, first_town + tried * (number + 1))
    town = min(map(town_network, seeds), key=lambda town: town.num_links)
    kind = kinds[number % len(kinds)].split()
    for attempt in range(3):
        network = _varied(town, random, series != "simulated") if attempt < 2 else town
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # that there is nothing to save
            keywords = _keywords(kind, network, random)
            if series != "usual":
                keywords |= _errors(kind, random) | _scheme(kind, network, random)
            model = told = make_model(network, **keywords)
        if model.world.saving > _LEAST_SAVING * model.world.untolled.travel_time and settles(model):
            break
    if series == "simulated":
        from tollgym_baselines.route_worlds import RouteWorld, random_form  # which needs PyTorch

        simulator = functools.partial(RouteWorld, random_form(random), model.world.beta)
        model = told = replace(model, simulator=check_simulator(simulator))
    elif series == "wrong" and model.world.blind and random.random() < 0.4:
        told = replace(
            model, world=replace(model.world, blind=_misjudged(model.world.blind, random))
        )
    world, limits = told.world, (told.interface.prices, told.interface.max_toll)
    tolls, _ = best_constant_prices(
        world, *limits, expected_conditions(world), [], holds=False, steps=_DESCENT_STEPS
    )
    vars(told)["static_prices"] = tolls  # in place of the full search, which takes far longer
    return TrainingProblem(model, told, nominal_facts(told, tolls))


def _misjudged(blind: Blind, random: np.random.Generator) -> Blind:
    """The spreads, all too wide or too narrow, and each by a factor of its own too."""
    common = _between(random, 0.35, 2.2)
    spreads = {
        name: min(spread * common * _between(random, 0.7, 1.4), _WIDEST.get(name, 9.0))
        for name, spread in asdict(blind).items()
    }
    return Blind(**spreads | {"noise": blind.noise})


def _between(random: np.random.Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def _varied(town: Network, random: np.random.Generator, has_any_curves: bool) -> Network:
    """The town with other congestion, and now and then with other curves or only a few pairs."""
    latency: Any = town.latency
    times, capacity, links = latency.free_flow_time, latency.capacity, town.num_links
    toss, load = random.random(), _between(random, 0.9, 1.4) * _load(town)
    if has_any_curves and toss < 0.1:
        latency = BPR(times, capacity, random.lognormal(0.0, 1.5, links), 1.0)
    elif has_any_curves and toss < 0.2:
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
    if "value" in kind:
        blind["value_of_time"] = _between(random, 0.3, 1.0)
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
