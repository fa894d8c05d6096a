"""Reading the file of many results, in which the study's ship with the package."""

from pathlib import Path
from typing import Any

from tollgym.support.errors import InputError
from tollgym.support.files import read_record

VERSION = 1
STUDY = Path(__file__).with_name("study.json")
# Where untolled flows swing, rounding moves an episode's untolled cost from one machine to the
# next, by up to this share of its possible saving.
MOST_SHIFT = 0.05

Results = list[dict[str, Any]]


def results_by_seed(path: Path) -> dict[int, Results]:
    """The results of each range of seeds, under its first seed, with their possible savings."""
    record = read_record(path, "study", VERSION, ["possible_savings", "results"])
    by_seed: dict[int, Results] = {}
    try:
        for result in record["results"]:
            seed = result.pop("first_seed")
            possible = record["possible_savings"][str(seed)][result["job"]["task"]]
            result["possible_savings"] = possible[: len(result["savings"])]
            by_seed.setdefault(seed, []).append(result)
    except (AttributeError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error!r:.80}") from None
    return by_seed
