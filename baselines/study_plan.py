"""What the study scores: where, which policies, and on how many episodes."""

import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tollgym
import worlds
from tollgym.policies.catalogue import GRAPH, shipped_agents
from tollgym.tasks.registry import FIRST_TASKS, NAMESPACE, SUITE, UXSIM, short_name
from tollgym_baselines.jobs import Job
from tollgym_baselines.recipe import recipe

SECOND_SEED = 1_000_000  # where the second range of seeds starts
SEEDS = 3

SB3 = ("ppo", "sac", "ppo-graph")
FIRST_AGENTS = ("ppo", "sac")  # which ship for the first nine tasks
IN_SIMULATORS = ("marginal", "static", "cautious", "adaptive", "mpc", GRAPH)
RECURRENT = "recurrent-ppo"  # see recurrent_ppo.py
UNCERTAIN = "tollgym/SiouxFallsUncertain-v0"

_BLIND = "tollgym/SiouxFallsBlind-v0"
_ROADWORKS = "tollgym/SiouxFallsRoadworks-v0"
_SIMPLE = ("marginal", "marginal-tuned", "static", "static-tuned", "delta", "cautious", "notices")
_QUICK = (*_SIMPLE, "cycle")
_RECURRENT = {  # where its settings differ from those of ppo
    "steps": 2_700_000,
    "episode_steps": 60,
    "lstm_hidden_size": 128,
    "net_arch": [128],
}
_TUNED = ("delta-enhanced", "robust")
# Where the study's runs are not as long as `tollgym train`'s. A run is lengthened until its
# validation score is flat, or to about 15 minutes of a processor.
_STEPS = {
    ("apg", _BLIND): 270_000,
    ("ppo", _BLIND): 8_400_000,
    ("sac", _BLIND): 3_800_000,
    ("ppo", _ROADWORKS): 6_400_000,
    ("sac", _ROADWORKS): 2_600_000,
    ("ppo", UNCERTAIN): 7_400_000,
    ("sac", UNCERTAIN): 3_800_000,
    ("ppo-graph", UNCERTAIN): 1_800_000,
}


@dataclass(frozen=True)
class Case:
    """A task, or a network under some keywords."""

    episodes: int
    quick: tuple[str, ...]  # the policies that play all episodes, besides agents
    slow: dict[str, int] = field(default_factory=dict)  # others, and how many they play; agents too
    algos: tuple[str, ...] = ()  # which train here
    target: str | None = None  # a task or a TNTP folder, if that is not the case's name
    keywords: dict[str, Any] = field(default_factory=dict)
    second: bool = True  # whether it is played on the second range of seeds too


def _first(episodes: int, mpc: int, planner: int) -> Case:
    slow = {"adaptive": 32, "mpc": mpc, "planner": planner, GRAPH: min(episodes, 64)}
    return Case(episodes, (*_QUICK, *_TUNED), slow)


def _hard(mpc: int, adaptive: int, *others: str, **fewer: int) -> Case:
    slow = {"adaptive": adaptive, "mpc": mpc, "planner": 4, GRAPH: mpc} | fewer
    return Case(512, (*_QUICK, *others), slow, (*SB3, "apg"))


def _facts(name: str, rate: float, episodes: int, slow: int) -> tuple[str, Case]:
    keywords = {"blind": True, "shocks": {"notice_days": 14, "incident_rate": rate}}
    quick = ("marginal", "static", "static-tuned", "delta", "notices")
    fewer = dict.fromkeys(("mpc", GRAPH), slow)
    return f"{name}, blind, roadworks", Case(episodes, quick, fewer, (), name, keywords)


def _plain(name: str, episodes: int, **keywords: Any) -> tuple[str, Case]:
    title = ", ".join([name, *(f"{key}={value}" for key, value in keywords.items())])
    cycle = ["cycle"] if keywords else []
    quick = ("marginal", "marginal-tuned", "static", GRAPH, *cycle)
    return title, Case(episodes, quick, target=name, keywords=keywords)


INSIDE = {
    "tollgym/NineNodeRoadworks-v0": _hard(512, 8),
    _BLIND: _hard(64, 32, "delta-enhanced", graph=32),
    _ROADWORKS: _hard(128, 8, graph=64),
    "tollgym/SiouxFallsCommute-v0": _hard(16, 4, "delta-enhanced"),
    SUITE: Case(8, (*_SIMPLE, GRAPH), {"mpc": 8}, ("ppo-graph",)),
}
OUTSIDE = {
    UNCERTAIN: _hard(128, 32, graph=64, apg=32),
    UXSIM: Case(8, (*IN_SIMULATORS, "static-tuned", "delta", "notices"), second=False),
}
FOR_A_PAPER = INSIDE | OUTSIDE
FIRST = {task: _first(32, 8, 8) for task in FIRST_TASKS[:6]}
FIRST |= {task: _first(512, 64, 32) for task in FIRST_TASKS[6:]}
ELSEWHERE = dict(
    [
        _facts("Eastern-Massachusetts", 0.2, 32, 4),
        _facts("Anaheim", 0.5, 16, 2),
        _facts("Barcelona", 0.5, 2, 1),
        _plain("Anaheim", 8),
        _plain("Chicago-Sketch", 2),
        _plain("NineNodeGantries-v0", 32, max_change=0.02),
        _plain("SiouxFallsGantries-v0", 32, max_change=0.02),
    ]
)
ELSEWHERE["tollgym/SiouxFallsCordon-v0"] = Case(16, (*_SIMPLE, "speed-bands", GRAPH))
BOLOGNA = "Bologna"
WORLDS = {
    f"world {name}": Case(4, IN_SIMULATORS, {}, (), "sioux-falls", worlds.keywords(name), False)
    for name in worlds.WORLDS
}
SIMULATED = {UXSIM: OUTSIDE[UXSIM], BOLOGNA: Case(4, IN_SIMULATORS, second=False), **WORLDS}
CASES = FOR_A_PAPER | FIRST | ELSEWHERE | SIMULATED


def chosen_cases(titles: list[str]) -> list[str]:
    """The cases that a command line names, or all of them."""
    cases = {short_name(name): name for name in CASES}
    if unknown := set(titles) - cases.keys():
        sys.exit(f"unknown case {unknown.pop()!r}. Choose from: {'; '.join(cases)}")
    return [cases[title] for title in titles or cases]


def target_of(name: str) -> Any:
    """What `evaluate` takes. Cities need TOLLGYM_TEST_DATA; see docs/architecture.md."""
    target = CASES[name].target or short_name(name)
    if target == SUITE or target.endswith("-v0"):
        return f"{NAMESPACE}/{target}"
    if name in WORLDS:
        return target
    if name == BOLOGNA:
        return Path(os.environ["TOLLGYM_TEST_DATA"], "sumo/bologna-acosta/twenty-minutes.sumocfg")
    folder = Path(os.environ["TOLLGYM_TEST_DATA"], "tntp", target)
    return tollgym.load_network(folder, distance_weight=0.04 * (target == "Chicago-Sketch"))


def jobs_at(name: str, is_second: bool) -> Iterator[Job]:
    """A case's rows. The second range has fewer episodes, and no clairvoyant row."""
    case = CASES[name]
    if is_second and not case.second:
        return
    episodes = max(case.episodes // 4, 2) if is_second else case.episodes
    fewer = {
        policy: min(max(count // 2, min(count, 2)), episodes) if is_second else count
        for policy, count in case.slow.items()
    }
    for policy in (*case.quick, *fewer):
        if policy not in case.algos and not (is_second and policy == "planner"):
            yield Job(name, policy, fewer.get(policy, episodes))
    for algo in FIRST_AGENTS if name in FIRST else ():
        training = tollgym.load_agent(shipped_agents() / short_name(name) / algo).description
        yield Job(
            name, algo, episodes, training["training"]["seed"], training["training"]["settings"]
        )
    for algo in case.algos:
        overrides: dict[str, Any] = {"action_mode": "level"}
        overrides |= {"steps": _STEPS[algo, name]} if (algo, name) in _STEPS else {}
        for seed in range(SEEDS):
            yield Job(name, algo, fewer.get(algo, episodes), seed, recipe(algo, name, overrides))
    for seed in range(SEEDS) if name == UNCERTAIN else ():
        settings = recipe("ppo", name, {"action_mode": "level"}) | _RECURRENT
        yield Job(name, RECURRENT, episodes, seed, settings)
