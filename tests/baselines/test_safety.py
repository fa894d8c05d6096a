"""A run is never lost."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import tollgym
from helpers import cli, make
from tollgym.support import files
from tollgym_baselines.sb3_learner import SB3Learner

TINY = ["--steps", 240, "--set", "num_envs=4", "--set", "n_steps=20", "--set", "batch_size=16"]
HOLD = """import sys, pathlib
from tollgym.support.locks import only_writer
with only_writer(pathlib.Path(sys.argv[1])):
    print(flush=True)
    sys.stdin.read()"""


def train(folder, *flags):
    return cli("train", "Braess-v0", "--out", folder, *TINY, *flags)


def test_a_live_writer_bars_others_and_a_dead_one_does_not(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, tmp_path], **pipes) as holder:
        holder.stdout.readline()
        for result in (train(tmp_path, "--overwrite"), cli("benchmark", "--out", tmp_path)):
            assert (result.exit_code, "another process" in result.stderr) == (2, True)
        holder.kill()
    assert train(tmp_path).exit_code == 0
    assert sorted(os.listdir(tmp_path)) == ["agent.json", "curve.csv", "run.json", "weights.npz"]


def test_the_best_agent_so_far_can_be_used_while_a_run_is_unfinished(tmp_path, monkeypatch):
    real_leg = SB3Learner.run_leg

    def leg(learner, *arguments):
        if learner.steps:
            raise KeyboardInterrupt
        real_leg(learner, *arguments)

    monkeypatch.setattr(SB3Learner, "run_leg", leg)
    assert train(tmp_path).exit_code == 130
    agent = tollgym.load_agent(tmp_path, make("Braess"))
    assert [row[0] for row in agent.description["training"]["curve"]] == [80]


@pytest.mark.parametrize(
    "flags",
    [
        ["--set", "n_steps=1000000000"],
        ["--set", "net_arch=[1000000000, 1000]"],
        ["--device", "gpu9"],
    ],
)
def test_a_refusal_takes_one_line_and_spoils_no_folder(flags, tmp_path):
    train(tmp_path / "old")
    before = {path: path.read_bytes() for path in tmp_path.glob("old/*")}
    for folder in ("old", "new"):
        result = train(tmp_path / folder, "--overwrite", *flags)
        assert (result.exit_code, len(result.stderr.splitlines())) == (2, 1)
    assert {path: path.read_bytes() for path in tmp_path.glob("*/*")} == before
    assert os.listdir(tmp_path) == ["old"]


def test_a_record_that_cannot_fit_is_refused():
    result = cli("compare", "SiouxFalls-v0", "--episodes", 1, "--max-episode-steps", 5 * 10**7)
    assert (result.exit_code, "GB of memory" in result.stderr) == (2, True)


def test_a_full_disk_is_named_even_if_a_library_wraps_the_error(tmp_path):
    def write():
        with files.replacing(tmp_path / "checkpoint.pt"):
            try:
                raise OSError(errno.ENOSPC, "No space left on device")
            except OSError:
                raise RuntimeError("unexpected pos") from None

    with pytest.raises(tollgym.InputError, match=r"checkpoint\.pt cannot be written: No space"):
        write()


def test_a_curve_that_a_viewer_holds_open_does_not_end_a_run(tmp_path, monkeypatch):
    def replace(source, target, real=os.replace):
        if Path(target).name == "curve.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)
    result = train(tmp_path)
    assert (result.exit_code, "open in another program" in result.stderr) == (0, True)
    assert len(tollgym.load_agent(tmp_path).description["training"]["curve"]) == 3


def test_training_leaves_no_log_folder_of_sb3s(tmp_path, monkeypatch):
    monkeypatch.setenv("SB3_LOGDIR", str(tmp_path / "litter"))
    assert train(tmp_path / "run").exit_code == 0
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_tensorboard_gets_the_curve_and_the_losses(tmp_path):
    train(tmp_path / "run", "--tensorboard", tmp_path / "logs", "--device", "auto")
    events = EventAccumulator(str(tmp_path / "logs")).Reload()
    curve = tollgym.load_agent(tmp_path / "run").description["training"]["curve"]
    logged = [event.value for event in events.Scalars("validation/score")]
    assert logged == pytest.approx([score for *_, score in curve], rel=1e-6)
    assert "train/value_loss" in events.Tags()["scalars"]
