"""One simulator, whose days are checked, and are played only if no earlier run has stored them."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from tollgym.network.network import Network, indexed, provenance
from tollgym.network.periods import periods_of
from tollgym.simulators.checks import SimulatedDay, check_day
from tollgym.simulators.protocol import SimulatorSource
from tollgym.support.disk_cache import disk_cache
from tollgym.support.errors import InputError, MissingExtraError

_VERSION = 1  # of the stored days


class SimulatorError(InputError):
    """A simulator has failed, or has given something that is no day."""


class Checked:
    """Makes the simulator when it first has to play.

    A day follows from the seed and from all tolls so far, so it is stored under those. Once an
    episode leaves the stored ones, the simulator catches up from its reset.
    """

    def __init__(self, source: SimulatorSource, network: Network) -> None:
        self._source, self._network = source, network
        self.simulator: Any = None
        self._waiting: list[Any] = []  # the seed and the tolls that it has not been given yet
        self._digest = hashlib.sha256()
        periods = periods_of(network)
        hours = periods.hours.tolist() if periods else provenance(network).hours
        facts = indexed(network).fingerprint, network.time_unit, hours
        self._prefix = repr((_VERSION, source.name, source.cache_key, *facts)).encode()

    def play(self, day: int, argument: Any) -> SimulatedDay:
        """Day 0 of the seed `argument`, or else the next day under these tolls."""
        if not day:
            self._waiting, self._digest = [], hashlib.sha256(self._prefix)
        self._waiting.append((day, argument))
        if self._source.cache_key is None:
            return self._caught_up()
        self._digest.update(np.asarray(argument, "<f8").tobytes())
        if (stored := disk_cache().get(key := self._digest.hexdigest())) is not None:
            figures = np.frombuffer(stored, "<f8").copy()
            return SimulatedDay(*figures[2:].reshape(2, -1), *figures[:2].tolist())
        played = self._caught_up()
        disk_cache().set(key, np.hstack([played[2:4], *played[:2]]).astype("<f8").tobytes())
        return played

    def close(self) -> None:
        """Call the simulator's `close`, if it has one."""
        simulator, self.simulator = self.simulator, None
        getattr(simulator, "close", lambda: None)()

    def _caught_up(self) -> SimulatedDay:
        while self._waiting:
            day, argument = self._waiting.pop(0)
            with failing_clearly(self._source, day):
                if self.simulator is None:
                    self._open()
                method = self.simulator.step if day else self.simulator.reset
                played = check_day(self._network, method(argument))
                played = played._replace(teleports=float(getattr(self.simulator, "teleports", 0)))
        return played

    def _open(self) -> None:
        self.simulator = self._source.make(self._network)
        for method in ("reset", "step"):
            if not callable(getattr(self.simulator, method, None)):
                raise InputError(f"it has no method {method}. See help(tollgym.Simulator)")


@contextmanager
def failing_clearly(source: SimulatorSource, day: int) -> Iterator[None]:
    """Turn any error into one that names the simulator and the day."""
    try:
        yield
    except MissingExtraError:
        raise
    except Exception as error:
        is_ours = isinstance(error, InputError)
        cause = error if is_ours else f"it raised {type(error).__name__}: {error}"
        message = f"the simulator {source.name}, on day {day}: {cause}"
        raise SimulatorError(message) from (error.__cause__ if is_ours else error)
