"""Writing files atomically, and reading back the versioned JSON that tollgym stores."""

import csv
import io
import json
import math
import os
import secrets
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from tollgym.support.errors import InputError, InputWarning

_PAUSES = (0.02, 0.08, 0.2, 0.0)  # seconds: a virus scanner lets go of a file soon
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a path that cannot become a file, before the work that would fill it."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; give a file's name")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path} cannot be written: {folder} is not a writable folder")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A new file that takes the place of `path` only once it is whole."""
    path = Path(path)
    check_writable(path)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(draft, "xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            _move_over(draft, path)
        finally:
            draft.unlink(missing_ok=True)
    except (OSError, RuntimeError) as error:  # PyTorch wraps the system's error in its own
        cause = error if isinstance(error, OSError) else error.__context__
        if not isinstance(cause, OSError):
            raise
        raise InputError(f"{path} cannot be written: {cause.strerror or cause}") from None


class FileInUseError(InputError):
    """Another program holds a file open, which on Windows bars replacing it."""


def _move_over(draft: Path, path: Path) -> None:
    for pause in _PAUSES:
        try:
            return os.replace(draft, path)
        except PermissionError:
            time.sleep(pause)
    raise FileInUseError(f"{path} cannot be written: is it open in another program?")


@contextmanager
def unless_in_use() -> Iterator[None]:
    """For a file that work can go on without: warn if a viewer holds it."""
    try:
        yield
    except FileInUseError as error:
        warnings.warn(f"{error} Going on without it", InputWarning, stacklevel=3)


def write_file(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write bytes, or text as UTF-8."""
    with replacing(path) as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[Any]]
) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    with replacing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", errors="replace", newline="")
        writer = csv.writer(text)
        writer.writerow(header)
        writer.writerows(map(_as_text, row) for row in rows)
        text.detach()


def _as_text(value: Any) -> Any:
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{value}" if is_formula else value


def to_json(value: Any, indent: int | None = 1) -> str:
    """Strict JSON, in which NaN and infinity are null."""
    return json.dumps(_finite(value), indent=indent, allow_nan=False) + "\n"


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def stamp(kind: str, version: int) -> dict[str, Any]:
    """The fields with which every stored record starts."""
    return {"format": f"tollgym-{kind}", "version": version}


def check_stamp(record: Any, path: Path, kind: str, newest: int, fields: Iterable[str]) -> None:
    """Raise unless `record` is of this kind, of a known version, and has `fields`."""
    if not isinstance(record, dict) or record.get("format") != f"tollgym-{kind}":
        raise InputError(f"{path} is not a tollgym {kind} file")
    version = record.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f"{path} is damaged: its version is {version!r:.20}")
    if version > newest:
        raise InputError(
            f"{path} has format version {version}, and this tollgym reads up to {newest}. "
            "Upgrade tollgym"
        )
    if missing := [field for field in fields if field not in record]:
        raise InputError(f"{path} is damaged: it has no {missing[0]!r}")


def read_record(path: Path, kind: str, newest: int, fields: Iterable[str] = ()) -> dict[str, Any]:
    """Read a stamped JSON file."""
    try:
        record = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is cut off, or is not a tollgym {kind} file: {error}") from None
    check_stamp(record, path, kind, newest, fields)
    return record
