"""Running SUMO's programs, each time in a temporary folder and without a socket."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tollgym.support.errors import InputError, require

_SHOWN_LINES = 6


@contextmanager
def scratch() -> Iterator[Path]:
    """A folder for one run's files."""
    with tempfile.TemporaryDirectory(prefix="tollgym-sumo-") as folder:
        yield Path(folder)


def run(program: str, folder: Path, options: Mapping[str, Any]) -> None:
    """Run one of SUMO's programs in `folder`, or raise with its own message.

    It logs its steps into a pipe. If this process is killed, the pipe breaks, and that ends it too.
    """
    path = shutil.which(program, path=Path(require("sumo", "sumo").SUMO_HOME, "bin"))
    if path is None:
        raise InputError(f"the package eclipse-sumo has no program {program}. Install it again")
    flags = [f"--{name}={value}" for name, value in options.items()]
    done = subprocess.run(
        [path, *flags], cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=False
    )
    if done.returncode:
        lines = done.stderr.decode(errors="replace").splitlines()
        said = [line.strip() for line in lines if line.strip() and not line.startswith("Warning")]
        raise InputError(
            f"SUMO's {program} stopped with code {done.returncode}. {' '.join(said[:_SHOWN_LINES])}"
        )
