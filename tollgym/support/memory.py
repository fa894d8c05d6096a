"""Refusing work that cannot fit in memory, and keeping large results out of it."""

import math
import os
import sys
import tempfile

import numpy as np

from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError

_LARGE_BYTES = 50e6


def memory_limit() -> float:
    """The bytes that this process can have at most, or infinity where that is not known."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return physical if limit == resource.RLIM_INFINITY else min(limit, physical)


def check_memory(needed: float, what: str) -> None:
    """Raise if `what` needs more bytes than there are."""
    if needed > (limit := memory_limit()):
        raise InputError(
            f"{what} needs {needed / 1e9:,.1f} GB, and there are {limit / 1e9:,.1f} GB of memory"
        )


def on_disk_if_large(values: Floats) -> Floats:
    """The same values. Many are kept in a temporary file, and take memory only as they are read."""
    if values.nbytes < _LARGE_BYTES:
        return values
    with tempfile.TemporaryFile() as file:
        values.tofile(file)
        return np.asarray(np.memmap(file, values.dtype, "c", shape=values.shape))
