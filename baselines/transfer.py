"""Score `graph` where it has never been, and print the table: `python baselines/transfer.py`.

Rows collect in runs/transfer, so a second call goes on where the first stopped. Names of rows, as
arguments, pick some. The cities need TOLLGYM_TEST_DATA; see docs/architecture.md.
"""

import json
import os
import sys
from pathlib import Path
from typing import Any

import tollgym
from tollgym.support.files import to_json, write_file
from tollgym_baselines.tables import markdown

RUNS = Path(__file__).parents[1] / "runs" / "transfer"
HARD, PLAIN = ("marginal", "static", "delta"), ("marginal-tuned", "static")
WORKS = {"notice_days": 14}

# name: (task or TNTP folder, keywords, rivals, episodes, episodes for mpc)
ROWS: dict[str, tuple[str, dict[str, Any], tuple[str, ...], int, int]] = {
    "NineNodeRoadworks": ("NineNodeRoadworks-v0", {}, HARD, 256, 16),
    "SiouxFallsBlind": ("SiouxFallsBlind-v0", {}, HARD, 256, 8),
    "SiouxFallsRoadworks": ("SiouxFallsRoadworks-v0", {}, HARD, 256, 8),
    "SiouxFallsCommute": ("SiouxFallsCommute-v0", {}, HARD, 32, 2),
    "towns": ("tollgym/towns", {}, HARD, 4, 1),
    **{
        f"{city}, blind, roadworks": (
            city,
            {"blind": True, "shocks": WORKS | {"incident_rate": rate}},
            HARD,
            episodes,
            slow,
        )
        for city, rate, episodes, slow in (
            ("Eastern-Massachusetts", 0.2, 16, 2),
            ("Anaheim", 0.5, 8, 1),
            ("Barcelona", 0.5, 2, 1),
        )
    },
    **{
        task: (f"{task}-v0", {}, PLAIN, 32, 0)
        for task in ("FiveNode", "Braess", "NineNode", "SiouxFalls")
    },
    "Anaheim": ("Anaheim", {}, PLAIN, 4, 0),
    "Chicago-Sketch": ("Chicago-Sketch", {}, PLAIN, 1, 0),
    **{
        f"{task}, max_change=0.02": (f"{task}-v0", {"max_change": 0.02}, PLAIN, 32, 0)
        for task in ("NineNodeGantries", "SiouxFallsGantries")
    },
}


def measure(name: str) -> dict[str, Any]:
    """One row's scores. `mpc` is slow, so it meets `graph` on the first few episodes only."""
    target, keywords, rivals, episodes, slow_episodes = ROWS[name]
    place: Any = target
    if not target.endswith(("-v0", "towns")):
        folder = Path(os.environ["TOLLGYM_TEST_DATA"], "tntp", target)
        place = tollgym.load_network(folder, distance_weight=0.04 * (target == "Chicago-Sketch"))
    result = tollgym.evaluate(place, [*rivals, "graph"], episodes=episodes, **keywords)
    best = max(rivals, key=lambda rival: result[rival].score)
    row = {
        "episodes": episodes,
        "scores": {policy.name: policy.score for policy in result.policies},
        "lead": [best, *result.difference("graph", best)],
    }
    if slow_episodes:
        result = tollgym.evaluate(place, ["graph", "mpc"], episodes=slow_episodes, **keywords)
        row["slow"] = [slow_episodes, *([p.score, p.decision_seconds] for p in result.policies)]
    return row


def tables(rows: dict[str, dict[str, Any]]) -> str:
    """`graph` against the quick controllers, and against `mpc`."""
    quick, slow, names = [], [], ("marginal", "marginal-tuned", "static", "delta", "graph")
    for name, row in rows.items():
        scores = [f"{row['scores'][own]:z.3f}" if own in row["scores"] else "" for own in names]
        best, lead, _, high = row["lead"]
        margin = "" if high is None else f" ±{high - lead:.3f}"
        quick.append([name, str(row["episodes"]), *scores, f"{lead:+z.3f}{margin} over {best}"])
        if "slow" in row:
            episodes, *pair = row["slow"]
            times = (f"{float(f'{1000 * seconds:.2g}'):,g}" for _, seconds in pair)
            slow.append([name, str(episodes), *(f"{score:z.3f}" for score, _ in pair), *times])
    header = ["where", "episodes", "graph", "mpc", "graph, ms a decision", "mpc, ms a decision"]
    return f"{markdown(['where', 'episodes', *names, 'lead'], quick)}\n\n{markdown(header, slow)}"


if __name__ == "__main__":
    paths = {name: RUNS / f"{number:02d}.json" for number, name in enumerate(ROWS)}
    for wanted in sys.argv[1:] or ROWS:
        if not paths[wanted].exists():
            write_file(paths[wanted], to_json(measure(wanted)))
    print(
        tables(
            {name: json.loads(path.read_text()) for name, path in paths.items() if path.exists()}
        )
    )
