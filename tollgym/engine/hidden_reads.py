"""Noticing when a policy looks into an episode's hidden draws, so that its score can be marked."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tollgym.network.network import indexed
from tollgym.tasks.model import Model

Episodes = set[tuple[str, int]]  # a network's fingerprint, and an episode's key
_reads: ContextVar[Episodes | None] = ContextVar("reads", default=None)


def episodes_of(model: Model, keys: Iterable[int]) -> Episodes:
    """The episodes that these keys name on the model's network, under any keywords."""
    network = indexed(model.world.network).fingerprint
    return {(network, int(key)) for key in keys}


def note_read(model: Model, keys: Iterable[int]) -> None:
    """Tell `recording_reads`, if it is running, that these episodes have been played or read."""
    if (reads := _reads.get()) is not None:
        reads |= episodes_of(model, keys)


@contextmanager
def recording_reads() -> Iterator[Episodes]:
    """A set that collects the episodes which the enclosed code looks into."""
    reads: Episodes = set()
    token = _reads.set(reads)
    try:
        yield reads
    finally:
        _reads.reset(token)
