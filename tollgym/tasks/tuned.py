"""Tuned parameters: shipped for the registered tasks, and searched once a process for the rest."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.support.arrays import Floats
from tollgym.support.cache import cached
from tollgym.support.files import read_record

SHIPPED = Path(__file__).with_name("tuned.json")
VERSION = 1
# The policies that have parameters for each price. All others' parameters are shared by the prices.
BY_PRICE = ("static", "static-tuned", "cycle", "delta-enhanced", "robust")


def stored_tasks() -> dict[str, Any]:
    """The fingerprint and the parameters of each task, as the file has them."""
    return read_record(SHIPPED, "tuning", VERSION)["tasks"]


@functools.cache
def shipped() -> dict[str, Any]:
    """Parameters by the fingerprint of a model, and then by the name of a policy."""
    return {task["fingerprint"]: task["parameters"] for task in stored_tasks().values()}


def shipped_or_searched(name: str, fingerprint: str, search: Callable[[], Floats]) -> Floats:
    """The parameters of the policy `name` on the model of this fingerprint, as a new array."""
    if name in (known := shipped().get(fingerprint, {})):
        return np.array(known[name])
    return cached((name, fingerprint), search).copy()
