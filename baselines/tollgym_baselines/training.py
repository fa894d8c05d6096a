"""One training run, in a folder of its own.

A run is a sequence of legs. Each starts from seeds that depend only on its number, so a run
that is resumed from a checkpoint ends exactly as one that was never interrupted.
"""

import hashlib
import math
import time
from collections.abc import Callable
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tollgym.policies.agent import (
    DESCRIPTION,
    WEIGHTS,
    Agent,
    GraphAgent,
    agent_files,
    describe_environment,
    load_agent,
    save_agent,
)
from tollgym.support.errors import InputError, check_count, require
from tollgym.support.files import read_record, stamp, to_json, write_csv, write_file
from tollgym.support.progress import progress
from tollgym.tasks.model import Model
from tollgym.tasks.registry import SUITE
from tollgym.tasks.seeds import first_training_seed
from tollgym_baselines.recipe import SHARED_WEIGHTS
from tollgym_baselines.validation import validator

if TYPE_CHECKING:
    from tollgym_baselines.checkpoint import Learner

VERSION = 1
PLAN, CHECKPOINT, CURVE = "run.json", "checkpoint.pt", "curve.csv"
CURVE_COLUMNS = ("steps", "seconds", "validation_score")

_LEGS = 20
_CHECKPOINT_SHARE = 0.05  # of a run's time, at most
_PACKAGES = ("tollgym", "gymnasium", "numpy", "numba", "scipy")


def package_versions(learning: bool) -> dict[str, str]:
    """The versions on which a result depends."""
    names = (*_PACKAGES, *(("stable-baselines3", "torch") if learning else ()))
    return {name: version(name) for name in names}


def train(
    model: Model | None,
    algo: str,
    settings: dict[str, Any],
    seed: int,
    folder: Path,
    *,
    resume: bool = False,
    overwrite: bool = False,
    start: Agent | None = None,
) -> Agent:
    """Train, and leave the agent that scored best on the validation seeds in `folder`.

    Args:
        model: None for generated towns.
        start: an agent whose weights to start from.
    """
    require("stable_baselines3", "rl")
    import torch

    seed = check_count("seed", seed, 0, 2**32 - 1)
    model = model and model.with_action_mode(settings["action_mode"])
    plan = {"algo": algo, "seed": seed, "settings": settings}
    plan |= describe_environment(model) if model else {"environment": SUITE}
    if start:
        if not (algo in SHARED_WEIGHTS and isinstance(start, GraphAgent)):
            raise InputError(
                f"--from takes graph, or an agent of {' or '.join(SHARED_WEIGHTS)}, and only "
                "those algorithms can go on from it"
            )
        plan["start"] = hashlib.sha256(agent_files(start)[WEIGHTS]).hexdigest()
    if _open_folder(folder, plan, resume, overwrite):
        return load_agent(folder)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # faster for such small networks, and the same on any machine size
    try:
        learner = _make_learner(model, algo, settings, seed, start)
        agent = _learn(learner, validator(model, settings.get("validation_towns", 0)), plan, folder)
    finally:
        torch.set_num_threads(threads)
    save_agent(agent, folder)
    write_file(folder / PLAN, to_json(stamp("run", VERSION) | plan | {"finished": True}))
    (folder / CHECKPOINT).unlink(missing_ok=True)
    return agent


def stored_settings(folder: Path, default: dict[str, Any]) -> dict[str, Any]:
    """The settings of the run in `folder`, or `default` if there is none."""
    if not (folder / PLAN).exists():
        return default
    return read_record(folder / PLAN, "run", VERSION, ["settings"])["settings"]


def _open_folder(folder: Path, plan: dict[str, Any], resume: bool, overwrite: bool) -> bool:
    """Make `folder` this plan's, or raise. Returns whether the run in it is already finished."""
    if resume and overwrite:
        raise InputError("--resume and --overwrite exclude each other")
    if (folder / PLAN).exists() and not overwrite:
        stored = read_record(folder / PLAN, "run", VERSION, ["settings", "finished"])
        if not resume:
            state = "a finished run" if stored["finished"] else "a run that --resume would finish"
            raise InputError(f"{folder} holds {state}. Choose another --out, or pass --overwrite")
        if difference := first_difference(stored, {"start": None} | plan):
            raise InputError(f"{folder} holds another run: {difference}. Repeat its first command")
        return stored["finished"]
    if not overwrite and any((folder / name).exists() for name in (DESCRIPTION, CURVE, CHECKPOINT)):
        raise InputError(f"{folder} holds an agent's files. Choose another --out, or --overwrite")
    if folder.is_dir():
        (folder / CHECKPOINT).unlink(missing_ok=True)
    # An agent that is being replaced stays until the new one is ready.
    write_file(folder / PLAN, to_json(stamp("run", VERSION) | plan | {"finished": False}))
    return False


def first_difference(stored: Any, wanted: dict[str, Any], whole: bool = False) -> str | None:
    """The first entry of `wanted` that `stored` does not share, in words.

    With `whole`, and in all nested tables, an entry that only `stored` has counts too.
    """
    stored = stored if isinstance(stored, dict) else {}
    for name in wanted | (stored if whole else {}):
        found, value = stored.get(name), wanted.get(name)
        if isinstance(value, dict):
            if difference := first_difference(found, value, whole=True):
                return difference
        elif found != value:
            return f"its {name} is {found!r:.60}, not {value!r:.60}"
    return None


def _make_learner(
    model: Model | None, algo: str, settings: dict[str, Any], seed: int, start: Agent | None
) -> "Learner":
    from tollgym_baselines.apg import APG
    from tollgym_baselines.sb3_learner import SB3Learner

    if algo == "apg":
        return APG(model, settings, seed, start)
    assert model is not None
    return SB3Learner(algo, model, settings, seed, start)


def _learn(
    learner: "Learner", validate: Callable[[Agent], float], plan: dict[str, Any], folder: Path
) -> Agent:
    from tollgym_baselines.checkpoint import Progress, load_checkpoint, save_checkpoint

    has_checkpoint = (folder / CHECKPOINT).exists()
    done = load_checkpoint(folder / CHECKPOINT, learner) if has_checkpoint else Progress()
    units = math.ceil(plan["settings"]["steps"] / learner.unit)
    legs = min(_LEGS, units)
    started = time.process_time() - (done.curve[-1][1] if done.curve else 0.0)

    def take_stock() -> None:
        agent = learner.export()
        score = validate(agent)
        if all(score > earlier for *_, earlier in done.curve):
            done.best = agent
        done.curve.append([learner.steps, round(time.process_time() - started, 1), score])
        write_csv(folder / CURVE, CURVE_COLUMNS, done.curve)

    if "start" in plan and not done.curve:  # so that the run never ends below its start
        take_stock()
    next_checkpoint = 0.0
    with progress(f"Training {plan['algo']}", units * learner.unit) as advance:
        advance(learner.steps)
        while done.legs < legs:
            steps = units * (done.legs + 1) // legs * learner.unit - learner.steps
            learner.run_leg(first_training_seed(plan["seed"], done.legs), steps, advance)
            take_stock()
            done.legs += 1
            if done.legs < legs and (now := time.perf_counter()) >= next_checkpoint:
                save_checkpoint(folder / CHECKPOINT, learner, done)
                next_checkpoint = now + (time.perf_counter() - now) / _CHECKPOINT_SHARE
    assert done.best is not None
    training = plan | {
        "validation_score": max(score for *_, score in done.curve),
        "curve": done.curve,
        "versions": package_versions(learning=True),
    }
    return replace(done.best, description=done.best.description | {"training": training})
