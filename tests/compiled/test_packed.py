import copy
import pickle
from typing import NamedTuple

import numba
import numpy as np
import pytest

from tollgym.compiled import internals
from tollgym.compiled.packed import Packed, unpack


class Inner(NamedTuple):
    is_on: bool
    is_off: bool
    table: np.ndarray
    scale: float


class Outer(NamedTuple):
    count: int
    inner: Inner
    is_last: bool


@numba.njit(**internals.NO_REFERENCE_COUNTS)
def read(packed):
    (count, (is_on, is_off, table, scale), is_last), row = unpack(packed)
    return count, is_on, is_off, table.shape, table[1, 2], scale, is_last, row.size, row[-1]


def packed(scale=0.5):
    table = np.arange(6, dtype=np.uint32).reshape(2, 3)
    return Packed((Outer(-7, Inner(True, False, table, scale), True), np.array([1.0, 2.5])))


def test_compiled_code_reads_what_was_packed():
    assert read(packed()) == (-7, True, False, (2, 3), 5, 0.5, True, 2, 2.5)


@pytest.mark.parametrize("scale", [3, np.float32(3), np.int64(3)])
def test_a_number_is_packed_as_its_field_is_annotated(scale):
    assert numba.typeof(packed(scale)) == numba.typeof(packed())
    assert read(packed(scale))[5] == 3.0


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda own: pickle.loads(pickle.dumps(own))])
def test_a_copy_reads_its_own_arrays(clone):
    original = packed()
    copied = clone(original)
    original.contents[1][-1] = 9.0
    assert (read(original)[-1], read(copied)[-1]) == (9.0, 2.5)
