"""Training settings: the files in settings/, and users' overrides."""

import math
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from tollgym.support.errors import InputError, check_choice, check_count, check_number
from tollgym.tasks.actions import ACTION_MODES
from tollgym.tasks.registry import PAPER_TASKS, SUITE, short_name

ALGORITHMS = ("ppo", "sac", "td3", "apg", "ppo-graph")
SHARED_WEIGHTS = ("apg", "ppo-graph")  # their agents fit any network

_FOLDER = Path(__file__).with_name("settings")
_FRACTIONS = ("gamma", "gae_lambda", "tau", "temper")
_SIGNED = ("log_std_init", "target_entropy", "initial_action", "reward_offset")
_MAY_BE_ZERO = (
    "ent_coef", "learning_starts", "action_noise", "target_policy_noise", *_FRACTIONS,
    "worst_weight", "wrong_towns", "wrong_validation_towns", "simulated_towns",
    "simulated_validation_towns", "information_weight",
)  # fmt: skip
# A release lacked these. They are listed only where they are on, so that stored runs still match.
_LATER = (
    "legs", "estimator", "worst_weight", "wrong_towns", "wrong_validation_towns", "group",
    "offsets", "features", "simulated_towns", "simulated_validation_towns", "information_weight",
)  # fmt: skip
_OF_ONE_TASK = ("reward_offset", "paired", "features")
_MOST = {"num_envs": 100_000, "steps": 10**10}


def recipe(algo: str, task: str | None, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The settings for a task or the suite, or for a user's network if `task` is None.

    Later layers win: [default], the action mode's table, the task's, [paper] for the tasks for a
    paper in the level mode, the task's table for that mode, and `overrides`.
    """
    text = (_FOLDER / f"{check_choice('algorithm', algo, ALGORITHMS)}.toml").read_text("utf-8")
    tables = tomllib.loads(text)
    default, for_task = tables["default"], tables.get(short_name(task), {}) if task else {}
    mode = (default | for_task | dict(overrides))["action_mode"]
    check_choice("action_mode", mode, ACTION_MODES)
    if algo in SHARED_WEIGHTS and mode != "level":
        raise InputError(f"{algo} trains in the level mode only. Its agent then runs in any")
    if task == SUITE and algo not in SHARED_WEIGHTS:
        raise InputError(f"{SUITE} is many networks, on which apg and ppo-graph train; got {algo}")
    if task == SUITE and algo == "ppo-graph":  # which has settings of its own
        default = for_task = {k: v for k, v in default.items() if k not in _OF_ONE_TASK} | for_task
    shared = tables.get("paper", {}) if task in PAPER_TASKS and mode == "level" else {}
    settings = default | tables.get(mode, {}) | for_task | shared | for_task.get(mode, {})
    for name, value in overrides.items():
        check_choice(f"{algo} setting", name, list(default))
        settings[name] = _checked(name, value, default[name])
    if settings.get("offsets") and mode != "level":
        raise InputError(f'offsets=true needs action_mode="level"; got {mode!r}')
    if algo == "sac":
        check_number("SAC's ent_coef", settings["ent_coef"], above=True)
    if algo.startswith("ppo") and settings["n_steps"] * settings["num_envs"] < 2:
        raise InputError("PPO needs n_steps times num_envs to be at least 2")
    usual = tables["default"]
    is_off = {name: settings[name] == usual[name] for name in _LATER if name in default}
    return {name: settings[name] for name in default if name in overrides or not is_off.get(name)}


def with_episode_length(settings: dict[str, Any], steps: int) -> dict[str, Any]:
    """The settings under which training and validation episodes last so many of a task's steps."""
    held = settings.get("action_days", 1)
    return settings | {"episode_steps": math.ceil(steps / held), "validation_steps": steps}


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Read "name=value" pairs, whose values are written as in the settings files."""
    overrides = {}
    for assignment in assignments:
        name, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"a setting is written name=value; got {assignment!r}")
        try:
            overrides[name] = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[name] = value  # a word without quotes
    return overrides


def _checked(name: str, value: Any, default: Any) -> Any:
    if isinstance(default, bool | str):
        if type(value) is not type(default):
            raise InputError(f"{name} must be like {str(default).lower()}; got {value!r}")
        return value
    if isinstance(default, list):
        if not isinstance(value, list):
            raise InputError(f"{name} must be a list like {default}; got {value!r}")
        return [check_count(f"each entry of {name}", entry) for entry in value]
    if isinstance(default, int):
        least = 0 if name in _MAY_BE_ZERO else 2 if name == "batch_size" else 1
        return check_count(name, value, least, _MOST.get(name, 10**9))
    if name in _SIGNED:
        return check_number(name, value, -1e3, 1e3)
    most = 1 if name in _FRACTIONS else 1e6
    return check_number(name, value, 0, most, above=name not in _MAY_BE_ZERO)
