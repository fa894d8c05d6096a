"""One run of a sweep. Plain data goes in and comes out, so workers need no shared disk."""

import math
import tempfile
import time
import traceback
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from tollgym.evaluation.evaluate import evaluate
from tollgym.policies.agent import Agent, agent_files
from tollgym.reports.comparison import Comparison
from tollgym.support.errors import InputError
from tollgym.support.files import check_stamp, read_record, stamp
from tollgym.tasks.keywords import make_model
from tollgym.tasks.load import is_scenario
from tollgym.tasks.registry import NAMESPACE, SUITE, TASKS, short_name
from tollgym_baselines.run_folder import PLAN
from tollgym_baselines.training import package_versions, train

VERSION = 1
RESULT = "result.json"


@dataclass(frozen=True)
class Job:
    """A controller to score, or an agent to train and score, on the seeds 0 to episodes - 1."""

    task: str
    policy: str  # a controller's name, an algorithm's, or an algorithm's plus "-scratch"
    episodes: int
    seed: int | None = None  # of the training run
    settings: dict[str, Any] | None = None

    @property
    def folder(self) -> str:
        """Where its files go, within the sweep's folder."""
        task = Path(self.task).name if is_scenario(self.task) else short_name(self.task)
        return f"{task}/{self.policy}" + ("" if self.seed is None else f"-{self.seed}")


@dataclass(frozen=True)
class Outcome:
    """The content of a result file, and the files of the agent if one was trained."""

    result: dict[str, Any]
    files: dict[str, bytes] = field(default_factory=dict)


def run_job(job: Job) -> Outcome:
    """Do the job. An exception becomes a failed result."""
    try:
        return _run(job)
    except Exception:
        return failure(job, traceback.format_exc())


def failure(job: Job, error: str) -> Outcome:
    """The outcome of a job that did not finish."""
    return Outcome(stamp("result", VERSION) | {"job": asdict(job), "error": error})


def _run(job: Job) -> Outcome:
    started, agent = time.perf_counter(), None
    if job.settings is not None:
        with tempfile.TemporaryDirectory(prefix="tollgym-") as folder:
            agent = train_for(job, Path(folder))
    target = job.task if is_scenario(job.task) else f"{NAMESPACE}/{short_name(job.task)}"
    policies = {job.policy: agent or job.policy}
    comparison = evaluate(target, policies, episodes=job.episodes, workers=1)  # a job has one core
    result = result_of(job, comparison, job.policy, agent, time.perf_counter() - started)
    return Outcome(result, agent_files(agent) if agent else {})


def train_for(job: Job, folder: Path, start: Agent | None = None) -> Agent:
    """The job's agent. A run in `folder` goes on where it stopped."""
    assert job.settings is not None
    assert job.seed is not None
    model = None if job.task == SUITE else make_model(**TASKS[job.task][1])
    algo, resume = job.policy.removesuffix("-scratch"), (folder / PLAN).exists()
    return train(model, algo, job.settings, job.seed, folder, resume=resume, start=start)


def result_of(
    job: Job, comparison: Comparison, name: str, agent: Agent | None, seconds: float
) -> dict[str, Any]:
    """The content of a result file, for the comparison's policy `name`."""
    figures = next(row for row in comparison.to_dict()["policies"] if row["name"] == name)
    return stamp("result", VERSION) | {
        "job": asdict(job),
        "error": None,
        "figures": figures | {"name": job.policy},
        "savings": (comparison.untolled.episode_costs - comparison[name].episode_costs).tolist(),
        "possible_savings": comparison.possible_savings.tolist(),
        "curve": agent.description["training"]["curve"] if agent else None,
        "seconds": round(seconds, 1),
        "decision_seconds": comparison[name].decision_seconds,
        "versions": package_versions(learning=job.settings is not None),
    }


def read_result(path: Path) -> dict[str, Any]:
    """Read and check a result file."""
    record = read_record(path, "result", VERSION)
    check_result(record, path)
    return record


def check_result(record: Any, path: Path) -> None:
    """Raise unless `record`, from the file `path`, is a whole result."""
    check_stamp(record, path, "result", VERSION, ["job", "error"])
    if record["error"] is None:
        fields = ["figures", "savings", "possible_savings", "curve", "seconds", "versions"]
        check_stamp(record, path, "result", VERSION, fields)
        for name in ("savings", "possible_savings"):
            if not _are_numbers(record[name]):
                raise InputError(f"{path} is damaged: its {name} are {record[name]!r:.60}")
    try:
        Job(**record["job"])
    except TypeError:
        raise InputError(f"{path} is damaged: its job is {record['job']!r:.60}") from None


def _are_numbers(values: Any) -> bool:
    return isinstance(values, list) and all(
        math.isfinite(value) if isinstance(value, int | float) else _are_numbers(value)
        for value in values
    )
