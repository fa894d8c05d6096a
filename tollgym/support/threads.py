"""Plain threads for kernels that release the GIL."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

_pools: list[ThreadPoolExecutor] = []  # at most one

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pools.clear)  # a child has none of its parent's threads


def available_cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_parts(work: Callable[..., None], parts: list[tuple[Any, ...]]) -> None:
    """Call `work` with each tuple of arguments side by side, the first on this thread."""
    if len(parts) == 1:
        return work(*parts[0])
    if not _pools:
        _pools.append(ThreadPoolExecutor(max(available_cores(), 8), "tollgym"))
    others = [_pools[0].submit(work, *part) for part in parts[1:]]
    try:
        work(*parts[0])
    finally:
        wait(others)  # even on Ctrl-C, leave no thread writing to the state
    for other in others:
        other.result()
