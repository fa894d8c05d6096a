"""Turns whatever names an environment (a task or a network) into keywords."""

import os
import warnings
from typing import Any

from tollgym.network.builtin import BUILT_IN
from tollgym.support.errors import InputError, InputWarning, suggest
from tollgym.tasks.registry import NAMESPACE, SUITE, TASKS, TOWN, find_task, short_name


def is_suite(target: Any) -> bool:
    """Whether `target` names the suite of towns. A path of that name comes first."""
    if not isinstance(target, str) or short_name(target) != SUITE:
        return False
    if os.path.exists(target):
        message = f"{target} is the path. For the suite, write {NAMESPACE}/{SUITE}"
        warnings.warn(message, InputWarning, stacklevel=1)
        return False
    return True


def keywords_for(target: Any, overrides: dict[str, Any]) -> dict[str, Any]:
    """The keywords of a task's id, or of a `Network`, a built-in name or a path."""
    if task := find_task(target):
        return (TASKS[task][1] if task in TASKS else {}) | overrides
    if is_suite(target):
        raise InputError(
            f"{SUITE} is many networks. For one of them, use {TOWN} with town (--town)"
        )
    if (
        isinstance(target, str)
        and target not in BUILT_IN
        and not os.path.exists(os.path.expanduser(target))
    ):
        name = short_name(target.removeprefix(f"{NAMESPACE}:"))
        advice = suggest(name, [*map(short_name, TASKS), SUITE, *BUILT_IN])
        raise InputError(f"{target!r} is not a task, a built-in network or a path. {advice}")
    if "network" in overrides:
        raise InputError("the network is given twice: as the target, and as a keyword")
    return {"network": target} | overrides
