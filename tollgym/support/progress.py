"""Progress on standard error, shown only on a terminal and only once work has taken a while."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_SECONDS = 1.0
_showing = threading.Lock()  # a terminal has room for one live display


@contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Show `description` while the block runs. Yields a function that adds finished work."""
    if not (sys.stderr and sys.stderr.isatty()) or not _showing.acquire(blocking=False):
        yield lambda amount: None
        return
    from rich import progress as bars
    from rich.console import Console

    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    task = display.add_task(description, total=total)
    delay = threading.Timer(_QUIET_SECONDS, display.start)
    delay.start()
    try:
        yield lambda amount: display.advance(task, amount)
    finally:
        delay.cancel()
        delay.join()
        display.stop()
        _showing.release()
