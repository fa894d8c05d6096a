"""From an environment's keywords to its model: the nominal world and the interface to it."""

import hashlib
import inspect
import json
import math
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tollgym.assignment.classes import parse_classes
from tollgym.assignment.codag import build_codag
from tollgym.assignment.demand import check_elasticity, describe_elasticity
from tollgym.assignment.equilibria import check_beta
from tollgym.dynamics.settings import MAX_DEMAND_FACTOR, Blind, Rogue, Shocks
from tollgym.dynamics.world import (
    INITIALS,
    OBJECTIVES,
    World,
    check_update_rate,
)
from tollgym.formats.load import load_network
from tollgym.network.network import Network, indexed
from tollgym.network.town import town_network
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
from tollgym.tasks.actions import ACTION_MODES, ActionRule, action_rule
from tollgym.tasks.interface import Interface, check_tollable
from tollgym.tasks.targets import warn_of_dropped_settings

REWARDS = ("share", "saving")
# The keywords that leave the spaces as they are, and so may change between episodes.
CHANGEABLE = (
    "beta", "eta", "update_rate", "initial", "objective", "classes", "shocks", "blind", "rogue",
    "elasticity", "max_change", "reward",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Model:
    """All that a policy may know about an environment. Nothing in it changes."""

    world: World
    interface: Interface
    reward: str = "share"

    def __deepcopy__(self, memo: Any) -> "Model":
        return self

    @property
    def action_mode(self) -> str:
        """The name of the interface's mode."""
        return self.interface.mode

    @cached_property
    def action_rule(self) -> ActionRule:
        """How actions become tolls."""
        return action_rule(self.interface, self.world.network.tolls)

    def with_action_mode(self, action_mode: str) -> "Model":
        """The same days, steered in another way."""
        return replace(self, interface=self.interface._replace(mode=action_mode))

    def keywords(self) -> dict[str, Any]:
        """The keywords as JSON, with defaults resolved. The network appears by name.

        Those that the first release lacked appear only where they are on, so that what it stored
        still matches.
        """
        world, rates = self.world, self.world.update_rate
        features = {"shocks": world.shocks, "blind": world.blind, "rogue": world.rogue}
        keywords: dict[str, Any] = {
            "network": world.network.name,
            "beta": world.beta,
            "routes": world.codag.routes,
            "eta": world.eta,
            "update_rate": rates.tolist() if np.ptp(rates) else float(rates[0]),
            "initial": world.initial,
            "tollable": self.interface.tollable.tolist(),
            "max_toll": self.interface.max_toll,
            "objective": world.objective,
            "action_mode": self.action_mode,
            "classes": [asdict(group) for group in world.classes],
        } | {name: asdict(feature) if feature else None for name, feature in features.items()}
        if world.shocks:
            del keywords["shocks"]["per_links"]  # resolved into incident_rate
            if not world.notice_days:
                del keywords["shocks"]["notice_days"]
        if world.elasticity is not None:
            keywords["elasticity"] = describe_elasticity(world.network, world.elasticity)
        if self.interface.max_change < math.inf:
            keywords["max_change"] = self.interface.max_change
        if self.reward != "share":
            keywords["reward"] = self.reward
        return json.loads(json.dumps(keywords))

    @cached_property
    def fingerprint(self) -> str:
        """Equal for models that pose the same problem, whatever the action mode and reward."""
        problem = self.keywords() | {
            "network": indexed(self.world.network).fingerprint,
            "action_mode": "",
            "beta": float(f"{self.world.beta:.10g}"),  # a default's last bits vary by processor
        }
        problem.pop("reward", None)
        return hashlib.sha256(json.dumps(problem, sort_keys=True).encode()).hexdigest()[:16]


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
    reward: str = "share",
    town: int | None = None,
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
    network = network_or_town(network, town)
    if network is None:
        raise InputError("network is missing: pass a tollgym.Network, a built-in name or a path")
    if not isinstance(network, Network):
        network = load_network(network)

    # Whatever can be refused without solving is refused first.
    beta, eta = check_beta(network, beta), check_range("eta", eta)
    links = check_tollable(tollable, network)
    mode = check_choice("action_mode", action_mode, ACTION_MODES)
    if max_toll is not None:
        max_toll = check_number("max_toll", max_toll, high=1e100, above=True)
    if max_change is not None:
        max_change = check_number("max_change", max_change, high=1, above=True)
    check_choice("reward", reward, REWARDS)
    shocks = parse_feature(Shocks, shocks)
    settings = (
        check_choice("initial", initial, INITIALS),
        check_choice("objective", objective, OBJECTIVES),
        parse_classes(classes),
        shocks and shocks.on(network.num_links),
        parse_feature(Blind, blind),
        parse_feature(Rogue, rogue),
        check_elasticity(network, elasticity),
    )

    def world_on(routes: str, update_rate: Any, tolls: Any = None) -> World:
        codag = build_codag(network, routes, tolls)
        return World(network, codag, beta, eta, check_update_rate(update_rate, codag), *settings)

    highest = np.zeros(network.num_links)
    if routes == "detours":  # they depend on max_toll, so its default cannot depend on them
        highest[links] = max_toll = max_toll or _default_max_toll(world_on("efficient", 0.0))
    world = world_on(routes, update_rate, highest)

    flows = world.untolled.flows
    most_trips = indexed(network).trips.sum() * (MAX_DEMAND_FACTOR if world.shocks else 1.0)
    most_trips *= 1.0 if world.elasticity is None else 1 + world.elasticity.max()
    noise = world.blind.noise if world.blind else 0.0
    interface = Interface(
        curves=indexed(network).curves.copy(),
        tollable=links,
        mode=mode,
        max_toll=max_toll or _default_max_toll(world),
        flow_scale=float(flows.max()),
        latency_scale=float(network.latency(flows).max()) or 1.0,
        max_flow=float(most_trips * (1 + 9 * noise) / flows.max()),
        noise=noise,
        max_change=max_change or math.inf,
        date_scale=float(world.notice_days and world.notice_days + round(shocks.incident_days[1])),
    )
    model = Model(world, interface, reward)
    mean_value = sum(group.share * group.value_of_time for group in world.classes)
    if not 1 / 3 <= mean_value <= 3:
        warnings.warn(
            f"the mean value_of_time is {mean_value:g}, but max_toll and marginal pricing count "
            "tolls as time. Divide the values by their mean",
            InputWarning,
            stacklevel=2,
        )
    if not model.world.has_saving:
        warnings.warn(
            f"tolls have no saving to win on {network.name}: its equilibrium is already optimal. "
            "Rewards are the cost saved as a share of the travel time",
            InputWarning,
            stacklevel=2,
        )
    return model


def changed_model(model: Model, settings: Mapping[str, Any]) -> Model:
    """The model with other values of some keywords, whose observations keep their scales."""
    keywords: dict[str, Any] = model.keywords()
    keywords |= {"network": model.world.network, "tollable": model.interface.tollable}
    for name in settings.keys() - set(CHANGEABLE):
        raise KeywordError(f"{name} cannot change between episodes. {suggest(name, CHANGEABLE)}")
    changed, old = make_model(**keywords | dict(settings)), model.interface
    if changed.interface.date_scale != old.date_scale:
        raise InputError(
            "notice_days, and with notices the longest of incident_days, shape the observation, "
            "and cannot change between episodes. Repeat them in shocks"
        )
    warn_of_dropped_settings(keywords, settings)
    own = {name: getattr(changed.interface, name) for name in ("noise", "max_change")}
    return replace(changed, interface=old._replace(**own))


def network_or_town(network: Any, town: Any) -> Any:
    """The network that one of these two keywords gives."""
    if town is None:
        return network
    if network is not None:
        raise InputError("network and town exclude each other: pass town=None with a network")
    return town_network(check_count("town", town, 0))


def _default_max_toll(world: World) -> float:
    """1.5 times the largest optimal toll, rounded up to one digit."""
    wanted = 1.5 * float(world.network.latency.marginal_toll(world.optimal_flows).max())
    if wanted < 1e-100:  # nothing is congested, so any toll that travellers notice will do
        wanted = 1 / world.beta
    exponent = math.floor(math.log10(wanted))
    return float(f"{math.ceil(wanted / 10.0**exponent - 1e-7)}e{exponent}")
