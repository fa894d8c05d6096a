"""What hand-written policies have in common, be they tollgym's or a user's."""

import copy
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tollgym.adapters.wrappers import altering_wrappers
from tollgym.envs.base import model_of
from tollgym.support.arrays import Floats, Singles
from tollgym.support.errors import InputError, InputWarning, check_array
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import Model


class BaseController:
    """A policy that says which tolls it wants, in whatever action mode.

    It keeps the environment's nominal model and not the environment, so it has no way to read
    the hidden state.
    """

    def __init__(self, env: Any) -> None:
        self._model = model_of(env)
        if env is not self._model and (wrappers := altering_wrappers(env)):
            warnings.warn(
                f"this policy works on the environment's own observations and actions, and knows "
                f"nothing of what {wrappers[0]} makes of them",
                InputWarning,
                stacklevel=3,
            )

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Singles, Any]:
        """Choose tomorrow's tolls, in the form of Stable-Baselines3's `predict`.

        Args:
            observation: one observation, or a batch of them.
            state: what the last call returned, or None at the start.
            episode_start: (envs,) flags for the environments whose episode has just begun.
            deterministic: it has no effect, since a controller draws nothing.

        Returns:
            The action, (tollable,) or (envs, tollable), and the state to pass next time.
        """
        interface = model_behind(self).interface
        today = interface.read(observation)
        tolls, state = self._decide(today, state, episode_start)
        shape = (*today.tolls.shape[:-1], len(interface.prices))
        return self._model.action_for(np.broadcast_to(tolls, shape), today), state

    def _decide(self, today: Readings, state: Any, episode_start: Any) -> tuple[Floats, Any]:
        """The next prices, which are usually the tollable links' tolls, and the next state."""
        raise NotImplementedError


def model_behind(controller: BaseController) -> Model:
    """The model for which a controller was made."""
    if not hasattr(controller, "_model"):
        raise InputError(f"{type(controller).__name__}.__init__ must call super().__init__(env)")
    return controller._model


class ConstantTolls(BaseController):
    """The same tolls on every day. With none given, no tolls."""

    def __init__(self, env: Any, tolls: Floats | None = None) -> None:
        super().__init__(env)
        self.tolls = np.zeros(len(self._model.interface.prices)) if tolls is None else tolls

    def _decide(self, today: Readings, state: Any, episode_start: Any) -> tuple[Floats, Any]:
        return self.tolls, state


def static_where_unseen(model: Model, prices: Floats) -> Floats:
    """`prices`, (..., prices), with `static`'s in place of those whose links have no sensor."""
    sensors = model.interface.sensors
    if sensors is None:
        return prices
    return np.where(model.interface.prices.sums(1.0 * sensors) > 0, prices, model.static_prices)


class Smoothing(BaseController):
    """P[n+1] = P[n] + step_size·(target - P[n]), price by price.

    A link's target is `gain` times its signal, less the toll that the network charges already.
    Without a sensor it is `static`'s toll. A price aims at the least-squares fit to its links'.
    """

    step_size: Floats
    gain: Floats = np.array(1.0)

    def _signal(self, today: Readings) -> Floats:
        """What each link's readings ask for, (..., links)."""
        raise NotImplementedError

    def _target(self, today: Readings) -> Floats:
        interface = self._model.interface
        signals = interface.prices.fit(interface.where_sensed(self._signal(today), 0.0))
        return self.gain * signals + self._model.fixed_targets

    def _smoothed(self, prices: Any, today: Readings) -> Floats:
        moved = prices + self.step_size * (self._target(today) - prices)
        return static_where_unseen(self._model, moved)

    def _decide(self, today: Readings, state: Any, episode_start: Any) -> tuple[Floats, Any]:
        return self._smoothed(today.prices, today), state


class PerEpisode(BaseController):
    """A policy that keeps an object for each episode, whose `tolls(readings)` decides each day.

    Those objects are the `state` that `predict` returns. Pass it back with `episode_start`, as for
    a recurrent SB3 policy.
    """

    memory: Callable[[Model], Any]
    is_slow = False  # whether it pays to share a batch's episodes between processes

    def _decide(self, today: Readings, state: Any, episode_start: Any) -> tuple[Floats, Any]:
        fields = {
            name: np.atleast_2d(values)
            for name, values in vars(today).items()
            if values is not None
        }
        rows = zip(
            *(values.reshape(-1, values.shape[-1]) for values in fields.values()), strict=True
        )
        by_env = [Readings(**dict(zip(fields, row, strict=True))) for row in rows]
        starts = np.broadcast_to(False if episode_start is None else episode_start, len(by_env))
        if not (state is None or (isinstance(state, tuple | list) and len(state) == len(by_env))):
            raise InputError("state must be None, or what predict last returned for this batch")
        state = tuple(
            self._new_memory() if state is None or start else state[env]
            for env, start in enumerate(starts)
        )
        shape = (len(self._model.interface.prices),)
        tolls = [
            check_array("the tolls of the tollable links, or the prices,", tolls, shape)
            for tolls in self._tolls_of_each(state, by_env)
        ]
        return np.reshape(tolls, (*today.tolls.shape[:-1], -1)), state

    def _tolls_of_each(self, memories: Sequence[Any], by_env: list[Readings]) -> Iterable[Any]:
        return (memory.tolls(seen) for memory, seen in zip(memories, by_env, strict=True))

    def _new_memory(self) -> Any:
        return self.memory(self._model)


class Controller(PerEpisode):
    """The base of your own policy with memory. Write `tolls`, and `reset` if it needs one.

    Every episode is played by its own deep copy of the controller, so nothing that it keeps on
    `self` reaches another episode. Those copies are the `state` that `predict` returns. Pass it
    back with `episode_start`, as for a recurrent SB3 policy; `evaluate` does so itself.

    Args:
        env: a tollgym environment, in any action mode, single or vector.

    Attributes:
        network, beta, tollable, max_toll, sensors: the environment's nominal ones.

    Example:
        >>> class FlowToll(tollgym.Controller):
        ...     def tolls(self, readings):
        ...         return 2.0 * readings.flows[self.tollable]
        >>> tollgym.evaluate("braess", FlowToll, episodes=1)["FlowToll"].revenue > 0
        True
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        world, interface = self._model.world, self._model.interface
        self.network, self.beta = world.network, world.beta
        self.tollable, self.max_toll = interface.tollable.copy(), interface.max_toll
        self.sensors = np.flatnonzero(interface.where_sensed(np.ones(world.rules.links), 0.0))

    def reset(self) -> None:
        """Set up the memory. It is called before the first day of each episode."""

    def tolls(self, readings: Readings) -> ArrayLike:
        """Choose tomorrow's tolls.

        Args:
            readings: today's `flows`, `latencies`, `tolls` and any notices, each (links,).

        Returns:
            The tolls, (tollable,) in the network's units. They are clipped to [0, max_toll].
        """
        raise NotImplementedError(f"{type(self).__name__} must define tolls(self, readings)")

    def _new_memory(self) -> "Controller":
        network = self._model.world.network  # never changes, so all copies share it
        try:
            twin = copy.deepcopy(self, {id(network): network})
        except (TypeError, RuntimeError) as error:
            raise InputError(
                f"each episode needs a copy of {type(self).__name__}, which failed: {error}. Make "
                "that attribute in reset(), or keep it on the class"
            ) from None
        twin.reset()
        return twin
