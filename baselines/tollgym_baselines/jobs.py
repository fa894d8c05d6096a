"""One run of a sweep. Plain data goes in and comes out, so workers need no shared disk."""

import tempfile
import time
import traceback
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from tollgym.evaluation.evaluate import evaluate
from tollgym.policies.agent import agent_files
from tollgym.support.errors import InputError
from tollgym.support.files import check_stamp, read_record, stamp
from tollgym.tasks.model import make_model
from tollgym.tasks.registry import NAMESPACE, SUITE, TASKS, short_name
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
        return f"{short_name(self.task)}/{self.policy}" + (
            "" if self.seed is None else f"-{self.seed}"
        )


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
    started, files, curve = time.perf_counter(), {}, None
    policy: Any = job.policy
    if job.settings is not None and job.seed is not None:
        model = None if job.task == SUITE else make_model(**TASKS[job.task][1])
        algo = job.policy.removesuffix("-scratch")
        with tempfile.TemporaryDirectory(prefix="tollgym-") as folder:
            policy = train(model, algo, job.settings, job.seed, Path(folder))
        files, curve = agent_files(policy), policy.description["training"]["curve"]
    comparison = evaluate(
        f"{NAMESPACE}/{short_name(job.task)}", {job.policy: policy}, episodes=job.episodes
    )
    savings = comparison.untolled.episode_costs - comparison[job.policy].episode_costs
    result = stamp("result", VERSION) | {
        "job": asdict(job),
        "error": None,
        "figures": comparison.to_dict()["policies"][0],
        "savings": savings.tolist(),
        "possible_savings": comparison.possible_savings.tolist(),
        "curve": curve,
        "seconds": round(time.perf_counter() - started, 1),
        "versions": package_versions(learning=bool(files)),
    }
    return Outcome(result, files)


def read_result(path: Path) -> dict[str, Any]:
    """Read and check a result file."""
    record = read_record(path, "result", VERSION, ["job", "error"])
    if record["error"] is None:
        fields = ["figures", "savings", "possible_savings", "curve", "seconds", "versions"]
        check_stamp(record, path, "result", VERSION, fields)
    try:
        Job(**record["job"])
    except TypeError:
        raise InputError(f"{path} is damaged: its job is {record['job']!r:.60}") from None
    return record
