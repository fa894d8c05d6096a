"""Stable-Baselines3's files, and what its callbacks and rl_zoo3 leave beside them."""

import inspect
import pickle
import re
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tollgym.support.errors import InputError, first_few, require

_ZOO_SETTINGS = {"action_mode": str, "max_toll": float}


@dataclass(frozen=True)
class Saved:
    """A policy from a file, and what is known of how it was trained."""

    policy: Any
    was_normalised: bool | None  # None if the file does not tell
    normaliser: Any = None
    last_observation: Any = None
    settings: dict[str, Any] = field(default_factory=dict)  # the environment's, from rl_zoo3
    frames: int = 1  # that rl_zoo3 stacked
    has_wrappers: bool = False  # that rl_zoo3 added
    is_from_file: bool = False


def was_normalised(attributes: dict[str, Any]) -> bool | None:
    """Whether a model with these attributes learned behind `VecNormalize`, if they tell."""
    last = attributes.get("_last_obs")
    if attributes.get("_last_original_obs") is None:
        return False if last is not None or attributes.get("num_timesteps") else None
    # Raw observations are never negative, so it may have normalised its rewards alone.
    return True if hasattr(last, "min") and last.min() < 0 else None  # type: ignore[union-attr]


def load_zip(path: Path, allow_pickle: bool) -> Saved:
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
    normalised = was_normalised(data)
    normaliser = None if normalised is False else _normaliser_beside(path)
    facts = _zoo_facts(path.parent)
    return Saved(policy, normalised, normaliser, data.get("_last_obs"), is_from_file=True, **facts)


def _normaliser_beside(path: Path) -> Any:
    """By its own name, by `CheckpointCallback`'s, by the usual ones, or in rl_zoo3's folder."""
    of_checkpoint = re.sub(r"(_\d+_steps)?$", r"_vecnormalize\1", path.stem, count=1)
    names = (of_checkpoint, f"{path.stem}_vecnormalize", path.stem, "vecnormalize", "vec_normalize")
    files = [file for name in names if (file := path.with_name(f"{name}.pkl")).is_file()]
    configs = path.parent.glob("*/config.yml")
    files = files[:1] or [f for c in configs if (f := c.with_name("vecnormalize.pkl")).is_file()]
    if len(files) > 1:
        listed = first_few(map(str, files))
        raise InputError(f"{path} may go with any of {listed}. Copy the right one beside it")
    if not files:
        return None
    try:
        normaliser = pickle.loads(files[0].read_bytes())
    except (pickle.UnpicklingError, EOFError):
        normaliser = None
    if not hasattr(type(normaliser), "normalize_obs"):
        raise InputError(f"{files[0]} is cut off, or is not a VecNormalize file")
    return normaliser


def _zoo_facts(folder: Path) -> dict[str, Any]:
    """From rl_zoo3's YAML, in which a setting is "name: value" or a list of the two."""
    files = [*folder.glob("*/config.yml"), *folder.glob("*/args.yml")]
    text = "\n".join(file.read_text("utf-8", errors="replace") for file in files)

    def value(name: str) -> str | None:
        found = re.findall(rf"\b{name}(?::|\s*\n\s*-)[ -]*['\"]?([\w.+]+)", text)
        return found[-1] if found and found[-1] != "null" else None

    settings = {name: kind(own) for name, kind in _ZOO_SETTINGS.items() if (own := value(name))}
    return {
        "settings": settings,
        "frames": int(value("frame_stack") or 1),
        "has_wrappers": bool(value("env_wrapper") or value("vec_env_wrapper")),
    }
