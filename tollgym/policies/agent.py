"""A trained agent as arrays plus JSON. It runs on NumPy alone, and loading it runs no code."""

import hashlib
import io
import os
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tollgym.envs.base import model_of
from tollgym.network.network import indexed
from tollgym.policies.controller import BaseController
from tollgym.policies.graph.network import shapes, version_of
from tollgym.policies.graph.policy import graph_controller
from tollgym.support.arrays import Floats, Singles
from tollgym.support.errors import InputError, check_array
from tollgym.support.files import check_stamp, read_record, stamp, to_json, write_file
from tollgym.tasks.model import Model

# 2 added agents whose weights all links share, 3 their layers that check the model, and 4 those
# that act on the estimate.
VERSION = 4
DESCRIPTION, WEIGHTS = "agent.json", "weights.npz"
SO_FAR = "best-so-far"  # in the folder of an unfinished run, it holds a folder for each such agent

_ACTIVATIONS: dict[str, Any] = {
    "tanh": np.tanh,
    "relu": lambda values: np.maximum(values, 0.0),
    "clip": lambda values: np.clip(values, -1.0, 1.0),
}
# The keywords that give observations and actions their meaning. An agent may meet any others.
_MUST_MATCH = ("beta", "routes", "tollable", "max_toll", "action_mode")


@dataclass(frozen=True, eq=False, repr=False)
class Agent:
    """A feed-forward policy behind a fixed normalisation. Make one with `load_agent`."""

    description: dict[str, Any]  # the content of agent.json
    arrays: dict[str, Floats]  # "mean", "scale", then "weight_i" and "bias_i" for each layer

    @property
    def action_mode(self) -> str:
        """The mode in which it was trained, and in which it must be run."""
        return self.description["environment"]["action_mode"]

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Singles, Any]:
        """The action for one observation or a batch. It is always the deterministic one."""
        arrays, limit = self.arrays, self.description["observation_clip"]
        values = check_array("observation", observation)
        if values.shape[-1:] != arrays["mean"].shape:
            raise InputError(
                f"this agent takes observations of {len(arrays['mean'])} entries; "
                f"got shape {values.shape}"
            )
        values = np.clip((values - arrays["mean"]) / arrays["scale"], -limit, limit)
        for layer, activation in enumerate(self.description["activations"]):
            values = values @ arrays[f"weight_{layer}"].T + arrays[f"bias_{layer}"]
            values = _ACTIVATIONS[activation](values)
        return (self.description["action_scale"] * values).astype(np.float32), state

    def __repr__(self) -> str:
        return f"<Agent for {self.description['environment']['network']!r}, {self.action_mode}>"


class GraphAgent(Agent):
    """Weights that all links share. They fit any network, and act once they are put `on` one."""

    @property
    def action_mode(self) -> str:
        """The mode in which it was trained. It runs in any."""
        return "level"

    def on(self, env: Any) -> BaseController:
        """The policy for one environment."""
        return graph_controller(env, self.arrays, self.description["remembers"])

    def predict(self, *arguments: Any, **keywords: Any) -> tuple[Singles, Any]:
        """Refuse, since the weights alone do not know the network."""
        raise InputError("this agent fits any network, so name one: load_agent(folder, env)")

    def __repr__(self) -> str:
        return "<Agent for any network>"


def graph_agent(arrays: dict[str, Floats], remembers: bool) -> GraphAgent:
    """An agent of these weights. One that does not remember starts afresh every day."""
    return GraphAgent({"architecture": "graph", "remembers": remembers}, arrays)


def as_agent(description: dict[str, Any], arrays: dict[str, Floats]) -> Agent:
    """The kind of agent that the description names."""
    return (GraphAgent if description.get("architecture") == "graph" else Agent)(
        description, arrays
    )


def describe_environment(model: Model) -> dict[str, Any]:
    """The fields of agent.json that say where an agent belongs."""
    return {"environment": model.keywords(), "network": indexed(model.world.network).fingerprint}


def in_order_of(agent: Agent, model: Model) -> Agent:
    """The agent with its actions in the model's order, if it was made for the same prices."""
    theirs, ours = agent.description["environment"], model.keywords()

    def actions(keywords: dict[str, Any]) -> list[Any]:
        named = [(name, sorted(links)) for name, links in keywords.get("prices", {}).items()]
        return named or [("", [[link]]) for link in keywords["tollable"]]

    if sorted(made_for := actions(theirs)) != sorted(wanted := actions(ours)):
        return agent
    place = {repr(action): at for at, action in enumerate(made_for)}
    rows, last = [place[repr(action)] for action in wanted], len(agent.description["activations"])
    arrays = {name: agent.arrays[name][rows] for name in (f"weight_{last - 1}", f"bias_{last - 1}")}
    layout = {name: ours[name] for name in ("tollable", "prices") if name in ours}
    description = agent.description | {"environment": theirs | layout}
    return replace(agent, description=description, arrays=agent.arrays | arrays)


def check_fit(made_for: dict[str, Any], model: Model, name: str) -> None:
    """Raise unless a policy that was made for one environment can act in another."""
    theirs, ours = made_for["environment"], model.keywords()
    if made_for["network"] != indexed(model.world.network).fingerprint:
        raise InputError(
            f"{name} does not fit: it was made for the network {theirs['network']!r}, and this "
            f"one, {ours['network']!r}, has other links, latencies or demand"
        )
    for keyword in (*_MUST_MATCH, "prices"):
        wanted, found = theirs.get(keyword), ours.get(keyword)
        if wanted != found and not (keyword == "beta" and abs(wanted / found - 1) < 1e-9):
            raise InputError(
                f"{name} does not fit: it was made for {keyword}={wanted!r:.60}, and this "
                f"environment has {keyword}={found!r:.60}"
            )
    if (names := list(theirs.get("prices", ()))) != list(ours.get("prices", ())):
        raise InputError(f"{name} does not fit: it was made for the prices in the order {names}")
    wanted, found = ((each.get("shocks") or {}).get("notice_days", 0) for each in (theirs, ours))
    if wanted != found:  # notices lengthen the observation, and set the scale of its dates
        raise InputError(
            f"{name} does not fit: it was made for notice_days={wanted}, and this environment "
            f"has notice_days={found}"
        )


def oldest_version(agent: Agent) -> int:
    """The first version of the stored formats that can hold this agent."""
    return version_of(agent.arrays) if isinstance(agent, GraphAgent) else 1


def agent_files(agent: Agent) -> dict[str, bytes]:
    """The content of an agent's folder, in the order in which to write it."""
    weights = io.BytesIO()
    arrays: dict[str, Any] = agent.arrays
    np.savez(weights, **arrays)
    checksum = {"weights_sha256": hashlib.sha256(weights.getvalue()).hexdigest()}
    description = to_json(stamp("agent", oldest_version(agent)) | agent.description | checksum)
    return {WEIGHTS: weights.getvalue(), DESCRIPTION: description.encode()}


def save_agent(agent: Agent, folder: Path) -> None:
    """Write an agent's two files."""
    for name, content in agent_files(agent).items():
        write_file(folder / name, content)


def load_agent(folder: str | os.PathLike[str], env: Any = None) -> Any:
    """Load an agent that `tollgym train` made, or the best so far of an unfinished run.

    Args:
        folder: the run's folder.
        env: if given, the agent is checked to fit it. An agent from `apg` or `ppo-graph` fits any
            network, and needs `env` in order to act.

    Returns:
        A policy with `predict(observation)`, which gives (action, state) as in Stable-Baselines3.

    Raises:
        InputError: if the files are missing or damaged, or the agent does not fit `env`.

    Example:
        >>> from importlib.resources import files
        >>> agent = tollgym.load_agent(files("tollgym_baselines") / "agents/Braess-v0/ppo")
        >>> action, state = agent.predict([0.5] * 15)
        >>> action.shape
        (5,)
    """
    folder = Path(folder)
    if folder.name == DESCRIPTION:
        folder = folder.parent
    if unfinished := sorted(folder.glob(f"{SO_FAR}/*/{DESCRIPTION}")):
        folder = unfinished[-1].parent
    if not (folder / DESCRIPTION).is_file():
        raise InputError(
            f"{folder} holds no {DESCRIPTION}: no training run has left an agent there"
        )
    description = read_record(folder / DESCRIPTION, "agent", VERSION, ["weights_sha256"])
    is_graph = description.get("architecture") == "graph"
    fields = ("remembers",) if is_graph else ("environment", "network", "activations")
    check_stamp(description, folder / DESCRIPTION, "agent", VERSION, fields)
    try:
        content = (folder / WEIGHTS).read_bytes()
    except OSError as error:
        raise InputError(f"{folder / WEIGHTS} cannot be read: {error.strerror}") from None
    if hashlib.sha256(content).hexdigest() != description["weights_sha256"]:
        raise InputError(f"{folder / WEIGHTS} is cut off, or belongs to another agent")
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as stored:
            agent = as_agent(description, dict(stored))
        _try_out(agent)
    except (KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{folder / DESCRIPTION} is damaged: {error!r}") from None
    if env is not None:
        if isinstance(agent, GraphAgent):
            return agent.on(env)
        agent = in_order_of(agent, model_of(env))
        check_fit(agent.description, model_of(env), f"the agent in {folder}")
    return agent


def _try_out(agent: Agent) -> None:
    """Raise if the description and the arrays do not go together."""
    if isinstance(agent, GraphAgent):
        for name, shape in shapes(agent.description["version"]).items():
            check_array(name, agent.arrays[name], shape)
        return
    keywords = {name: agent.description["environment"][name] for name in ("network", *_MUST_MATCH)}
    action, _ = agent.predict(agent.arrays["mean"])
    size = len(keywords["tollable"] or agent.description["environment"]["prices"])
    check_array("its action", action, (size,))
    if len(agent.arrays) != 2 + 2 * len(agent.description["activations"]):
        raise ValueError("it does not list an activation for each layer")
