"""Refusing work that cannot fit in memory, before any of it is done."""

import math
import os
import sys

from tollgym.support.errors import InputError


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
