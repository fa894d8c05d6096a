"""On a first run, a second process compiles the step of a batch while the first compiles solvers.

This module is that process's program. It needs only the types of the step's arguments, so it makes
them from empty arrays: a real model would need the solvers.
"""

import gc
import os
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from tollgym.assignment.demand import FIXED
from tollgym.assignment.response import CHANNELS, Routes, flow_response
from tollgym.assignment.wiring import Wiring
from tollgym.compiled.jit import compiling_aside, specialise
from tollgym.compiled.packed import Packed
from tollgym.dynamics.state import Rules
from tollgym.engine.kernel import Scales, step_blocks
from tollgym.tasks.actions import ActionRule

_ROW, _TABLE = np.zeros(0), np.zeros((0, 0))
_INDICES, _INDEX_TABLE = np.zeros(0, np.uint32), np.zeros((0, 0), np.uint32)
_WIRING = Wiring(
    _INDICES, _INDICES, _INDICES, _INDICES, _INDEX_TABLE, _INDEX_TABLE, _TABLE.astype(np.int64), 0
)


def compiling_on_two_cores() -> AbstractContextManager[None]:
    """For a program that will step a batch and play `graph`. It does nothing once all is cached."""
    return compiling_aside(step_blocks, __name__, meanwhile=compile_response)


def compile_step() -> Any:
    """The machine code of the step for blocks of environments, with observations in float32."""
    rules = Rules(_WIRING, _ROW, 0.0, 0.0, 0, 0, FIXED, _ROW, 0)
    rule = ActionRule(_INDEX_TABLE, _TABLE, _TABLE, _TABLE, 0.0, 0.0, 0.0, 0.0, 0.0)
    scales = Scales(0, 0.0, 0, False, _ROW, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    arrays = np.zeros((0, 0, 0)), _ROW, np.zeros(0, np.float32), _ROW, np.zeros(0, np.int64), _TABLE
    return specialise(step_blocks, Packed((rules, rule, scales)), *arrays)


def compile_response() -> None:
    """Compile the sweep that `graph` needs, by running it for no environments."""
    flow_response(Routes(_WIRING, _ROW, _ROW, _ROW), np.zeros((0, 0, CHANNELS)))


if __name__ == "__main__":
    gc.disable()  # collecting would take a tenth of the time
    compile_step()
    os._exit(0)  # the code is stored, and the first process waits
