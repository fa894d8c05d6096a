"""What every kind of environment offers beside its library's interface."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tollgym.assignment.codag import CoDAG
from tollgym.engine.batch import Batch
from tollgym.engine.hidden_state import hidden_parts
from tollgym.network.network import Network
from tollgym.support.arrays import Floats, Integers, Singles
from tollgym.support.errors import InputError, check_array
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import Model

RENDER_MODES = ["rgb_array", "human", "ansi"]
RENDER_FPS = 20


class VectorHooks:
    """What each library's vector form needs of the class that it is mixed with."""

    _runner: Any  # as `runner.Runner`
    _restart: Any  # (envs, seeds=None): the runner's reset
    _take_options: Any  # (options, how many environments are being reset)
    _draw: Any  # (env, render_mode): a frame
    _close: Any
    _first_seed: int | None


class EnvBase:
    """The nominal facts of an environment, and its units."""

    _batch: Batch
    _batch_shape: tuple[int, ...] = ()
    _next_model: Model | None = None  # from `configure`, until the next reset
    _first_seed: int | None = None  # the last that a reset gave its first environment

    @property
    def _model(self) -> Model:
        return self._batch.model

    @property
    def network(self) -> Network:
        """The nominal network."""
        return self._model.world.network

    @property
    def codag(self) -> CoDAG:
        """The CoDAG on which travellers choose."""
        return self._model.world.codag

    @property
    def beta(self) -> float:
        """The nominal β."""
        return self._model.world.beta

    @property
    def tollable(self) -> Integers:
        """The link that each entry of an action tolls. Under `prices`, every link with a weight."""
        return self._model.interface.tollable.copy()

    @property
    def sensors(self) -> Integers:
        """The links whose flow and latency are observed. The others read 0."""
        is_read = self._model.interface.sensors
        return np.arange(self.network.num_links) if is_read is None else np.flatnonzero(is_read)

    @property
    def max_toll(self) -> float:
        """The highest toll on any link or, under `prices`, the highest price."""
        return self._model.interface.max_toll

    @property
    def has_saving(self) -> bool:
        """False where the untolled equilibrium is already optimal."""
        return self._model.scored_world.has_saving

    def hidden_state(self) -> Singles:
        """Today's hidden figures, for a critic. A scored policy that reads them is clairvoyant.

        Returns:
            One vector, or a row for each environment of a batch. It has the logarithms of the true
            over the nominal values: four for each link's curve, one for each pair's trips, and then
            those of the travellers. It is 0 where nothing is hidden.
        """
        parts = (hidden_parts(self._batch, env) for env in range(self._batch.size))
        rows = [np.concatenate(each, axis=None) for each in parts]
        return np.array(rows, np.float32).reshape(*self._batch_shape, -1)

    def read_observation(self, observation: ArrayLike) -> Readings:
        """Split an observation into its blocks, and undo their scaling.

        Args:
            observation: one observation, or a batch of them.

        Returns:
            `flows`, `latencies`, `tolls` and any notices, each (..., links) in the network's units.
        """
        return self._model.interface.read(observation)

    def tolls_to_action(self, tolls: ArrayLike, observation: ArrayLike | None = None) -> Singles:
        """The action that posts `tolls` on the tollable links tomorrow, or comes closest to it.

        Args:
            tolls: (tollable,) or (envs, tollable), in the network's units.
            observation: today's, or a batch of them. Outside the level mode the action depends on
                today, which by default is the environment's own day. A policy should pass its
                observation, since `evaluate` plays copies of the environment.

        Returns:
            The action in [-1, 1], as float32, with a row for each environment of a batch.
        """
        interface, size = self._model.interface, len(self._model.interface.prices)
        wanted: Floats = check_array("tolls", tolls)
        is_played = self._batch.keys.any() and not self._model.is_practice
        if observation is not None:
            today = interface.read(observation)
        elif is_played or not self._model.action_rule.keep:
            today = self._batch.readings(self._batch_shape)
        else:
            raise InputError(
                f"in the {self._model.action_mode} mode the action depends on today, and this "
                "environment has not been reset, or is not the one that is played. Call "
                "tolls_to_action(tolls, observation)"
            )
        batch = today.tolls.shape[:-1] or wanted.shape[:-1]
        kind = "prices" if interface.prices.names else "tollable links"
        if wanted.shape not in ((size,), (*batch, size)):
            raise InputError(
                f"tolls must have one entry for each of the {size} {kind}; got shape {wanted.shape}"
            )
        return self._model.action_for(np.broadcast_to(wanted, (*batch, size)), today)


def base_env_of(env: Any) -> EnvBase | None:
    """The tollgym environment inside any wrappers."""
    inner = getattr(env, "unwrapped", env)
    return inner if isinstance(inner, EnvBase) else None


def batch_of(base_env: EnvBase) -> Batch:
    """The hidden states behind an environment. No fair policy reads them."""
    return base_env._batch


def was_seeded_with(base_env: EnvBase, seed: int) -> bool:
    """Whether `seed` is the last one that a reset gave the first environment of a batch."""
    return base_env._first_seed == seed


def swap_batch(base_env: EnvBase, batch: Batch, days: int | None = None) -> None:
    """Put another batch of the same size behind an environment.

    With `days`, it is being scored: that is its time limit, and its settings are fixed.
    """
    attributes = vars(base_env)
    attributes["_batch"] = batch
    for inner in list(attributes.values()):
        if isinstance(inner, EnvBase):
            swap_batch(inner, batch, days)
    if days:
        attributes["_next_model"] = None
        attributes.update(dict.fromkeys(attributes.keys() & {"limit", "max_cycles"}, days))


def model_of(env: Any) -> Model:
    """The model of an environment's next episode, however it is wrapped or vectorised."""
    if isinstance(env, Model):
        return env
    base_env, inner = base_env_of(env), getattr(env, "unwrapped", env)
    if base_env is None and hasattr(inner, "get_attr"):  # Gymnasium's or SB3's own vector form
        base_env = base_env_of(inner.get_attr("unwrapped")[0])
    if base_env is None:
        raise InputError(f"expected a tollgym environment, as gym.make gives it; got {env!r:.80}")
    return base_env._next_model or base_env._model


def row_of(batch: Any, row: Any) -> Any:
    """One of a batch of observations, which may be dictionaries."""
    if isinstance(batch, Mapping):
        return {key: row_of(values, row) for key, values in batch.items()}
    return batch[row]


def split_info(info: dict[str, Any]) -> list[dict[str, Any]]:
    """Each environment's `info`, out of a batch's."""
    columns = [values if values.ndim > 1 else values.tolist() for values in info.values()]
    return [dict(zip(info, row, strict=True)) for row in zip(*columns, strict=True)]
