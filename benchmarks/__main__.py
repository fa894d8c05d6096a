"""Measure tollgym's speed and memory against its targets: `python benchmarks [PART ...]`.

Run it on an idle machine. A part may be a whole group. The public networks are found through
TOLLGYM_TEST_DATA, and the checkout of an earlier release through TOLLGYM_RELEASE. The comparison
with peers needs `pip install aequilibrae path4gmns`.
"""

import os
import platform
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator

import tollgym
from calibration import against_path4gmns, benefit_ranges, planted_errors
from commands import berlin_compare, busy_design, chicago_compare, first_compare, uxsim_compare
from descent import descent
from endurance import endurance
from estimator import estimator
from learning import learning
from measuring import Row
from periods import chicago_periods, periods
from real_networks import chicago, largest, terrassa
from release import against_release, solving_and_estimating
from scale import city, grids, start_up
from schemes import appraisal, city_scheme, gantries_at_wardrop, schemes
from simulators import sumo_day, uxsim, uxsim_day
from solvers import wardrop
from steps import gradients, hidden_conditions, steps, training_share
from tollgym.support.threads import available_cores
from towns import mixed_towns

GROUPS: dict[str, tuple[Callable[[], Iterator[Row]], ...]] = {
    "waits": (
        first_compare,
        descent,
        hidden_conditions,
        chicago_compare,
        busy_design,
        uxsim_day,
        sumo_day,
        estimator,
        mixed_towns,
        against_release,
        solving_and_estimating,
    ),
    "basics": (steps, start_up, gradients, learning, training_share, endurance),
    "networks": (city, chicago, terrassa, grids, wardrop, schemes, appraisal, gantries_at_wardrop),
    "counts": (planted_errors, against_path4gmns, benefit_ranges),
    "times_of_day": (periods, chicago_periods, uxsim),
    "large": (city_scheme, largest, berlin_compare, uxsim_compare),
}
PARTS = {part.__name__: (part,) for group in GROUPS.values() for part in group} | GROUPS


def main(names: list[str]) -> int:
    """Print a Markdown table, row by row. Returns 1 if a target is missed."""
    if unknown := set(names) - set(PARTS):
        sys.exit(f"unknown part {unknown.pop()!r}. Choose from: {', '.join(PARTS)}")
    warnings.simplefilter("ignore", tollgym.InputWarning)
    print(f"{platform.machine()}, {available_cores()} cores, Python {platform.python_version()}\n")
    print("| measure | result | target | from |\n|---|---|---|---|")
    missed = False
    for part in (part for name in names or GROUPS for part in PARTS[name]):
        for row in part():
            print(row, flush=True)
            missed |= row.is_missed
    return int(missed)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["TOLLGYM_CACHE"]:  # so that no day is stored
        sys.exit(main(sys.argv[1:]))
