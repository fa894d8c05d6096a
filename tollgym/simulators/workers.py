"""A simulator in a process of its own, so that several episodes are played side by side.

The process talks through its standard input and output. So it needs no guard in the user's script,
and it ends once its parent is gone, however that happened.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
from contextlib import suppress
from typing import Any

from tollgym.network.network import Network
from tollgym.simulators.checked import Checked, SimulatorError
from tollgym.simulators.checks import SimulatedDay
from tollgym.simulators.protocol import SimulatorSource
from tollgym.support.errors import InputError, MissingExtraError

_idle: list[Any] = []  # processes, which the next policy's episodes use again


class Worker:
    """Takes the place of a `Checked`. Call `start` on several before `finish` on any."""

    def __init__(self, source: SimulatorSource, network: Network) -> None:
        self._name, self._is_busy = source.name, False
        self._process = _idle.pop() if _idle else _new_process()
        self._send("open", pickle.dumps((source, network)), sys.path, os.getcwd(), dict(os.environ))
        self._is_opening = True

    def start(self, day: int, argument: Any) -> None:
        """Begin to play what `Checked.play` would."""
        if self._is_opening:
            self._is_opening = False
            self.finish()
        self._send("play", day, argument)

    def finish(self) -> SimulatedDay:
        """Wait for the answer."""
        try:
            answer = pickle.load(self._process.stdout)
        except EOFError:
            code = self._process.wait()
            raise SimulatorError(f"the simulator {self._name} ended with code {code}") from None
        self._is_busy = False
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        """Close the simulator. A process that is still at work ends with its day."""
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
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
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
    answers, checked = os.fdopen(os.dup(1), "wb", buffering=0), None
    os.dup2(2, 1)  # simulators may print
    try:
        while True:
            request, *arguments = pickle.load(sys.stdin.buffer)
            answer: Any = None
            try:
                if request == "open":
                    checked = _opened(*arguments)
                else:
                    answer = getattr(checked, request)(*arguments)
            except (InputError, MissingExtraError) as error:
                answer = error
            answers.write(pickle.dumps(answer))
    except (EOFError, BrokenPipeError):
        if checked:
            checked.close()


def _opened(pickled: bytes, path: list[str], folder: str, variables: dict[str, str]) -> Checked:
    sys.path[:] = path
    os.chdir(folder)
    os.environ.update(variables)
    return Checked(*pickle.loads(pickled))
