"""One training run, in a folder of its own.

A run is a sequence of legs. Each starts from seeds that depend only on its number, so a run
that is resumed from a checkpoint ends exactly as one that was never interrupted.
"""

import math
import time
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from tollgym.evaluation.entrants import make_entrant
from tollgym.evaluation.evaluate import Referee
from tollgym.policies.agent import DESCRIPTION, Agent, describe_environment, load_agent, save_agent
from tollgym.support.errors import InputError, check_count, require
from tollgym.support.files import read_record, stamp, to_json, write_csv, write_file
from tollgym.support.progress import progress
from tollgym.tasks.model import Model
from tollgym.tasks.registry import EPISODE_DAYS
from tollgym.tasks.seeds import FIRST_VALIDATION_SEED, first_training_seed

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
    model: Model,
    algo: str,
    settings: dict[str, Any],
    seed: int,
    folder: Path,
    *,
    resume: bool = False,
    overwrite: bool = False,
) -> Agent:
    """Train, and leave the agent that scored best on the validation seeds in `folder`."""
    require("stable_baselines3", "rl")
    import torch

    seed = check_count("seed", seed, 0, 2**32 - 1)
    model = model.with_action_mode(settings["action_mode"])
    plan = {"algo": algo, "seed": seed, "settings": settings} | describe_environment(model)
    if _open_folder(folder, plan, resume, overwrite):
        return load_agent(folder)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # faster for such small networks, and the same on any machine size
    try:
        agent = _learn(model, algo, settings, seed, folder)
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
        stored = read_record(folder / PLAN, "run", VERSION, [*plan, "finished"])
        if not resume:
            state = "a finished run" if stored["finished"] else "a run that --resume would finish"
            raise InputError(f"{folder} holds {state}. Choose another --out, or pass --overwrite")
        if difference := first_difference(stored, plan):
            raise InputError(f"{folder} holds another run: {difference}. Repeat its first command")
        return stored["finished"]
    if not overwrite and any((folder / name).exists() for name in (DESCRIPTION, CURVE, CHECKPOINT)):
        raise InputError(f"{folder} holds an agent's files. Choose another --out, or --overwrite")
    if folder.is_dir():
        (folder / CHECKPOINT).unlink(missing_ok=True)
    # An agent that is being replaced stays until the new one is ready.
    write_file(folder / PLAN, to_json(stamp("run", VERSION) | plan | {"finished": False}))
    return False


def first_difference(stored: Any, wanted: dict[str, Any]) -> str | None:
    """The first entry of `wanted` that `stored` does not share, in words."""
    for name, value in wanted.items():
        found = stored.get(name) if isinstance(stored, dict) else None
        if isinstance(value, dict):
            if difference := first_difference(found, value):
                return difference
        elif found != value:
            return f"its {name} is {found!r:.60}, not {value!r:.60}"
    return None


def _learn(model: Model, algo: str, settings: dict[str, Any], seed: int, folder: Path) -> Agent:
    from tollgym_baselines.checkpoint import Progress, load_checkpoint, save_checkpoint
    from tollgym_baselines.learners import export, make_learner

    learner = make_learner(algo, model, settings, seed)
    has_checkpoint = (folder / CHECKPOINT).exists()
    done = load_checkpoint(folder / CHECKPOINT, learner) if has_checkpoint else Progress()
    episodes = 8 if model.world.is_fixed else 32
    referee = Referee(
        model, range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + episodes), EPISODE_DAYS
    )

    # A leg is a whole number of PPO's rollouts, or of episodes.
    unit = settings["num_envs"] * settings["n_steps" if algo == "ppo" else "episode_steps"]
    if algo != "ppo":
        unit = min(unit, settings["steps"])
    units = math.ceil(settings["steps"] / unit)
    legs = min(_LEGS, units)
    started = time.perf_counter() - (done.curve[-1][1] if done.curve else 0.0)
    next_checkpoint = 0.0
    with progress(f"Training {algo}", units * unit) as advance:
        advance(learner.num_timesteps)
        while done.legs < legs:
            steps = units * (done.legs + 1) // legs * unit - learner.num_timesteps
            _run_leg(learner, first_training_seed(seed, done.legs), steps, advance)
            agent = export(learner, model)
            score = referee.score(make_entrant(algo, agent, model)).score
            if all(score > earlier for *_, earlier in done.curve):
                done.best = agent
            done.curve.append(
                [learner.num_timesteps, round(time.perf_counter() - started, 1), score]
            )
            done.legs += 1
            write_csv(folder / CURVE, CURVE_COLUMNS, done.curve)
            if done.legs < legs and (now := time.perf_counter()) >= next_checkpoint:
                save_checkpoint(folder / CHECKPOINT, learner, done)
                next_checkpoint = now + (time.perf_counter() - now) / _CHECKPOINT_SHARE
    assert done.best is not None
    training = {
        "algo": algo,
        "seed": seed,
        "settings": settings,
        "validation_score": max(score for *_, score in done.curve),
        "curve": done.curve,
        "versions": package_versions(learning=True),
    }
    return replace(done.best, description=done.best.description | {"training": training})


def _run_leg(learner: Any, first_seed: int, steps: int, advance: Any) -> None:
    from stable_baselines3.common.utils import set_random_seed

    def on_step(*_: Any) -> bool:
        advance(learner.n_envs)
        return True

    library_seed = first_seed % 4_294_967_291  # NumPy's global generator takes 32 bits
    set_random_seed(library_seed)
    learner.action_space.seed(library_seed)
    learner.env.seed(first_seed)
    learner.set_env(learner.env, force_reset=True)
    learner.learn(steps, callback=on_step, log_interval=None, reset_num_timesteps=False)
