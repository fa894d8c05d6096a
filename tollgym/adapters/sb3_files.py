"""Stable-Baselines3's files, and what its callbacks and rl_zoo3 leave beside them."""

import inspect
import pickle
import re
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.support.errors import InputError, first_few, require
from tollgym.tasks.registry import NAMESPACE, find_task

_ZOO_SETTINGS = {"action_mode": str, "max_toll": float}


@dataclass(frozen=True)
class SavedModel:
    """A policy from a file, and what is known of how it was trained."""

    policy: Any
    was_normalised: bool | None  # None if the file does not tell
    normaliser: Any = None
    last_observation: Any = None
    settings: dict[str, Any] = field(default_factory=dict)  # the environment's, from rl_zoo3
    frames: int = 1  # that rl_zoo3 stacked
    has_wrappers: bool = False  # that rl_zoo3 added
    is_from_file: bool = False
    doubtful_file: Path | None = None  # the normaliser's, if nothing shows that it is this model's
    seeds: range = range(0)  # see `training_seeds`


def saved_model(policy: Any, attributes: dict[str, Any], **facts: Any) -> SavedModel:
    """What a model's `attributes` tell of its training, with other fields of `SavedModel`."""
    facts |= {"last_observation": attributes.get("_last_obs"), "seeds": training_seeds(attributes)}
    return SavedModel(policy, was_normalised(attributes), **facts)


def was_normalised(attributes: dict[str, Any]) -> bool | None:
    """Whether a model with these attributes learned behind `VecNormalize`, if they tell."""
    last = attributes.get("_last_obs")
    if attributes.get("_last_original_obs") is None:
        return False if last is not None or attributes.get("num_timesteps") else None
    # Raw observations are never negative, so it may have normalised its rewards alone.
    return True if hasattr(last, "min") and last.min() < 0 else None  # type: ignore[union-attr]


def training_seeds(attributes: dict[str, Any]) -> range:
    """The seeds that SB3 gave the environments of a model with these attributes, if it learned."""
    seed, envs = attributes.get("seed"), attributes.get("n_envs") or 1
    has_seeds = isinstance(seed, int) and attributes.get("num_timesteps")
    return range(seed, seed + envs) if has_seeds else range(0)  # type: ignore[arg-type, operator]


def load_zip(path: Path, allow_pickle: bool) -> SavedModel:
    """The policy of any algorithm of SB3 or sb3-contrib."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    if not allow_pickle:
        raise InputError(
            f"{path} is a Stable-Baselines3 file. It holds pickles, which run code when they are "
            "loaded. If you trust it, pass allow_pickle=True (--allow-pickle)"
        )
    loader = require("stable_baselines3.common.save_util", "rl").load_from_zip_file
    try:
        data, parameters, _ = loader(path, device="cpu")
        kind, keywords = data["policy_class"], dict(data["policy_kwargs"])
        takes = inspect.signature(kind).parameters
        if "lr_schedule" in takes or any(p.kind is p.VAR_KEYWORD for p in takes.values()):
            keywords["lr_schedule"] = lambda _: 0.0
        if data.get("use_sde"):
            keywords["use_sde"] = True
        policy = kind(data["observation_space"], data["action_space"], **keywords)
        policy.load_state_dict(parameters["policy"])
    except ModuleNotFoundError as error:
        raise InputError(f"{path} needs {error.name}, which is not installed") from None
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError, RuntimeError, EOFError):
        raise InputError(f"{path} is cut off, or is not a Stable-Baselines3 model") from None
    zoo = _zoo_folder(path)
    facts = _zoo_facts(zoo) if zoo else {}
    if was_normalised(data) is not False:
        facts |= _normaliser_beside(path, zoo, data.get("_last_obs"))
    return saved_model(policy, data, is_from_file=True, **facts)


def _normaliser_beside(path: Path, zoo: Path | None, last_observation: Any) -> dict[str, Any]:
    """Find and load a model's VecNormalize file, as fields of `SavedModel`.

    It may be named as `CheckpointCallback` does, be named after the model, have one of the usual
    names, or lie in rl_zoo3's folder. The first of these wins.
    """
    of_checkpoint = re.sub(r"(_\d+_steps)?$", r"_vecnormalize\1", path.stem, count=1)
    stems = of_checkpoint, f"{path.stem}_vecnormalize", path.stem
    usual = [path.with_name(name) for name in ("vecnormalize.pkl", "vec_normalize.pkl")]
    files = [path.with_name(f"{stem}.pkl") for stem in stems] + usual
    files += [zoo / "vecnormalize.pkl"] if zoo else []
    if not (file := next(filter(Path.is_file, files), None)):
        return {}
    try:
        normaliser = pickle.loads(file.read_bytes())
    except (pickle.UnpicklingError, EOFError):
        normaliser = None
    if not hasattr(type(normaliser), "normalize_obs"):
        raise InputError(f"{file} is cut off, or is not a VecNormalize file")
    # Both files keep their last observation, and those agree if they were saved together.
    is_doubtful = (
        file in usual
        and normaliser.norm_obs
        and not (
            np.shape(normaliser.old_obs) == np.shape(last_observation)
            and np.array_equal(normaliser.normalize_obs(normaliser.old_obs), last_observation)
        )
    )
    return {"normaliser": normaliser, "doubtful_file": file if is_doubtful else None}


def _zoo_folder(path: Path) -> Path | None:
    """rl_zoo3 keeps a run's models in ID_N, and its settings in ID_N/ID."""
    run = path.resolve().parent.name
    folders = [
        folder
        for folder in sorted(config.parent for config in path.parent.glob("*/config.yml"))
        if find_task(folder.name.removeprefix(f"{NAMESPACE}-"))
        or run.startswith(f"{folder.name}_")
        or (re.search(r"-v\d+$", folder.name) and (folder / "args.yml").is_file())
    ]
    if len(folders) > 1:
        listed = first_few(map(str, folders))
        raise InputError(f"{path} may go with any of {listed}. Keep only its own beside it")
    return folders[0] if folders else None


def _zoo_facts(folder: Path) -> dict[str, Any]:
    """Read fields of `SavedModel` from rl_zoo3's YAML: "name: value", or a list of the two."""
    files = filter(Path.is_file, (folder / "config.yml", folder / "args.yml"))
    text = "\n".join(file.read_text("utf-8", errors="replace") for file in files)
    text = re.sub(r"(?m)(^|\s)#.*", "", text)
    text = re.sub(r"- - eval_env_kwargs\n(?: {4}.*\n?)*", "", text)  # it did not train with those

    def value(name: str) -> str | None:
        matches = re.findall(rf"\b{name}(?::|\s*\n\s*-)[ -]*['\"]?([\w.+]+)", text)
        return matches[-1] if matches and matches[-1] != "null" else None

    settings = {name: kind(word) for name, kind in _ZOO_SETTINGS.items() if (word := value(name))}
    return {
        "settings": settings,
        "frames": int(value("frame_stack") or 1),
        "has_wrappers": bool(value("env_wrapper") or value("vec_env_wrapper")),
    }
