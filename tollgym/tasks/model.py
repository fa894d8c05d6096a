"""A model: the nominal world, the interface to it, and what follows from the two."""

import hashlib
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tollgym.assignment.demand import describe_elasticity
from tollgym.design.constant import search_constant_prices
from tollgym.dynamics.episode import draw_key
from tollgym.dynamics.world import World
from tollgym.network.network import LinkIndex, indexed
from tollgym.simulators.protocol import SimulatorSource
from tollgym.support.arrays import Floats, Singles
from tollgym.support.errors import InputError
from tollgym.tasks.actions import ActionRule, action_for, action_rule
from tollgym.tasks.interface import Interface, Readings
from tollgym.tasks.tuned import BY_PRICE, shipped_or_searched

_PRACTICE_BITS = 0x1DEECE66D2545F49  # flipped in a key, they name an unrelated episode


@dataclass(frozen=True, eq=False)
class Model:
    """All that a policy may know about an environment. Nothing in it changes."""

    world: World
    interface: Interface
    reward: str = "share"
    simulator: SimulatorSource | None = None  # which plays the days in place of the world
    is_practice: bool = False  # whether its seeds start other episodes than those that are scored

    def __deepcopy__(self, memo: Any) -> "Model":
        return self

    @property
    def action_mode(self) -> str:
        """The name of the interface's mode."""
        return self.interface.mode

    @cached_property
    def action_rule(self) -> ActionRule:
        """How actions become tolls."""
        fixed = np.zeros(len(self.interface.prices))
        if self.action_mode in ("offset", "residual"):  # which may need a search
            fixed = self.static_prices if self.action_mode == "offset" else self.fixed_targets
        return action_rule(self.interface, self.world.beta, fixed)

    @cached_property
    def fixed_targets(self) -> Floats:
        """The part of a feedback rule's target that no reading moves, (prices,).

        It takes off the network's own tolls, and holds the constant toll on links without a sensor.
        """
        interface = self.interface
        unseen = 0.0 if interface.sensors is None else interface.prices.tolls(self.static_prices)
        return interface.prices.fit(interface.where_sensed(-self.world.network.tolls, unseen))

    def action_for(self, prices: Floats, today: Readings) -> Singles:
        """The action that comes closest to posting `prices`, (..., prices)."""
        return action_for(self.action_rule, self.interface, prices, today)

    @cached_property
    def static_prices(self) -> Floats:
        """The best constant prices for the nominal world, (prices,)."""
        return self.trust * self.tuned("static", search_static)

    @property
    def trust(self) -> float:
        """The share of the nominal world's best tolls that is worth posting in a simulator."""
        return self.simulator.trust if self.simulator else 1.0

    def tuned(self, name: str, search: Callable[["Model"], Floats]) -> Floats:
        """The parameters of the policy `name`, which `search` finds if they are unknown.

        They are never tuned on a simulator, which is there to test them. They are searched and
        stored with the prices in the order of their links, so no keyword's order changes them.
        """
        problem = self.nominal.in_link_order
        found = shipped_or_searched(name, problem.fingerprint, lambda: search(problem))
        return self.interface.prices.from_link_order(found) if name in BY_PRICE else found

    @property
    def is_simulated(self) -> bool:
        """Whether the simulator plays the days. In practice, the nominal world plays for it."""
        return self.simulator is not None and not self.is_practice

    @property
    def nominal(self) -> "Model":
        """The model without any simulator: what controllers plan on, and are tuned on."""
        is_nominal = not (self.simulator or self.is_practice)
        return self if is_nominal else replace(self, simulator=None, is_practice=False)

    def draw_key(self, random: np.random.Generator) -> int:
        """The key of the next episode, from which all its hidden draws follow."""
        return draw_key(random) ^ _PRACTICE_BITS if self.is_practice else draw_key(random)

    def key_of(self, seed: int) -> int:
        """The key of the episode that `reset(seed=seed)` starts."""
        return self.draw_key(np.random.default_rng(seed))

    @cached_property
    def in_link_order(self) -> "Model":
        """The same problem, whatever the order in which its prices or tollable links came."""
        prices = self.interface.prices.in_link_order()
        if prices is self.interface.prices:
            return self
        return replace(self, interface=self.interface._replace(prices=prices))

    @cached_property
    def scored_world(self) -> World:
        """The world whose possible saving rewards divide by. A simulator's cost is travel time."""
        return replace(self.world, objective="travel_time") if self.is_simulated else self.world

    @property
    def hides_truth(self) -> bool:
        """Whether a day's true flows and costs would tell a policy more than its readings do."""
        return bool(self.world.blind or self.world.rogue or self.interface.sensors is not None)

    def with_action_mode(self, action_mode: str) -> "Model":
        """The same days, steered in another way."""
        return replace(self, interface=self.interface._replace(mode=action_mode))

    def with_reward(self, reward: str) -> "Model":
        """The same days with another reward. A simulator's days have only one kind."""
        return self if self.simulator else replace(self, reward=reward)

    def with_untolled(self, seeds: Sequence[int], travel_times: Floats) -> "Model":
        """The same days, given each seed's untolled ones, which a simulator need not play again."""
        return self.with_simulator(untolled=dict(zip(seeds, travel_times, strict=True)), workers=1)

    def with_simulator(self, **changes: Any) -> "Model":
        """The same days, with these fields of any simulator's source changed."""
        return (
            replace(self, simulator=replace(self.simulator, **changes)) if self.simulator else self
        )

    def keywords(self) -> dict[str, Any]:
        """The keywords as JSON, with defaults resolved. The network appears by name.

        Those that a release lacked appear only where they are on, so that what it stored
        still matches.
        """
        world, interface, rates = self.world, self.interface, self.world.update_rate
        features = {"shocks": world.shocks, "blind": world.blind, "rogue": world.rogue}
        keywords: dict[str, Any] = {
            "network": world.network.name,
            "beta": world.beta,
            "routes": world.codag.routes,
            "eta": world.eta,
            "update_rate": rates.tolist() if np.ptp(rates) else float(rates[0]),
            "initial": world.initial,
            "tollable": None if interface.prices.names else interface.tollable.tolist(),
            "max_toll": self.interface.max_toll,
            "objective": world.objective,
            "action_mode": self.action_mode,
            "classes": [asdict(group) for group in world.classes],
        } | {name: asdict(feature) if feature else None for name, feature in features.items()}
        if world.shocks:
            del keywords["shocks"]["per_links"]  # resolved into incident_rate
            if not world.notice_days:
                del keywords["shocks"]["notice_days"]
        for name in ("demand", "slope", "speed", "value_of_time") if world.blind else ():
            if not keywords["blind"][name]:
                del keywords["blind"][name]
        if world.elasticity is not None:
            keywords["elasticity"] = describe_elasticity(world.network, world.elasticity)
        optional = {
            "max_change": interface.max_change < math.inf and interface.max_change,
            "reward": self.reward != "share" and self.reward,
            "memory": world.memory,
            "prices": interface.prices.to_json(),
            "review_days": interface.review_days > 1 and interface.review_days,
            "simulator": self.simulator and self.simulator.name,
            "reroute": self.simulator and self.simulator.reroute,
        }
        keywords |= {name: value for name, value in optional.items() if value}
        if interface.sensors is not None:
            keywords["sensors"] = np.flatnonzero(interface.sensors).tolist() or 0.0
        keywords = json.loads(json.dumps(keywords))
        for name in ("tollable", "sensors"):  # so that none is taken for an id when it comes back
            if isinstance(keywords.get(name), list):
                keywords[name] = list(map(LinkIndex, keywords[name]))
        return keywords

    @cached_property
    def fingerprint(self) -> str:
        """Equal for the same problem and layout of actions, whatever the action mode and reward."""
        problem = self.keywords() | {
            "network": indexed(self.world.network).fingerprint,
            "action_mode": "",
            "beta": float(f"{self.world.beta:.10g}"),  # a default's last bits vary by processor
        }
        problem.pop("reward", None)
        if self.in_link_order is not self:
            problem["order"] = self.interface.prices.names
        return hashlib.sha256(json.dumps(problem, sort_keys=True).encode()).hexdigest()[:16]


def search_static(model: Model) -> Floats:
    """The best constant prices that a search finds."""
    return search_constant_prices(model.world, model.interface.prices, model.interface.max_toll)


def check_own_days(model: Model, name: str, error: type[InputError] = InputError) -> None:
    """Refuse `name`, which needs the truth behind the days or their gradient, under a simulator."""
    if model.simulator and model.is_simulated:
        raise error(
            f"{name} needs to look inside tollgym's own day, and here the simulator "
            f"{model.simulator.name} plays the days. Use it on the nominal network"
        )
