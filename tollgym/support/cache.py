"""A small cache of solved results, shared by every environment in a process."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")

_CAPACITY = 64  # a network needs about six entries
_results: OrderedDict[Hashable, Any] = OrderedDict()
_lock = threading.Lock()


def cached(key: Hashable, compute: Callable[[], T]) -> T:
    """Return the result stored under `key`, computing it first if it is not there."""
    with _lock:
        if key in _results:
            _results.move_to_end(key)
            return _results[key]
    result = compute()
    with _lock:
        _results[key] = result
        if len(_results) > _CAPACITY:
            _results.popitem(last=False)
    return result
