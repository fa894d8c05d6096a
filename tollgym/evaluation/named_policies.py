"""Turning the names, paths and objects that `evaluate` takes into policies that can play."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, ValuesView
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from tollgym.adapters.call_forms import owner_of_predict
from tollgym.adapters.sb3_files import load_zip
from tollgym.adapters.user_policies import ScoringOptions, UserPolicy, adapt_policy
from tollgym.engine.hidden_reads import Episodes, recording_reads
from tollgym.evaluation.transfer import is_town, on_random_town, shared_weights, trained_here
from tollgym.policies.agent import (
    Agent,
    GraphAgent,
    check_fit,
    describe_environment,
    in_order_of,
    load_agent,
)
from tollgym.policies.catalogue import (
    AGENTS,
    CONTROLLERS,
    GRAPH,
    agent_folder,
    shipped_agents,
    task_of,
)
from tollgym.policies.controller import BaseController, model_behind
from tollgym.policies.planner import Planner
from tollgym.support.errors import InputError, InputWarning
from tollgym.support.imports import ATTRIBUTE, import_attribute
from tollgym.tasks.model import Model, check_own_days
from tollgym.tasks.registry import short_name
from tollgym.towns.scoring import AsRandomTown

STRONG_CONTROLLERS = ("none", "marginal", "marginal-tuned", "static", "cautious")


@dataclass(frozen=True)
class NamedPolicy:
    """A policy in a comparison."""

    name: str
    model: Model  # in the action mode that the policy uses
    make: Callable[[Any], Any]  # the policy, for a batch of episodes
    label: str = ""  # what a reader must know about its score; see `PolicyResult`
    hand_made: bool = False  # whether it is one of tollgym's controllers
    user: UserPolicy | None = None  # set if it is a user's policy, to which wrappers apply
    key: str | None = None  # the user's name for it, where that is reserved and `name` differs
    runs: tuple["NamedPolicy", ...] = ()  # a method's training runs, which play in its place
    reads: Episodes = field(default_factory=set)  # those that it looked into as it was made
    is_at_home: bool = False  # whether it is scored in the very town that it was trained in

    @property
    def players(self) -> tuple["NamedPolicy", ...]:
        """Its runs, or else itself."""
        return self.runs or (self,)


def default_policies(model: Model) -> list[str]:
    """The references, `graph`, and on a registered task its shipped agents."""
    task = task_of(model)
    shipped = [
        name for name in AGENTS if task and (shipped_agents() / short_name(task) / name).is_dir()
    ]
    return [*STRONG_CONTROLLERS, *shipped, GRAPH]


def reusable(policies: Any) -> Any:
    """The same with lists in place of iterators, since each town goes through them again."""
    if isinstance(policies, Mapping):
        return {name: list(runs) if _is_runs(runs) else runs for name, runs in policies.items()}
    return list(policies) if isinstance(policies, Iterator) else policies


def _is_runs(policy: Any) -> bool:
    is_policy = callable(policy) or hasattr(policy, "predict")
    return isinstance(policy, list | tuple | Iterator | ValuesView) and not is_policy


def resolve_policies(model: Model, policies: Any, options: ScoringOptions) -> list[NamedPolicy]:
    """Resolve one policy, a list of them, or a mapping from names to policies or lists of runs."""
    if policies is None:
        policies = default_policies(model)
    if isinstance(policies, Mapping):
        named = [(str(name), policy) for name, policy in policies.items()]
    else:
        is_list = isinstance(policies, Iterable) and not isinstance(policies, str)
        named = [(_name_of(policy), policy) for policy in (policies if is_list else [policies])]
        if any(_is_runs(policy) for _, policy in named):
            raise InputError('the training runs of a method need a name: pass {"mine": [a, b, c]}')
    if not named:
        raise InputError("policies is empty: name at least one")
    rows: dict[str, NamedPolicy] = {}
    for given, policy in named:
        # Reserved names mean tollgym's own policy, since others are measured against them.
        is_built_in = isinstance(policy, str) and policy == given
        is_reserved = given in CONTROLLERS and not is_built_in
        name, copy = given, 1
        while name in rows or (is_reserved and name == given):
            copy += 1
            name = f"{given} ({copy})"
        resolve = _resolve_runs if _is_runs(policy) else resolve_policy
        rows[name] = resolve(name, policy, model, options)
        if is_reserved:
            message = f"{given!r} is the name of a policy of tollgym's, so your row is {name!r}"
            warnings.warn(message, InputWarning, stacklevel=4)
            if isinstance(policies, Mapping):
                rows[name] = replace(rows[name], key=given)
    if options.wrappers and not any(run.user for row in rows.values() for run in row.players):
        raise InputError(
            "wrappers apply to functions and objects that take observations. tollgym's policies, "
            "its agents and a Controller read the environment itself, so leave wrappers out"
        )
    return list(rows.values())


def _resolve_runs(name: str, policies: Any, model: Model, options: ScoringOptions) -> NamedPolicy:
    given = list(policies)
    if not given:
        raise InputError(f"the list of runs of {name!r} is empty: give at least one")
    runs = tuple(
        resolve_policy(f"{name}, run {number}", policy, model, options)
        for number, policy in enumerate(given, 1)
    )
    distinct = {
        os.path.realpath(run) if isinstance(run, str | os.PathLike) else id(owner_of_predict(run))
        for run in given
    }
    if len(distinct) < len(given):
        raise InputError(
            f"the runs of {name!r} hold the same policy twice, which would make its interval too "
            "narrow. List each run once"
        )
    label = ", ".join(dict.fromkeys(run.label for run in runs if run.label))
    return NamedPolicy(name, model, runs[0].make, label, all(r.hand_made for r in runs), runs=runs)


def resolve_policy(
    name: str, policy: Any, model: Model, options: ScoringOptions | None = None
) -> NamedPolicy:
    """A policy plays in its own action mode where that is known, and else in the model's."""
    options, policy = options or ScoringOptions(), owner_of_predict(policy)
    if isinstance(policy, Planner) and not model_behind(policy).is_practice:
        policy = "planner"  # it has to see the episodes that are played here
    if isinstance(policy, str) and policy in CONTROLLERS:
        label = "clairvoyant" if policy == "planner" else ""
        if label:
            check_own_days(model, policy)
        return NamedPolicy(
            name, model.with_action_mode("level"), CONTROLLERS[policy][1], label, True
        )
    if isinstance(policy, str | os.PathLike):
        policy = owner_of_predict(_load(policy, model, options.allow_pickle))
    resolved = _resolved(name, policy, model, options)
    return (
        replace(resolved, is_at_home=True)
        if is_town(model) and trained_here(policy, model)
        else resolved
    )


def _resolved(name: str, policy: Any, model: Model, options: ScoringOptions) -> NamedPolicy:
    policy = shared_weights(policy, model, options) or policy
    if isinstance(policy, GraphAgent):
        return NamedPolicy(name, model.with_action_mode("level"), policy.on)
    if isinstance(policy, type):
        with recording_reads() as reads:
            env = options.environment(replace(model, is_practice=True)).unwrapped
            policy = policy(
                AsRandomTown(env)
                if options.has_town_spaces and not issubclass(policy, BaseController)
                else env
            )
        return replace(resolve_policy(name, policy, model, options), reads=reads)
    if isinstance(policy, Agent | BaseController):
        if isinstance(policy, Agent):
            policy = in_order_of(policy, model)
            made_for = policy.description
        else:
            made_for = describe_environment(model_behind(policy))
        model = model.with_action_mode(made_for["environment"]["action_mode"])
        check_fit(made_for, model, f"the policy {name!r}")
        if all(_is_from_tollgym(policy, method) for method in ("predict", "_decide", "_target")):
            return NamedPolicy(name, model, lambda _: policy, _residual_label(policy, model))
    try:
        is_whole = isinstance(policy, Agent | BaseController)  # it never takes one link alone
        user = None if is_whole else on_random_town(policy, model, options)
        user = user or adapt_policy(policy, model, options, False if is_whole else None)
    except InputError as error:
        raise InputError(f"the policy {name!r}: {error}") from None
    return NamedPolicy(
        name, user.model, lambda _: user.policy, _residual_label(policy, user.model), user=user
    )


def _residual_label(policy: Any, model: Model) -> str:
    """A controller chooses tolls in any action mode, so it never builds on marginal pricing."""
    is_residual = model.action_mode == "residual" and not isinstance(policy, BaseController)
    return "residual" if is_residual else ""


def _is_from_tollgym(policy: Any, method: str) -> bool:
    return getattr(getattr(policy, method, resolve_policy), "__module__", "").startswith("tollgym.")


def _load(reference: str | os.PathLike[str], model: Model, allow_pickle: bool) -> Any:
    text = os.fspath(reference)
    if text.lower().endswith(".zip"):
        return load_zip(Path(text), allow_pickle)
    if ATTRIBUTE.fullmatch(text) and not os.path.exists(text):
        return import_attribute(text)
    return load_agent(agent_folder(reference, model))


def _name_of(policy: Any) -> str:
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return getattr(policy, "__name__", type(policy).__name__)
