"""Whole commands that users wait for, each in a fresh process.

They run as a user's would, with no limit on the threads of BLAS or OpenMP.
"""

import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from measuring import Row, duration, public_network
from tollgym.support.threads import available_cores

_TODAY = Path(__file__).parent.parent
_PROGRAM = """
import contextlib, io, sys, time
from numba.core import event
from tollgym.cli.main import main
compiling, errors = event.TimingListener(), io.StringIO()
event.register("numba:compile", compiling)
with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(errors):
    failed = main(sys.argv[1:], standalone_mode=False)
print(time.process_time(), int(compiling.done))
sys.exit(errors.getvalue() if failed else 0)
"""


class Run(NamedTuple):
    """What a command took."""

    seconds: float
    processor_seconds: float
    has_compiled: bool


def first_compare() -> Iterator[Row]:
    """`tollgym compare` with nothing compiled, and then again."""
    measure = "the first `tollgym compare` / the release's"
    if not (release := os.environ.get("TOLLGYM_RELEASE")):
        yield Row(measure, math.nan)
        return
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        first, again = (_run(_TODAY, ["compare"], NUMBA_CACHE_DIR=ours) for _ in range(2))
        released = _run(release, ["compare"], NUMBA_CACHE_DIR=theirs)
    yield _ratio(measure, first.seconds, released.seconds, 1.25)
    yield Row("the second `tollgym compare`", again.seconds, "s")


def chicago_compare() -> Iterator[Row]:
    """16 episodes of each hand-made default row."""
    measure = "`compare` on Chicago Sketch, without `graph` / the release's"
    folder, release = public_network("Chicago-Sketch"), os.environ.get("TOLLGYM_RELEASE")
    if not (folder and release):
        yield Row(measure, math.nan)
        return
    flags = "--distance-weight 0.04 --policies none,marginal,marginal-tuned,static"
    ours, theirs = (
        _compiled_run(root, ["compare", str(folder), *flags.split()]) for root in (_TODAY, release)
    )
    yield _ratio(measure, ours.seconds, theirs.seconds, 1.05)


def busy_design() -> Iterator[Row]:
    """Processor time, while other processes keep all cores but one busy."""
    measure = "`design --gantries 4` on Friedrichshain: processor time beside busy cores / alone"
    if (folder := public_network("gmns-plus-Friedrichshain", "exports")) is None:
        yield Row(measure, math.nan)
        return
    arguments = ["design", str(folder), "--gantries", "4"]
    alone = _compiled_run(_TODAY, arguments)
    with ExitStack() as stack:
        for _ in range(available_cores() - 1):
            busy = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(busy.kill)
        beside = _run(_TODAY, arguments)
    yield _ratio(measure, beside.processor_seconds, alone.processor_seconds, 1.5)


def _run(root: Path | str, arguments: list[str], **variables: str) -> Run:
    usual = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    started = time.perf_counter()
    processor_seconds, has_compiled = subprocess.check_output(
        [sys.executable, "-P", "-c", _PROGRAM, *arguments],
        env=usual | variables | {"PYTHONPATH": f"{root}{os.pathsep}{Path(root, 'baselines')}"},
    ).split()
    return Run(time.perf_counter() - started, float(processor_seconds), bool(int(has_compiled)))


def _compiled_run(root: Path | str, arguments: list[str]) -> Run:
    """A run that had to compile is made again."""
    run = _run(root, arguments)
    return _run(root, arguments) if run.has_compiled else run


def _ratio(measure: str, top: float, bottom: float, most: float) -> Row:
    return Row(
        measure, top / bottom, most=most, source=f"{duration(top)} against {duration(bottom)}"
    )
