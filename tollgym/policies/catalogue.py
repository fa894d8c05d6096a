"""Policies by name."""

import os
import re
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

from tollgym.envs.base import model_of
from tollgym.policies.adaptive import Adaptive
from tollgym.policies.agent import load_agent
from tollgym.policies.cautious import Cautious
from tollgym.policies.controller import ConstantTolls
from tollgym.policies.cycle import cycle
from tollgym.policies.delta import delta, delta_enhanced
from tollgym.policies.marginal import MarginalPricing, marginal_tuned
from tollgym.policies.mpc import MPC
from tollgym.policies.notices import notices
from tollgym.policies.planner import Planner
from tollgym.policies.robust import robust
from tollgym.policies.speed_bands import speed_bands
from tollgym.policies.static import static, static_tuned
from tollgym.support.errors import InputError, suggest
from tollgym.tasks.keywords import make_model
from tollgym.tasks.model import Model
from tollgym.tasks.registry import ALL_TASKS, SUITE, network_name, short_name

# name: (what it is, a function that makes it for an environment)
CONTROLLERS: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "none": ("no tolls", ConstantTolls),
    "marginal": ("the paper's marginal pricing, with step size 0.02", MarginalPricing),
    "marginal-tuned": ("marginal pricing with the best step size", marginal_tuned),
    "static": ("the best constant tolls, from the first day", static),
    "static-tuned": ("the constant tolls that are best on average over episodes", static_tuned),
    "delta": ("tolls that follow the measured delay", delta),
    "delta-enhanced": ("delta, tuned for each link", delta_enhanced),
    "cautious": ("slow feedback on the measured delay, from static's tolls", Cautious),
    "notices": ("static's tolls, feedback, and a surcharge ahead of roadworks", notices),
    "speed-bands": ("steps each price up or down to keep speeds in a tuned band", speed_bands),
    "adaptive": ("fits the model to the readings, and posts its best constant tolls", Adaptive),
    "robust": ("tuned for the worst share of rogue travellers", robust),
    "mpc": ("plans 40 days ahead, on its own estimates and the notices", MPC),
    "cycle": ("the best open-loop cycle of up to eight days", cycle),
    "planner": ("clairvoyant: descends on the very episode's cost", Planner),
}
AGENTS = {
    "ppo": "the task's shipped PPO agent",
    "sac": "the task's shipped SAC agent",
    "ppo-graph": "the task's shipped PPO agent whose weights all links share",
    "apg": "the task's shipped agent that learned from the simulator's gradient",
}
GRAPH = "graph"  # the agent for every network
NAMED = {name: meaning for name, (meaning, _) in CONTROLLERS.items()} | AGENTS
NAMED[GRAPH] = "one learned policy for any network, trained on generated towns"


def task_of(model: Model) -> str | None:
    """The registered task that poses the same problem as `model`, if any."""
    for task, (_, keywords) in ALL_TASKS.items():
        is_near = network_name(task) == model.world.network.name
        if is_near and make_model(**keywords).fingerprint == model.in_link_order.fingerprint:
            return task
    return None


def shipped_agents() -> Path:
    """The folder that holds a folder for each task, with one for each algorithm."""
    return Path(str(files("tollgym_baselines"))) / "agents"


def shipped_agent(name: str, model: Model) -> Path:
    """The folder of the agent that trained on the model's own task."""
    task, network = task_of(model), model.world.network.name
    if re.fullmatch(r"town-\d+", network) and (folder := shipped_agents() / SUITE / name).is_dir():
        return folder
    alike = [each for each in ALL_TASKS if network_name(each) == network]
    folders = {each: shipped_agents() / short_name(each) / name for each in alike}
    folders = {each: folder for each, folder in folders.items() if folder.is_dir()}
    if task in folders:
        return folders[task]
    advice = "Train one with `tollgym train`, and name its folder as the policy"
    if folders:
        advice += f". To try another task's agent, name its folder: {next(iter(folders.values()))}"
    where = task or f"these settings on {network}"
    raise InputError(f"no {name} agent ships for {where}. {advice}")


def make_policy(name: str | os.PathLike[str], env: Any) -> Any:
    """Make a controller, a shipped agent or the agent in a folder ready to act in `env`.

    Args:
        name: a name that `tollgym list` shows, or else an agent's folder.
        env: a tollgym environment. An agent needs one in the action mode that it trained in.

    Returns:
        A policy with `predict(observation, state=None, episode_start=None)`, which gives
        (action, state) as in Stable-Baselines3.

    Example:
        >>> env = tollgym.TollEnv("braess")
        >>> observation, info = env.reset(seed=0)
        >>> action, state = tollgym.make_policy("none", env).predict(observation)
        >>> action.tolist()
        [-1.0, -1.0, -1.0, -1.0, -1.0]
    """
    model = model_of(env)
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"a policy's name must be a string or a path; got {name!r:.60}")
    if name in CONTROLLERS:
        return CONTROLLERS[str(name)][1](env)
    return load_agent(agent_folder(name, model), env)


def agent_folder(name: str | os.PathLike[str], model: Model | None) -> Path:
    """The folder that an agent's name or path stands for."""
    if name == GRAPH:
        return shipped_agents() / GRAPH
    if model and name in AGENTS:
        return shipped_agent(str(name), model)
    if not os.fspath(name) or not os.path.exists(name):
        advice = suggest(name, list(NAMED))
        raise InputError(f"unknown policy {str(name)!r}, which is not a path either. {advice}")
    return Path(name)
