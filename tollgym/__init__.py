"""tollgym: a Gymnasium benchmark for learned road pricing.

Importing it registers the tasks. The names that `dir(tollgym)` lists are its whole public
interface; the modules that define them may move.
"""

import importlib.util
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tollgym.tasks.registry import register_tasks as _register_tasks

__version__ = "0.3.0"

# The names that need an extra, and its library. `import *` leaves them out.
_NEEDS = {
    "DifferentiableEnv": "torch",
    "GraphPolicy": "stable_baselines3",
    "LinkFeatures": "stable_baselines3",
    "ParallelTollEnv": "pettingzoo",
    "SB3VecEnv": "stable_baselines3",
    "SharedEpisodes": "stable_baselines3",
}

if TYPE_CHECKING:
    from tollgym.public import *  # noqa: F403
else:
    _imports = Path(__file__).with_name("public.py").read_text("utf-8")
    _HOMES = {name: home for home, name in re.findall(r"from (\S+) import \W*(\w+)", _imports)}
    __all__ = sorted(_HOMES.keys() - _NEEDS.keys())

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'tollgym' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
        return globals()[name]

    def __dir__() -> list[str]:
        # help() loads every name that is listed, and would fail on one whose extra is missing.
        usable = [name for name, library in _NEEDS.items() if importlib.util.find_spec(library)]
        return [*__all__, *usable, "__version__"]


_register_tasks()
