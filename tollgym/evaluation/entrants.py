"""From the ways in which a user names policies to policies that are ready to play."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tollgym.envs.single import TollEnv
from tollgym.policies.agent import Agent, GraphAgent, check_fit, describe_environment, load_agent
from tollgym.policies.catalogue import (
    AGENTS,
    CONTROLLERS,
    UNRESERVED,
    agent_folder,
    is_ours,
    shipped_agents,
    task_of,
)
from tollgym.policies.controller import Controller, model_behind
from tollgym.policies.foreign import ATTRIBUTE, as_policy, import_attribute, load_zip
from tollgym.policies.planner import Planner
from tollgym.support.errors import InputError
from tollgym.tasks.model import Model
from tollgym.tasks.registry import short_name

STRONG_CONTROLLERS = ("none", "marginal", "marginal-tuned", "static")


@dataclass(frozen=True)
class Entrant:
    """A policy in a comparison."""

    name: str
    model: Model  # in the action mode that the policy uses
    make: Callable[[Any], Any]  # the policy, for a batch of episodes
    label: str = ""  # "clairvoyant" or "residual": what a reader must know about its score
    hand_made: bool = False  # whether it is one of tollgym's controllers


def default_policies(model: Model) -> list[str]:
    """The references, `graph`, and on a registered task its shipped agents."""
    task = task_of(model)
    shipped = [
        name for name in AGENTS if task and (shipped_agents() / short_name(task) / name).is_dir()
    ]
    return [*STRONG_CONTROLLERS, *shipped]


def make_entrants(model: Model, policies: Any, allow_pickle: bool) -> list[Entrant]:
    """Resolve one policy, a list of them, or a mapping from names to them."""
    if policies is None:
        policies = default_policies(model)
    if isinstance(policies, Mapping):
        named = [(str(name), policy) for name, policy in policies.items()]
    else:
        is_list = isinstance(policies, Iterable) and not isinstance(policies, str)
        named = [(_name_of(policy), policy) for policy in (policies if is_list else [policies])]
    if not named:
        raise InputError("policies is empty: name at least one")
    entrants: dict[str, Entrant] = {}
    for given, policy in named:
        # Reserved names mean tollgym's own policy, since others are measured against them.
        is_own = isinstance(policy, str) and policy == given
        is_reserved = given in CONTROLLERS and given not in UNRESERVED and not is_own
        name, copy = given, 1
        while name in entrants or (is_reserved and name == given):
            copy += 1
            name = f"{given} ({copy})"
        entrants[name] = make_entrant(name, policy, model, allow_pickle)
    return list(entrants.values())


def make_entrant(name: str, policy: Any, model: Model, allow_pickle: bool = False) -> Entrant:
    """tollgym's own policies bring their action mode. Others act in the model's."""
    if isinstance(policy, Planner):
        policy = "planner"  # it has to see the episodes that are played here
    if is_ours(policy, CONTROLLERS):
        label = "clairvoyant" if policy == "planner" else ""
        return Entrant(name, model.with_action_mode("level"), CONTROLLERS[policy][1], label, True)
    if isinstance(policy, str | os.PathLike):
        policy = _load(policy, model, allow_pickle)
    if isinstance(policy, GraphAgent):
        return Entrant(name, model.with_action_mode("level"), policy.on)
    if isinstance(policy, type):
        policy = policy(TollEnv(model))
    if isinstance(policy, Agent | Controller):
        if isinstance(policy, Agent):
            made_for = policy.description
        else:
            made_for = describe_environment(model_behind(policy))
        model = model.with_action_mode(made_for["environment"]["action_mode"])
        check_fit(made_for, model, f"the policy {name!r}")
    ready = as_policy(policy)
    is_residual = model.action_mode == "residual" and not isinstance(policy, Controller)
    return Entrant(name, model, lambda _: ready, "residual" if is_residual else "")


def _load(reference: str | os.PathLike[str], model: Model, allow_pickle: bool) -> Any:
    text = os.fspath(reference)
    if text.lower().endswith(".zip"):
        spaces = model.interface.observation_space(), model.interface.action_space()
        return load_zip(Path(text), allow_pickle, spaces)
    if ATTRIBUTE.fullmatch(text) and not os.path.exists(text):
        return import_attribute(text)
    return load_agent(agent_folder(reference, model))


def _name_of(policy: Any) -> str:
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return getattr(policy, "__name__", type(policy).__name__)
