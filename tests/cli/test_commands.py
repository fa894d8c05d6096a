import csv
import json
import sys

import numpy as np
import pytest

from helpers import TASK_IDS, cli, run_python
from tollgym.policies.catalogue import CONTROLLERS


def test_compare_alone_scores_the_shipped_agents_beside_the_references():
    output = cli("compare").output
    names = [line.split()[0] for line in output.splitlines()[4:11]]
    assert names == ["none", "marginal", "marginal-tuned", "static", "cautious", "ppo", "sac"]
    assert "beats marginal pricing" in output
    assert "\x1b" not in output


def test_with_json_standard_output_holds_only_json(tmp_path, monkeypatch):
    (tmp_path / "chatty.py").write_text("def tolls(observation):\n print('hello')\n return [0, 0]")
    monkeypatch.chdir(tmp_path)
    flags = "--episodes 1 --max-episode-steps 5 --tollable 0,3 --eta 0.05 --shocks --max-toll 7"
    files = ["--report", "new/report.html", "--trajectories", "days.csv"]
    result = cli(
        "compare", "braess", "--policies", "none,chatty:tolls", *flags.split(), *files, "--json"
    )
    output = json.loads(result.stdout, parse_constant=pytest.fail)
    wanted = {"name", "score", "score_low", "score_high", "travel_time", "social_cost", "revenue"}
    assert all(policy.keys() >= wanted for policy in output["policies"])
    keywords = output["environment"]
    assert (keywords["tollable"], keywords["eta"], keywords["max_toll"]) == (
        [0, 3],
        [0.05, 0.05],
        7,
    )
    assert keywords["shocks"]["drift"] == 0.2
    assert (tmp_path / "new/report.html").exists()
    assert (tmp_path / "days.csv").exists()


def test_solve_gives_both_results_the_price_of_anarchy_and_a_csv(tmp_path):
    output = json.loads(
        cli("solve", "braess", "--beta", "inf", "--json", "--csv", tmp_path / "x.csv").stdout
    )
    assert output["price_of_anarchy"] == pytest.approx(552 / 498)
    assert output["optimum"]["tolls"] == pytest.approx([30, 3, 3, 0, 30])
    assert output["equilibrium"].keys() >= {
        "flows",
        "travel_time",
        "social_cost",
        "gap",
        "converged",
    }
    with open(tmp_path / "x.csv", newline="") as file:
        header, first, *_ = csv.reader(file)
    assert header == ["link", "from", "to", "equilibrium_flow", "optimal_flow", "optimal_toll"]
    np.testing.assert_allclose(np.array(first, float), [0, 1, 3, 4, 3, 30])


def test_list_names_every_task_and_controller():
    assert set(cli("list").stdout.split()) >= {*TASK_IDS, *CONTROLLERS, "sioux-falls"}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("compare Nowhere-v0", "is not a task"),
        ("compare --policies best", "unknown policy 'best'"),
        ("compare --beta -1", "beta must be"),
        ("compare --eta 0,2", "may not exceed 1"),
        ("compare --tollable a", "expected id=ID, FROM:TO or indices"),
        ("compare --blind {", "expected JSON"),
        ("compare --report .", "is a folder"),
        ("compare Network-v0", "has no network of its own"),
        ("solve braess --demand missing.csv", "no such file"),
        ("solve braess --distance-weight 1", "has no lengths"),
        ("train braess --out x --algo dqn", "unknown algorithm"),
        ("train braess --out x --set gama=1", "Did you mean 'gamma'"),
        ("train braess --out x --set gamma=2", "at most 1"),
        ("train braess --out x --steps 0", "steps must be"),
        ("benchmark --out x --tasks braess", "unknown task"),
        ("benchmark --out x --jobs 1 --scheduler tcp://127.0.0.1:1", "exclude each other"),
    ],
)
def test_bad_input_exits_with_2_a_short_message_and_no_files(
    command, message, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    result = cli(*command.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert not list(tmp_path.iterdir())


def test_a_missing_extra_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    result = cli("train", "braess", "--out", tmp_path)
    assert result.exit_code == 2
    assert '".[rl]"' in result.stderr


def test_help_loads_nothing_slow():
    code = """
import sys
from tollgym.cli.main import main
main(["compare", "--help"], standalone_mode=False)
print({"numba", "scipy", "matplotlib", "torch", "rich"} & set(sys.modules))
"""
    assert run_python("-c", code).endswith("set()\n")
