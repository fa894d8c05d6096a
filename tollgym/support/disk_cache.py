"""Bytes that took long to compute, kept between runs. Deleting the folder loses only time."""

import functools
import os
import sqlite3
from typing import Any

from tollgym.support.errors import InputError

_MOST_BYTES = 2**30  # beyond which the oldest entries go


def disk_cache() -> Any:
    """The `diskcache.Cache` in the folder that TOLLGYM_CACHE names, or else in the user's own."""
    import platformdirs

    return _opened(os.environ.get("TOLLGYM_CACHE") or platformdirs.user_cache_dir("tollgym"))


@functools.lru_cache(maxsize=1)
def _opened(folder: str) -> Any:
    import diskcache

    try:
        return diskcache.Cache(folder, size_limit=_MOST_BYTES)
    except (OSError, sqlite3.Error) as error:
        raise InputError(
            f"the cache in {folder} cannot be used: {error}. Delete that folder, or set "
            "TOLLGYM_CACHE to another"
        ) from None
