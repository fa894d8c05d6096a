"""The Open Matrix format: an HDF5 file with matrices under data/, and their labels in lookup/."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.formats.demand.matrices import implied_labels
from tollgym.formats.tables.containers import MAX_FILE_BYTES
from tollgym.formats.tables.fields import as_node
from tollgym.formats.tables.read_log import ReadLog
from tollgym.network.trips import Node, Pair
from tollgym.support.errors import InputError, MissingExtraError, first_few, require

SIGNATURE = b"\x89HDF"


def read_matrix(
    path: Path,
    data: bytes,
    name: str | None,
    zones: Sequence[Node],
    nodes: set[Node],
    log: ReadLog,
) -> tuple[dict[Pair, float], list[Node]]:
    """The trips of the matrix `name`, or of the only one, and its labels."""
    try:
        h5py = require("h5py", "formats")
    except MissingExtraError as error:
        raise MissingExtraError(f"{path} is an OMX matrix: {error}") from None
    try:
        with h5py.File(io.BytesIO(data)) as file:
            matrix, lookups = _load(path, file, name)
    except (
        OSError,
        KeyError,
        TypeError,
        ValueError,
        RuntimeError,
        AttributeError,
        OverflowError,
    ) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path} is cut off, or is no OMX matrix: {error!s:.80}") from None
    known = nodes.union(zones)
    fitting = {
        own: labels for own, labels in lookups.items() if known.issuperset(labels)
    } or lookups
    if len(set(map(tuple, fitting.values()))) > 1:
        raise InputError(
            f"{path} has the lookups {first_few(fitting)}. Keep that of the zones alone"
        )
    labels = next(iter(fitting.values()), None) or implied_labels(len(matrix), zones, nodes)
    if labels is None:
        raise InputError(f"{path} has no lookup that says which zones its {len(matrix)} rows are")
    if not fitting:
        doubt = f"no lookup, so its rows are read as the origins {labels[0]} to {labels[-1]}"
        log.doubts.append(f"{path}: {doubt}")
    if blanks := np.isnan(matrix).sum():
        log.guesses.append(f"{path.name}: {blanks:,} missing cells count as no trips")
    if bad := np.count_nonzero((matrix < 0) | np.isinf(matrix)):
        raise InputError(
            f"{path}: {bad:,} cells are negative or infinite. Is it a matrix of trips?"
        )
    cells = np.argwhere(matrix > 0).tolist()
    return {(labels[i], labels[j]): float(matrix[i, j]) for i, j in cells}, labels


def _load(path: Path, file: Any, name: str | None) -> tuple[Any, dict[str, list[Node]]]:
    names = list(file["data"])
    if name not in names and (name or len(names) != 1):
        raise InputError(
            f"{path} holds the matrices {first_few(names, 20)}. Pass {path}:NAME as demand "
            "(--demand)"
        )
    stored = file["data"][name or names[0]]
    if stored.ndim != 2 or not 0 < stored.shape[0] == stored.shape[1]:
        raise InputError(f"{path}: the matrix must be square; it has the shape {stored.shape}")
    if 8 * stored.size > MAX_FILE_BYTES:
        raise InputError(f"{path}: unpacked, a file is limited to {MAX_FILE_BYTES / 1e6:.0f} MB")
    lookups = {}
    for own, values in file.get("lookup", {}).items():
        if values.shape == stored.shape[:1]:
            words = (v.decode() if isinstance(v, bytes) else str(v) for v in values[:].tolist())
            if len(set(labels := [as_node(word.strip()) for word in words])) == len(labels):
                lookups[own] = labels
    values = stored[:]
    matrix = values.astype(np.float64)
    for mark in np.ravel(stored.attrs.get("NA", file.attrs.get("NA", []))):  # of a missing value
        if mark := _as_stored(mark, values.dtype):
            matrix[values == mark] = np.nan
    return matrix, lookups


def _as_stored(mark: Any, dtype: Any) -> Any:
    """A number or its text, rounded as the matrix's cells are. Other text gives None."""
    try:
        return dtype.type(mark) if dtype.kind == "f" else float(mark)
    except ValueError:
        return None
