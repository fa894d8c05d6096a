import ast
import graphlib
import inspect
import io
import re
import sys
import time
from collections import defaultdict
from pathlib import Path

import pytest

import surface
import tollgym
import tollgym_baselines
from tollgym.support import progress
from tollgym.support.files import replacing

PACKAGE = Path(tollgym.__file__).parent
LAYERS = [
    "support", "compiled", "network", "formats", "assignment", "dynamics", "plots", "design",
    "estimation", "simulators", "tasks", "engine", "envs", "adapters", "policies", "towns",
    "scores", "reports", "evaluation", "appraisal", "tollgym_baselines", "cli",
]  # fmt: skip


def imports_by_module():
    """What each module imports of tollgym, even inside a function or only for its annotations."""
    paths = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts): path
        for root in (PACKAGE, Path(tollgym_baselines.__file__).parent)
        for path in root.rglob("*.py")
        if path.stem not in ("__init__", "__main__", "public")
    }
    found = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                found[module] |= {node.module, *(f"{node.module}.{n.name}" for n in node.names)}
            elif isinstance(node, ast.Import):
                found[module] |= {name.name for name in node.names}
    return {module: imported & paths.keys() for module, imported in found.items()}


def test_imports_point_one_way():
    def layer(module):
        return LAYERS.index(module.removeprefix("tollgym.").split(".")[0])

    pairs = [
        (module, used) for module, all_used in imports_by_module().items() for used in all_used
    ]
    assert len(pairs) > 500
    assert [(module, used) for module, used in pairs if layer(used) > layer(module)] == []


def test_no_modules_import_each_other_in_a_circle():
    graphlib.TopologicalSorter(imports_by_module()).prepare()  # its error lists the circle


def test_no_package_reads_the_underscored_attributes_of_another():
    defined, used = defaultdict(set), []
    for path in PACKAGE.glob("*/*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            name = getattr(node, "attr", None) or getattr(node, "name", None)
            if isinstance(node, ast.AnnAssign):
                name = getattr(node.target, "id", None)
            if not (name and re.fullmatch(r"_[a-z_]*[a-z]", name)):
                continue
            if not isinstance(node, ast.Attribute) or isinstance(node.ctx, ast.Store):
                defined[name].add(path.parent)
            elif getattr(node.value, "id", None) != "self":
                used.append((name, path))
    assert len(used) > 5
    assert [(n, path) for n, path in used if n in defined and path.parent not in defined[n]] == []


def test_every_public_name_loads_is_documented_and_is_in_the_manual():
    manual = "".join(
        path.read_text("utf-8") for path in Path(__file__).parents[1].glob("docs/*.md")
    )
    for name in [*tollgym.__all__, *surface.WITH_EXTRAS]:
        assert inspect.getdoc(getattr(tollgym, name))
        assert name in manual
        assert name in dir(tollgym)


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(tmp_path):
    def fail_midway():
        with replacing(tmp_path / "kept.txt") as file:
            file.write(b"half")
            raise KeyboardInterrupt

    (tmp_path / "kept.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        fail_midway()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_only_on_a_terminal(is_terminal, monkeypatch):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda _: is_terminal})()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.0)
    for name, value in (("TERM", "xterm"), ("TTY_COMPATIBLE", ""), ("TTY_INTERACTIVE", "")):
        monkeypatch.setenv(name, value)
    with progress.progress("[bold] work", 2):
        deadline = time.monotonic() + (20 if is_terminal else 0.2)
        while not stream.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
    assert ("[bold] work" in stream.getvalue()) == is_terminal


def test_the_lowest_versions_that_are_tested_are_those_that_are_admitted():
    root = Path(__file__).parents[1]
    tested = re.findall(r"^(.+)==(.+)\.\*$", (root / ".ci" / "lowest.txt").read_text(), re.M)
    admitted = re.findall(r'"([\w-]+)>=([\d.]+)[",]', (root / "pyproject.toml").read_text())
    untested = {name for name, _ in set(admitted) - set(tested)}
    assert untested == {
        "hatchling",
        "tensorboard",
        "mypy",
        "ruff",
        "uxsim",
        "eclipse-sumo",
        "sumolib",
    }
