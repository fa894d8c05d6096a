"""Score the controllers and `graph` on UXsim-v0, and print the table of docs/simulators.md.

    python baselines/uxsim_table.py [POLICY ...]

It plays only the episodes that results/uxsim.json lacks, and saves after each, so it can be
stopped at any time. To play a row again, delete it there. The figures are those of `evaluate`.
"""

import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.envs.play import play
from tollgym.evaluation.named_policies import resolve_policy
from tollgym.evaluation.scores import ratio_interval
from tollgym.support.files import read_record, stamp, to_json, write_file
from tollgym.support.plain_text import with_margin
from tollgym.tasks.keywords import make_model
from tollgym.tasks.registry import ALL_TASKS, UXSIM, task_steps

RESULTS = Path(__file__).with_name("results") / "uxsim.json"
KIND, VERSION = "uxsim-table", 1
POLICIES = (
    "none", "marginal", "static", "delta", "cautious", "adaptive", "mpc", "graph-v1", "graph",
)  # fmt: skip
EPISODES = 4
LAST_DAYS = 30


def play_missing(names: list[str]) -> dict[str, Any]:
    """The stored results, once they have every episode of these policies."""
    model, days = make_model(**ALL_TASKS[UXSIM][1]), task_steps(UXSIM)
    setting = {
        "uxsim": version("uxsim"),
        "fingerprint": model.fingerprint,
        "days": days,
        "trips": sum(model.world.network.demand.values()),
        "nominal_saving": round(model.scored_world.saving),
    }
    results: dict[str, Any] = stamp(KIND, VERSION) | {"setting": setting, "policies": {}}
    if RESULTS.exists():
        results = read_record(RESULTS, KIND, VERSION)
    if results["setting"] != setting:
        raise SystemExit(f"{RESULTS} is of {results['setting']}, not {setting}. Delete it")
    for name in names:
        named, episodes = (
            resolve_policy(name, name, model),
            results["policies"].setdefault(name, []),
        )
        for seed in range(len(episodes), EPISODES):
            record = play(named.model, lambda env, _, make=named.make: make(env), [seed], days)  # type: ignore[misc]
            times = record.travel_time[0]
            means = {"travel_time": times.mean(), "late_travel_time": times[-LAST_DAYS:].mean()}
            episodes.append({"seed": seed} | {key: float(mean) for key, mean in means.items()})
            write_file(RESULTS, to_json(results))
            print(f"{name}, seed {seed}", file=sys.stderr, flush=True)
    return results


def table(results: dict[str, Any]) -> str:
    """A Markdown table of the rows that are complete."""
    rows, setting = results["policies"], results["setting"]

    def column(name: str, key: str) -> Any:
        return np.array([episode[key] for episode in rows[name]])

    def score(name: str, key: str) -> str:
        saved = column("none", key) - column(name, key)
        ratio, _, high = ratio_interval(saved, np.full(EPISODES, setting["nominal_saving"]))
        return with_margin(ratio, high - ratio)

    lines = [
        f"| policy | score | score of the last {LAST_DAYS} days | minutes a trip | time saved |",
        "|---|---|---|---|---|",
    ]
    for name in (name for name in POLICIES if len(rows.get(name, ())) == EPISODES):
        time = column(name, "travel_time").mean()
        saved = 1 - time / column("none", "travel_time").mean()
        scores = f"{score(name, 'travel_time')} | {score(name, 'late_travel_time')}"
        lines.append(f"| `{name}` | {scores} | {time / setting['trips']:.2f} | {saved:z.1%} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(table(play_missing(["none", *(sys.argv[1:] or POLICIES)])))
