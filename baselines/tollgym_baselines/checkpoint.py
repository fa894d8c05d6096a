"""All that an unfinished run needs to go on: tensors and plain values, and no pickled code."""

import json
import pickle
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import torch

from tollgym.policies.agent import Agent, as_agent, oldest_version
from tollgym.support.errors import InputError
from tollgym.support.files import check_stamp, replacing, stamp

VERSION = 4  # 2 added the states of apg and ppo-graph, and 3 and 4 came with the agents' versions


class Learner(Protocol):
    """What a run needs of an algorithm."""

    unit: int  # a leg is a whole number of so many steps

    @property
    def steps(self) -> int:
        """How many it has taken."""

    def run_leg(self, first_seed: int, steps: int, advance: Callable[[float], None]) -> None:
        """Learn for so many steps, with all chance drawn from `first_seed`."""

    def export(self) -> Agent:
        """The deterministic policy as it is now."""

    def figures(self) -> dict[str, float]:
        """Those of its last update, for a log."""

    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps of it."""

    def restore(self, state: dict[str, Any]) -> None:
        """Go back to a `state`."""


@dataclass
class Progress:
    """How far a run has come."""

    legs: int = 0
    curve: list[list[float]] = field(default_factory=list)  # steps, seconds, validation score
    best: Agent | None = None  # on the validation seeds


def save_checkpoint(path: Path, learner: Learner, progress: Progress) -> None:
    """Store the learner and the best agent so far."""
    assert progress.best is not None
    record = stamp("checkpoint", max(oldest_version(progress.best), 2)) | {
        "legs": progress.legs,
        "curve": progress.curve,
        "best": json.loads(json.dumps(progress.best.description)),  # no subclass of int
        "best_arrays": {name: torch.tensor(array) for name, array in progress.best.arrays.items()},
    }
    with replacing(path) as file:
        torch.save(record | learner.state(), file)


def load_checkpoint(path: Path, learner: Learner) -> Progress:
    """Put a fresh learner, made with the same settings, where the stored one was."""
    try:
        record = torch.load(path, weights_only=True, map_location="cpu")
    except (OSError, RuntimeError, EOFError, KeyError, ValueError, pickle.UnpicklingError):
        raise InputError(
            f"{path} is cut off, or is not a tollgym checkpoint. --overwrite starts afresh"
        ) from None
    fields = ("legs", "curve", "best", "best_arrays", *learner.state())
    check_stamp(record, path, "checkpoint", VERSION, fields)
    learner.restore(record)
    arrays = {name: tensor.numpy() for name, tensor in record["best_arrays"].items()}
    return Progress(record["legs"], record["curve"], as_agent(record["best"], arrays))
