"""Users' simulators in the place of the day: one for each environment, and an untolled twin."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded

from tollgym.network.network import Network, link_label
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError, MissingExtraError
from tollgym.tasks.seeds import MAX_EVALUATION_SEED
from tollgym.tasks.simulator import SimulatorSource

_DRAWN_SEEDS = 2**31  # so that a seed which nobody chose fits any generator


class SimulatedDay(NamedTuple):
    """A day that has been checked."""

    flows: Floats  # (links,)
    latencies: Floats  # (links,)
    travel_time: float
    untolled_time: float = 0.0  # of the twin, if there is one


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
        own = int(key % _DRAWN_SEEDS if seed is None or seed > MAX_EVALUATION_SEED else seed)
        return self._play(env, 0, own, own)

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
            played = self._checked(self._call(env, False, day, argument))
            if not self._has_twins:
                return played
            seed = self._seeds[env]
            if seed is not None and (known := self._source.untolled.get(seed)) is not None:
                return played._replace(untolled_time=known[np.clip(day, 1, len(known)) - 1])
            twin = self._checked(self._call(env, True, day, twins_argument))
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

    def _checked(self, day: Any) -> SimulatedDay:
        if not isinstance(day, tuple | list) or len(day) not in (2, 3):
            raise InputError(
                "a day must be (flows, latencies) or (flows, latencies, travel_time); got "
                f"{day!r:.60}"
            )
        shape = (self._network.num_links,)
        flows, latencies = (
            self._numbers("flow", day[0], shape),
            self._numbers("latency", day[1], shape),
        )
        time = self._numbers("travel time", day[2] if len(day) == 3 else flows @ latencies, ())
        return SimulatedDay(flows, latencies, float(time))

    def _numbers(self, name: str, given: Any, shape: tuple[int, ...]) -> Floats:
        try:
            values = np.array(given, np.float64)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"each {name} must be a number: {error}") from None
        if values.shape != shape:
            wanted = f"one {name} for each of the {shape[0]} links" if shape else f"one {name}"
            raise InputError(f"it must give {wanted}; got shape {values.shape}")
        if len(bad := np.flatnonzero(~(np.isfinite(values) & (values >= 0)))):
            link = int(bad[0])
            where = f" of link {link_label(self._network, link)}" if shape else ""
            raise InputError(
                f"the {name}{where} must be finite and at least 0; got {values.flat[link]}"
            )
        return values
