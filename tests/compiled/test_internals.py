"""If one of these fails, Numba has changed what tollgym/compiled/internals.py relies on."""

import re
from pathlib import Path

import numba
import numpy as np
import pytest

import tollgym
from helpers import run_python
from tollgym.compiled import internals
from tollgym.compiled.jit import when_compiling
from tollgym.compiled.lanes import WIDTH, as_column
from tollgym.compiled.views import cut, within


def test_no_other_file_reaches_into_numba():
    private = r"numba\.(core|np)\.|_nrt|_wrapper=|make_array|_getvalue|\.compile\(tuple|\._cache\b"
    files = Path(tollgym.__file__).parent.rglob("*.py")
    found = {path.name for path in files if re.search(private, path.read_text("utf-8"))}
    assert found == {"internals.py"}


USERS_PROGRAM = """
import collections, re, numba, numpy as np
def code(module):
    Pair = collections.namedtuple("Pair", "values scale", module=module)
    function = numba.njit(lambda pair: pair.values[0] * pair.scale)
    assert function(Pair(np.ones(1), 2.0)) == 2
    body = function.inspect_llvm(function.signatures[0]).split("define")[1].split("\\n}")[0]
    return re.sub(r"@[^(]+", "", body, count=1)  # without its name, which holds a counter
before = code("mine")
import gymnasium, tollgym
env = gymnasium.make("tollgym/Braess-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
print("fmul" in before, code("mine") == before, code("tollgym.like_ours") == before)
"""


def test_a_users_function_compiles_to_the_same_code_after_tollgym_has_run():
    assert run_python("-c", USERS_PROGRAM).split() == ["True"] * 3


def test_numba_can_switch_reference_counts_off():
    with pytest.raises(Exception, match="NRT"):
        numba.njit(**internals.NO_REFERENCE_COUNTS)(lambda: np.zeros(3))()


def test_numba_can_leave_out_a_functions_entries():
    inner = numba.njit(**internals.NO_ENTRY_FROM_PYTHON, **internals.NO_ENTRY_FROM_C)(lambda: 7)
    assert numba.njit(lambda: inner() + 1)() == 8


def test_numba_hands_out_machine_code_and_views_rows_as_vectors():
    @numba.njit(**internals.NO_REFERENCE_COUNTS)
    def double(cells):
        column = as_column(cells)
        column[1] = 2.0 * column[0]

    cells = np.arange(2.0 * WIDTH).reshape(2, WIDTH)
    internals.machine_code(double, (numba.typeof(cells),))(cells)
    assert cells[1].tolist() == list(range(0, 2 * WIDTH, 2))


def test_a_callee_leaves_its_machine_code_to_the_caller_and_cuts_columns():
    @numba.njit(**internals.NO_REFERENCE_COUNTS, **internals.NO_ENTRY_FROM_PYTHON)
    def move_down(column):
        first, others = cut(column, 1)
        others[len(others) - 1] = first[0] + 1.0

    caller = numba.njit(**internals.AS_ONE_PIECE)(lambda cells: move_down(as_column(cells)))
    for cells in (np.zeros(3), np.zeros((3, WIDTH))):
        caller(cells)
        assert cells.reshape(3, -1).mean(axis=1).tolist() == [0, 0, 1]
    assert "fadd" in caller.inspect_llvm(caller.signatures[0])
    assert "fadd" not in move_down.inspect_llvm(move_down.signatures[0])


def test_a_cache_that_cannot_be_written_stops_nothing():
    def fail(*_):
        tried.append(True)
        raise OSError(28, "No space left on device")

    tried, function = [], numba.njit(lambda: 3)
    function._cache.save_overload = fail
    internals.never_fail_to_cache(function)
    assert (function(), tried) == (3, [True])


def test_compiling_is_told_of_once():
    told = []
    with when_compiling(lambda: told.append(True)):
        assert numba.njit(lambda: 1)() + numba.njit(lambda: 2)() == 3
    assert told == [True]


def test_with_numbas_jit_disabled_only_a_users_functions_stay_uncompiled(tmp_path):
    (tmp_path / "script.py").write_text(
        "import numba, numpy as np\n"
        "from tollgym.compiled.elementary import maximum\n"
        "from tollgym.compiled.jit import compiled\n"
        "@compiled\n"
        "def ours(x): return maximum(np.full(2, x).sum(), 1.0)\n"
        "print(ours(2.0), type(numba.njit(lambda: 0)).__name__)\n"
    )
    printed = run_python(tmp_path / "script.py", env={"NUMBA_DISABLE_JIT": "1"})
    assert printed.split() == ["4.0", "function"]


def test_each_process_caches_under_names_of_its_own(monkeypatch):
    function, names = numba.njit(cache=True)(lambda: 3), set()
    internals.cache_under_own_names(function)
    for process in (1, 2):
        monkeypatch.setattr("os.getpid", lambda process=process: process)
        names |= {function._cache._cache_file._data_name(number) for number in (1, 2)}
    assert len(names) == 4


@pytest.mark.parametrize("step", [1, 2])
def test_a_view_within_a_column_is_its_slice(step):
    @numba.njit(**internals.NO_REFERENCE_COUNTS)
    def fill(column, start, stop):
        view = within(column, slice(start, stop))
        for place in range(len(view)):
            view[place] = place + 1.0

    for start, stop in ((0, 5), (1, 3), (5, 5)):
        column, expected = np.zeros(5 * step)[::step], np.zeros(5)
        fill(column, start, stop)
        expected[start:stop] = np.arange(1, stop - start + 1)
        assert column.tolist() == expected.tolist()
