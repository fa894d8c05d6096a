"""What a user of a real network waits for: a day, solving and route sets."""

import math
import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import gymnasium as gym

import tollgym
from measuring import (
    Row,
    duration,
    public_network,
    ratio,
    stepper,
    take_turns,
)

GAP = 1e-6


def chicago() -> Iterator[Row]:
    """A day, and Wardrop's solver."""
    if (folder := public_network("Chicago-Sketch")) is None:
        yield Row("Chicago Sketch's day and solving", math.nan)
        return
    network = tollgym.load_network(folder, distance_weight=0.04)
    envs = gym.make("tollgym/Network-v0", network=network), gym.make("CartPole-v1")
    day, cartpole = take_turns((stepper(envs[0]), 3), (stepper(envs[1]), 1500))
    yield ratio("Chicago Sketch's day / CartPole step", day, cartpole, most=1000)

    solve = partial(tollgym.equilibrium, network, math.inf, tol=GAP)
    on_one, on_two = (partial(_on_cores, cores, solve) for cores in (1, 2))
    one, two = take_turns((on_one, 1), (on_two, 1), rounds=9)
    yield ratio("Chicago Sketch: Wardrop to 1e-6 on one thread / on two", one, two, least=1.5)


def _on_cores(count: int, work: Callable[[], Any]) -> None:
    """Linux only. tollgym uses as many threads as the calling one has cores."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[:count])
    try:
        work()
    finally:
        os.sched_setaffinity(0, cores)


def terrassa() -> Iterator[Row]:
    """A network on which Wardrop's solver creeps below a gap of 1e-6."""
    measure = "Terrassa: efficient routes / equilibrium and optimum to 1e-6"
    if (folder := public_network("Terrassa-Asymmetric", "large")) is None:
        yield Row(measure, math.nan)
        return
    tollgym.build_codag(tollgym.grid_network(3), "efficient")  # compiles
    network, started = tollgym.load_network(folder), time.perf_counter()
    tollgym.equilibrium(network, math.inf, tol=GAP)
    tollgym.social_optimum(network, math.inf, tol=GAP)
    solving = time.perf_counter() - started
    tollgym.build_codag(network, "efficient")
    building = time.perf_counter() - started - solving
    source = f"{duration(building)} against {duration(solving)}"
    yield Row(measure, building / solving, most=3, source=source)


def largest() -> Iterator[Row]:
    """A network past the limit on arcs."""
    # 39,600 links, and trips from the four corners to 2,000 nodes.
    side = 100
    links = [(n, n + 1) for n in range(side**2) if (n + 1) % side]
    links += [(n, n + side) for n in range(side**2 - side)]
    links += [link[::-1] for link in links]
    corners = (0, side - 1, side**2 - side, side**2 - 1)
    demand = {(a, b): 1.0 for a in corners for b in range(2, side**2, 5)}
    network, started = tollgym.Network(links, tollgym.BPR(1.0, 100.0), demand), time.perf_counter()
    try:
        tollgym.build_codag(network)
    except tollgym.InputError:
        yield Row("refusing a grid of 39,600 links", time.perf_counter() - started, "s", most=60)
    else:
        raise AssertionError("the grid is within the limit on arcs")
