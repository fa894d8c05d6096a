"""One training run, in a folder of its own.

A run is cut into up to 20 parts, called legs, and is validated after each. A leg's seeds depend
only on its number, so a run that is resumed ends exactly as one that was never interrupted.
"""

import hashlib
import math
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tollgym.policies.agent import (
    WEIGHTS,
    Agent,
    GraphAgent,
    agent_files,
    describe_environment,
    load_agent,
)
from tollgym.policies.catalogue import agent_folder, shipped_agents
from tollgym.policies.graph.network import version_of
from tollgym.support.errors import InputError, check_count, require
from tollgym.support.files import unless_in_use, write_csv
from tollgym.support.locks import only_writer
from tollgym.support.progress import progress
from tollgym.tasks.model import Model
from tollgym.tasks.registry import SUITE
from tollgym.tasks.seeds import first_training_seed
from tollgym_baselines import run_folder
from tollgym_baselines.logs import Log, scalar_log
from tollgym_baselines.recipe import SHARED_WEIGHTS
from tollgym_baselines.run_folder import CHECKPOINT, CURVE
from tollgym_baselines.validation import validator

if TYPE_CHECKING:
    from tollgym_baselines.checkpoint import Learner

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
    device: str = "cpu",
    tensorboard: Path | None = None,
) -> Agent:
    """Train, and leave the agent that scored best on the validation seeds in `folder`.

    Args:
        model: None for generated towns.
        start: an agent whose weights to start from.
        device: PyTorch's, for the neural network. The simulator runs on the processor.
        tensorboard: a folder for TensorBoard's logs.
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
                f"--from takes graph, or an agent of {' or '.join(SHARED_WEIGHTS)}, and "
                "only those algorithms can go on from it"
            )
        if algo != "apg" and version_of(start.arrays) > 2:
            raise InputError(
                f"{algo} has no memory and no estimator, which these weights need. Use --algo "
                f"apg, or --from {shipped_agents() / SUITE / algo}"
            )
        plan["start"] = start.description.get("in_place_of") or _checksum(start)
    where = _check_device(device)
    threads = torch.get_num_threads()
    with ExitStack() as stack:
        stack.enter_context(only_writer(folder))
        is_finished = run_folder.check_folder(folder, plan, resume, overwrite)
        if is_finished:
            return load_agent(folder)
        stack.callback(torch.set_num_threads, threads)
        torch.set_num_threads(1)  # faster for such small networks, and the same on any machine
        # Whatever can refuse the settings comes before the first change to the folder.
        learner = _make_learner(model, algo, settings, seed, start, where)
        log = stack.enter_context(scalar_log(tensorboard))
        validate = validator(model, settings)
        if is_finished is None:
            run_folder.begin(folder, plan)
        agent = _learn(learner, validate, plan, folder, log)
        run_folder.finish(folder, plan, agent)
    return agent


def starting_agent(name: str, model: Model | None, resumed: Path | None) -> Agent:
    """The agent that `--from` names.

    What ships under a name may have changed since a run began. So a resumed run takes its own best
    agent in place of that, which tells the layers. Its checkpoint has the weights.
    """
    if resumed and not Path(name).exists() and (checksum := run_folder.stored_start(resumed)):
        with suppress(InputError):  # it has no agent yet
            own = load_agent(resumed)
            return replace(own, description=own.description | {"in_place_of": checksum})
    return load_agent(agent_folder(name, model))


def _checksum(agent: Agent) -> str:
    return hashlib.sha256(agent_files(agent)[WEIGHTS]).hexdigest()


def _check_device(name: str) -> str:
    import torch

    if name == "auto":
        return "cuda" if torch.cuda.is_available() else "cpu"
    try:
        torch.zeros(1, device=name).cpu()
    except Exception as error:  # its kind depends on the device and on the build
        cause = str(error).splitlines()[0]
        raise InputError(f"PyTorch cannot use the device {name!r}: {cause:.120}") from None
    return name


def _make_learner(
    model: Model | None,
    algo: str,
    settings: dict[str, Any],
    seed: int,
    start: Agent | None,
    device: str,
) -> "Learner":
    from tollgym_baselines.apg import APG
    from tollgym_baselines.sb3_learner import SB3Learner

    if algo == "apg":
        return APG(model, settings, seed, start, device)
    return SB3Learner(algo, model, settings, seed, start, device)


def _learn(
    learner: "Learner",
    validate: Callable[[Agent], float],
    plan: dict[str, Any],
    folder: Path,
    log: Log,
) -> Agent:
    from tollgym_baselines.checkpoint import Progress, load_checkpoint, save_checkpoint

    has_checkpoint = (folder / CHECKPOINT).exists()
    done = load_checkpoint(folder / CHECKPOINT, learner) if has_checkpoint else Progress()
    units = math.ceil(plan["settings"]["steps"] / learner.unit)
    legs = min(plan["settings"].get("legs", _LEGS), units)
    started = time.process_time() - (done.curve[-1][1] if done.curve else 0.0)

    def validate_and_log() -> None:
        agent = learner.export()
        score = validate(agent)
        is_best = all(score > earlier for *_, earlier in done.curve)
        done.curve.append([learner.steps, round(time.process_time() - started, 1), score])
        if is_best:
            done.best = agent
            run_folder.keep_best(folder, _described(agent, plan, done.curve), learner.steps)
        log({"validation/score": score} | learner.figures(), learner.steps)
        with unless_in_use():
            write_csv(folder / CURVE, CURVE_COLUMNS, done.curve)

    if "start" in plan and not done.curve:  # so that the run never ends below its start
        validate_and_log()
    next_checkpoint = 0.0
    with progress(f"Training {plan['algo']}", units * learner.unit) as advance:
        advance(learner.steps)
        while done.legs < legs:
            steps = units * (done.legs + 1) // legs * learner.unit - learner.steps
            learner.run_leg(first_training_seed(plan["seed"], done.legs), steps, advance)
            validate_and_log()
            done.legs += 1
            if done.legs < legs and (now := time.perf_counter()) >= next_checkpoint:
                with unless_in_use():
                    save_checkpoint(folder / CHECKPOINT, learner, done)
                next_checkpoint = now + (time.perf_counter() - now) / _CHECKPOINT_SHARE
    assert done.best is not None
    return _described(done.best, plan, done.curve)


def _described(agent: Agent, plan: dict[str, Any], curve: list[list[float]]) -> Agent:
    training = plan | {
        "validation_score": max(score for *_, score in curve),
        "curve": curve,
        "versions": package_versions(learning=True),
    }
    return replace(agent, description=agent.description | {"training": training})
