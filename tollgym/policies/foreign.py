"""Users' own policies, given the `predict` that tollgym's have."""

import importlib
import inspect
import json
import os
import pickle
import re
import sys
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.support.errors import InputError, InputWarning, require

ATTRIBUTE = re.compile(r"[A-Za-z_][\w.]*:[A-Za-z_][\w.]*")
_NORMALISERS = ("{}_vecnormalize.pkl", "{}.pkl", "vecnormalize.pkl", "vec_normalize.pkl")


class FunctionPolicy:
    """A plain function from one observation to one action."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def predict(self, observation: Any, state: Any = None, **_: Any) -> tuple[Any, Any]:
        """Call the function for each observation of a batch."""
        return [np.array(self._function(row)) for row in observation], state


class NormalisedPolicy:
    """An SB3 model behind the `VecNormalize` with which it was trained."""

    def __init__(self, model: Any, normaliser: Any) -> None:
        self._model, self._normaliser = model, normaliser

    def predict(self, observation: Any, **keywords: Any) -> tuple[Any, Any]:
        """The model's action for the normalised observation."""
        return self._model.predict(self._normaliser.normalize_obs(observation), **keywords)


def as_policy(thing: Any) -> Any:
    """An object with `predict`, or a plain function, as a policy for batches."""
    if normaliser := getattr(thing, "get_vec_normalize_env", lambda: None)():
        return NormalisedPolicy(thing, normaliser)  # SB3's own `predict` leaves this to the caller
    if hasattr(thing, "predict"):
        try:
            inspect.signature(thing.predict).bind(0, state=0, episode_start=0, deterministic=0)
        except TypeError:
            raise InputError(
                f"{type(thing).__name__}.predict must take (observation, state=None, "
                "episode_start=None, deterministic=True), as in Stable-Baselines3"
            ) from None
        return thing
    if callable(thing):
        return FunctionPolicy(thing)
    raise InputError(
        f"a policy is a name, a path, a function or an object with predict; got {thing!r:.60}"
    )


def import_attribute(reference: str) -> Any:
    """The object that "module:attribute" names. The module may lie in the working folder."""
    module_name, path = reference.split(":")
    sys.path.append(os.getcwd())
    try:
        found = importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        raise InputError(f"{reference}: there is no module {error.name!r}") from None
    finally:
        sys.path.pop(len(sys.path) - 1 - sys.path[::-1].index(os.getcwd()))
    for name in path.split("."):
        if not hasattr(found, name):
            raise InputError(f"{reference}: {module_name} has no attribute {path!r}")
        found = getattr(found, name)
    return found


def load_zip(path: Path, allow_pickle: bool, spaces: tuple[Any, Any]) -> Any:
    """An SB3 model, with the `VecNormalize` file beside it. `spaces` are those that it must fit."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    if not allow_pickle:
        raise InputError(
            f"{path} is a Stable-Baselines3 file. It holds pickles, which run code when they are "
            "loaded. If you trust it, pass allow_pickle=True (--allow-pickle)"
        )
    try:
        with zipfile.ZipFile(path) as archive:
            module = json.loads(archive.read("data"))["policy_class"]["__module__"]
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError):
        raise InputError(f"{path} is cut off, or is not a Stable-Baselines3 model") from None
    # A2C's policies load as PPO's, and DDPG's as TD3's.
    name = {"common": "PPO", "sac": "SAC", "td3": "TD3"}.get(
        module.removeprefix("stable_baselines3.").split(".")[0]
    )
    if name is None:
        raise InputError(f"{path} holds a policy from {module}. Load it yourself, and pass that")
    model = getattr(require("stable_baselines3", "rl"), name).load(path, device="cpu")
    found = model.observation_space.shape, model.action_space.shape
    if found != (wanted := tuple(space.shape for space in spaces)):
        raise InputError(
            f"{path} does not fit: its observation and action have shapes {found}, and this "
            f"environment's have {wanted}"
        )
    beside = [path.with_name(pattern.format(path.stem)) for pattern in _NORMALISERS]
    for file in filter(Path.is_file, beside):
        try:
            normaliser = pickle.loads(file.read_bytes())
        except (pickle.UnpicklingError, EOFError):
            normaliser = None
        if not hasattr(type(normaliser), "normalize_obs"):
            raise InputError(f"{file} is cut off, or is not a VecNormalize file")
        return NormalisedPolicy(model, normaliser)
    warnings.warn(
        f"{path} runs on raw observations. If it was trained with VecNormalize, save that beside "
        f"it as {beside[0].name}",
        InputWarning,
        stacklevel=2,
    )
    return model
