"""Names for the array types in signatures, and arrays that are read-only or aligned."""

import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.uint32]  # unsigned, so compiled code skips the test for negative indices
Integers = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Flags = NDArray[np.bool_]

ArrayT = TypeVar("ArrayT", bound=NDArray[Any])


def frozen(array: ArrayT) -> ArrayT:
    """Make `array` read-only, so that it can be shared and cached."""
    array.flags.writeable = False
    return array


def aligned_empty(shape: tuple[int, ...]) -> Floats:
    """An array that starts on a cache line, so that no row of lanes lies across two."""
    cells = np.empty(math.prod(shape) + 8)
    first = -cells.__array_interface__["data"][0] % 64 // 8
    return cells[first : first - 8].reshape(shape)


def aligned_zeros(shape: tuple[int, ...]) -> Floats:
    """The same, filled with zeros."""
    cells = aligned_empty(shape)
    cells.fill(0.0)
    return cells
