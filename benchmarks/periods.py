"""What a day of several periods costs, for each period, against the network without periods.

Every period has the network's own trips for one hour, and tolls of its own that move trips between
periods. Times are the processor's.
"""

import math
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

import tollgym
from measuring import MEMORY, Row, in_fresh_process, public_network, ratio, stepper, take_turns

COUNTS, MOST = (3, 12), 1.3
_turns = partial(take_turns, clock=time.process_time)

# Prints the seconds from a network to a first step, and the memory for that.
_PROGRAM = f"""import time, gymnasium, tollgym{MEMORY}
def first_step(roads, count):
    periods = {{{{str(t): {{{{}}}} for t in range(count)}}}} if count > 1 else None
    how = {{{{"periods": periods, "elasticity": 0.3, "routes": "efficient"}}}}
    env = gymnasium.make("tollgym/Network-v0", network=roads, **how)
    env.reset(seed=0)
    env.step(env.action_space.sample())
    return env
first_step(tollgym.grid_network(4), 2)
roads = {{roads}}
before, started = memory("VmRSS"), time.process_time()
env = first_step(roads, {{count}})
print(time.process_time() - started, memory("VmHWM") - before)
"""


def _copies(roads: tollgym.Network, count: int) -> tollgym.Network:
    periods: dict[str, dict[str, float]] = {str(t): {} for t in range(count)}
    return tollgym.with_periods(roads, periods, 0.1) if count > 1 else roads


def _solver(network: tollgym.Network, **how: Any) -> "partial[tollgym.Assignment]":
    """Each call solves under tolls of up to 5, with the route set built already."""
    tolls = np.random.default_rng(0).uniform(0, 5, network.num_links)
    return partial(tollgym.equilibrium, network, tolls=tolls, routes="efficient", **how)


def periods() -> Iterator[Row]:
    """A day and a solve on Sioux Falls, and set-up and memory on a grid."""
    counts = (1, *COUNTS)
    networks = [_copies(tollgym.load_network("sioux-falls"), count) for count in counts]
    for elasticity in (0.3, None):  # without it, only the day of several periods moves any trips
        how: dict[str, Any] = {"beta": 1.0, "elasticity": elasticity}
        envs = [
            gym.make("tollgym/Network-v0", network=network, routes="efficient", **how)
            for network in networks
        ]
        contenders: dict[str, Any] = {
            "a day": [(stepper(env), 300 // n) for env, n in zip(envs, counts, strict=True)],
            "a logit solve": [(_solver(network, **how), 1) for network in networks],
            "Wardrop's solve": [
                (_solver(network, **how | {"beta": math.inf}), 1) for network in networks
            ],
        }
        for name, sides in contenders.items():
            one, *several = _turns(*sides, rounds=11)
            for count, seconds in zip(COUNTS, several, strict=True):
                measure = (
                    f"Sioux Falls, elasticity {elasticity}: {name} for each of {count} periods"
                )
                yield ratio(measure, seconds / count, one, most=MOST if elasticity else math.inf)
    yield from _from_scratch("a grid", "tollgym.grid_network(26)", COUNTS)


def chicago_periods() -> Iterator[Row]:
    """Chicago Sketch with three periods."""
    if (folder := public_network("Chicago-Sketch")) is None:
        yield Row("Chicago Sketch in three periods", math.nan)
        return
    roads = f"tollgym.load_network({str(folder)!r}, distance_weight=0.04)"
    yield from _from_scratch("Chicago Sketch", roads, (3,))
    network = tollgym.load_network(folder, distance_weight=0.04)
    envs = (
        gym.make("tollgym/Network-v0", network=_copies(network, count), elasticity=0.3)
        for count in (1, 3)
    )
    one, three = _turns(*((stepper(env), 3) for env in envs))
    yield ratio("Chicago Sketch: a day for each of 3 periods", three / 3, one, most=MOST)


def _from_scratch(name: str, roads: str, counts: tuple[int, ...]) -> Iterator[Row]:
    programs = [_PROGRAM.format(roads=roads, count=count) for count in (1, *counts)]
    one, *several = np.array([in_fresh_process(code)[1] for code in programs])[:, :, None]
    for count, (set_up, memory) in zip(counts, several, strict=True):
        each = f"for each of {count} periods"
        yield ratio(f"{name}: set-up {each}", set_up / count, one[0])
        source = " against ".join(f"{np.median(m) / 1e6:.0f} MB" for m in (memory / count, one[1]))
        share = float(np.median(memory / count / one[1]))
        yield Row(f"{name}: memory {each}", share, most=MOST, source=source)
