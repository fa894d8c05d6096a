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
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from measuring import MEMORY, Row, duration, public_network
from tollgym.support.threads import available_cores

_TODAY = Path(__file__).parent.parent
_PROGRAM = f"""{MEMORY}
import contextlib, io, sys, time
from numba.core import event
from tollgym.cli.main import main
compiling, errors = event.TimingListener(), io.StringIO()
event.register("numba:compile", compiling)
with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(errors):
    failed = main(sys.argv[1:], standalone_mode=False)
print(time.process_time(), int(compiling.done), memory("VmHWM"))
sys.exit(errors.getvalue() if failed else 0)
"""


class Run(NamedTuple):
    """What a command took."""

    seconds: float
    processor_seconds: float
    has_compiled: bool
    peak: float  # bytes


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
    """Chicago Sketch, with the default policies and episodes."""
    yield from _city("Chicago Sketch", public_network("Chicago-Sketch"), "--distance-weight=0.04")


def berlin_compare() -> Iterator[Row]:
    """Berlin-Center, with every default."""
    yield from _city("Berlin-Center", public_network("Berlin-Center", "large"))


def _city(name: str, folder: Path | None, *flags: str) -> Iterator[Row]:
    measure = f"`compare` on {name} / the release's"
    if not (folder and (release := os.environ.get("TOLLGYM_RELEASE"))):
        yield Row(measure, math.nan)
        return
    for root in (_TODAY, release):  # compiles
        _run(root, ["compare", str(public_network("Anaheim")), "--episodes=3"])
    ours, theirs = (_run(root, ["compare", str(folder), *flags]) for root in (_TODAY, release))
    yield _ratio(measure, ours.seconds, theirs.seconds, 0.7)
    source = f"the release's is {theirs.peak / 1e9:.2f} GB"
    yield Row("its peak memory", ours.peak / 1e9, "GB", most=2, source=source)


def uxsim_compare() -> Iterator[Row]:
    """Two policies on four episodes, and then two others, once the references' days are stored."""
    measure = "`compare UXsim-v0` / the release's"
    if not (find_spec("uxsim") and (release := os.environ.get("TOLLGYM_RELEASE"))):
        yield Row(measure, math.nan)
        return
    command = ["compare", "UXsim-v0", "--episodes=4", "--policies"]
    with tempfile.TemporaryDirectory() as cache:
        first, again = (
            _run(_TODAY, [*command, policies], TOLLGYM_CACHE=cache).seconds
            for policies in ("static,cautious", "delta,marginal-tuned")
        )
    released = _run(release, [*command, "static,cautious"]).seconds
    yield _ratio(measure, first, released, 0.5)
    yield _ratio("the same again, with other policies", again, released, 0.3)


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
    processor_seconds, has_compiled, peak = subprocess.check_output(
        [sys.executable, "-P", "-c", _PROGRAM, *arguments],
        env=usual | variables | {"PYTHONPATH": f"{root}{os.pathsep}{Path(root, 'baselines')}"},
    ).split()
    seconds = time.perf_counter() - started
    return Run(seconds, float(processor_seconds), bool(int(has_compiled)), float(peak))


def _compiled_run(root: Path | str, arguments: list[str]) -> Run:
    """A run that had to compile is made again."""
    run = _run(root, arguments)
    return _run(root, arguments) if run.has_compiled else run


def _ratio(measure: str, top: float, bottom: float, most: float) -> Row:
    return Row(
        measure, top / bottom, most=most, source=f"{duration(top)} against {duration(bottom)}"
    )
