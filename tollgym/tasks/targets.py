"""Turns whatever names an environment (a task or a network) into keywords."""

import importlib
import os
import re
import warnings
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec

from tollgym.network.builtin import BUILT_IN
from tollgym.support.errors import InputError, InputWarning, suggest
from tollgym.tasks.load import is_scenario
from tollgym.tasks.overrides import overridden
from tollgym.tasks.registry import (
    ALL_TASKS,
    EPISODE_DAYS,
    NAMESPACE,
    RANDOM_TOWN,
    SUITE,
    TOWN,
    find_task,
    short_name,
    task_steps,
)

_ENTRY_POINTS = ("tollgym:TollEnv", "tollgym.envs.single:TollEnv")
_ID_IN_MODULE = re.compile(r"([A-Za-z_][\w.]*):([\w.-]+(?:/[\w.-]+)?-v\d+)")


class _Default(int):
    """A default that can be told from the same number given."""


TASK_DAYS, EPISODES = _Default(EPISODE_DAYS), _Default(16)
SCENARIO_DAYS, SCENARIO_EPISODES = 60, 4  # SUMO's days are slow


def is_suite(target: Any) -> bool:
    """Whether `target` names the suite of towns. A path comes before its short name."""
    if not isinstance(target, str) or short_name(target) != SUITE:
        return False
    if target == SUITE and os.path.exists(target):
        message = f"{target} is the path. For the suite, write {NAMESPACE}/{SUITE}"
        warnings.warn(message, InputWarning, stacklevel=1)
        return False
    return True


def is_many_towns(target: Any) -> bool:
    """Whether `target` names the suite, or the environment that trains for it."""
    return is_suite(target) or (
        isinstance(target, str) and short_name(target) == short_name(RANDOM_TOWN)
    )


def keywords_for(target: Any, overrides: dict[str, Any]) -> dict[str, Any]:
    """The keywords of a task's id, or of a `Network`, a built-in name or a path."""
    if task := find_task(target):
        return overridden(ALL_TASKS[task][1] if task in ALL_TASKS else {}, overrides)
    if is_many_towns(target):
        raise InputError(
            f"{target} is many networks. For one of them, use {TOWN} with town (--town)"
        )
    if spec := registered_spec(target):
        keywords = {name: value for name, value in spec.kwargs.items() if name != "render_mode"}
        return overridden(keywords, overrides)
    if (
        isinstance(target, str)
        and target not in BUILT_IN
        and not os.path.exists(os.path.expanduser(target))
    ):
        name = short_name(target.removeprefix(f"{NAMESPACE}:"))
        advice = suggest(name, [*map(short_name, ALL_TASKS), SUITE, *BUILT_IN])
        raise InputError(f"{target!r} is not a task, a built-in network or a path. {advice}")
    if "network" in overrides:
        raise InputError("the network is given twice: as the target, and as a keyword")
    return {"network": target} | overrides


def days_for(target: Any, days: Any = TASK_DAYS) -> Any:
    """The length of an episode: `days` if it was given, else that of a user's id or the usual."""
    if not isinstance(days, _Default):
        return days
    if is_scenario(target):
        return SCENARIO_DAYS
    spec = registered_spec(target)
    return (spec and spec.max_episode_steps) or task_steps(find_task(target))


def episodes_for(target: Any, episodes: Any) -> Any:
    """How many episodes are scored: `episodes` if it was given."""
    return SCENARIO_EPISODES if isinstance(episodes, _Default) and is_scenario(target) else episodes


def registered_spec(target: Any) -> EnvSpec | None:
    """What a user registered with Gymnasium as `target`. Tasks, networks and paths come first."""
    if not isinstance(target, str) or find_task(target) or target in BUILT_IN:
        return None
    if os.path.exists(os.path.expanduser(target)) or target == RANDOM_TOWN:
        return None
    if parts := _ID_IN_MODULE.fullmatch(target):  # as in gym.make, the module registers the id
        module, target = parts.groups()
        try:
            importlib.import_module(module)
        except ModuleNotFoundError as error:
            raise InputError(f"{parts[0]}: there is no module {error.name!r}") from None
    if not (spec := gymnasium.registry.get(target)):
        return None
    entry: Any = spec.entry_point
    if callable(entry):
        entry = f"{entry.__module__}:{getattr(entry, '__name__', '')}"
    if entry not in _ENTRY_POINTS or spec.additional_wrappers:
        raise InputError(
            f"{target} is registered with wrappers, or on another entry point than "
            f"{_ENTRY_POINTS[0]}, so its keywords do not say what it is. Use gym.make({target!r})"
        )
    return spec
