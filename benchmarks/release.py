"""Today's steps, solvers and reader against those of an earlier release, taking turns.

TOLLGYM_RELEASE names a checkout of that release. Each side runs in a process of its own.
"""

import math
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from measuring import Row, public_network, ratio

# It reads a statement that makes `work`, or a number of calls to time.
_WORKER = """
import sys, time, gymnasium as gym, tollgym
from measuring import stepper
clock = getattr(time, sys.argv[1])
for line in sys.stdin:
    started = clock()
    if line.strip().isdigit():
        for _ in range(int(line)):
            work()
    else:
        exec(line)
    print(clock() - started, flush=True)
"""
_SINGLE = "work = stepper(gym.make('tollgym/{}-v0'))"
_BATCH = "work = stepper(gym.make_vec('tollgym/{}-v0', {}, num_threads=1))"
_SOLVE = "n = tollgym.load_network('sioux-falls'); work = lambda: tollgym.{}"
# measure: (the statement, calls in a round, the most that the ratio may be)
_MEASURES = {
    "a FiveNode step": (_SINGLE.format("FiveNode"), 1500, 1.05),
    "a SiouxFalls step": (_SINGLE.format("SiouxFalls"), 600, 1.05),
    "a step of 1,024 FiveNode": (_BATCH.format("FiveNode", 1024), 100, 1.05),
    "a step of 256 SiouxFalls": (_BATCH.format("SiouxFalls", 256), 10, 1.05),
    "a step of 64 SiouxFallsRoadworks": (_BATCH.format("SiouxFallsRoadworks", 64), 20, 0.75),
    "a step of 64 SiouxFallsCommute": (_BATCH.format("SiouxFallsCommute", 64), 5, 1.05),
    "the logit optimum of Sioux Falls": (_SOLVE.format("social_optimum(n, 1)"), 3, 1.05),
    "that optimum with elastic demand": (
        _SOLVE.format("social_optimum(n, 1, elasticity=0.3)"),
        3,
        1.05,
    ),
    "Wardrop's equilibrium of Sioux Falls": (
        _SOLVE.format("equilibrium(n, float('inf'))"),
        3,
        1.05,
    ),
}


@contextmanager
def both_sides(release: str, on_one_core: bool = True) -> Iterator[Callable[..., list[float]]]:
    """A function that gives a line to today's code and to the release, and times each."""
    here, clock = Path(__file__).parent, "process_time" if on_one_core else "perf_counter"
    with ExitStack() as stack:
        workers = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-P", "-W", "ignore", "-c", _WORKER, clock],
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (root, here)))},
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
            )
            for root in (here.parent, release)
        ]
        if on_one_core and hasattr(os, "sched_setaffinity"):  # virtual cores differ in speed
            for worker in workers:
                os.sched_setaffinity(worker.pid, [max(os.sched_getaffinity(0))])

        def ask(line: object) -> list[float]:
            answers = []
            for worker in workers:
                assert worker.stdin
                assert worker.stdout
                print(line, file=worker.stdin, flush=True)
                answers.append(float(worker.stdout.readline()))
            return answers

        yield ask


def against_release(rounds: int = 61) -> Iterator[Row]:
    """Processor time on one thread, as a ratio to the release's."""
    if not (release := os.environ.get("TOLLGYM_RELEASE")):
        yield Row("steps and solvers / the release's", math.nan)
        return
    with both_sides(release) as ask:

        def compare(measure: str, statement: str, calls: int, most: float, rounds: int) -> Row:
            ask(statement)
            ours, theirs = np.array([ask(calls) for _ in range(rounds + 1)][1:]).T / calls
            return ratio(f"{measure} / the release's", ours, theirs, most=most)

        for measure, how in _MEASURES.items():
            yield compare(measure, *how, rounds)
        if folder := public_network("Chicago-Sketch"):
            statement = (
                f"work = lambda: tollgym.load_network({str(folder)!r}, distance_weight=0.04)"
            )
            yield compare("reading Chicago Sketch", statement, 1, 1.1, 11)


def solving_and_estimating() -> Iterator[Row]:
    """The time that passes on all cores, and then on one, as a ratio to the release's."""
    release, folder = os.environ.get("TOLLGYM_RELEASE"), public_network("Chicago-Sketch")
    if not (release and folder):
        yield Row("estimates and Wardrop's solver / the release's", math.nan)
        return
    chicago = f"n = tollgym.load_network({str(folder)!r}, distance_weight=0.04); "
    episodes = "work = lambda: tollgym.evaluate('SiouxFallsUncertain-v0', {!r}, episodes=8)"
    measures = {  # (the statement, rounds, the most that the ratio may be)
        "Wardrop's equilibrium of Chicago Sketch": (
            chicago + "work = lambda: tollgym.equilibrium(n, float('inf'))",
            9,
            0.8,
        ),
        "8 episodes of `adaptive` on SiouxFallsUncertain": (episodes.format("adaptive"), 1, 0.33),
        "8 episodes of `mpc` there": (episodes.format("mpc"), 1, 0.5),
    }
    for on_one_core in (False, True):
        with both_sides(release, on_one_core) as ask:
            for measure, (statement, rounds, most) in measures.items():
                ask(statement)
                if not on_one_core:
                    ask(1)  # compiles, and starts the workers
                ours, theirs = np.array([ask(1) for _ in range(rounds)]).T
                title = f"{measure}{', on one core' * on_one_core} / the release's"
                yield ratio(title, ours, theirs, most=math.inf if on_one_core else most)
