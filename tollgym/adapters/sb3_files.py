"""Stable-Baselines3's files, and what its callbacks and rl_zoo3 leave beside them."""

import inspect
import pickle
import re
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from tollgym.support.errors import InputError, first_few, require
from tollgym.tasks.registry import NAMESPACE, find_task

WITH_ENV = "pass the model loaded with its last training environment: PPO.load(path, env=env)"
_ZOO_SETTINGS = {"action_mode": str, "max_toll": float}


@dataclass(frozen=True)
class SavedModel:
    """An SB3 policy apart from its environment, and what is known of how it was trained."""

    policy: Any
    attributes: dict[str, Any]  # of the model, such as its last observation and its seed
    normaliser: Any = None
    settings: dict[str, Any] = field(default_factory=dict)  # the environment's, from rl_zoo3
    frames: int = 1  # that rl_zoo3 stacked
    has_wrappers: bool = False  # that rl_zoo3 added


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
    zoo, last = _zoo_folder(path), data.get("_last_obs")
    # A model that learns behind VecNormalize keeps its raw observation too.
    is_raw = data.get("_last_original_obs") is None and (last is not None or data["num_timesteps"])
    normaliser = None if is_raw else _normaliser_beside(path, zoo, last)
    return SavedModel(policy, data, normaliser, **(_zoo_facts(zoo) if zoo else {}))


def _normaliser_beside(path: Path, zoo: Path | None, last_observation: Any) -> Any:
    """A model's `VecNormalize`, if a file holds it.

    The file may be named as `CheckpointCallback` does, be named after the model, have one of the
    usual names, or lie in rl_zoo3's folder. The first of these wins.
    """
    of_checkpoint = re.sub(r"(_\d+_steps)?$", r"_vecnormalize\1", path.stem, count=1)
    stems = of_checkpoint, f"{path.stem}_vecnormalize", path.stem
    usual = [path.with_name(name) for name in ("vecnormalize.pkl", "vec_normalize.pkl")]
    files = [path.with_name(f"{stem}.pkl") for stem in stems] + usual
    files += [zoo / "vecnormalize.pkl"] if zoo else []
    if not (file := next(filter(Path.is_file, files), None)):
        return None
    try:
        normaliser: Any = pickle.loads(file.read_bytes())
    except (pickle.UnpicklingError, EOFError):
        normaliser = None
    if not hasattr(type(normaliser), "normalize_obs"):
        raise InputError(f"{file} is cut off, or is not a VecNormalize file")
    # Both files keep their last observation, and those agree if they were saved together.
    if file in usual and normaliser.norm_obs:
        its_last = normaliser.old_obs
        if np.shape(its_last) != np.shape(last_observation) or not np.array_equal(
            normaliser.normalize_obs(its_last), last_observation
        ):
            raise InputError(
                f"{file} was not saved together with {path.name}, and may be another model's. If "
                f"it is this one's, name it {path.stem}_vecnormalize.pkl. If not, {WITH_ENV}"
            )
    return normaliser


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
    """Fields of `SavedModel`, from rl_zoo3's two files."""
    try:
        config, arguments = (_zoo_file(folder / name) for name in ("config.yml", "args.yml"))
        given = {**config.get("env_kwargs", {}), **arguments.get("env_kwargs", {})}
        names = [name for name in _ZOO_SETTINGS if given.get(name, "null") != "null"]
        return {
            "settings": {name: _ZOO_SETTINGS[name](given[name]) for name in names},
            "frames": int(config.get("frame_stack", 1)),
            "has_wrappers": "env_wrapper" in config or "vec_env_wrapper" in config,
        }
    except (yaml.YAMLError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"rl_zoo3's settings in {folder} cannot be read: {error}") from None


def _zoo_file(path: Path) -> dict[str, Any]:
    """The entries that are set. `BaseLoader` gives only text, lists and mappings, and runs none."""
    content = yaml.load(path.read_bytes(), yaml.BaseLoader) if path.is_file() else None
    if isinstance(content, list):  # the arguments of an OrderedDict
        content = dict(content[0] if len(content) == 1 else content)
    return {name: value for name, value in (content or {}).items() if value and value != "null"}
