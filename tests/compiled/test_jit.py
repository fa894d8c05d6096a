import pytest

from helpers import run_python

KERNELS = """
from tollgym.compiled.jit import kernel
@kernel
def double(x): return 2 * x
@kernel
def first(): return 1
"""
MAIN = """
import sys
from tollgym.compiled import jit
from kernels import double, first
jit.available_cores = lambda: int(sys.argv[1])
with jit.compiling_aside(double, "aside", meanwhile=lambda: None):
    first()
    print(jit.specialise(double, 1.5)(1.5), len(double.stats.cache_hits))
"""


@pytest.mark.parametrize(
    ("cores", "program", "cache_hits"),
    [(2, "import kernels; kernels.double(1.0)", 1), (2, "1 / 0", 0), (1, "open('ran', 'w')", 0)],
)
def test_another_process_compiles_if_it_can_and_else_this_one(tmp_path, cores, program, cache_hits):
    for name, code in {"kernels": KERNELS, "main": MAIN, "aside": program}.items():
        (tmp_path / f"{name}.py").write_text(code.replace("'ran'", repr(str(tmp_path / "ran"))))
    assert run_python(tmp_path / "main.py", str(cores)).split() == ["3.0", str(cache_hits)]
    assert not (tmp_path / "ran").exists()
