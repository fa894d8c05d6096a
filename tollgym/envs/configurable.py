"""Settings that change between episodes, and the refusal of those that would be ignored."""

import inspect
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import gymnasium

from tollgym.engine.batch import Batch
from tollgym.envs.base import EnvBase, batch_of, swap_batch
from tollgym.envs.rendering import Renderer
from tollgym.envs.runner import Runner
from tollgym.support.arrays import Floats, Integers, Singles
from tollgym.support.errors import InputError, InputWarning, first_few
from tollgym.tasks.keywords import CHANGEABLE, changed_model, make_model
from tollgym.tasks.model import Model
from tollgym.tasks.overrides import FEATURES, with_features
from tollgym.tasks.registry import TaskKeywords

_KEYWORDS = set(inspect.signature(make_model).parameters) - {"unknown"}
_KEYWORDS |= {"max_episode_steps", "num_threads", "render_mode"}


class Configurable(EnvBase):
    """An environment whose episodes can follow a curriculum."""

    _runner: Any
    _renderer: Renderer

    def configure(self, **settings: Any) -> None:
        """Change keywords from the next reset on, even if that is an automatic one.

        Args:
            **settings: any of `TollEnv`'s beta, eta, update_rate, initial, objective, classes,
                shocks, blind, rogue, elasticity, max_change, reward, memory and sensors. The
                spaces and their scales stay the same.
        """
        if self._batch.is_scored:
            message = (
                f"evaluate scores the task as it is, and leaves out the {first_few(settings)} that "
                "a wrapper sets. To score under other settings, pass them to evaluate"
            )
            warnings.warn(message, InputWarning, stacklevel=1)
        else:
            changed = changed_model(self._next_model or self._model, settings)
            self._next_model = replace(changed, is_practice=self._model.is_practice)

    def _run(self, model: Model, size: int, max_episode_steps: int | None, **how: Any) -> None:
        """Put a new `Runner` and its batch behind a vector environment."""
        self._runner = Runner(model, size, max_episode_steps, **how)
        self._batch, self._batch_shape = batch_of(self._runner), (size,)

    def _take_options(self, options: Mapping[str, Any] | None, resetting: int = 1) -> None:
        """Configure from a reset's options. PettingZoo's `api_test` passes one named "options"."""
        settings = {name: value for name, value in (options or {}).items() if name != "options"}
        if unknown := [repr(name) for name in settings if name not in _KEYWORDS]:
            raise InputError(
                f"reset has no option {first_few(unknown)}. It takes {', '.join(CHANGEABLE)}. A "
                "wrapper must take its own options out before it passes the rest on"
            )
        self._check_together(resetting, has_settings=bool(settings))
        if settings:
            self.configure(**settings)

    def _draw(self, env: int, mode: str | None) -> Any:
        return self._renderer.render(self._batch, env)

    def _close(self) -> None:
        self._renderer.close()
        self._batch.close()

    def _renew(self) -> None:
        """Before a reset, take on any new settings."""
        if self._next_model:
            model, self._next_model = self._next_model, None
            self._batch.close()
            swap_batch(self, Batch(model, self._batch.size, self._batch.threads))

    def _restart(self, envs: Integers, seeds: Any = None) -> tuple[Singles, Floats, dict[str, Any]]:
        """`Runner.reset`, for an environment that has one, under any new settings."""
        self._check_together(len(envs), has_settings=bool(self._next_model))
        self._renew()
        return self._runner.reset(envs, seeds)

    def _check_together(self, resetting: int, has_settings: bool) -> None:
        if has_settings and resetting < self._batch.size:
            raise InputError(
                "the environments of a batch share their settings, so they must take new ones "
                "together. Reset them all, without a reset_mask"
            )

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _KEYWORDS and type(self).__module__.startswith("tollgym"):
            self._refuse_keyword(name, value)
        if name == "spec" and (task := gymnasium.registry.get(getattr(value, "id", ""))):
            _check_nothing_dropped(task.kwargs, value.kwargs)  # only now is the id known
        super().__setattr__(name, value)

    def _refuse_keyword(self, name: str, value: Any) -> None:
        if name == "render_mode" and vars(self).get(name, value) == value:
            return
        how = f"Call configure({name}=...)" if name in CHANGEABLE else "Make a new environment"
        raise FixedAttributeError(f"setting {name} on an environment would change nothing. {how}")

    def set_wrapper_attr(self, name: str, value: Any, **how: Any) -> Any:
        """Gymnasium's, which would leave a keyword on a wrapper, where nothing reads it."""
        if name in _KEYWORDS and name not in vars(self):
            self._refuse_keyword(name, value)
        return super().set_wrapper_attr(name, value, **how)  # type: ignore[misc]


def _check_nothing_dropped(registered: Mapping[str, Any], made: Mapping[str, Any]) -> None:
    """For an id that a user registered, Gymnasium replaces a whole dictionary of settings."""
    meant = with_features(registered, made)
    for name in () if isinstance(registered, TaskKeywords) else FEATURES:
        if isinstance(made.get(name), Mapping) and meant[name].keys() != made[name].keys():
            raise InputError(
                f"gym.make replaces all of the {name} that your id was registered with. To keep "
                f"the other settings, pass {name}={meant[name]}"
            )


class FixedAttributeError(InputError, AttributeError):
    """A keyword was set as if it were an attribute, or an attribute has no meaning here."""
