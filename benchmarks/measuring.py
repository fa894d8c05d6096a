"""Timing things side by side, and the rows that report on it."""

import math
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.support.arrays import Floats


@dataclass(frozen=True)
class Row:
    """One measure against its target. A value of NaN means that it was skipped."""

    measure: str
    value: float
    unit: str = "×"
    most: float = math.inf
    least: float = -math.inf
    source: str = ""

    @property
    def is_missed(self) -> bool:
        """Whether the value lies outside the target."""
        return bool(self.value > self.most or self.value < self.least)

    def __str__(self) -> str:
        figure = f"{float(f'{self.value:.3g}'):,g}"  # three digits, and thousands in full
        result = "skipped" if math.isnan(self.value) else f"{figure} {self.unit}".strip()
        target = f"≤ {self.most:g}" if self.most < math.inf else ""
        target = f"≥ {self.least:g}" if self.least > -math.inf else target
        target += " MISSED" if self.is_missed else ""
        return f"| {self.measure} | {result} | {target} | {self.source} |"


def take_turns(
    *contenders: tuple[Callable[[], Any], int],
    rounds: int = 31,
    clock: Callable[[], float] = time.perf_counter,
) -> Floats:
    """Seconds a call, (contenders, rounds), for pairs of a function and its calls in a round.

    They take turns, so that a change in the machine's speed meets them all.
    """
    seconds = np.empty((len(contenders), rounds + 1))
    for turn in range(rounds + 1):
        for place, (function, calls) in enumerate(contenders):
            started = clock()
            for _ in range(calls):
                function()
            seconds[place, turn] = (clock() - started) / calls
    return seconds[:, 1:]  # the first round compiles and warms up


def ratio(measure: str, top: Floats, bottom: Floats, **target: Any) -> Row:
    """The median of the rounds' ratios."""
    source = " against ".join(duration(float(np.median(side))) for side in (top, bottom))
    return Row(measure, float(np.median(top / bottom)), source=source, **target)


def duration(seconds: float) -> str:
    """A time to three digits."""
    for size, unit in ((1, "s"), (1e-3, "ms"), (1e-6, "µs")):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def stepper(env: Any) -> Callable[[], None]:
    """A function that steps with random actions, and resets a single environment when it ends."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions, count = [env.action_space.sample() for _ in range(64)], 0

    def step() -> None:
        nonlocal count
        count += 1
        _, _, terminated, truncated, _ = env.step(actions[count % 64])
        if terminated is True or truncated is True:
            env.reset()

    return step


def public_network(name: str, collection: str = "tntp") -> Path | None:
    """A TNTP network's folder, if there is one."""
    folder = os.environ.get("TOLLGYM_TEST_DATA")
    return Path(folder) / collection / name if folder else None


def in_fresh_process(code: str, **variables: str) -> tuple[float, list[float]]:
    """The seconds that a new interpreter takes over `code`, and the numbers that it prints."""
    started = time.perf_counter()
    output = subprocess.check_output(
        [sys.executable, "-W", "ignore", "-c", code], env=os.environ | variables, text=True
    )
    return time.perf_counter() - started, [float(word) for word in output.split()]


# Linux only. The resource module's peak would include the parent's, from before the exec.
MEMORY = """
def memory(field):
    with open("/proc/self/status") as status:
        return 1024 * next(int(line.split()[1]) for line in status if line.startswith(field))
"""
