"""The examples and the manual's Python run as they are written."""

import re
import runpy
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
EXPECTED = {
    "quick_start": r"day 300: reward 1\.000",
    "paper_figures": r"within 0\.00\d+ of the optimum",
    "train_with_sb3": r"PPO +0\.[67]\d+\nstatic +0\.732",
    "train_through_the_simulator": r"mine +0\.6\d+\nmarginal +0\.5",
    "own_policy": r"toll_the_slow_links +0\.9",
    "own_simulator": r"marginal +0\.9.*\nstatic +(0\.9|1\.0)",
    "own_network": r"price of anarchy 1\.\d+\n.*\nstatic +score 0\.8",
    "cordon_charge": r"\$1\.00: [\d,]+ entries.*\n\$\d\.\d\d: ",
    "gradients": r"by descent: +\[.*\]\nfrom the equilibrium: \[",
    "train_across_towns": r"mine .*\nstatic ",
    "message_passing": r"mine .*\nstatic ",
    "multi_agent": r"reward is 1\.000",
}
ARGUMENTS = {"train_across_towns": ["640", "2"], "message_passing": ["640", "2"]}
HOW_TO = sorted(ROOT.glob("docs/how-to/*.md"))
PAGES = [ROOT / "README.md", ROOT / "baselines/README.md", *sorted(ROOT.glob("docs/*.md")), *HOW_TO]


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_an_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script), *ARGUMENTS.get(script.stem, ["4800"])])
    monkeypatch.setattr("tollgym.evaluation.evaluate.SUITE_TOWNS", range(1))
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(EXPECTED[script.stem], capsys.readouterr().out)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_a_pages_python_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    text, names = page.read_text("utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(block, page.name, "exec"), names)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []
