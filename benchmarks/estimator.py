"""How the estimator's time and memory grow with a network's route sets."""

from collections.abc import Iterator

import numpy as np

from measuring import Row, in_fresh_process

PROGRAM = """
import time, tracemalloc, gymnasium, tollgym
from tollgym.tasks.registry import TASKS
_, task = TASKS["tollgym/SiouxFallsUncertain-v0"]
hidden = {{name: task[name] for name in ("blind", "memory", "sensors")}}
def play(side):
    network = tollgym.grid_network(side, side)
    env = gymnasium.make("tollgym/Network-v0", network=network, routes="efficient", **hidden)
    policy, state, seconds = tollgym.make_policy("adaptive", env), None, 0
    observation, _ = env.reset(seed=0)
    for _ in range(60):
        started = time.process_time()
        action, state = policy.predict(observation, state)
        seconds += time.process_time() - started
        observation = env.step(action)[0]
    return env.unwrapped.codag.num_arcs, seconds
play(3), play({side})  # compiles, and solves the nominal network
arcs, seconds = play({side})
tracemalloc.start()
play({side})
print(arcs, seconds, tracemalloc.get_traced_memory()[1])
"""


def estimator() -> Iterator[Row]:
    """60 days of `adaptive` on grids, under the keywords of SiouxFallsUncertain."""
    runs = [in_fresh_process(PROGRAM.format(side=side))[1] for side in (6, 9, 12)]
    arcs, seconds, peaks = np.transpose(runs)
    sizes = f"{arcs[0]:,.0f} to {arcs[-1]:,.0f} arcs"
    for name, figures, unit in (("time", 1e6 * seconds, "µs"), ("memory", peaks / 1e3, "kB")):
        each = figures / arcs
        source = f"{', '.join(f'{figure:.3g}' for figure in each)} {unit}; {sizes}"
        measure = f"adaptive: {name} for each arc, most / least"
        yield Row(measure, each.max() / each.min(), most=2, source=source)
