"""Many results in one file, as the study publishes them. A sweep keeps a file for each run."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.evaluation.study_file import MOST_SHIFT, VERSION, Results, results_by_seed
from tollgym.support.errors import InputError
from tollgym.support.files import stamp, to_json, write_file
from tollgym_baselines.jobs import check_result

_DIGITS = 7


def write_study(path: Path, by_seed: Mapping[int, Results]) -> None:
    """Write the results of each range of seeds, under its first seed, one to a line.

    A task's possible savings stand once. Where untolled flows swing, rounding moves an episode's
    untolled cost a little, so every result's savings are counted from the same one.
    """
    lines, possible = [], {}
    for seed, results in by_seed.items():
        by_length = sorted(results, key=lambda result: len(result["savings"]))
        known = {
            result["job"]["task"]: _rounded(result["possible_savings"]) for result in by_length
        }
        possible[str(seed)] = known
        for result in results:
            task, its_possible = result["job"]["task"], np.array(result["possible_savings"])
            shift = known[task][: len(its_possible)] - np.array(_rounded(its_possible.tolist()))
            if (abs(shift) > MOST_SHIFT * abs(its_possible)).any():
                raise InputError(f"the results of {task} are not of the same episodes")
            row = _rounded(result | {"savings": (result["savings"] + shift).tolist()})
            del row["possible_savings"]
            lines.append(_compact_json(row | {"job": result["job"], "first_seed": seed}))
    head = _compact_json(stamp("study", VERSION) | {"possible_savings": possible})
    write_file(path, head[:-1] + ',"results":[\n' + ",\n".join(lines) + "\n]}\n")


def read_study(path: Path) -> dict[int, Results]:
    """The results of each range of seeds, as `read_result` gives them."""
    by_seed = results_by_seed(path)
    for results in by_seed.values():
        for result in results:
            check_result(result, path)
    return by_seed


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _rounded(each) for name, each in value.items()}
    if isinstance(value, list):
        return [_rounded(each) for each in value]
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value


def _compact_json(value: Any) -> str:
    return json.dumps(json.loads(to_json(value)), separators=(",", ":"))
