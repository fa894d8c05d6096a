"""Plain threads for kernels that release the GIL, and a limit on those of BLAS."""

import functools
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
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


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep the linear algebra of NumPy, and of SciPy if it is loaded, on one thread.

    BLAS's threads wait for each other by spinning. On matrices of tollgym's sizes they gain little,
    and beside another busy process they multiply the time.
    """
    libraries = _blas_libraries("scipy.linalg" in sys.modules)
    # One that is limited already is left to whoever limited it, who may be on another thread.
    limited = [(blas, threads) for blas in libraries if (threads := blas.num_threads or 1) > 1]
    try:
        for library, _ in limited:
            library.set_num_threads(1)
        yield
    finally:
        for library, threads in limited:
            library.set_num_threads(threads)


@functools.cache
def _blas_libraries(has_scipy: bool) -> list[Any]:
    """Finding them takes milliseconds, so it is done again only once SciPy has brought its own."""
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
