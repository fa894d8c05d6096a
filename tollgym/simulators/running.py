"""Running a batch's simulators: one for each environment, and an untolled twin."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from tollgym.network.network import Network
from tollgym.simulators.checks import SimulatedDay, check_day
from tollgym.simulators.protocol import SimulatorSource
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError, MissingExtraError

_DRAWN_SEEDS = 2**31  # so that a seed which nobody chose fits any generator


class Simulators:
    """Makes each simulator at its first reset. After any failure all are closed.

    Args:
        has_twins: whether to play each episode without tolls too, which only rewards need.
    """

    def __init__(self, source: SimulatorSource, network: Network, has_twins: bool) -> None:
        self._source, self._network, self._has_twins = source, network, has_twins
        self._open: dict[tuple[int, bool], Any] = {}  # by environment, and whether it is the twin
        self._seeds: dict[int, int | None] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # A simulator may hold a process or a connection, so a copy makes its own at its reset.
        return Simulators, (self._source, self._network, self._has_twins)

    def reset(self, env: int, seed: int | None, key: int) -> SimulatedDay:
        """Day 0 of one environment. Without a seed of 32 bits, a part of its key serves as one."""
        self._seeds[env] = seed
        if seed is None or seed >= 2**32:
            seed = key % _DRAWN_SEEDS
        return self._play(env, 0, int(seed), int(seed))

    def step(self, env: int, day: int, tolls: Floats) -> SimulatedDay:
        """One environment's next day, which has this number."""
        if env not in self._seeds:
            raise ResetNeeded("the simulator was closed, or this is a copy: call reset() first")
        return self._play(env, day, np.array(tolls), np.zeros(len(tolls)))

    def close(self) -> None:
        """Close every simulator that has a `close`, even if one of them raises."""
        opened, self._open, self._seeds = self._open, {}, {}
        with ExitStack() as closing:
            for simulator in opened.values():
                closing.callback(getattr(simulator, "close", lambda: None))

    def _play(self, env: int, day: int, argument: Any, twins_argument: Any) -> SimulatedDay:
        with self._failing_clearly(day):
            played = check_day(self._network, self._call(env, False, day, argument))
            if not self._has_twins:
                return played
            seed = self._seeds[env]
            if seed is not None and (known := self._source.untolled.get(seed)) is not None:
                return played._replace(untolled_time=known[np.clip(day, 1, len(known)) - 1])
            twin = check_day(self._network, self._call(env, True, day, twins_argument))
            return played._replace(untolled_time=twin.travel_time)

    def _call(self, env: int, is_twin: bool, day: int, argument: Any) -> Any:
        if (env, is_twin) not in self._open:
            simulator = self._source.make(self._network)
            if any(simulator is other for other in self._open.values()):
                raise InputError("it gave the same object twice. Each call must make a new one")
            self._open[env, is_twin] = simulator
            for method in ("reset", "step"):
                if not callable(getattr(simulator, method, None)):
                    raise InputError(f"it has no method {method}. See help(tollgym.Simulator)")
        simulator = self._open[env, is_twin]
        return simulator.step(argument) if day else simulator.reset(argument)

    @contextmanager
    def _failing_clearly(self, day: int) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            with suppress(Exception):  # the first failure is the one to report
                self.close()
            if isinstance(error, MissingExtraError) or not isinstance(error, Exception):
                raise
            is_ours = isinstance(error, InputError)
            cause = error if is_ours else f"it raised {type(error).__name__}: {error}"
            message = f"the simulator {self._source.name}, on day {day}: {cause}"
            raise InputError(message) from (error.__cause__ if is_ours else error)
