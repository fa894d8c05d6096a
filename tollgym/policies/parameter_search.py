"""Searches for a controller's parameters, on tuning seeds only."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tollgym.envs.play import play
from tollgym.support.arrays import Floats
from tollgym.support.progress import progress
from tollgym.tasks.model import Model
from tollgym.tasks.registry import EPISODE_DAYS
from tollgym.tasks.seeds import FIRST_TUNING_SEED

Build = Callable[[Model, Floats], Any]  # a policy whose environment i uses row i of the parameters
Loss = Callable[[Floats, Sequence[int]], Floats]  # of row i of the parameters, on seed i

_ARC_DAYS = 2e10  # what a search may simulate, which is about a minute and a half of one core
_FEWEST_REVIEWS = 30
_SPREAD = 0.15  # of the perturbations, in the parameters' own units
_LEARNING_RATE = 0.12
_STAGES = (8, 32, 128)  # episodes after which only the best quarter of the candidates goes on


def tuning_steps(model: Model) -> int:
    """The length of the episodes that a search plays: the usual days, or else enough reviews."""
    return max(EPISODE_DAYS // model.interface.review_days, _FEWEST_REVIEWS)


def episode_costs(model: Model, build: Build) -> Loss:
    """The loss that is an episode's cost."""
    model, steps = model.with_action_mode("level"), tuning_steps(model)

    def loss(parameters: Floats, seeds: Sequence[int]) -> Floats:
        record = play(model, lambda _, part: build(model, parameters[part]), seeds, steps)
        return getattr(record, model.world.objective).sum(axis=1)

    return loss


def _affordable_episodes(model: Model) -> float:
    world, days = model.world, tuning_steps(model) * model.interface.review_days
    return _ARC_DAYS / (world.codag.num_arcs * world.rules.classes * days)


def best_of(model: Model, loss: Loss, candidates: Floats) -> Floats:
    """The row of `candidates` with the least mean loss, all on the same seeds.

    The worst drop out as the episodes go on, which leaves more episodes for the close ones.
    """
    budget, played, totals = _affordable_episodes(model) / 4, 0, np.zeros(len(candidates))
    stages = (4,) if model.world.is_fixed else _STAGES
    with progress("Tuning"):
        for stage in stages:
            episodes = min(stage - played, int(budget / len(stages) / len(candidates)))
            seeds = FIRST_TUNING_SEED + played + np.arange(max(episodes, 1))
            # A seed's candidates stand together, so that they share its draws in a batch.
            losses = loss(
                np.tile(candidates, (len(seeds), 1)), seeds.repeat(len(candidates)).tolist()
            )
            totals, played = (
                totals + losses.reshape(len(seeds), -1).sum(axis=0),
                played + len(seeds),
            )
            kept = np.argsort(totals, kind="stable")[: max(len(totals) // 4, 4)]
            candidates, totals = candidates[kept], totals[kept]
    return candidates[0]


def descend(model: Model, loss: Loss, start: Floats) -> Floats:
    """Improve on `start` by a finite-difference policy gradient, as Mirzaei et al. (2018) do.

    Each round tries random perturbations in both directions, a pair to a fresh seed.
    """
    budget = _affordable_episodes(model)
    pairs = int(np.clip(math.sqrt(budget / 2), 4, 64))
    rounds = int(np.clip(budget / (2 * pairs), 4, 100))
    random, parameters, momentum = np.random.default_rng(0), start, np.zeros_like(start)
    with progress("Tuning", rounds) as advance:
        for number in range(rounds):
            first = FIRST_TUNING_SEED + 1000 + number * pairs
            nudges = random.normal(size=(pairs, len(start)))
            tried = parameters + _SPREAD * np.concatenate([nudges, -nudges])
            up, down = loss(tried, [*range(first, first + pairs)] * 2).reshape(2, pairs)
            gradient = (up - down) @ nudges
            momentum = 0.7 * momentum + 0.3 * gradient / (np.sqrt(np.mean(gradient**2)) or 1.0)
            parameters = parameters - _LEARNING_RATE * (1 - number / rounds) * momentum
            advance(1)
    return best_of(model, loss, np.array([start, parameters]))
