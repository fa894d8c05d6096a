"""How `ppo-graph` does on the towns that it trained on and on the test towns, by the pool's size.

Towns differ in how much any policy wins, so each score stands beside that of `notices`.
"""

from typing import Any

import numpy as np

import tollgym
from study import RUNS
from tollgym.tasks.registry import SUITE, TOWN
from tollgym.towns.pool import SPLITS
from tollgym_baselines.jobs import Job, train_for
from tollgym_baselines.recipe import recipe

SIZES, _MOST_TOWNS = (1, 10, 200), 10  # of a pool, on which its agent is scored


def agent_for(size: int) -> Any:
    """The run with the seed 0. That of the whole pool is the study's own."""
    job = Job(SUITE, "ppo-graph", 8, 0, recipe("ppo-graph", SUITE, {"towns": size}))
    return train_for(job, RUNS / (job.folder if size == SIZES[-1] else f"{SUITE}/pool-{size}"))


if __name__ == "__main__":
    policies = {str(size): agent_for(size) for size in SIZES} | {"notices": "notices"}
    test = tollgym.evaluate(SUITE, policies, episodes=4)
    trained = [
        tollgym.evaluate(TOWN, policies, town=SPLITS["train"][0] + number, episodes=8)
        for number in range(_MOST_TOWNS)
    ]
    for size in SIZES:
        for name in (str(size), "notices"):
            at_home = np.mean([town[name].score for town in trained[:size]])
            print(f"pool of {size}, {name}: {at_home:.2f} at home, {test[name].score:.2f} on test")
