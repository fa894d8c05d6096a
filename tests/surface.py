"""What a release promises: its names, signatures, flags and trajectories.

`python tests/surface.py FILE` writes them down, once, when a release is made.
"""

import dataclasses
import inspect
import json
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np

import tollgym
from tollgym.cli.main import main

DAYS = (0, 1, 2, 30, 300)
WITH_EXTRAS = ("SB3VecEnv", "ParallelTollEnv", "DifferentiableEnv", "GraphPolicy")
WITH_EXTRAS += ("LinkFeatures", "SharedEpisodes")


def parameters(function):
    """[name, kind, default] for each parameter."""
    return [
        [name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for name, p in inspect.signature(function).parameters.items()
    ]


def members(kind):
    """A class's own public attributes, with the parameters of those that are methods."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("tollgym")]
    found = {name: value for base in reversed(ours) for name, value in vars(base).items()}
    if dataclasses.is_dataclass(kind):
        found |= {field.name: None for field in dataclasses.fields(kind)}
    return {
        name: parameters(value) if inspect.isfunction(value) else None
        for name, value in found.items()
        if not name.startswith("_")
    }


def describe(name):
    thing = getattr(tollgym, name)
    if not isinstance(thing, type):
        return {"parameters": parameters(thing), "members": {}}
    is_built = not issubclass(thing, Exception) and name != "CoDAG"  # build_codag makes those
    return {"parameters": parameters(thing) if is_built else [], "members": members(thing)}


def flags():
    """Each command's flags and arguments, with their defaults."""

    def plain(default):
        is_plain = isinstance(default, bool | int | float | str)
        return default if is_plain and default is not False else None  # as Click 8.2 has for flags

    return {
        name: {flag: plain(option.default) for option in command.params for flag in option.opts}
        for name, command in main.commands.items()
    }


def trajectory(task):
    """Some days of an episode under seeded random tolls."""
    env, random = gym.make(task), np.random.default_rng(1)
    observation, info = env.reset(seed=0)
    days, reward = [], 0.0
    for day in range(DAYS[-1] + 1):
        if day in DAYS:
            totals = [reward, info["travel_time"], info["social_cost"], info["revenue"]]
            days.append(
                {
                    "totals": totals,
                    "flows": info["flows"].tolist(),
                    "observation": [len(observation), float(observation.sum(dtype=float))],
                    "info": sorted(info),
                }
            )
        action = random.uniform(-1, -0.7, env.action_space.shape)
        observation, reward, _, _, info = env.step(action)
    return days


if __name__ == "__main__":
    specs = {task: spec for task, spec in gym.registry.items() if spec.namespace == "tollgym"}
    record = {
        "names": {name: describe(name) for name in [*tollgym.__all__, *WITH_EXTRAS]},
        "flags": flags(),
        "specs": {task: json.loads(spec.to_json()) for task, spec in specs.items()},
        "trajectories": {task: trajectory(task) for task, spec in specs.items() if spec.kwargs},
        "keywords": {
            task: tollgym.evaluate(task, "none", episodes=1, max_episode_steps=1).keywords
            for task, spec in specs.items()
            if spec.kwargs
        },
    }
    Path(sys.argv[1]).write_text(json.dumps(record) + "\n")
