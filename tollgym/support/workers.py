"""An object in a process of its own, so that several episodes are played side by side.

The process talks through its standard input and output. So it needs no guard in the user's script,
and it ends once its parent is gone, however that happened.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from tollgym.support.errors import InputError, MissingExtraError

# Otherwise glibc gives a day's memory back, and asking for it again takes a seventh of UXsim's day.
_KEEP_MEMORY = {"MALLOC_TRIM_THRESHOLD_": str(2**29), "MALLOC_MMAP_THRESHOLD_": str(2**25)}
_idle: list[Any] = []  # processes, which the next policy's episodes use again


class Worker:
    """Holds `make(*arguments)`. Call `start` on several workers before `finish` on any.

    Args:
        ended: gives the error to raise if the process ends, from its exit code.
    """

    def __init__(
        self, ended: Callable[[int], Exception], make: Callable[..., Any], *arguments: Any
    ) -> None:
        self._ended, self._is_busy, pickled = ended, False, pickle.dumps((make, arguments))
        self._process = _idle.pop() if _idle else _new_process()
        self._send("open", pickled, sys.path, os.getcwd(), dict(os.environ))
        self._is_opening = True

    def start(self, *arguments: Any) -> None:
        """Begin a call of the object's `play`."""
        if self._is_opening:
            self._is_opening = False
            self.finish()
        self._send("play", *arguments)

    def finish(self) -> Any:
        """Wait for the answer."""
        try:
            answer = pickle.load(self._process.stdout)
        except EOFError:
            raise self._ended(self._process.wait()) from None
        self._is_busy = False
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        """Call the object's `close`. A process that is still at work ends with its day."""
        if self._is_busy:
            return _end(self._process)
        self._send("close")
        self.finish()
        _idle.append(self._process)

    def _send(self, *request: Any) -> None:
        self._is_busy = True
        with suppress(BrokenPipeError):  # `finish` says why
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()


def _new_process() -> Any:
    command = [sys.executable, "-c", f"from {__name__} import serve; serve()"]
    environment = _KEEP_MEMORY | os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)


def _end(process: Any) -> None:
    for pipe in (process.stdin, process.stdout):
        with suppress(BrokenPipeError):
            pipe.close()
    process.wait()


@atexit.register
def _end_idle() -> None:
    while _idle:
        _end(_idle.pop())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # they are the parent's


def serve() -> None:
    """Answer requests until the parent closes the pipes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C ends
    answers, held = os.fdopen(os.dup(1), "wb", buffering=0), None
    os.dup2(2, 1)  # simulators may print
    try:
        while True:
            request, *arguments = pickle.load(sys.stdin.buffer)
            answer: Any = None
            try:
                if request == "open":
                    held = _opened(*arguments)
                else:
                    answer = getattr(held, request)(*arguments)
            except (InputError, MissingExtraError) as error:
                answer = error
            answers.write(pickle.dumps(answer))
    except (EOFError, BrokenPipeError):
        if held:
            held.close()


def _opened(pickled: bytes, path: list[str], folder: str, variables: dict[str, str]) -> Any:
    sys.path[:] = path
    os.chdir(folder)
    os.environ.update(variables)
    make, arguments = pickle.loads(pickled)
    return make(*arguments)
