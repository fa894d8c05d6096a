import ast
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
from tollgym.support import progress
from tollgym.support.files import replacing

PACKAGE = Path(tollgym.__file__).parent
LAYERS = [
    "support", "compiled", "network", "formats", "assignment", "dynamics", "plots", "design",
    "simulators", "tasks", "engine", "envs", "adapters", "policies", "evaluation", "reports",
    "tollgym_baselines", "cli",
]  # fmt: skip


def test_imports_point_one_way():
    def layer(parts):
        return next((LAYERS.index(part) for part in parts[:2] if part in LAYERS), -1)

    for path in PACKAGE.rglob("*.py"):
        if path.parent == PACKAGE and path.stem in ("__init__", "__main__", "public"):
            continue
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("tollgym"):
                assert layer(node.module.split(".")) <= layer(path.relative_to(PACKAGE).parts), path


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
    assert untested == {"hatchling", "tensorboard", "mypy", "ruff", "uxsim"}
