"""Users' policies that were trained on other towns, and those that were trained on this one."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from tollgym.adapters.call_forms import Caller
from tollgym.adapters.sb3_files import SavedModel
from tollgym.adapters.sb3_models import NormalisedPolicy, is_sb3, marked_settings
from tollgym.adapters.user_policies import ScoringOptions, UserPolicy
from tollgym.adapters.wrappers import layers, library_name
from tollgym.envs.deciding import DETERMINISTIC
from tollgym.network.network import indexed
from tollgym.policies.agent import Agent, GraphAgent
from tollgym.policies.graph.policy import facts_of
from tollgym.support.errors import InputError
from tollgym.tasks.model import Model
from tollgym.towns.scoring import AsRandomTown, TownPolicy, asks_for_a_dict, has_town_spaces

_NO_CHANGE = {
    "VecNormalize", "SharedEpisodes", "LinkFeatures", "VecMonitor", "DummyVecEnv", "Monitor",
    "TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "SubprocVecEnv",
}  # fmt: skip


def _network_of(policy: Any) -> Any:
    """The neural network inside an SB3 model, or the policy itself."""
    return (
        policy.policy
        if isinstance(policy, SavedModel) or (is_sb3(policy) and hasattr(policy, "policy"))
        else policy
    )


def _changing_wrappers(policy: Any) -> list[str]:
    """Those in an SB3 model's training environment that its weights cannot do without."""
    found, layer = [], getattr(policy, "env", None)
    while (inner := _inside(layer)) is not None:
        if type(layer).__name__ not in _NO_CHANGE:
            found.append(type(layer).__name__)
        layer = inner
    return found


def _inside(layer: Any) -> Any:
    held = getattr(layer, "__dict__", {})
    return held.get("venv") or held.get("env") or next(iter(held.get("envs", ())), None)


def trained_here(policy: Any, model: Model) -> bool:
    """Whether a learned policy has been trained on the model's own network."""
    if isinstance(policy, Agent):
        made_for = policy.description.get("training", {}) | policy.description
        return bool(made_for.get("network") == indexed(model.world.network).fingerprint)
    network = _network_of(policy)
    if (facts := getattr(network, "_facts", None)) is not None:
        theirs, ours = facts.priors.constant, facts_of(model).priors.constant
        return theirs.shape == ours.shape and np.allclose(theirs, ours)
    mark, wanted = marked_settings(network), model.interface.mark()
    return all(mark.get(name) == wanted[name] for name in ("links", "max_toll"))


def shared_weights(policy: Any, model: Model, options: ScoringOptions) -> GraphAgent | None:
    """A `GraphPolicy` from elsewhere as the agent that it is, if nothing else has a part in it."""
    network = _network_of(policy)
    if type(network).__module__ != "tollgym.policies.graph.sb3" or trained_here(policy, model):
        return None
    if options.wrappers or _changing_wrappers(policy) or not DETERMINISTIC.get():
        return None
    return network.as_agent()


def on_random_town(policy: Any, model: Model, options: ScoringOptions) -> UserPolicy | None:
    """The policy behind the spaces of RandomTown-v0, if it was made for those."""
    network = _network_of(policy)
    if not (has_town_spaces(network) or options.has_town_spaces):
        is_unknown = options.is_suite and not (options.wrappers or hasattr(network, "action_space"))
        if not (is_unknown and not isinstance(policy, dict) and asks_for_a_dict(policy, model)):
            return None
    model = model.with_action_mode(marked_settings(network).get("action_mode", model.action_mode))
    if (changing := _changing_wrappers(policy)) and not options.wrappers:
        raise InputError(f"it was trained behind {changing[0]}. Pass wrappers=, which adds that")
    if isinstance(policy, SavedModel):
        normaliser, raw = policy.normaliser, policy.attributes.get("_last_original_obs")
        last: Any = policy.attributes.get("_last_obs")
        if (
            normaliser is None
            and raw is not None
            and not np.array_equal(raw["links"], last["links"])
        ):
            raise InputError("it was trained behind VecNormalize: save MODEL_vecnormalize.pkl too")
        policy = network
    else:
        normaliser = getattr(policy, "get_vec_normalize_env", lambda: None)()
    if not options.wrappers and is_sb3(policy):
        ready = NormalisedPolicy(policy, normaliser) if normaliser else policy
        return UserPolicy(model, TownPolicy(ready, model))
    wrap = options.wrappers or (lambda env: env)
    env = replace(options, wrappers=lambda env: wrap(AsRandomTown(env))).wrapped(model, False)
    if normaliser and "VecNormalize" not in map(library_name, layers(env)):
        policy = NormalisedPolicy(policy, normaliser)
    return UserPolicy(model, Caller(policy), env)


def is_town(model: Model) -> bool:
    """Whether the network is a generated town, whose purpose is to be unseen."""
    return bool(re.fullmatch(r"town-\d+", model.world.network.name))
