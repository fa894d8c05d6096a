"""A decision of `mpc` in a batch against an earlier release's, over whole episodes.

The release plans one episode at a time, so a batch saves it nothing, and it plays fewer.
"""

import math
import os
from collections.abc import Iterator

import numpy as np

from measuring import Row, duration
from release import both_sides

_TURNS, _DAYS_A_TURN = 30, 10
_PLAYER = """
envs = gym.make_vec('tollgym/{}-v0', {}, num_threads=1)
policy = tollgym.make_policy('mpc', envs)
def days():
    observations, state = envs.reset(seed=0)[0], None
    while True:
        actions, state = policy.predict(observations, state)
        observations = envs.step(actions)[0]
        yield
for _ in zip(range(20), days()):  # so that whatever a later day needs is compiled
    pass
work = days().__next__
"""
# task: how many episodes today's code plays, and how many the release
_BATCHES = {
    "NineNodeRoadworks": (16, 3),
    "SiouxFallsBlind": (8, 2),
    "SiouxFallsRoadworks": (8, 2),
    "SiouxFallsCommute": (8, 1),
}


def mpc_decisions() -> Iterator[Row]:
    """Processor time on one thread, with the day that follows, as a ratio to the release's."""
    if not (release := os.environ.get("TOLLGYM_RELEASE")):
        yield Row("a decision of mpc / the release's", math.nan)
        return
    with both_sides(release) as ask:
        for task, sizes in _BATCHES.items():
            ask(*(f"exec({_PLAYER.format(task, size)!r})" for size in sizes))
            turns = [ask(_DAYS_A_TURN, _DAYS_A_TURN) for _ in range(_TURNS)]
            ours, theirs = np.mean(turns, axis=0) / sizes / _DAYS_A_TURN
            measure = f"a decision of mpc, {sizes[0]} {task} at a time / the release's"
            source = f"{duration(ours)} against {duration(theirs)}"
            yield Row(measure, ours / theirs, most=0.25, source=source)
