"""Turns whatever names an environment (a task or a network) into keywords."""

import os
from typing import Any

from tollgym.network.builtin import BUILT_IN
from tollgym.support.errors import InputError, suggest
from tollgym.tasks.registry import NAMESPACE, TASKS, find_task, short_name


def keywords_for(target: Any, overrides: dict[str, Any]) -> dict[str, Any]:
    """The keywords of a task's id, or of a `Network`, a built-in name or a path."""
    if task := find_task(target):
        return (TASKS[task][1] if task in TASKS else {}) | overrides
    if (
        isinstance(target, str)
        and target not in BUILT_IN
        and not os.path.exists(os.path.expanduser(target))
    ):
        name = short_name(target.removeprefix(f"{NAMESPACE}:"))
        advice = suggest(name, [*map(short_name, TASKS), *BUILT_IN])
        raise InputError(f"{target!r} is not a task, a built-in network or a path. {advice}")
    if "network" in overrides:
        raise InputError("the network is given twice: as the target, and as a keyword")
    return {"network": target} | overrides
