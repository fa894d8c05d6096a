"""What the wrappers around an environment do to it."""

from collections.abc import Iterator
from typing import Any

from tollgym.tasks.registry import EPISODE_DAYS

# These leave observations and actions as a policy would meet them without.
_HARMLESS = {
    "TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "RecordVideo",
    "Autoreset", "ClipAction", "NormalizeReward", "DictInfoToList", "SyncVectorEnv", "DummyVecEnv",
    "Monitor", "VecMonitor",
}  # fmt: skip


def _layers(env: Any) -> Iterator[Any]:
    """An environment, and all that lies inside it. Of many environments, the first."""
    while env is not None:
        yield env
        inside = getattr(env, "__dict__", {})  # SB3's wrappers forward getattr
        env = inside.get("env") or inside.get("venv") or next(iter(inside.get("envs", ())), None)


def altering_wrapper(env: Any) -> str | None:
    """The name of a wrapper that may change observations or actions, if there is one."""
    names = [type(layer).__name__ for layer in _layers(env)][:-1]
    return next((name for name in names if name not in _HARMLESS), None)


def episode_days(env: Any) -> int:
    """The length of an environment's episodes; the tasks' own where it has no limit."""
    limits = []
    for layer in _layers(env):
        inside = vars(layer)
        limits += [inside.get(name) for name in ("_max_episode_steps", "max_cycles", "limit")]
        limits.append(getattr(inside.get("_runner"), "limit", None))
    return min((limit for limit in limits if isinstance(limit, int)), default=EPISODE_DAYS)
