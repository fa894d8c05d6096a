"""The decorators that compile a function with Numba and cache it on disk."""

import functools
import os
import subprocess
import sys
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
from numba.core import event as event_api  # documented, despite its place

from tollgym.compiled import internals
from tollgym.support.threads import available_cores

F = TypeVar("F", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent.parent
_INTRINSICS = [
    f"tollgym.compiled.{name}"
    for name in ("atomic", "elementary", "internals", "lanes", "packed", "views")
]
_depends_on: dict[str, frozenset[str]] = {}
_waits: dict[Callable[..., Any], Callable[[], None]] = {}  # for another process to compile these


class _JitEnabled(event_api.Listener):
    """Lifts NUMBA_DISABLE_JIT while tollgym's functions are declared or compiled.

    They are made of intrinsics, which have no Python form. A user's own functions stay uncompiled.
    """

    def __init__(self) -> None:
        self._lock, self._settings = threading.RLock(), list[int]()

    def __enter__(self, *_: Any) -> None:
        with self._lock:
            self._settings.append(numba.config.DISABLE_JIT)
            numba.config.DISABLE_JIT = 0

    def __exit__(self, *_: Any) -> None:
        with self._lock:
            numba.config.DISABLE_JIT = self._settings.pop()

    on_start, on_end = __enter__, __exit__


_JIT_ENABLED = _JitEnabled()
if numba.config.DISABLE_JIT:
    event_api.register("numba:compiler_lock", _JIT_ENABLED)


def compiled(function: F) -> F:
    """Compile a function that may allocate arrays."""
    return _compile(function, **internals.AS_ONE_PIECE)


def kernel(function: F) -> F:
    """Compile a function that allocates nothing, which spares it all reference counting."""
    return _compile(function, **internals.NO_REFERENCE_COUNTS, **internals.AS_ONE_PIECE)


def inner(function: F) -> F:
    """A `kernel` that only compiled code calls. With no entry from Python, it compiles faster.

    One that returns arrays is for other kernels alone: a `compiled` caller would release
    references that were never taken.
    """
    return _compile(function, **internals.NO_REFERENCE_COUNTS, **internals.NO_ENTRY_FROM_PYTHON)


def from_python(function: F) -> F:
    """The `kernel` of an `inner` function. Only a program that calls it has to compile it."""
    source = function.py_func  # type: ignore[attr-defined]
    twin = FunctionType(source.__code__, source.__globals__)
    twin.__qualname__ = f"{source.__name__}_from_python"
    return kernel(twin)  # type: ignore[return-value]


def specialise(function: F, *arguments: Any) -> F:
    """The machine code of `function` for arguments of these types.

    Calling it skips Numba's look at the arguments' types, which for named tuples takes longer
    than a small network's day. Nothing checks them then, so the caller must keep them fixed.
    """
    if wait := _waits.pop(function, None):
        wait()
    return internals.machine_code(function, tuple(map(numba.typeof, arguments)))  # type: ignore[return-value]


@contextmanager
def when_compiling(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` the first time that a function is compiled, and not found in the cache."""
    waiting = [notify]

    class Listener(event_api.Listener):
        def on_start(self, event: Any) -> None:
            while waiting:
                waiting.pop()()

        def on_end(self, event: Any) -> None:
            pass

    with event_api.install_listener("numba:compile", Listener()):
        yield


@contextmanager
def compiling_aside(function: Any, module: str, meanwhile: Callable[[], None]) -> Iterator[None]:
    """As soon as anything has to be compiled, run `module` in another process to cache `function`.

    Numba compiles on one thread. `specialise` waits for that process, and calls `meanwhile` first
    if it is still at work. If it fails, `specialise` compiles the function as usual.
    """
    started: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        is_needed = function.stats.cache_path and not function.signatures and function in _waits
        if is_needed and sys.executable and available_cores() > 1:
            quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            variables = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
            with suppress(OSError):
                command = [sys.executable, "-P", "-m", module]
                started.append(subprocess.Popen(command, env=variables, **quiet))

    def wait() -> None:
        for process in started:
            if process.poll() is None:
                meanwhile()
            process.wait()

    _waits[function] = wait
    try:
        with when_compiling(start):
            yield
    finally:
        _waits.pop(function, None)
        for process in started:
            process.kill()
            process.wait()


def _compile(function: F, **options: Any) -> F:
    # Numba's cache is named after the function and watches only the function's own file, so it
    # would go on serving a caller after a callee in another file has changed.
    function.__qualname__ += f"_{_checksum(_modules_used(function)):08x}"
    # No fastmath, which would drop NaN checks, and no parallel, which can abort after a fork.
    decorate = functools.partial(
        numba.njit, nogil=True, error_model="numpy", **internals.NO_ENTRY_FROM_C, **options
    )
    with _JIT_ENABLED:
        try:
            cached = decorate(cache=True)(function)
        except RuntimeError:  # neither the package nor the user's cache folder is writable
            return decorate()(function)
    internals.never_fail_to_cache(cached)
    internals.cache_under_own_names(cached)
    return cached


def _modules_used(function: Callable[..., Any]) -> frozenset[str]:
    """The function's module, and the modules whose code and constants it can reach."""
    if function.__module__ not in _depends_on:
        used = {function.__module__, *_INTRINSICS}
        for value in function.__globals__.values():
            if (module := str(getattr(value, "__module__", ""))).startswith("tollgym."):
                used |= _depends_on.get(module, {module})
        _depends_on[function.__module__] = frozenset(used)
    return _depends_on[function.__module__]


@functools.cache
def _checksum(modules: frozenset[str]) -> int:
    paths = [_PACKAGE.joinpath(*name.split(".")[1:]).with_suffix(".py") for name in sorted(modules)]
    return zlib.crc32(b"".join(path.read_bytes() for path in paths if path.is_file()))
