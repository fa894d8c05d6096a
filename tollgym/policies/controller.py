"""What the hand-written policies have in common."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tollgym.engine.shell import model_of
from tollgym.engine.wrapping import altering_wrappers
from tollgym.support.arrays import Floats, Singles
from tollgym.support.errors import InputWarning
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import Model


class Controller:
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
        """The action for one observation or a batch, and the state to pass next time."""
        interface = self._model.interface
        today = interface.read(observation)
        tolls, state = self._decide(today, state, episode_start)
        shape = (*today.tolls.shape[:-1], len(interface.tollable))
        return interface.action_for(np.broadcast_to(tolls, shape), today), state

    def _decide(self, today: Readings, state: Any, episode_start: Any) -> tuple[Floats, Any]:
        """Tomorrow's tolls on the tollable links, and the next state."""
        raise NotImplementedError


def model_behind(controller: Controller) -> Model:
    """The model for which a controller was made."""
    return controller._model


class ConstantTolls(Controller):
    """The same tolls on every day. With none given, no tolls."""

    def __init__(self, env: Any, tolls: Floats | None = None) -> None:
        super().__init__(env)
        self.tolls = np.zeros(len(self._model.interface.tollable)) if tolls is None else tolls

    def _decide(self, today: Readings, state: Any, episode_start: Any) -> tuple[Floats, Any]:
        return self.tolls, state


class Smoothing(Controller):
    """P[n+1] = P[n] + step_size·(target - P[n]), link by link."""

    step_size: Floats

    def _target(self, today: Readings) -> Floats:
        raise NotImplementedError

    def _decide(self, today: Readings, state: Any, episode_start: Any) -> tuple[Floats, Any]:
        tolls = today.tolls[..., self._model.interface.tollable]
        return tolls + self.step_size * (self._target(today) - tolls), state


class OneByOne(Controller):
    """A policy that keeps an object for each episode, whose `tolls(readings)` decides each day.

    Those objects are the `state` that `predict` returns. Pass it back with `episode_start`, as for
    a recurrent SB3 policy.
    """

    memory: Callable[[Model], Any]

    def _decide(self, today: Readings, state: Any, episode_start: Any) -> tuple[Floats, Any]:
        blocks = [block for block in vars(today).values() if block is not None]
        by_env = np.stack(blocks, axis=-2).reshape(-1, len(blocks), today.tolls.shape[-1])
        starts = np.broadcast_to(False if episode_start is None else episode_start, len(by_env))
        state = tuple(
            self.memory(self._model) if state is None or start else state[env]
            for env, start in enumerate(starts)
        )
        tolls = [own.tolls(Readings(*seen)) for own, seen in zip(state, by_env, strict=True)]
        return np.reshape(tolls, (*today.tolls.shape[:-1], -1)), state
