"""All that an unfinished run needs to go on: tensors and plain values, and no pickled code."""

import pickle
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch

from tollgym.policies.agent import Agent
from tollgym.support.errors import InputError
from tollgym.support.files import check_stamp, replacing, stamp

VERSION = 1
_REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
_MOMENTS = ("mean", "var", "count")


@dataclass
class Progress:
    """How far a run has come."""

    legs: int = 0
    curve: list[list[float]] = field(default_factory=list)  # steps, seconds, validation score
    best: Agent | None = None  # on the validation seeds


def save_checkpoint(path: Path, learner: Any, progress: Progress) -> None:
    """Store the learner, its optimisers, its normalisation and its replay buffer."""
    assert progress.best is not None
    normaliser, replay = learner.get_vec_normalize_env(), getattr(learner, "replay_buffer", None)
    record = stamp("checkpoint", VERSION) | {
        "legs": progress.legs,
        "curve": progress.curve,
        "best": progress.best.description,
        "best_arrays": {name: torch.tensor(array) for name, array in progress.best.arrays.items()},
        "steps": learner.num_timesteps,
        "updates": learner._n_updates,
        "parameters": learner.get_parameters(),
        "log_ent_coef": getattr(learner, "log_ent_coef", None),
        "moments": [
            [torch.tensor(getattr(moments, name), dtype=torch.float64) for name in _MOMENTS]
            for moments in (normaliser.obs_rms, normaliser.ret_rms)
        ],
        "replay": None,
    }
    if replay is not None:
        arrays = {
            name: torch.from_numpy(getattr(replay, name)[: replay.size()]) for name in _REPLAY
        }
        record["replay"] = arrays | {"position": replay.pos, "full": replay.full}
    with replacing(path) as file:
        torch.save(record, file)


def load_checkpoint(path: Path, learner: Any) -> Progress:
    """Put a fresh learner, made with the same settings, where the stored one was."""
    try:
        record = torch.load(path, weights_only=True)
    except (OSError, RuntimeError, EOFError, KeyError, ValueError, pickle.UnpicklingError):
        raise InputError(
            f"{path} is cut off, or is not a tollgym checkpoint. --overwrite starts afresh"
        ) from None
    fields = ("legs", "curve", "best", "best_arrays", "steps", "parameters", "moments", "replay")
    check_stamp(record, path, "checkpoint", VERSION, fields)
    learner.set_parameters(record["parameters"])
    learner.num_timesteps, learner._n_updates = record["steps"], record["updates"]
    if record["log_ent_coef"] is not None:
        learner.log_ent_coef.data.copy_(record["log_ent_coef"])
    normaliser = learner.get_vec_normalize_env()
    for moments, stored in zip(
        (normaliser.obs_rms, normaliser.ret_rms), record["moments"], strict=True
    ):
        moments.mean, moments.var, moments.count = (tensor.numpy()[()] for tensor in stored)
    if stored := record["replay"]:
        replay = learner.replay_buffer
        replay.pos, replay.full = stored["position"], stored["full"]
        for name in _REPLAY:
            getattr(replay, name)[: replay.size()] = stored[name].numpy()
    arrays = {name: tensor.numpy() for name, tensor in record["best_arrays"].items()}
    return Progress(record["legs"], record["curve"], Agent(record["best"], arrays))
