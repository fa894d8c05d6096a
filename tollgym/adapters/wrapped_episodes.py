"""Playing scored episodes inside a user's own wrappers, and leaving those as they were.

Neither the wrappers nor what they hold is copied, since the policy may refer to either. They are
put back afterwards. The tollgym environments at the bottom get a batch that keeps the record.
"""

import copy
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from tollgym.adapters.wrappers import (
    RECORDERS,
    REMOTE,
    altering_wrappers,
    is_environment,
    layers,
    library_name,
)
from tollgym.engine.batch import Batch
from tollgym.engine.outputs import Output
from tollgym.envs.base import EnvBase, batch_of, swap_batch
from tollgym.envs.play import Recorder
from tollgym.envs.vector import TollVectorEnv
from tollgym.support.arrays import Integers
from tollgym.support.errors import InputError
from tollgym.support.snapshot import restorer
from tollgym.tasks.model import Model


class ScriptedBatch(Batch):
    """A batch that plays the episodes that it is told to, whatever seed reaches it."""

    is_scored = True

    def __init__(self, model: Model, size: int, recorder: Recorder, is_wrapped: bool) -> None:
        super().__init__(model, size)
        self._is_wrapped = is_wrapped  # and so its `info` can reach the policy
        self._recorder, self._seeds, self._episodes = recorder, [0] * size, range(0)
        self.steps: int | None = None  # None until a reset has reached it
        self.is_under_way = False

    def __getstate__(self) -> None:
        raise InputError("it copies the environment that is being scored, which shows the future")

    def prepare(self, episodes: range, seeds: Sequence[int]) -> None:
        """Let the next resets start these episodes, which may be fewer than the batch holds."""
        self._seeds = [seeds[episode] for episode in episodes]
        self._seeds += [seeds[0]] * (self.size - len(episodes))
        self._episodes, self.steps, self.is_under_way = episodes, None, False

    @property
    def is_done(self) -> bool:
        """Whether all its days are on record."""
        return self.steps is not None and self.steps >= self._recorder.steps

    def reset(self, envs: Integers, keys: Sequence[int], seeds: Sequence[Any] = ()) -> None:
        if self.is_under_way:
            if not self.is_done:
                raise cut_short(self.steps, self._recorder.steps)
            return  # nothing reads the day after an automatic reset, and it may take long
        seeds = [self._seeds[env] for env in envs]
        super().reset(envs, [self.model.key_of(seed) for seed in seeds], seeds)
        self.observe()
        self.steps = 0
        self._recorder.open(self, self._episodes)

    def step(self, actions: Any, shape: tuple[int, ...]) -> Output:
        output = super().step(actions, shape)
        if self.steps is not None and not self.is_done:
            self.steps += 1
        if self._is_wrapped:
            self.hide_truth(output, slice(None))
        return output


def cut_short(played: int | None, steps: int) -> InputError:
    """The error for wrappers that end an episode early."""
    return InputError(
        f"its wrappers end an episode after {played} of {steps} steps. Pass "
        f"max_episode_steps={played}, or wrappers that let episodes run on"
    )


@contextmanager
def scoring_inside(
    env: Any, model: Model, recorder: Recorder
) -> Iterator[tuple[Any, list[ScriptedBatch]]]:
    """The environment to step, which runs `model` for the recorder's days, and its batches."""
    all_layers = list(layers(env))
    saved = [(layer, dict(vars(layer))) for layer in all_layers if hasattr(layer, "__dict__")]
    with ExitStack() as afterwards:
        for layer, attributes in saved:
            afterwards.callback(vars(layer).update, attributes)
            afterwards.callback(vars(layer).clear)
        # Recording wrappers are skipped, and a batch in this process replaces worker processes.
        memo: dict[int, Any] = {}
        for layer in reversed(all_layers):
            name, inside = library_name(layer), getattr(layer, "__dict__", {})
            if name in RECORDERS:
                memo[id(layer)] = memo[id(inside.get("env") or inside["venv"])]
            else:
                memo[id(layer)] = _local_replacement(layer, model) if name in REMOTE else layer
        for layer, _ in saved:
            if memo[id(layer)] is layer:
                _relink(layer, memo, recorder.steps, afterwards)
        outermost, scripted_batches = memo[id(env)], []
        is_wrapped = bool(altering_wrappers(outermost))
        for base_env in layers(outermost):
            if isinstance(base_env, EnvBase):
                size = batch_of(base_env).size
                scripted_batches.append(ScriptedBatch(model, size, recorder, is_wrapped))
                afterwards.callback(scripted_batches[-1].close)
                swap_batch(base_env, scripted_batches[-1], recorder.steps)
        if not scripted_batches:
            raise InputError(f"there is no tollgym environment inside {env!r:.60}")
        yield outermost, scripted_batches


def _relink(layer: Any, memo: dict[int, Any], days: int, afterwards: ExitStack) -> None:
    """Link a layer to those that `memo` puts below it, and see that it can be put back."""
    attributes = vars(layer)
    for name, value in list(attributes.items()):
        parts = value if isinstance(value, list | tuple) else [value]
        with suppress(Exception):  # such as an open file, which cannot be put back
            if isinstance(layer, EnvBase) or any(is_environment(part) for part in parts):
                attributes[name] = copy.deepcopy(value, memo)
            else:
                afterwards.callback(restorer(value, memo))
    if library_name(layer) == "TimeLimit":
        attributes["_max_episode_steps"] = days
    if library_name(layer) == "VecNormalize":
        attributes["training"] = False


def _local_replacement(workers: Any, model: Model) -> Any:
    """A native batch in the form and of the size of a vector environment that has processes."""
    if wrappers := altering_wrappers(workers):
        raise InputError(
            f"{wrappers[0]} runs in other processes, where evaluate cannot use it. Pass "
            "wrappers=, a function that wraps one environment in this process in the same way"
        )
    if library_name(workers) == "AsyncVectorEnv":
        return TollVectorEnv(workers.num_envs, network=model)
    from tollgym.envs.sb3 import SB3VecEnv  # imports PyTorch

    return SB3VecEnv(model, workers.num_envs)
