"""From an environment's keywords to its model."""

import inspect
import math
import numbers
import warnings
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from tollgym.assignment.classes import parse_classes
from tollgym.assignment.codag import build_codag
from tollgym.assignment.demand import check_elasticity, period_beta_of
from tollgym.assignment.equilibria import check_beta
from tollgym.design.constant import search_constant_prices
from tollgym.dynamics.settings import MAX_DEMAND_FACTOR, Blind, Rogue, Shocks, parse_memory
from tollgym.dynamics.world import (
    INITIALS,
    OBJECTIVES,
    World,
    check_update_rate,
)
from tollgym.formats.schemes.link_lists import link_indices
from tollgym.formats.schemes.prices import check_prices
from tollgym.network.network import Network, indexed, provenance
from tollgym.network.periods import count_periods
from tollgym.network.prices import Prices
from tollgym.simulators.protocol import SUMO, SimulatorSource, check_simulator
from tollgym.support.arrays import Flags, Floats
from tollgym.support.errors import (
    InputError,
    InputWarning,
    KeywordError,
    check_choice,
    check_count,
    check_number,
    check_range,
    suggest,
)
from tollgym.support.settings import parse_feature
from tollgym.tasks.actions import ACTION_MODES
from tollgym.tasks.interface import Interface
from tollgym.tasks.load import is_scenario
from tollgym.tasks.model import Model
from tollgym.tasks.overrides import network_and_links, network_or_town, with_features

REWARDS = ("share", "saving")
_LONGEST_REVIEW = 10_000
_WIDEST_SEARCH = 6.0  # times the largest optimal toll: the range of a price that is searched
# The keywords that leave the spaces as they are, and so may change between episodes.
CHANGEABLE = (
    "beta", "eta", "update_rate", "initial", "objective", "classes", "shocks", "blind", "rogue",
    "elasticity", "max_change", "reward", "memory", "sensors",
)  # fmt: skip


def make_model(
    network: Any = None,
    *,
    beta: float | None = None,
    routes: str = "auto",
    eta: Any = (0.0, 0.1),
    update_rate: Any = 1.0,
    initial: str = "equilibrium",
    tollable: Any = None,
    max_toll: float | None = None,
    objective: str = "social_cost",
    action_mode: str = "level",
    classes: Any = None,
    shocks: Any = None,
    blind: Any = None,
    rogue: Any = None,
    elasticity: Any = None,
    max_change: float | None = None,
    reward: str | None = None,
    town: int | None = None,
    memory: Any = None,
    sensors: Any = None,
    prices: Any = None,
    review_days: int = 1,
    periods: Any = None,
    period_beta: float | None = None,
    simulator: Any = None,
    reroute: float | None = None,
    **unknown: Any,
) -> Model:
    """Check the keywords that `TollEnv` documents, and solve the nominal network."""
    for name in unknown:
        advice = suggest(name, list(inspect.signature(make_model).parameters)[:-1])
        raise KeywordError(
            f"unknown keyword: got an unexpected keyword argument {name!r}. {advice}"
        )
    if isinstance(network, Model):  # lets one environment be built on another's model
        return network
    plays_sumo = is_scenario(network) and simulator is None
    network, links = network_and_links(
        {"network": network_or_town(network, town), "periods": periods, "period_beta": period_beta}
        | {"tollable": tollable, "prices": prices, "sensors": sensors}
    )

    # Whatever can be refused without solving is refused first.
    beta, eta = check_beta(network, beta), check_range("eta", eta)
    prices = check_prices(network, links["prices"], links["tollable"])
    reroute = None if reroute is None else check_number("reroute", reroute, high=1, above=True)
    if plays_sumo or (isinstance(simulator, str) and simulator == SUMO):
        simulator = _sumo_of(network, reroute)
    else:
        simulator = check_simulator(simulator, reroute)
    if len(prices) > network.num_links:
        raise InputError(f"there are more prices than {network.name} has links: merge some")
    review_days = check_count("review_days", review_days, high=_LONGEST_REVIEW)
    mode = check_choice("action_mode", action_mode, ACTION_MODES)
    if max_toll is not None:
        max_toll = check_number("max_toll", max_toll, high=1e100, above=True)
    if max_change is not None:
        max_change = check_number("max_change", max_change, high=1, above=True)
    reward = check_choice("reward", REWARDS[bool(simulator)] if reward is None else reward, REWARDS)
    if simulator:
        _check_simulated(reward, shocks=shocks, rogue=rogue, elasticity=elasticity)
        if period_beta_of(network, beta):
            raise InputError(
                "a simulator's cost is travel time, which has no meaning where travellers shift "
                "between periods. Pass period_beta=0"
            )
    shocks = parse_feature(Shocks, shocks)
    settings = (
        check_choice("initial", initial, INITIALS),
        check_choice("objective", objective, OBJECTIVES),
        parse_classes(classes),
        shocks and shocks.on(network.num_links // count_periods(network)),
        parse_feature(Blind, blind),
        parse_feature(Rogue, rogue),
        check_elasticity(network, elasticity),
        parse_memory(memory),
    )

    def world_on(routes: str, update_rate: Any, tolls: Any = None) -> World:
        codag = build_codag(network, routes, tolls)
        return World(network, codag, beta, eta, check_update_rate(update_rate, codag), *settings)

    def world_under(cap: float) -> World:
        return world_on(routes, update_rate, prices.tolls(np.full(len(prices), cap)))

    is_partly_priced = not (prices.are_links and len(prices) == network.num_links)
    if routes == "auto" and is_partly_priced and build_codag(network).routes != "all":
        routes = "detours"  # travellers drive round gantries and cordons
    if routes == "detours" and max_toll is None:  # they depend on the cap, so it cannot on them
        max_toll = _default_max_toll(world_on("efficient", 0.0), prices)
        if prices.names:  # but with ways round them, the best prices may be higher
            max_toll = max(max_toll, _default_max_toll(world_under(max_toll), prices))
    world = world_under(max_toll or 0.0)

    flows = world.untolled.flows
    most_trips = indexed(network).trips.sum() * (MAX_DEMAND_FACTOR if world.shocks else 1.0)
    most_trips *= 1.0 if world.elasticity is None else 1 + world.elasticity.max()
    noise = world.blind.noise if world.blind else 0.0
    interface = Interface(
        curves=indexed(network).curves.copy(),
        prices=prices,
        mode=mode,
        max_toll=max_toll or _default_max_toll(world, prices),
        flow_scale=float(flows.max()),
        latency_scale=float(network.latency(flows).max()) or 1.0,
        max_flow=float(most_trips * (1 + 9 * noise) / flows.max()),
        noise=noise,
        max_change=max_change or math.inf,
        date_scale=float(world.notice_days and world.notice_days + round(shocks.incident_days[1])),
        sensors=_check_sensors(links["sensors"], network, flows),
        review_days=review_days,
    )
    model = Model(world, interface, reward, simulator)
    mean_value = sum(group.share * group.value_of_time for group in world.classes)
    if not 1 / 3 <= mean_value <= 3:
        warnings.warn(
            f"the mean value_of_time is {mean_value:g}, but max_toll and marginal pricing count "
            "tolls as time. Divide the values by their mean",
            InputWarning,
            stacklevel=2,
        )
    if not model.scored_world.has_saving:
        where = f"the nominal network of {network.name}" if simulator else network.name
        warnings.warn(
            f"tolls have no saving to win on {where}: its equilibrium is already optimal. "
            "Rewards are the cost saved as a share of the travel time",
            InputWarning,
            stacklevel=2,
        )
    return model


def changed_model(model: Model, settings: Mapping[str, Any]) -> Model:
    """The model with other values of some keywords, whose observations keep their scales."""
    keywords: dict[str, Any] = model.keywords()
    old = model.interface
    keywords |= {"network": model.world.network, "prices": old.prices, "simulator": model.simulator}
    keywords.pop("reroute", None)  # which the simulator holds
    if old.sensors is not None and old.sensors.any():
        keywords["sensors"] = np.flatnonzero(old.sensors)
    for name in settings.keys() - set(CHANGEABLE):
        raise KeywordError(f"{name} cannot change between episodes. {suggest(name, CHANGEABLE)}")
    if shocks := model.world.shocks:
        keywords["shocks"] = asdict(shocks.stated or shocks)
    changed = make_model(**with_features(keywords, settings))
    if changed.interface.date_scale != old.date_scale:
        raise InputError(
            "notice_days, and with notices the longest of incident_days, shape the observation, "
            "and cannot change between episodes. Make a new environment"
        )
    names = ("noise", "max_change", "sensors")
    interface = old._replace(**{name: getattr(changed.interface, name) for name in names})
    return replace(changed, interface=interface)


def _sumo_of(network: Network, reroute: float | None) -> SimulatorSource:
    if (scenario := provenance(network).scenario) is None or network.periods:
        raise InputError("SUMO plays a scenario as it stands. Pass its .sumocfg, without periods")
    return scenario.source(reroute)


def _check_simulated(reward: str, **features: Any) -> None:
    if reward != "saving":
        raise InputError(
            'a simulator has no known optimum, so its reward is "saving", against a twin without '
            "tolls. Leave reward out"
        )
    for name, value in features.items():
        if value is not None and value is not False:
            reason = "its cost is travel time, which sending everyone home would win"
            reason = reason if name == "elasticity" else "it plays every day itself"
            raise InputError(f"a simulator takes no {name}, since {reason}. Pass {name}=None")


def _check_sensors(sensors: Any, network: Network, flows: Floats) -> Flags | None:
    """Which links are read. A share counts the busiest roads, each in all its periods."""
    if sensors is None:
        return None
    is_read = np.zeros(network.num_links, np.bool_)
    if isinstance(sensors, numbers.Real):
        by_period = is_read.reshape(count_periods(network), -1)
        share = check_number("as a share of the links, sensors", sensors, high=1)
        totals = flows.reshape(by_period.shape).sum(axis=0)
        # Equal flows differ in their last bits, which must not decide.
        busiest = np.argsort(-(totals / totals.max()).round(9), kind="stable")
        by_period[:, busiest[: max(round(share * len(busiest)), share > 0)]] = True
    else:
        is_read[link_indices(sensors, network, "sensors")] = True
    return None if is_read.all() else is_read


def _default_max_toll(world: World, prices: Prices) -> float:
    """1.5 times the largest optimal toll, or the highest good price, rounded up to one digit."""
    optimal = world.network.latency.marginal_toll(world.optimal_flows)
    largest = float(optimal.max())
    if largest < 1e-100:  # nothing is congested, so any toll that travellers notice will do
        largest = 1 / (1.5 * world.beta)
    if prices.names:
        heaviest = np.zeros(len(prices))
        np.maximum.at(heaviest, prices.price_of, prices.weights)
        widest = _WIDEST_SEARCH * largest / heaviest.min()
        best = search_constant_prices(world, prices.in_link_order(), widest, holds=False).max()
        if not prices.are_links:
            largest = max(prices.fit(optimal).max(), 1 / (world.beta * heaviest.max()))
        largest = float(max(best, largest))
    exponent = math.floor(math.log10(1.5 * largest))
    return float(f"{math.ceil(1.5 * largest / 10.0**exponent - 1e-7)}e{exponent}")
