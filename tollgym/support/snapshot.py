"""Putting objects back as they were, in place, so that all references to them stay good."""

import copy
import random
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np


def restorer(value: Any, leave: Mapping[int, Any]) -> Callable[[], None]:
    """A function that undoes later changes to all that a deep copy of `value` would have copied.

    It raises as `copy.deepcopy` does. Objects whose ids are in `leave` are not entered.
    """
    memo = {key: kept for key, kept in leave.items() if key != id(leave)}
    copy.deepcopy(value, memo)
    originals = memo.get(id(memo), [])  # deepcopy lists them there, to keep them alive
    steps = [step for original in originals for step in _undoing(original)]

    def restore() -> None:
        for step in steps:
            step()

    return restore


def _undoing(thing: Any) -> Iterator[Callable[[], Any]]:
    """The calls that give one object its present content again."""
    if isinstance(thing, np.ndarray) and thing.flags.writeable:
        yield partial(np.copyto, thing, thing.copy())
    elif isinstance(thing, list | deque):
        yield from (thing.clear, partial(thing.extend, list(thing)))
    elif isinstance(thing, dict | set):
        yield from (thing.clear, partial(thing.update, thing.copy()))
    elif isinstance(thing, np.random.BitGenerator):
        yield partial(setattr, thing, "state", thing.state)
    elif isinstance(thing, random.Random):
        yield partial(thing.setstate, thing.getstate())
    elif hasattr(type(thing), "detach") and hasattr(type(thing), "copy_"):  # a PyTorch tensor
        yield partial(thing.data.copy_, thing.detach().clone())
    if isinstance(attributes := getattr(thing, "__dict__", None), dict):
        yield from _undoing(attributes)
    for name in getattr(type(thing), "__slots__", ()):
        if not name.startswith("__") and hasattr(thing, name):
            yield partial(object.__setattr__, thing, name, getattr(thing, name))
