"""One writer for a folder. The system holds the lock, so it ends with its process."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tollgym.support.errors import InputError
from tollgym.support.files import check_writable

_NAME = ".lock"


def _take(descriptor: int) -> bool:
    """False if another process has it. A file system that has no locks goes without."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError | PermissionError)
    return True


@contextmanager
def only_writer(folder: Path) -> Iterator[None]:
    """Hold `folder`, or raise. If it is made here and stays empty, it goes again."""
    path, is_new = folder / _NAME, not folder.exists()
    check_writable(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT)
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}") from None
    # The file may be one that its last holder has just removed.
    if not (
        _take(descriptor) and path.exists() and os.path.samestat(os.fstat(descriptor), path.stat())
    ):
        os.close(descriptor)
        raise InputError(
            f"another process is writing {folder}. Wait for it, or choose another --out"
        )
    try:
        yield
    finally:
        with suppress(OSError):  # Windows removes no open file
            path.unlink()
        os.close(descriptor)
        if is_new:
            with suppress(OSError):
                folder.rmdir()
