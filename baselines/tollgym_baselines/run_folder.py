"""The files of one training run."""

import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from tollgym.formats.schemes.link_names import LINK_KEYWORDS
from tollgym.policies.agent import DESCRIPTION, SO_FAR, Agent, save_agent
from tollgym.support.errors import InputError
from tollgym.support.files import read_record, stamp, to_json, unless_in_use, write_file
from tollgym.tasks.keywords import make_model
from tollgym.tasks.model import Model
from tollgym.tasks.overrides import FEATURES

VERSION = 1
PLAN, CHECKPOINT, CURVE = "run.json", "checkpoint.pt", "curve.csv"


def stored_settings(folder: Path, default: dict[str, Any]) -> dict[str, Any]:
    """The settings of the run in `folder`, or `default` if there is none."""
    if not (folder / PLAN).exists():
        return default
    return read_record(folder / PLAN, "run", VERSION, ["settings"])["settings"]


def model_of_run(
    folder: Path, model: Model, literal: dict[str, Any], keywords: dict[str, Any]
) -> Model:
    """The model with which the run in `folder` goes on.

    A run of 0.2.0 took some keywords as they stood, which `literal` holds: a dictionary replaced a
    task's, and an index named a link of only one period. It keeps what that gave.
    """
    if not (folder / PLAN).exists():
        return model
    stored = read_record(folder / PLAN, "run", VERSION).get("environment")
    names = [name for name in (*FEATURES, *LINK_KEYWORDS) if name in literal]

    def differs(model: Model) -> bool:
        ours = model.keywords()
        return bool(first_difference(stored, {name: ours.get(name) for name in names}))

    if differs(model):
        with suppress(InputError):
            changes = {name: literal[name] for name in names}
            if not differs(earlier := make_model(model.world.network, **keywords | changes)):
                return earlier
    return model


def stored_start(folder: Path) -> str | None:
    """The checksum of the weights from which the run in `folder` started, if any."""
    return (
        read_record(folder / PLAN, "run", VERSION).get("start")
        if (folder / PLAN).exists()
        else None
    )


def check_folder(folder: Path, plan: dict[str, Any], resume: bool, overwrite: bool) -> bool | None:
    """Raise unless this plan may use `folder`. Returns whether any run there is finished."""
    if resume and overwrite:
        raise InputError("--resume and --overwrite exclude each other")
    if (folder / PLAN).exists() and not overwrite:
        stored = read_record(folder / PLAN, "run", VERSION, ["settings", "finished"])
        if not resume:
            state = "a finished run" if stored["finished"] else "a run that --resume would finish"
            raise InputError(f"{folder} holds {state}. Choose another --out, or pass --overwrite")
        if difference := first_difference(stored, {"start": None} | plan):
            raise InputError(f"{folder} holds another run: {difference}. Repeat its first command")
        return bool(stored["finished"])
    if not overwrite and any((folder / name).exists() for name in (DESCRIPTION, CURVE, CHECKPOINT)):
        raise InputError(f"{folder} holds an agent's files. Choose another --out, or --overwrite")
    return None


def begin(folder: Path, plan: dict[str, Any]) -> None:
    """Make `folder` this plan's. An agent that is being replaced stays until the run ends."""
    _clear(folder)
    write_file(folder / PLAN, to_json(stamp("run", VERSION) | plan | {"finished": False}))


def keep_best(folder: Path, agent: Agent, steps: int) -> None:
    """Store the best agent so far. The one before it goes only once this one is whole."""
    newest = folder / SO_FAR / f"{steps:012d}"
    with unless_in_use():
        save_agent(agent, newest)
        for older in set(newest.parent.iterdir()) - {newest}:
            shutil.rmtree(older, ignore_errors=True)


def finish(folder: Path, plan: dict[str, Any], agent: Agent) -> None:
    """Store the run's agent, and drop what only an unfinished run needs."""
    save_agent(agent, folder)
    write_file(folder / PLAN, to_json(stamp("run", VERSION) | plan | {"finished": True}))
    _clear(folder)


def _clear(folder: Path) -> None:
    (folder / CHECKPOINT).unlink(missing_ok=True)
    shutil.rmtree(folder / SO_FAR, ignore_errors=True)


def first_difference(stored: Any, wanted: dict[str, Any], whole: bool = False) -> str | None:
    """The first entry of `wanted` that `stored` does not share, in words.

    With `whole`, and in all nested tables, an entry that only `stored` has counts too.
    """
    stored = stored if isinstance(stored, dict) else {}
    for name in wanted | (stored if whole else {}):
        stored_value, value = stored.get(name), wanted.get(name)
        if isinstance(value, dict):
            if difference := first_difference(stored_value, value, whole=True):
                return difference
        elif stored_value != value:
            return f"its {name} is {stored_value!r:.60}, not {value!r:.60}"
    return None
