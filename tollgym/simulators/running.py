"""Running a batch's simulators: one for each environment, and an untolled twin."""

from collections.abc import Mapping
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from tollgym.network.network import Network
from tollgym.simulators.checked import Checked, SimulatorError, failing_clearly
from tollgym.simulators.checks import SimulatedDay, check_first_day
from tollgym.simulators.protocol import SimulatorSource
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError
from tollgym.support.workers import Worker

_DRAWN_SEEDS = 2**31  # so that a seed which nobody chose fits any generator


class Simulators:
    """Makes each simulator at its first reset. After any failure all are closed.

    Args:
        usual_flows: (links,) of the nominal model, with which day 0 is compared.
        has_twins: whether to play each episode without tolls too, which only rewards need.
    """

    def __init__(
        self, source: SimulatorSource, network: Network, usual_flows: Floats, has_twins: bool
    ) -> None:
        self._source, self._network, self._has_twins = source, network, has_twins
        self._usual_flows = usual_flows
        self._open: dict[tuple[int, bool], Any] = {}  # by environment, and whether it is the twin
        self._seeds: dict[int, int | None] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # A simulator may hold a process or a connection, so a copy makes its own at its reset.
        return Simulators, (self._source, self._network, self._usual_flows, self._has_twins)

    def reset(self, starts: Mapping[int, tuple[int | None, int]]) -> dict[int, SimulatedDay]:
        """Day 0, from each environment's seed and key. A part of the key may serve as the seed."""
        requests = {}
        for env, (seed, key) in starts.items():
            self._seeds[env] = seed
            requests[env] = 0, int(key % _DRAWN_SEEDS if seed is None or seed >= 2**32 else seed)
        return self._play(requests)

    def step(self, days: Mapping[int, tuple[int, Floats]]) -> dict[int, SimulatedDay]:
        """Each environment's next day, from its number and its tolls."""
        if days.keys() - self._seeds.keys():
            raise ResetNeeded("the simulator was closed, or this is a copy: call reset() first")
        return self._play({env: (day, np.array(tolls)) for env, (day, tolls) in days.items()})

    def close(self) -> None:
        """Close every simulator, even if one of them raises."""
        opened, self._open, self._seeds = self._open, {}, {}
        with ExitStack() as closing:
            for simulator in opened.values():
                closing.callback(simulator.close)

    def _play(self, requests: Mapping[int, tuple[int, Any]]) -> dict[int, SimulatedDay]:
        calls, known = {}, {}
        for env, (day, argument) in requests.items():
            calls[env, False], seed = (day, argument), self._seeds[env]
            if seed is not None and (times := self._source.untolled.get(seed)) is not None:
                known[env] = times[np.clip(day, 1, len(times)) - 1]
            elif self._has_twins:
                calls[env, True] = day, 0 * argument if day else argument
        try:
            days = self._call(calls)
            for env in (env for env, (day, _) in requests.items() if not day):
                with failing_clearly(self._source, 0):
                    self._check_distinct()
                    check_first_day(self._network, self._usual_flows, days[env, False])
        except BaseException:
            with suppress(Exception):  # the first failure is the one to report
                self.close()
            raise
        known |= {env: day.travel_time for (env, is_twin), day in days.items() if is_twin}
        return {env: days[env, False]._replace(untolled_time=known.get(env, 0)) for env in requests}

    def _call(self, calls: Mapping[Any, tuple[int, Any]]) -> dict[Any, SimulatedDay]:
        kind: Any = partial(Worker, self._ended, Checked) if self._source.workers > 1 else Checked
        for name in calls:
            if name not in self._open:
                self._open[name] = kind(self._source, self._network)
        if kind is Checked:
            return {name: self._open[name].play(*call) for name, call in calls.items()}
        for name, call in calls.items():
            self._open[name].start(*call)
        return {name: self._open[name].finish() for name in calls}

    def _ended(self, code: int) -> SimulatorError:
        return SimulatorError(f"the simulator {self._source.name} ended with code {code}")

    def _check_distinct(self) -> None:
        made = dict[int, Any]()
        for checked in self._open.values():
            simulator = getattr(checked, "simulator", None)
            if simulator is not None and made.setdefault(id(simulator), checked) is not checked:
                checked.simulator = None  # so that it is closed once
                raise InputError("it gave the same object twice. Each call must make a new one")
