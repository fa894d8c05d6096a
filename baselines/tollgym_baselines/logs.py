"""A run's figures, for TensorBoard."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from tollgym.support.errors import require
from tollgym.support.files import check_writable

Log = Callable[[dict[str, float], int], None]  # figures by name, and the step that they are of


@contextmanager
def scalar_log(folder: Path | None) -> Iterator[Log]:
    """A log that writes to `folder`, or nowhere."""
    if folder is None:
        yield lambda figures, step: None
        return
    require("tensorboard", "tensorboard")
    from torch.utils.tensorboard import SummaryWriter

    check_writable(folder / "events")
    with SummaryWriter(str(folder)) as writer:

        def log(figures: dict[str, float], step: int) -> None:
            for name, value in figures.items():
                writer.add_scalar(name, value, step)
            writer.flush()

        yield log
