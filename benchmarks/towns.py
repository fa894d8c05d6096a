"""What mixing towns in one batch costs, and what their pool takes."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np

from measuring import MEMORY, Row, in_fresh_process, ratio, take_turns
from tollgym.tasks.registry import EPISODE_DAYS, RANDOM_TOWN, TOWN

POOL = f"""
import time, gymnasium, tollgym
{MEMORY}
gymnasium.make("{TOWN}").reset()
started = time.perf_counter()
envs = gymnasium.make_vec("{RANDOM_TOWN}", 64)
seconds = time.perf_counter() - started
envs.reset(seed=0), envs.step(envs.action_space.sample())
print(seconds, memory("VmHWM"))
"""


def _episode(envs: Any) -> Any:
    def play() -> Any:
        actions, info = np.full(envs.action_space.shape, -0.8), envs.reset(seed=0)[1]
        for _ in range(EPISODE_DAYS):
            envs.step(actions)
        return info

    return play


def mixed_towns() -> Iterator[Row]:
    """Whole episodes of 32 environments, with their reset."""
    mixed = _episode(gymnasium.make_vec(RANDOM_TOWN, 32))
    sizes = Counter(mixed()["town"].tolist())
    plain = [_episode(gymnasium.make_vec(TOWN, size, town=town)) for town, size in sizes.items()]
    alone = []
    for town, size in sizes.items():
        envs: Any = gymnasium.make_vec(RANDOM_TOWN, size)
        envs._runner.pool = [each for each in envs._runner.pool if each.number == town]
        alone.append(_episode(envs))
    each = [(lambda plays=plays: [play() for play in plays], 1) for plays in (alone, plain)]
    times = take_turns((mixed, 1), *each, rounds=3)
    yield ratio("mixed towns / the same towns in batches of their own", *times[:2], most=1.5)
    yield ratio("mixed towns / batches of Town-v0, which have no features", times[0], times[2])
    with tempfile.TemporaryDirectory() as cache:
        first, again = (in_fresh_process(POOL, TOLLGYM_CACHE=cache)[1] for _ in range(2))
    yield Row("building the default pool", first[0], "s")
    yield Row("loading it from the cache", again[0], "s")
    yield Row("peak memory, with 64 environments", max(first[1], again[1]) / 1e9, "GB", most=1)
