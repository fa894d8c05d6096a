"""One writer for a folder. The system holds the lock, so it ends with its process."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tollgym.support.errors import InputError
from tollgym.support.files import check_writable


@contextmanager
def only_writer(folder: Path) -> Iterator[None]:
    """Hold `folder`, or raise. If it is made here and nothing is written, it goes again."""
    from filelock import FileLock, Timeout  # slow to import

    path, is_new = folder / ".lock", not folder.exists()
    check_writable(path)
    try:
        held = FileLock(path).acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"another process is writing {folder}. Wait for it, or choose another --out"
        ) from None
    try:
        with held:
            try:
                yield
            finally:
                with suppress(OSError):  # on Windows, filelock removes it
                    path.unlink()
    finally:
        with suppress(OSError):
            if is_new:
                folder.rmdir()
