"""Asking a policy for a batch's actions, with a slow one's episodes shared between processes."""

import time
from contextlib import ExitStack
from contextvars import ContextVar
from typing import Any

import numpy as np

from tollgym.support.arrays import Flags, Singles
from tollgym.support.errors import InputError
from tollgym.support.workers import Worker

DETERMINISTIC = ContextVar("deterministic", default=True)  # what every `predict` is told


def ask(policy: Any, observations: Any, state: Any, starts: Flags) -> tuple[Any, Any]:
    """A policy's action, and its next state."""
    answer = policy.predict(
        observations, state=state, episode_start=starts, deterministic=DETERMINISTIC.get()
    )
    if not (isinstance(answer, tuple) and len(answer) == 2):
        raise InputError(f"predict must return the pair (action, state); got {answer!r:.60}")
    return answer


class Decider:
    """A policy with its state in one batch of episodes, from their first step."""

    def __init__(self, policy: Any) -> None:
        self._policy, self._state, self._is_first = policy, None, True

    def play(self, observations: Singles) -> tuple[Any, float]:
        """The actions, and the processor time that they took."""
        starts, asked = np.full(len(observations), self._is_first), time.process_time()
        actions, self._state = ask(self._policy, observations, self._state, starts)
        self._is_first = False
        return actions, time.process_time() - asked

    def close(self) -> None:
        """Free the episodes' memory, since a worker's process lives on."""
        self._policy = self._state = None


class SplitDecider:
    """The same for a batch in equal parts, each of which is asked on its own.

    Args:
        side_by_side: whether each part but the first is in a process of its own.
    """

    def __init__(self, policy: Any, parts: int, side_by_side: bool) -> None:
        self._here = [Decider(policy) for _ in range(1 if side_by_side else parts)]
        self._workers = [Worker(_ended, Decider, policy) for _ in range(parts - len(self._here))]

    def play(self, observations: Singles) -> tuple[Any, float]:
        """The actions, and the processor time that they took in all processes."""
        parts = np.array_split(observations, len(self._here) + len(self._workers))
        for worker, part in zip(self._workers, parts[len(self._here) :], strict=True):
            worker.start(part)
        answers = [decider.play(part) for decider, part in zip(self._here, parts, strict=False)]
        actions, seconds = zip(*answers, *(each.finish() for each in self._workers), strict=True)
        return np.concatenate(actions), sum(seconds)

    def close(self) -> None:
        """Let the processes go."""
        with ExitStack() as closing:
            for worker in self._workers:
                closing.callback(worker.close)


def _ended(code: int) -> InputError:
    return InputError(f"a worker process ended with code {code}. Pass workers=1 to use none")
