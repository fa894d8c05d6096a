"""The towns from which episodes are drawn. No town is in two splits."""

import functools
import hashlib
import pickle
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from tollgym.policies.graph.nominal_facts import NominalFacts
from tollgym.policies.graph.policy import facts_of
from tollgym.support.disk_cache import disk_cache
from tollgym.support.errors import InputError, KeywordError, check_choice, check_count
from tollgym.support.progress import progress
from tollgym.tasks.keywords import make_model
from tollgym.tasks.model import Model
from tollgym.tasks.registry import SUITE_TOWNS, TOWN
from tollgym.tasks.seeds import FIRST_TUNING_SEED, FIRST_VALIDATION_SEED
from tollgym.tasks.targets import keywords_for

# split: (its first town, how many it has by default, and at most)
SPLITS = {
    "train": (FIRST_TUNING_SEED, 200, 2000),
    "validation": (FIRST_VALIDATION_SEED, 32, 2000),
    "test": (SUITE_TOWNS[0], len(SUITE_TOWNS), len(SUITE_TOWNS)),
}
_OF_ONE_NETWORK = ("town", "network", "tollable", "prices", "periods", "simulator")


@dataclass(frozen=True, eq=False)
class Town:
    """One town of a pool."""

    number: int  # as `town_network` and the keyword `town` take it
    model: Model
    facts: NominalFacts


def pool_of(split: str, towns: int | None, keywords: dict[str, Any]) -> list[Town]:
    """The first towns of a split, under `Town-v0`'s keywords with these changes."""
    first, usual, most = SPLITS[check_choice("split", split, SPLITS)]
    size = usual if towns is None else check_count(f"towns, in the {split} split,", towns, 1, most)
    for name in (name for name in _OF_ONE_NETWORK if keywords.get(name) is not None):
        raise KeywordError(f"each episode has a town of its own, so use {TOWN} to pass {name}")
    pool, described = [], repr(sorted(keywords.items()))
    with progress("Building the towns", size) as advance:
        for number in range(first, first + size):
            if (number, described) not in _built:
                _built[number, described] = _stored(number, keywords, described)
            pool.append(_built[number, described])
            advance(1)
    return pool


def town_numbered(pool: list[Town], number: Any) -> Town:
    """The town that a reset's option names."""
    first, last = pool[0].number, pool[-1].number
    if not (isinstance(number, int) and first <= number <= last):
        raise InputError(f"this pool has the towns {first} to {last}; got town={number!r:.30}")
    return pool[number - first]


_built: dict[tuple[int, str], Town] = {}


def _stored(number: int, keywords: dict[str, Any], described: str) -> Town:
    """Building takes a tenth of a second, which every worker process would otherwise repeat."""
    if (stored := disk_cache().get(key := f"town {number} {described} {_code()}")) is not None:
        return pickle.loads(stored)
    model = make_model(**keywords_for(TOWN, keywords | {"town": number}))
    town = Town(number, model, facts_of(model))
    disk_cache().set(key, pickle.dumps(town))
    return town


@functools.cache
def _code() -> str:
    """Changes with tollgym's source, whose classes the pickles hold."""
    digest = hashlib.sha256(version("numpy").encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
