"""The forms in which a user's policy may come, which its signature tells apart."""

import inspect
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from tollgym.adapters.wrappers import is_environment
from tollgym.envs.base import row_of
from tollgym.envs.deciding import DETERMINISTIC, ask
from tollgym.support.errors import InputError

_FORMS = (
    "A policy is a name, a path, a Controller, a function from one observation to one action, an "
    "object whose predict(observations) takes a batch and returns only the actions, or one whose "
    "predict(observation, state=None, episode_start=None, deterministic=True) takes what the "
    "environment gives and returns the pair (action, state), as in Stable-Baselines3. In a "
    "ParallelTollEnv, an observation is one agent's"
)


def owner_of_predict(policy: Any) -> Any:
    """The model, given its method `predict` in SB3's form. Any other policy is given back."""
    is_predict = inspect.ismethod(policy) and policy == getattr(policy.__self__, "predict", None)
    if is_predict and {"state", "episode_start"} <= inspect.signature(policy).parameters.keys():
        return policy.__self__
    return policy


def _takes(function: Any, *arguments: Any, **keywords: Any) -> bool:
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except (TypeError, ValueError):
        return False
    return True


class Caller:
    """Calls a policy in its own form, and keeps its state through an episode.

    Attributes:
        form: "function", "batch" for a `predict` without a state, or "sb3".
        seconds: the processor time that the policy has taken.
    """

    def __init__(self, policy: Any) -> None:
        self.policy, self.seconds, self._has_acted = policy, 0.0, False
        self._states: dict[Any, Any] = {}
        predict, self._keywords = getattr(policy, "predict", None), {}
        if predict is None and callable(policy):
            self.form = "function"
        elif _takes(predict, 0, state=0, episode_start=0, deterministic=0):
            self.form = "sb3"
        elif _takes(predict, 0) and not _takes(predict, 0, state=0):
            self.form = "batch"
            if _takes(predict, 0, deterministic=0):
                self._keywords = {"deterministic": DETERMINISTIC.get()}
        else:
            raise InputError(f"{policy!r:.60} has no form that can be scored. {_FORMS}")
        self._reset = _reset_of(policy)

    def start_episode(self) -> None:
        """Forget the states, and call the policy's `reset()` if it has one."""
        self._states = {}
        self._reset()

    def action(self, observation: Any, space: Any, agent: Any = None) -> Any:
        """The action for one observation. Each `agent` has a state of its own."""
        if self.form == "batch":
            return self.actions(stacked([observation]), 1, space)[0]
        return _reshaped(self._call(observation, 1, agent), space.shape)

    def actions(self, observations: Any, count: int, space: Any) -> Any:
        """The actions for a batch of `count` observations. `space` is that of one action."""
        if self.form == "function":
            return np.array([self.action(row_of(observations, row), space) for row in range(count)])
        return _reshaped(self._call(observations, count), (count, *space.shape))

    def _call(self, observation: Any, rows: int, agent: Any = None) -> Any:
        started = time.process_time()
        try:
            if self.form == "function":
                action = self.policy(observation)
            elif self.form == "batch":
                action = self.policy.predict(observation, **self._keywords)
            else:
                state, starts = self._states.get(agent), np.full(rows, agent not in self._states)
                action, self._states[agent] = ask(self.policy, observation, state, starts)
        except (AssertionError, IndexError) as error:  # how a wrong shape usually shows
            if self._has_acted:
                raise
            cause = f"it raised {error!r} on its first input, of shape {np.shape(observation)}"
            raise InputError(f"{cause}. {_FORMS}") from error
        self.seconds += time.process_time() - started
        self._has_acted = True
        return action


def _reset_of(policy: Any) -> Callable[[], Any]:
    """The `reset` of a policy, or of the object whose method it is."""
    owner = policy.__self__ if inspect.ismethod(policy) else policy
    reset = getattr(owner, "reset", None)
    if not callable(reset) or (is_environment(owner) and hasattr(owner, "action_space")):
        return lambda: None
    if not _takes(reset):
        raise InputError(
            f"{type(owner).__name__}.reset needs arguments, so its memory cannot be cleared before "
            "each episode. Give them defaults or, if it has no memory, pass a function that acts"
        )
    return reset


def stacked(rows: list[Any]) -> Any:
    """Single observations, which may be dictionaries, as a batch."""
    if isinstance(rows[0], Mapping):
        return {key: stacked([row[key] for row in rows]) for key in rows[0]}
    return np.array(rows)


def _reshaped(action: Any, shape: tuple[int, ...] | None) -> Any:
    """An action, which may be a tensor, as an array of `shape`, up to axes of length one."""
    if shape is None:  # a wrapper's space that is no array
        return action
    try:
        array = np.array(action.detach().cpu().numpy() if hasattr(action, "detach") else action)
    except ValueError:
        raise InputError(
            f"it must return only the action; got {action!r:.60}. If that is predict's pair "
            f"(action, state), pass the model itself. {_FORMS}"
        ) from None
    if array.squeeze().shape != tuple(length for length in shape if length != 1):
        raise InputError(f"action must have shape {shape}; got shape {array.shape}. {_FORMS}")
    return array.reshape(shape)
