"""The registered tasks. Each is only a set of keywords.

A change that could alter an agent's score needs a new version in the id, and the old id stays.
So the tasks spell out every setting of their features rather than lean on defaults.
"""

from typing import Any

import gymnasium

NAMESPACE = "tollgym"
EPISODE_DAYS = 300
OWN_NETWORK = "tollgym/Network-v0"
TOWN = "tollgym/Town-v0"
UXSIM = "tollgym/UXsim-v0"
RANDOM_TOWN = "tollgym/RandomTown-v0"
RANDOM_TOWN_FORMS = {
    "single": "tollgym.towns.envs:RandomTownEnv",
    "vector": "tollgym.towns.envs:RandomTownVectorEnv",
    "sb3": "tollgym.towns.sb3:RandomTownSB3VecEnv",
}
SUITE, SUITE_TOWNS = "towns", range(32)  # Town-v0 on each of these towns

_NINE_NODE = {"network": "nine-node", "beta": 1.0}
_SIOUX_FALLS = {"network": "sioux-falls", "beta": 1.0, "routes": "efficient"}
_BLIND = {"time": 0.2, "capacity": 0.4, "power": 0.25, "beta": 1.0, "noise": 0.05}
_SHOCKS = {
    "drift": 0.2,
    "drift_days": 5,
    "memory_days": 50.0,
    "incident_rate": 0.05,
    "incident_days": [10.0, 30.0],
    "incident_capacity": [0.3, 0.6],
}
_ROADWORKS = _SHOCKS | {"notice_days": 14}
_UNCERTAIN = {
    "beta": 0.5,  # at 1, untolled flows swing in a fifth of the episodes, whatever its spread
    "blind": _BLIND | {"beta": 0.25, "demand": 0.5, "slope": 1.0, "speed": 1.0},
    "memory": [0.0, 0.85],
    "sensors": 0.5,
}
_SAVING = {"reward": "saving"}
_COMMUTE = {
    "elasticity": 0.3,
    "classes": [
        {"share": 0.3, "value_of_time": 0.5},
        {"share": 0.5, "value_of_time": 1.0},
        {"share": 0.2, "value_of_time": 1.75},
    ],
    # From `design_tolls` for these travellers: both ways on 5-9, 6-8, 10-11, 11-14, 13-24, 14-15,
    # 21-24 and 22-23, and 9→8, 10→15, 10→16 and 10→17. Its highest toll is 23.4.
    "tollable": [12, 15, 18, 22, 23, 26, 27, 28, 29, 31, 33, 38, 39, 40, 43, 65, 69, 71, 73, 74],
    "max_toll": 40.0,
    "max_change": 0.02,
    "routes": "detours",
}
_PERIODS = {
    "early": {"demand": 1.2, "hours": 2},
    "peak": {"demand": 1.0, "hours": 1},
    "late": {"demand": 0.6, "hours": 1},
}
# The links that cross the cordon round the nodes 10, 11, 14, 15, 16, 17 and 19, of the 76.
_CROSSING = (9, 21, 24, 25, 30, 32, 35, 41, 45, 46, 49, 54, 58, 60, 66, 70)
_CORDON = {
    "periods": _PERIODS,
    "period_beta": 0.1,
    "prices": {
        name: [[76 * period + link, 1.0] for link in _CROSSING]
        for period, name in enumerate(_PERIODS)
    },
    "max_toll": 30.0,
    "review_days": 5,
    "elasticity": 0.3,
    "routes": "detours",
    "shocks": _SHOCKS | {"incident_rate": 0.0},
    "blind": _BLIND | {"beta": 0.5, "demand": 0.5},  # at a spread of 1, a sixth of episodes swing
}

# id: (what it is, keywords)
TASKS: dict[str, tuple[str, dict[str, Any]]] = {
    "tollgym/FiveNode-v0": ("the paper's experiment", {"network": "five-node", "beta": 10.0}),
    "tollgym/Braess-v0": ("Braess's paradox", {"network": "braess", "beta": 0.25}),
    "tollgym/NineNode-v0": ("BPR latencies, four pairs", _NINE_NODE),
    "tollgym/SiouxFalls-v0": ("76 links, 528 pairs, efficient routes", _SIOUX_FALLS),
    "tollgym/NineNodeGantries-v0": (
        "four tollable links",
        _NINE_NODE | {"tollable": [2, 5, 10, 11]},  # 2→5, 5→7, 7→3, 7→4
    ),
    "tollgym/SiouxFallsGantries-v0": (
        "twenty tollable links",
        _SIOUX_FALLS
        | {
            "max_toll": 30.0,
            # both ways on 6-8, 10-11, 10-15, 10-16, 10-17, 11-14, 13-24, 14-15, 21-24 and 22-23
            "tollable": [
                15, 18, 26, 27, 28, 29, 31, 33, 38, 39, 40, 42, 43, 47, 50, 65, 69, 71, 73, 74,
            ],
        },
    ),
    "tollgym/NineNodeShocks-v0": (
        "drifting demand and incidents",
        _NINE_NODE | {"shocks": _SHOCKS},
    ),
    "tollgym/NineNodeBlind-v0": (
        "hidden latencies and beta, noisy sensors",
        _NINE_NODE | {"blind": _BLIND},
    ),
    "tollgym/NineNodeRogue-v0": (
        "hidden rogue travellers; travel time counts",
        _NINE_NODE
        | {"objective": "travel_time", "rogue": {"share": [0.0, 0.2], "behaviour": "either"}},
    ),
    "tollgym/NineNodeRoadworks-v0": (
        "drifting demand, and roadworks announced 14 days ahead",
        _NINE_NODE | _SAVING | {"shocks": _ROADWORKS},
    ),
    "tollgym/SiouxFallsBlind-v0": (
        "76 hidden latencies and beta, noisy sensors",
        _SIOUX_FALLS | _SAVING | {"blind": _BLIND},
    ),
    "tollgym/SiouxFallsRoadworks-v0": (
        "blind, with drifting demand and roadworks",
        _SIOUX_FALLS | _SAVING | {"blind": _BLIND, "shocks": _ROADWORKS},
    ),
    "tollgym/SiouxFallsCommute-v0": (
        "blind, with elastic demand, three values of time and twenty slow gantries",
        _SIOUX_FALLS | _SAVING | _COMMUTE | {"blind": _BLIND},
    ),
    "tollgym/SiouxFallsUncertain-v0": (
        "blind, with hidden demand, slopes, speed and memory, and sensors on half the links",
        _SIOUX_FALLS | _SAVING | _UNCERTAIN,
    ),
    TOWN: (
        "a generated town, blind, with drifting demand and roadworks",
        {"town": 0} | _SAVING | {"blind": _BLIND, "shocks": _ROADWORKS | {"per_links": 75}},
    ),
    "tollgym/SiouxFallsCordon-v0": (
        "a cordon with a price for each of three periods, reviewed every five days",
        _SIOUX_FALLS | _SAVING | _CORDON,
    ),
}  # fmt: skip
# With those whose days another simulator plays. They are slow and need an extra, so nothing is
# tuned or trained on them. Each one's nominal model is that of a task above.
ALL_TASKS: dict[str, tuple[str, dict[str, Any]]] = TASKS | {
    UXSIM: (
        "queues and spillback, in the simulator UXsim (extra uxsim)",
        _SIOUX_FALLS | {"simulator": "tollgym.adapters.uxsim:UXsim"},
    ),
}
_OTHER_LENGTHS: dict[str | None, int] = {
    UXSIM: 100,
    "tollgym/SiouxFallsCordon-v0": 60,
}
FIRST_TASKS = tuple(TASKS)[:9]  # which have the published study of PPO, SAC and TD3
PAPER_TASKS = tuple(TASKS)[9:14]  # with the towns, those on which a learned policy has room to win


class TaskKeywords(dict[str, Any]):
    """A spec's keywords. `gym.make` and `make_vec` pass a user's own to `update` of a copy."""

    def update(self, changes: Any = (), /, **more: Any) -> None:
        """Change keywords as `evaluate` does, so that a task keeps what the user does not name."""
        from tollgym.tasks.overrides import overridden  # importing tollgym stays quick

        super().update(overridden(self, dict(changes, **more)))


def task_steps(task: str | None) -> int:
    """How many steps an episode of a task has."""
    return _OTHER_LENGTHS.get(task, EPISODE_DAYS)


def register_tasks() -> None:
    """Register every task, and the id for users' own networks."""
    keywords = {task: settings for task, (_, settings) in ALL_TASKS.items()}
    keywords[OWN_NETWORK] = {}
    for task, settings in keywords.items():
        if task not in gymnasium.registry:
            gymnasium.register(
                task,
                entry_point="tollgym.envs.single:TollEnv",
                vector_entry_point="tollgym.envs.vector:TollVectorEnv",
                max_episode_steps=task_steps(task),
                kwargs=TaskKeywords(settings),
            )
    if RANDOM_TOWN not in gymnasium.registry:
        single, vector = RANDOM_TOWN_FORMS["single"], RANDOM_TOWN_FORMS["vector"]
        gymnasium.register(
            RANDOM_TOWN, single, max_episode_steps=EPISODE_DAYS, vector_entry_point=vector
        )


def find_task(name: Any) -> str | None:
    """The id of the task called `name`, with or without its namespace, or None."""
    if isinstance(name, str):
        for task in (name.removeprefix(f"{NAMESPACE}:"), f"{NAMESPACE}/{name}"):
            if task in ALL_TASKS or task == OWN_NETWORK:
                return task
    return None


def short_name(task: str) -> str:
    """An id without its namespace."""
    return task.removeprefix(f"{NAMESPACE}/")


def network_name(task: str) -> str:
    """The name of a task's network."""
    keywords = ALL_TASKS[task][1]
    return keywords.get("network") or f"town-{keywords['town']}"
