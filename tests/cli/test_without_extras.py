"""What the commands do after a plain `pip install .`."""

import subprocess
import sys

import pytest

EXTRAS = "torch stable_baselines3 pettingzoo distributed sumo sumolib uxsim pyogrio pyproj h5py"


def run(command, folder):
    program = (
        f"import sys; sys.modules.update(dict.fromkeys({EXTRAS.split()}))\n"
        "from tollgym.cli.main import main; main()"
    )
    arguments = [sys.executable, "-c", program, *command.split()]
    return subprocess.run(arguments, cwd=folder, capture_output=True, text=True, check=False)


@pytest.mark.parametrize(
    "command",
    [
        "train FiveNode-v0 --out run",
        "train towns --algo apg --from graph --out run",
        "benchmark --tasks FiveNode-v0 --algos ppo --out run",
    ],
)
def test_training_says_what_to_install_and_writes_nothing(command, tmp_path):
    done = run(command, tmp_path)
    assert done.returncode == 2
    assert '".[rl]"' in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_sweep_that_trains_nothing_runs(tmp_path):
    done = run("benchmark --tasks Braess-v0 --algos= --controllers static --out sweep", tmp_path)
    assert done.returncode == 0, done.stderr
    assert "static" in done.stdout
