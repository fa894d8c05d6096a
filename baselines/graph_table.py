"""Score `graph` against the simple rules and against itself without gains, for docs/graph.md.

    python baselines/graph_table.py [PART OF A CASE'S NAME ...]

It plays only the cases that results/graph.json lacks, and saves after each, so it can be stopped
at any time. To play a case again, delete it there. Anaheim needs TOLLGYM_TEST_DATA. `publish.py`
writes the tables.
"""

import os
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import tollgym
import worlds
from admission import SIMPLE_RULES
from tollgym.policies.agent import Agent, graph_agent
from tollgym.policies.catalogue import GRAPH, shipped_agents
from tollgym.support.files import read_record, stamp, to_json, write_file
from tollgym.support.plain_text import with_margin
from tollgym_baselines.tables import markdown

RESULTS = Path(__file__).with_name("results") / "graph.json"
KIND, VERSION = "graph-table", 1

NO_GAINS = "no gains"
RULES = (*SIMPLE_RULES, "static-tuned", "notices")
_EXACT = dict.fromkeys(("time", "capacity", "power", "beta", "noise"), 0.0)
_KEYWORDS: dict[str, dict[str, Any]] = {
    "demand 1": {"blind": _EXACT | {"demand": 1.0}},
    "slope 2": {"blind": _EXACT | {"slope": 2.0}},
    "speed 3": {"blind": _EXACT | {"speed": 3.0}},
    "value of time 1": {"blind": _EXACT | {"value_of_time": 1.0}},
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
    rivals: tuple[str, ...] = RULES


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
ABLATION = {
    **{
        task: Case(task, episodes, {}, (NO_GAINS,))
        for task, episodes in (
            ("NineNodeRoadworks-v0", 64),
            ("SiouxFallsBlind-v0", 16),
            ("SiouxFallsRoadworks-v0", 16),
            ("SiouxFallsCommute-v0", 8),
            ("SiouxFallsUncertain-v0", 32),
            ("towns", 1),
        )
    },
    **{
        f"world {name}": Case("sioux-falls", 4, worlds.keywords(name), (NO_GAINS, "cautious"))
        for name in worlds.WORLDS
    },
}


def without_gains() -> Agent:
    """`graph` with all gains at zero, which posts the best constant tolls for the estimate."""
    weights = tollgym.load_agent(shipped_agents() / GRAPH).arrays
    return graph_agent({name: 0 * array for name, array in weights.items()}, remembers=True)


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
    policies = {name: without_gains() if name == NO_GAINS else name for name in case.rivals}
    result = tollgym.evaluate(target, policies | {GRAPH: GRAPH}, episodes=case.episodes, **keywords)
    return {
        name: {"score": result[name].score, "lead": result.difference(GRAPH, name)}
        for name in (*case.rivals, GRAPH)
    }


def best_rule(figures: dict[str, Any]) -> str:
    """The simple rule that scored most in a case."""
    return max(RULES, key=lambda name: figures[name]["score"])


def tables() -> dict[str, str]:
    """The Markdown tables of docs/graph.md, by name, from the stored figures."""
    results = read_record(RESULTS, KIND, VERSION)["cases"]

    def lead(title: str, rival: str) -> str:
        value, _, high = results[title][rival]["lead"]
        return with_margin(value, high - value, "+")

    def over_rules(title: str) -> list[str]:
        rival = best_rule(results[title])
        return [f"{rival} {results[title][rival]['score']:z.2f}", lead(title, rival)]

    wrong = [
        [name, *over_rules(f"Sioux Falls, {name}"), *over_rules(f"Anaheim, {name}")]
        for name in _KEYWORDS
    ]
    ablation = [
        [name, str(case.episodes), f"{results[name][NO_GAINS]['score']:.3f}", lead(name, NO_GAINS)]
        for name, case in ABLATION.items()
    ]
    return {
        "wrong models": markdown(("error", "on Sioux Falls", "lead", "on Anaheim", "lead"), wrong),
        "ablation": markdown(("case", "episodes", NO_GAINS, "the gains add"), ablation),
    }


if __name__ == "__main__":
    stored: dict[str, Any] = stamp(KIND, VERSION) | {"cases": {}}
    if RESULTS.exists():
        stored = read_record(RESULTS, KIND, VERSION)
    cases = WRONG_MODELS | ABLATION
    for part in sys.argv[1:] or [""]:
        for title, wanted in cases.items():
            if part in title and title not in stored["cases"]:
                stored["cases"][title] = play(wanted)
                write_file(RESULTS, to_json(stored))
                print(title, file=sys.stderr, flush=True)
