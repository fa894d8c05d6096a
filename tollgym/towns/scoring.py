"""Playing a policy that was trained on `RandomTown-v0` in any one network."""

from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np

from tollgym.adapters.call_forms import Caller
from tollgym.envs.base import model_of
from tollgym.envs.deciding import ask
from tollgym.envs.single import TollEnv
from tollgym.policies.graph.policy import facts_of
from tollgym.support.errors import InputError
from tollgym.tasks.model import Model
from tollgym.towns.observations import Observation, Observer, blank, town_spaces
from tollgym.towns.pool import Town


def _town_of(model: Model) -> Town:
    if model.interface.prices.names:
        raise InputError("a policy for RandomTown-v0 sets each link's toll, and no prices")
    return Town(0, model, facts_of(model))


class AsRandomTown(gymnasium.Wrapper[Observation, Any, Any, Any]):
    """An environment with the spaces of `RandomTown-v0`."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.observation_space, self.action_space = town_spaces(model_of(env).action_mode)

    def reset(self, **how: Any) -> tuple[Observation, dict[str, Any]]:
        plain, info = self.env.reset(**how)
        self._observer = Observer([_town_of(model_of(self.env))])
        return self._observed(plain), info

    def step(self, action: Any) -> Any:
        plain, *rest = self.env.step(np.asarray(action)[model_of(self.env).interface.tollable])
        return self._observed(plain), *rest

    def _observed(self, plain: Any) -> Observation:
        self._observer.observe([plain], observations := blank(1), [0])
        return {name: part[0] for name, part in observations.items()}


class TownPolicy:
    """An SB3 model of such observations, as a policy for batches of plain ones."""

    def __init__(self, policy: Any, model: Model) -> None:
        self._policy, self._town = policy, _town_of(model)

    def predict(
        self, observation: Any, state: Any, episode_start: Any, **_: Any
    ) -> tuple[Any, Any]:
        """The episodes of a batch start together."""
        envs = len(observation)
        observer, state = state or (Observer([self._town] * envs), None)
        observer.observe(observation, seen := blank(envs), range(envs))
        actions, state = ask(self._policy, seen, state, episode_start)
        return actions[:, self._town.model.interface.tollable], (observer, state)


class _WantsDictError(Exception):
    pass


class _Plain(np.ndarray):
    """A plain observation that tells when it is used as a dictionary."""

    def __getitem__(self, key: Any) -> Any:
        return self.items() if isinstance(key, str) else np.asarray(self)[key]

    def items(self, *_: Any) -> Any:
        raise _WantsDictError

    keys = values = get = items


def has_town_spaces(policy: Any) -> bool:
    """Whether the policy carries the observation space of `RandomTown-v0`."""
    space = getattr(policy, "observation_space", None)
    return isinstance(space, gymnasium.spaces.Dict) and {"links", "mask"} <= set(space)


def asks_for_a_dict(policy: Any, model: Model) -> bool:
    """Whether a policy that states no spaces looks its first observation up by name."""
    env = TollEnv(replace(model, is_practice=True))
    caller, plain = Caller(policy), env.reset(seed=0)[0]
    try:
        if caller.form == "batch":
            caller.actions(plain[None].view(_Plain), 1, env.action_space)
        else:
            caller.action(plain.view(_Plain), env.action_space)
    except _WantsDictError:
        return True
    return False
