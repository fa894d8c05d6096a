"""Recognising the models of Stable-Baselines3, and playing many episodes of one at once."""

from typing import Any

import numpy as np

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


def training_seeds(attributes: dict[str, Any]) -> range:
    """The seeds that SB3 gave the environments of a model with these attributes, if it learned."""
    seed, envs = attributes.get("seed"), attributes.get("n_envs") or 1
    has_learned = attributes.get("num_timesteps")
    return range(seed, seed + envs) if isinstance(seed, int) and has_learned else range(0)


def had_negative(observation: Any, entries: int | None = None) -> bool:
    """Whether a kept observation has a negative entry, which tollgym's own never have."""
    return isinstance(observation, np.ndarray) and bool(observation[..., :entries].min() < 0)
