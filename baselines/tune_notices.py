"""Find the constants of `notices`, on tuning episodes of towns that are not in the suite."""

from collections.abc import Sequence

import numpy as np

from tollgym.envs.play import play
from tollgym.policies.notices import Constants, Notices
from tollgym.support.arrays import Floats
from tollgym.tasks.keywords import make_model
from tollgym.tasks.model import Model
from tollgym.tasks.registry import EPISODE_DAYS, TOWN
from tollgym.tasks.seeds import FIRST_TUNING_SEED
from tollgym.tasks.targets import keywords_for

_TOWNS, _ROUNDS, _PAIRS, _SPREAD, _RATE = range(1000, 1006), 42, 16, 0.25, 0.12
_START = Constants(1.0, 0.5, 0.02, 0.5, 0.5, 10.0, 3.0)


def _costs(model: Model, logs: Floats, seeds: Sequence[int]) -> Floats:
    constants = Constants(*np.exp(logs).T[..., None])
    return play(model, lambda env, _: Notices(env, constants), seeds, EPISODE_DAYS).social_cost.sum(
        1
    )


def tune() -> Constants:
    """A finite-difference policy gradient, with another town in each round."""
    models = [make_model(**keywords_for(TOWN, {"town": town})) for town in _TOWNS]
    logs, momentum, random = np.log(_START), np.zeros(len(_START)), np.random.default_rng(0)
    for number in range(_ROUNDS):
        seeds = (FIRST_TUNING_SEED + number * _PAIRS + np.arange(_PAIRS)).repeat(2).tolist()
        nudges = random.normal(size=(_PAIRS, 1, len(logs)))
        tried = (logs + _SPREAD * nudges * [[1], [-1]]).reshape(len(seeds), -1)
        up, down = _costs(models[number % len(models)], tried, seeds).reshape(-1, 2).T
        gradient = (up - down) @ nudges[:, 0]
        momentum = 0.6 * momentum + 0.4 * gradient / np.sqrt(np.mean(gradient**2))
        logs = logs - _RATE * 2 * (1 - number / _ROUNDS) * momentum
    return Constants(*(float(f"{value:.2g}") for value in np.exp(logs)))


if __name__ == "__main__":
    print(tune())
