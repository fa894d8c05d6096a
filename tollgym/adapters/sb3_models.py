"""Recognising, checking and importing users' policies, above all those of Stable-Baselines3."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from tollgym.adapters.wrappers import is_environment
from tollgym.support.errors import InputError, warn_input
from tollgym.tasks.interface import MARK, Interface


class NormalisedPolicy:
    """An SB3 model behind the `VecNormalize` with which it was trained."""

    def __init__(self, model: Any, normaliser: Any) -> None:
        self.model, self._normaliser = model, normaliser

    def predict(self, observation: Any, **keywords: Any) -> tuple[Any, Any]:
        """The model's action for the normalised observation."""
        return self.model.predict(self._normaliser.normalize_obs(observation), **keywords)


class PerLinkPolicy:
    """An SB3 model of one link's observation, as a policy for batches of whole ones."""

    def __init__(self, model: Any, interface: Interface) -> None:
        self._model, self._interface = model, interface

    def predict(self, observation: Any, episode_start: Any, **keywords: Any) -> tuple[Any, Any]:
        """Each price of each environment is a row of the model's batch."""
        rows = self._interface.by_price(observation).reshape(-1, self._interface.blocks)
        starts = np.repeat(episode_start, len(self._interface.prices))
        actions, state = self._model.predict(rows, episode_start=starts, **keywords)
        return actions.reshape(len(observation), -1), state


def is_sb3(policy: Any) -> bool:
    """Whether it is a model or a policy of Stable-Baselines3, whose memory is all in `state`."""
    if isinstance(policy, NormalisedPolicy):
        return True
    home = getattr(getattr(policy, "predict", None), "__module__", None) or ""
    return home.startswith(("stable_baselines3.", "sb3_contrib."))


def marked_settings(policy: Any) -> dict[str, Any]:
    """What tollgym wrote on the spaces that a policy carries, which saved models keep."""
    spaces = (getattr(policy, name, None) for name in ("action_space", "observation_space"))
    return next(filter(None, (getattr(space, MARK, None) for space in spaces)), {})


def owner_of_predict(policy: Any) -> Any:
    """The model, given its method `predict`. Any other policy is given back."""
    is_predict = inspect.ismethod(policy) and policy == getattr(policy.__self__, "predict", None)
    if is_predict and {"state", "episode_start"} <= inspect.signature(policy).parameters.keys():
        return policy.__self__
    return policy


def resets_of(policy: Any) -> list[Callable[[], Any]]:
    """The `reset()` of a policy, of the object whose method it is, or of each agent's policy."""
    if isinstance(policy, Mapping):
        distinct = {id(each): each for each in policy.values()}
        return [reset for each in distinct.values() for reset in resets_of(each)]
    owner = policy.__self__ if inspect.ismethod(policy) else policy
    reset = getattr(owner, "reset", None)
    if not callable(reset) or (is_environment(owner) and hasattr(owner, "action_space")):
        return []
    try:
        inspect.signature(reset).bind()
    except (TypeError, ValueError):
        warn_input(
            f"{type(owner).__name__}.reset needs arguments, so it is not called, and memory runs "
            "on from one episode into the next. Give them defaults, or subclass tollgym.Controller"
        )
        return []
    return [reset]


def check_policy(policy: Any) -> None:
    """Raise unless it has `predict`, is a function, or maps agents to such."""
    if isinstance(policy, Mapping) and policy:
        for agent_policy in policy.values():
            check_policy(agent_policy)
    elif hasattr(policy, "predict"):
        try:
            inspect.signature(policy.predict).bind(0, state=0, episode_start=0, deterministic=0)
        except TypeError:
            raise InputError(
                f"{type(policy).__name__}.predict must take (observation, state=None, "
                "episode_start=None, deterministic=True), as in Stable-Baselines3"
            ) from None
    elif not callable(policy):
        raise InputError(
            f"a policy is a name, a path, a function or an object with predict; got {policy!r:.60}"
        )
