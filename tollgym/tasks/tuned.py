"""Tuned parameters: shipped for the registered tasks, and searched once a process for the rest."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tollgym.support.arrays import Floats
from tollgym.support.cache import cached
from tollgym.support.files import read_record

if TYPE_CHECKING:
    from tollgym.tasks.model import Model

SHIPPED = Path(__file__).with_name("tuned.json")
VERSION = 1
# The policies that have parameters for each price. All others' parameters are shared by the prices.
BY_PRICE = ("static", "cycle", "delta-enhanced", "robust")


def stored_tasks() -> dict[str, Any]:
    """The fingerprint and the parameters of each task, as the file has them."""
    return read_record(SHIPPED, "tuning", VERSION)["tasks"]


@functools.cache
def shipped() -> dict[str, Any]:
    """Parameters by the fingerprint of a model, and then by the name of a policy."""
    return {task["fingerprint"]: task["parameters"] for task in stored_tasks().values()}


def tuned(name: str, model: "Model", search: Callable[["Model"], Floats]) -> Floats:
    """The parameters of the policy `name` on `model`, which `search` finds if they are unknown.

    They are never tuned on a user's simulator, which is there to test them. They are searched and
    stored with the prices in the order of their links, so the order of a keyword changes nothing.
    """
    problem = model.nominal.in_link_order
    if name in (known := shipped().get(problem.fingerprint, {})):
        parameters = np.array(known[name])
    else:
        parameters = cached((name, problem.fingerprint), lambda: search(problem)).copy()
    return model.interface.prices.from_link_order(parameters) if name in BY_PRICE else parameters
