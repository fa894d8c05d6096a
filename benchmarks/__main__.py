"""Measure tollgym's speed and memory against its targets: `python benchmarks [PART ...]`.

Run it on an idle machine. Parts that need the public networks find them through
TOLLGYM_TEST_DATA, and the comparison of solvers needs `pip install aequilibrae`.
"""

import platform
import sys
import warnings

import tollgym
from decisions import mpc_decisions
from endurance import endurance
from learning import learning
from periods import chicago_periods, periods
from real_networks import chicago, chicago_compare, largest, terrassa
from release import against_release
from scale import city, grids, start_up
from schemes import appraisal, city_scheme, schemes
from simulators import uxsim
from solvers import wardrop
from steps import gradients, steps, training_share
from tollgym.support.threads import available_cores

PARTS = {
    part.__name__: part
    for part in (
        steps,
        against_release,
        mpc_decisions,
        gradients,
        learning,
        city,
        chicago,
        terrassa,
        chicago_compare,
        largest,
        grids,
        wardrop,
        periods,
        chicago_periods,
        schemes,
        city_scheme,
        appraisal,
        uxsim,
        training_share,
        start_up,
        endurance,
    )
}


def main(names: list[str]) -> int:
    """Print a Markdown table, row by row. Returns 1 if a target is missed."""
    if unknown := set(names) - set(PARTS):
        sys.exit(f"unknown part {unknown.pop()!r}. Choose from: {', '.join(PARTS)}")
    warnings.simplefilter("ignore", tollgym.InputWarning)
    print(f"{platform.machine()}, {available_cores()} cores, Python {platform.python_version()}\n")
    print("| measure | result | target | from |\n|---|---|---|---|")
    missed = False
    for name in names or PARTS:
        for row in PARTS[name]():
            print(row, flush=True)
            missed |= row.is_missed
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
