import csv
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

from helpers import cli
from tollgym import InputError
from tollgym_baselines import jobs, sweep, workers
from tollgym_baselines.results import read_results
from tollgym_baselines.sweep import plan_jobs

STORED = Path(__file__).parents[1] / "data" / "version-1" / "result.json"
SWEEP = [
    "benchmark", "--tasks", "Braess-v0", "--algos", "ppo,sac", "--seeds", "2", "--steps", "960",
    "--set", "num_envs=8", "--episodes", "2", "--controllers", "delta", "--out",
]  # fmt: skip


def essence(folder):
    """A sweep's results and agents, without their timings."""
    results = [(r["job"], r["figures"], r["savings"]) for r in read_results(folder)]
    return results, [dict(np.load(path)) for path in sorted(folder.glob("*/*/weights.npz"))]


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    """A sweep that was killed after its first runs, and then run again."""
    folder = tmp_path_factory.mktemp("local")
    command = [sys.executable, "-m", "tollgym", *SWEEP, folder]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as first:
        wait_for(lambda: len(list(folder.glob("*/*/result.json"))) >= 2)
        first.kill()
    before = {path: path.stat().st_mtime_ns for path in folder.glob("*/*/result.json")}
    return folder, before, cli(*SWEEP, folder, "--jobs", 2)


def test_a_killed_sweep_loses_no_finished_run_and_repeats_none(local):
    _, before, second = local
    assert second.exit_code == 0
    assert 2 <= len(before) < 9
    assert f"{len(before)} of 9 runs are already finished" in second.stderr
    assert before == {path: path.stat().st_mtime_ns for path in before}


def test_tables_show_the_references_beside_the_agents(local):
    folder, _, second = local
    header = second.stdout.splitlines()[0].replace("|", "").split()
    assert header == ["task", "marginal", "marginal-tuned", "static", "planner", "ppo", "sac"]
    with open(folder / "results.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["policy"], row["seed"]) for row in rows[-2:]] == [("sac", "0"), ("sac", "1")]
    assert "torch" in rows[-1]["versions"]
    assert '"steps": 960' in rows[-1]["settings"]
    assert (folder / "curves.png").exists()


def test_results_of_other_settings_are_never_written_over(local):
    result = cli(*SWEEP, local[0], "--set", "gamma=0.5")
    assert result.exit_code == 2
    assert "is from another sweep: its gamma" in result.stderr


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_results(local, tmp_path):
    how = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(**how, scheduler_kwargs={"dashboard": False}) as cluster,
        Client(cluster) as client,
    ):
        pids, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            wait_for(lambda: len(list(tmp_path.glob("*/*/result.json"))) >= 4)
            busy = wait_for(lambda: [name for name, keys in client.processing().items() if keys])
            os.kill(pids[busy[0]], signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
            killed.append(len(list(tmp_path.glob("*/*/result.json"))))

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        result = cli(*SWEEP, tmp_path, "--scheduler", cluster.scheduler_address)
        killer.join()
    assert result.exit_code == 0
    assert killed[0] < 9
    np.testing.assert_equal(essence(tmp_path), essence(local[0]))


DYING = """
import os, pathlib
from tollgym_baselines.sweep import plan_jobs
from tollgym_baselines.jobs import Outcome

def work(job):
    marker = pathlib.Path(job.task)
    if job.policy == "always" or (job.policy == "once" and not marker.exists()):
        marker.touch()
        os._exit(9)
    return Outcome({"error": None})
"""


def test_a_local_process_that_dies_is_replaced_and_a_deadly_job_is_reported(tmp_path, monkeypatch):
    (tmp_path / "dying.py").write_text(DYING)
    monkeypatch.syspath_prepend(tmp_path)
    planned = [jobs.Job(str(tmp_path / name), name, 2) for name in ("once", "always", "never")]
    outcomes = workers.run_locally(planned, 2, __import__("dying").work)
    errors = {job.policy: outcome.result["error"] for job, outcome in outcomes}
    assert errors == {"once": None, "always": "its process died 3 times", "never": None}


def test_a_failed_run_is_reported_and_tried_again(local, tmp_path, monkeypatch):
    folder = shutil.copytree(local[0], tmp_path / "sweep")
    shutil.rmtree(folder / "Braess-v0" / "delta")
    monkeypatch.setattr(sweep, "run_locally", lambda left, _: ((j, jobs.run_job(j)) for j in left))
    with monkeypatch.context() as broken:
        broken.setattr(jobs, "evaluate", lambda *_, **__: 1 / 0)
        assert cli(*SWEEP, folder).exit_code == 1
    assert all(
        "ZeroDivisionError" in (folder / name).read_text("utf-8")
        for name in ("tables.md", "results.csv")
    )
    assert cli(*SWEEP, folder).exit_code == 0
    np.testing.assert_equal(essence(folder), essence(local[0]))


def test_a_residual_ppo_gets_a_row_from_scratch_beside_it():
    planned = sweep.plan_jobs(["Braess-v0"], ["ppo"], ["static"], 1, 2, {"action_mode": "residual"})
    modes = {job.policy: job.settings["action_mode"] for job in planned if job.settings}
    assert modes == {"ppo": "residual", "ppo-scratch": "level"}


def test_a_result_of_version_1_opens():
    result = jobs.read_result(STORED)
    assert jobs.Job(**result["job"]).folder == "Braess-v0/ppo-0"
    assert sum(result["savings"]) / sum(result["possible_savings"]) == pytest.approx(
        result["figures"]["score"]
    )


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:200], "is cut off"),
        (lambda text: '{"score": 1}', "is not a tollgym result"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "format version 2"),
        (lambda text: text.replace('"savings"', '"x"'), "it has no 'savings'"),
    ],
)
def test_a_damaged_foreign_or_newer_result_gets_a_clear_error(damage, message, tmp_path):
    (tmp_path / "result.json").write_text(damage(STORED.read_text()))
    with pytest.raises(InputError, match=message):
        jobs.read_result(tmp_path / "result.json")


def test_an_empty_list_asks_for_nothing(tmp_path):
    empty = "--algos", "", "--controllers", "", "--episodes", 2, "--jobs", 1, "--out", tmp_path
    assert "--tasks is empty" in cli("benchmark", "--tasks", "", *empty).stderr
    jobs = plan_jobs(["Braess-v0"], [], [], 3, 2, {})
    assert [job.policy for job in jobs] == ["marginal", "marginal-tuned", "static", "planner"]
