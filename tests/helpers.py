"""What several test files need."""

import functools
import os
import subprocess
import sys

import gymnasium as gym
import numpy as np
from click.testing import CliRunner
from hypothesis import assume
from hypothesis import strategies as st

import tollgym
from oracles import simple_routes
from tollgym.cli.main import main
from tollgym.evaluation.study_file import STUDY
from tollgym.tasks.registry import TASKS
from tollgym_baselines.results import group
from tollgym_baselines.study_file import read_study

TASK_IDS = list(TASKS)
EVERY_FEATURE = {
    "classes": [{"share": 0.3, "value_of_time": 0.5}, {"share": 0.7, "value_of_time": 2.0}],
    "shocks": {"incident_rate": 0.3, "drift_days": 3, "incident_days": [2, 6]},
    "blind": True,
    "rogue": {"share": [0.1, 0.3]},
    "initial": "random",
    "tollable": [4, 0, 2],
}
EVERY_KEYWORD = EVERY_FEATURE | {
    "shocks": EVERY_FEATURE["shocks"] | {"notice_days": 4},
    "elasticity": 0.4,
    "max_change": 0.1,
    "reward": "saving",
    "routes": "detours",
}
MODEL_ERROR = {
    "blind": {"demand": 0.5, "slope": 1.0, "speed": 1.0},
    "memory": [0.2, 0.8],
    "sensors": 0.5,
}
PRICED = {
    "tollable": None,
    "prices": {"a": {4: 1.0, 0: 0.5}, "b": {0: 1.0, 2: 2.0}, "c": {3: 0.7}},
    "review_days": 3,
}
PERIODS = {"periods": {"early": {"demand": 1.2, "hours": 2}, "peak": {}, "late": {"demand": 0.6}}}
EVERYTHING = EVERY_KEYWORD | MODEL_ERROR | PRICED | PERIODS


def make(task="FiveNode", **keywords):
    return gym.make(f"tollgym/{task}-v0", **keywords)


def play(env, policy=None, seed=0, days=300):
    """The infos of days 0 to `days`, under a policy or under seeded random actions."""
    observation, info = env.reset(seed=seed)
    infos, state, random = [info], None, np.random.default_rng(1)
    for _ in range(days):
        action = random.uniform(-1, 1, env.action_space.shape)
        if policy:
            action, state = policy.predict(observation, state)
        observation, reward, _, _, info = env.step(action)
        infos.append(info | {"reward": reward, "observation": observation, "state": state})
    return infos


def series(infos, key):
    return np.array([info[key] for info in infos if key in info])


def cli(*arguments):
    return CliRunner().invoke(
        main, [str(argument) for argument in arguments], catch_exceptions=False
    )


def run_python(*arguments, **how):
    """The output of a fresh interpreter, which must succeed."""
    environment = os.environ | how.pop("env", {})
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True, text=True, timeout=600, env=environment, check=False, **how,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    return done.stdout


@st.composite
def small_networks(draw):
    """Up to six nodes, with parallel, two-way, looping, free and flat links, and end-only nodes."""
    nodes = st.integers(0, draw(st.integers(2, 5)))
    links = draw(st.lists(st.tuples(nodes, nodes), min_size=4, max_size=13))
    used = sorted({node for link in links for node in link})
    end_only = draw(st.sets(st.sampled_from(used), max_size=1))
    shape = type("Shape", (), {"links": links, "end_only": end_only})
    routable = [(a, b) for a in used for b in used if a != b and simple_routes(shape, a, b)]
    assume(routable)
    pairs = draw(st.sets(st.sampled_from(routable), min_size=1, max_size=5))

    def values(*options):
        return draw(st.lists(st.sampled_from(options), min_size=len(links), max_size=len(links)))

    if draw(st.booleans()):
        latency = tollgym.Affine(values(0, 0.5, 1, 3), values(0, 0.3, 1, 2))
    else:
        latency = tollgym.BPR(
            values(0, 1, 2.5), values(1, 2), values(0, 0.15), values(0, 1, 2.5, 4)
        )
    demand = {pair: draw(st.sampled_from([0.4, 1.0, 1.5])) for pair in sorted(pairs)}
    return tollgym.Network(links, latency, demand, end_only=end_only)


@functools.cache
def published(seed=0):
    """The study's runs on the range of seeds from `seed`, by task and policy."""
    return group(read_study(STUDY)[seed])
