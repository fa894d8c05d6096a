"""The layers of a user's environment, in any library's form, and what they do to it."""

import re
from collections.abc import Iterator
from typing import Any

import gymnasium

from tollgym.envs.base import EnvBase
from tollgym.tasks.registry import EPISODE_DAYS

# These only record, and some write files.
RECORDERS = {"RecordEpisodeStatistics", "RecordVideo", "Monitor", "VecMonitor", "VecVideoRecorder"}
# These hold their environments in other processes.
REMOTE = {"AsyncVectorEnv", "SubprocVecEnv", "ProcConcatVec"}
# These change neither observations nor actions.
_HARMLESS = RECORDERS | REMOTE | {
    "TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "Autoreset", "ClipAction",
    "NormalizeReward", "ClipReward", "DictInfoToList", "SyncVectorEnv", "DummyVecEnv",
    "VecCheckNan", "MarkovVectorEnv", "ConcatVecEnv", "SB3VecEnvWrapper", "SharedEpisodes",
}  # fmt: skip
_LIBRARIES = ("gymnasium.", "stable_baselines3.", "supersuit.", "tollgym.envs.shared_episodes")
_STEPPING = ("step", "reset", "step_wait", "step_async")


def library_name(layer: Any) -> str:
    """The name of a library's own class, or "" for a user's, whatever that is called."""
    if type(layer) is gymnasium.wrappers.TimeLimit:  # rl_zoo3 puts a subclass in its place
        return "TimeLimit"
    return type(layer).__name__ if type(layer).__module__.startswith(_LIBRARIES) else ""


def is_environment(thing: Any) -> bool:
    """Whether it is an environment of any library."""
    return all(callable(getattr(type(thing), name, None)) for name in ("step", "reset"))


def layers(env: Any, seen: set[int] | None = None) -> Iterator[Any]:
    """An environment, and all that lie inside it in this process, from the outside in."""
    seen = set() if seen is None else seen
    if id(env) in seen:
        return
    seen.add(id(env))
    yield env
    if not isinstance(env, EnvBase):
        for value in getattr(env, "__dict__", {}).values():  # wrappers may forward getattr
            for inner in value if isinstance(value, list | tuple) else [value]:
                below = list(layers(inner, seen)) if is_environment(inner) else []
                # Some wrappers keep a dummy environment on the side.
                if any(isinstance(sub, EnvBase) or library_name(sub) in REMOTE for sub in below):
                    yield from below


def _remote_wrappers(layer: Any) -> list[list[str]]:
    """The names of each worker's wrappers. To fetch the wrappers themselves could kill it."""
    if library_name(layer) == "ProcConcatVec":
        return [["ProcConcatVec's processes"]]
    call = getattr(layer, "env_method", None) or layer.call
    without_ids = (re.sub(r"<[^<>]*(-v\d+|/[^<>]*)>", "", text) for text in call("__str__"))
    renamed = {gymnasium.wrappers.TimeLimit.__name__: "TimeLimit"}
    return [[renamed.get(n, n) for n in re.findall(r"<(\w+)", text)[:-1]] for text in without_ids]


def base_envs_in(env: Any) -> list[EnvBase]:
    """The tollgym environments inside. Of those in other processes, copies."""
    candidates: list[Any] = []
    for layer in layers(env):
        is_readable = library_name(layer) in REMOTE - {"ProcConcatVec"}
        candidates += layer.get_attr("unwrapped") if is_readable else [layer]
    return [layer for layer in candidates if isinstance(layer, EnvBase)]


def altering_wrappers(env: Any) -> list[str]:
    """The layers that may change observations, actions or days, from the outside in."""
    names = []
    for layer in layers(env):
        if library_name(layer) in REMOTE:
            names += [n for stack in _remote_wrappers(layer) for n in stack if n not in _HARMLESS]
        elif not isinstance(layer, EnvBase):
            is_patched = vars(layer).keys() & set(_STEPPING) if hasattr(layer, "__dict__") else True
            if is_patched or library_name(layer) not in _HARMLESS:
                names.append(type(layer).__name__)
    for base_env in base_envs_in(env):
        for name in _STEPPING:
            home = getattr(getattr(base_env, name, None), "__module__", "tollgym.")
            if name in vars(base_env) or not home.startswith(("tollgym.", *_LIBRARIES)):
                names.append(f"{type(base_env).__name__}'s own {name}")
    return names


def episode_days(env: Any) -> int:
    """The length of an environment's episodes; the tasks' own where it has no limit."""
    limits = []
    for layer in layers(env):
        inside = getattr(layer, "__dict__", {})
        limits += [inside.get(name) for name in ("_max_episode_steps", "max_cycles", "limit")]
        limits.append(getattr(inside.get("_runner"), "limit", None))
        if library_name(layer) in REMOTE and all(
            "TimeLimit" in stack for stack in _remote_wrappers(layer)
        ):
            limits += layer.get_attr("_max_episode_steps")
    return min((limit for limit in limits if isinstance(limit, int)), default=EPISODE_DAYS)
