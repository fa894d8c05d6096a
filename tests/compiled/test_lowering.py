"""A kernel must compute what Python does, however its code is shortened."""

from typing import NamedTuple

import numba
import numpy as np
import pytest

from tollgym.assignment.sweeps import Weights
from tollgym.compiled import internals
from tollgym.dynamics.state import Scratch

kernel = numba.njit(**internals.NO_REFERENCE_COUNTS, **internals.AS_ONE_PIECE)
inner = numba.njit(**internals.NO_REFERENCE_COUNTS, **internals.NO_ENTRY_FROM_PYTHON)


class Theirs(NamedTuple):
    terms: np.ndarray
    choice_weight: np.ndarray
    least: np.ndarray


def move(table, flags, row, column):
    table[row, column] = table[column, row] + table[row][-1] + len(table) + len(table[0])
    table[-1, np.uint32(2)] += table[np.int8(-2), np.uint8(1)]
    flags[column] = not flags[row]


@pytest.mark.parametrize("order", ["C", "F"])
def test_indexing_is_numpys(order):
    compiled = kernel(move)
    ours, numpys = (
        (np.arange(12, dtype=np.float32).reshape(3, 4).copy(order), np.zeros(4, bool))
        for _ in range(2)
    )
    for place in np.ndindex(6, 6):
        compiled(*ours, place[0] - 3, place[1] - 3)
        move(*numpys, place[0] - 3, place[1] - 3)
        assert all(map(np.array_equal, ours, numpys))


def test_bounds_are_still_checked_on_request():
    options = internals.NO_REFERENCE_COUNTS | internals.AS_ONE_PIECE
    with pytest.raises(IndexError):
        numba.njit(boundscheck=True, **options)(lambda row: row[3])(np.zeros(3))


def test_variables_keep_their_values_across_branches_and_turns():
    def total(count):
        found, before, step = 0, 0, 3 * count
        for turn in range(count):
            if turn:
                found += before
            if turn % 2 == 0:
                even = turn * step
            before = even + turn
        return found

    assert list(map(kernel(total), range(6))) == list(map(total, range(6)))


def test_tuples_reach_a_callee_whole_nested_or_made_in_a_loop():
    @inner
    def read(weights):
        return weights.terms[0] + 10 * weights.least[0]

    @kernel
    def total(scratch, table):
        found, first = read(scratch.weights), Weights(table[0], table[0], table[1])
        for row in range(len(table)):
            own = Weights(table[row], scratch.cost, scratch.rates)
            if row % 2:
                found += read(own) + read(first)
            found += 100 * read(own) + read(first)
        return found

    table = np.arange(1.0, 5.0)[:, None]
    scratch = Scratch(Weights(*table[:3]), *np.full((7, 1), 5.0))
    assert total(scratch, table) == 31 + (52 + 54) + 100 * (51 + 52 + 53 + 54) + 6 * 21


def test_only_our_own_tuples_are_passed_by_address():
    def count_arguments(kind):
        function = numba.njit(lambda weights: weights.least[0])
        assert function(kind(*np.eye(3)[::-1].copy())) == 1
        code = function.inspect_llvm(function.signatures[0])
        return next(line for line in code.splitlines() if line.startswith("define")).count("%arg")

    assert (count_arguments(Weights), count_arguments(Theirs)) == (1, 21)


@pytest.mark.parametrize("may_unroll", [False, True])
def test_a_loop_is_unrolled_only_on_request(may_unroll):
    def product(row):
        found = row[0]
        for place in range(1, 5):
            found *= row[place]
        return found

    product.may_unroll = may_unroll
    function = kernel(product)
    assert function(np.arange(1.0, 6.0)) == 120
    code = function.inspect_llvm(function.signatures[0])
    assert code.split("define")[1].count("fmul") == (4 if may_unroll else 1)
