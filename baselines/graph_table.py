"""Score `graph` against the simple rules under each keyword alone, for the table in docs/graph.md.

    python baselines/graph_table.py [PART OF A CASE'S NAME ...]

It plays only the cases that results/graph.json lacks, and saves after each, so it can be stopped
at any time. To play a case again, delete it there. Anaheim needs TOLLGYM_TEST_DATA.
"""

import os
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import tollgym
from admission import SIMPLE_RULES
from tollgym.policies.catalogue import GRAPH
from tollgym.support.files import read_record, stamp, to_json, write_file
from tollgym.support.plain_text import with_margin
from tollgym_baselines.tables import markdown

RESULTS = Path(__file__).with_name("results") / "graph.json"
KIND, VERSION = "graph-table", 1

_POLICIES = [*SIMPLE_RULES, GRAPH]
_EXACT = dict.fromkeys(("time", "capacity", "power", "beta", "noise"), 0.0)
_KEYWORDS: dict[str, dict[str, Any]] = {
    "demand 1": {"blind": _EXACT | {"demand": 1.0}},
    "slope 2": {"blind": _EXACT | {"slope": 2.0}},
    "speed 3": {"blind": _EXACT | {"speed": 3.0}},
    "memory 0.9": {"memory": 0.9},
    "sensors 0.2": {"sensors": 0.2},
    "reviews of 30 days": {"review_days": 30, "max_episode_steps": 10},
    "one cordon price": {"prices": None},  # see `_cordon`
    "two periods": {"periods": {"peak": {"demand": 1.0}, "rest": {"demand": 0.7}}},
}


class Case(NamedTuple):
    """What to score, on how many episodes, and under which keywords."""

    target: str
    episodes: int
    keywords: dict[str, Any]


def _alone(title: str, target: str, hidden: int, fixed: int) -> dict[str, Case]:
    """Each keyword alone. Where nothing is hidden, episodes hardly differ, so few will do."""
    return {
        f"{title}, {name}": Case(target, hidden if "blind" in keywords else fixed, keywords)
        for name, keywords in _KEYWORDS.items()
    }


WRONG_MODELS = {
    **_alone("Sioux Falls", "SiouxFalls-v0", 16, 2),
    **_alone("Anaheim", "Anaheim", 4, 2),
}


def _cordon(network: tollgym.Network) -> dict[int, float]:
    """The links into the ends of the five links on which most time is lost."""
    flows = tollgym.equilibrium(network).flows
    worst = np.argsort(-flows * network.latency.marginal_toll(flows))[:5]
    return tollgym.cordon(network, {network.links[link][1] for link in worst})


def play(case: Case) -> dict[str, Any]:
    """Each policy's score, and the lead of `graph` over it with that lead's 95% interval."""
    target, keywords = case.target, dict(case.keywords)
    roads = "sioux-falls"
    if target == "Anaheim":
        target = roads = str(Path(os.environ["TOLLGYM_TEST_DATA"], "tntp", target))
    if "prices" in keywords:
        keywords["prices"] = {"centre": _cordon(tollgym.load_network(roads))}
    result = tollgym.evaluate(target, _POLICIES, episodes=case.episodes, **keywords)
    return {
        name: {"score": result[name].score, "lead": result.difference(GRAPH, name)}
        for name in _POLICIES
    }


def table(cases: dict[str, Case], results: dict[str, Any]) -> str:
    """A Markdown table, with the lead over the best simple rule."""
    rows = []
    for title in filter(results.__contains__, cases):
        figures = results[title]
        rival = max(SIMPLE_RULES, key=lambda name: figures[name]["score"])
        lead, _, high = figures[rival]["lead"]
        scores = (f"{figures[name]['score']:z.3f}" for name in _POLICIES)
        rows.append(
            [title, str(cases[title].episodes), *scores, with_margin(lead, high - lead, "+")]
        )
    return markdown(("case", "episodes", *_POLICIES, "its lead"), rows)


if __name__ == "__main__":
    stored: dict[str, Any] = stamp(KIND, VERSION) | {"cases": {}}
    if RESULTS.exists():
        stored = read_record(RESULTS, KIND, VERSION)
    for part in sys.argv[1:] or [""]:
        for title, wanted in WRONG_MODELS.items():
            if part in title and title not in stored["cases"]:
                stored["cases"][title] = play(wanted)
                write_file(RESULTS, to_json(stored))
                print(title, file=sys.stderr, flush=True)
    print(table(WRONG_MODELS, stored["cases"]))
