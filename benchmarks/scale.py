"""Start-up, and how time and memory grow with the network."""

import math
import tempfile
from collections.abc import Iterator

import gymnasium as gym
import numpy as np

import tollgym
from measuring import MEMORY, Row, in_fresh_process, public_network, ratio, stepper, take_turns

FIRST_STEP = """
env = gymnasium.make("tollgym/{task}-v0", {keywords})
env.reset(seed=0)
env.step(env.action_space.sample())
"""
IMPORTS = "import time, gymnasium, tollgym" + MEMORY
GRID_SIDES = (16, 22, 30)


def start_up() -> Iterator[Row]:
    """A new interpreter, up to FiveNode's first step."""
    code = IMPORTS + FIRST_STEP.format(task="FiveNode", keywords="")
    with tempfile.TemporaryDirectory() as cache:
        first, *cached = (in_fresh_process(code, NUMBA_CACHE_DIR=cache)[0] for _ in range(6))
    yield Row("import, make and first step, the first time", first, "s", most=20)
    yield Row("import, make and first step, cached", float(np.median(cached)), "s", most=2.5)
    code = "from tollgym.cli.main import main\nmain.get_help(main.make_context('x', ['list']))"
    yield Row(
        "`tollgym --help`",
        float(np.median([in_fresh_process(code)[0] for _ in range(5)])),
        "s",
        most=1,
    )


def city() -> Iterator[Row]:
    """Chicago Sketch: 93,135 pairs and a million arcs."""
    folder = public_network("Chicago-Sketch")
    if folder is None:
        yield Row("Chicago Sketch", math.nan)
        return
    env = gym.make("tollgym/Network-v0", network=tollgym.load_network(folder, distance_weight=0.04))
    small = gym.make("tollgym/SiouxFalls-v0")
    days = take_turns((stepper(env), 3), (stepper(small), 1000))
    by_arc = [
        day / each.get_wrapper_attr("codag").num_arcs
        for day, each in zip(days, (env, small), strict=True)
    ]
    yield ratio("Chicago Sketch / Sioux Falls, a day for each arc", by_arc[0], by_arc[1], most=2)

    network = f"network=tollgym.load_network({str(folder)!r}, distance_weight=0.04)"
    code = IMPORTS + FIRST_STEP.format(task="Network", keywords=network) + "print(memory('VmHWM'))"
    seconds, (peak,) = in_fresh_process(code)
    yield Row("Chicago Sketch, from files to a first step", seconds, "s", most=60)
    yield Row("its peak memory", peak / 1e9, "GB", most=1.5)


def grids() -> Iterator[Row]:
    """Set-up, a day and memory for each arc, on grids of efficient routes."""
    programs = []
    for side in GRID_SIDES:
        warm_up, real = (
            FIRST_STEP.format(
                task="Network", keywords=f"network=tollgym.grid_network({n}), routes='efficient'"
            )
            for n in (4, side)
        )
        code = f"""{IMPORTS}{warm_up}
before, started = memory("VmRSS"), time.perf_counter()
{real}
ready = time.perf_counter()
days = []
for _ in range(100):
    env.step(env.action_space.sample())
    days.append(time.perf_counter())
day = sorted(b - a for a, b in zip(days, days[1:]))[50]
print(env.unwrapped.codag.num_arcs, ready - started, day, memory("VmHWM") - before)
"""
        programs.append(code)
    rounds = [[in_fresh_process(code)[1] for code in programs] for _ in range(5)]
    arcs, *totals = np.median(rounds, axis=0).T
    span = f"{arcs[0]:,.0f} to {arcs[-1]:,.0f} arcs"
    kinds = (("set-up", 1e6, "µs"), ("a day", 1e9, "ns"), ("memory", 1, "bytes"))
    for (name, scale, unit), total in zip(kinds, totals, strict=True):
        each = scale * total / arcs
        source = f"{', '.join(f'{value:.3g}' for value in each)} {unit}; {span}"
        yield Row(
            f"grids: {name} for each arc, most / least",
            each.max() / each.min(),
            most=2,
            source=source,
        )
