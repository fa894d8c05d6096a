"""The score by which a run keeps its best agent: on validation seeds, and validation towns."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tollgym.evaluation.named_policies import NamedPolicy, resolve_policy
from tollgym.evaluation.scorer import Scorer
from tollgym.policies.agent import Agent
from tollgym.policies.graph.policy import graph_controller
from tollgym.tasks.model import Model
from tollgym.tasks.registry import EPISODE_DAYS
from tollgym.tasks.seeds import FIRST_VALIDATION_SEED
from tollgym.towns.pool import pool_of
from tollgym_baselines.curriculum import TrainingProblem, validation_problem

_TOWN_EPISODES = 4  # or only one with the estimator, which is slow


def validator(model: Model | None, settings: dict[str, Any]) -> Callable[[Agent], float]:
    """Scores agents on a model or, given None, as the mean over the validation towns."""
    if model:
        episodes = 8 if model.world.is_fixed else 32
        scorer = validation_scorer(model, episodes, settings.get("validation_steps"))
        return lambda agent: scorer.score(resolve_policy("agent", agent, model)).score
    problems = [
        validation_problem(number, series)
        for series, prefix in (("usual", ""), ("wrong", "wrong_"), ("simulated", "simulated_"))
        for number in range(settings.get(f"{prefix}validation_towns", 0))
    ]
    if towns := settings.get("pool_validation_towns"):
        pool = pool_of("validation", towns, {})
        problems = [TrainingProblem(town.model, town.model, town.facts) for town in pool]
    episodes = 1 if settings.get("estimator") else _TOWN_EPISODES
    scorers = [validation_scorer(problem.model, episodes) for problem in problems]
    return lambda agent: float(np.mean([*map(partial(_town_score, agent), problems, scorers)]))


def validation_scorer(model: Model, episodes: int, steps: int | None = None) -> Scorer:
    """Scores policies on the first validation seeds."""
    seeds = range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + episodes)
    return Scorer(model, seeds, steps or max(EPISODE_DAYS // model.interface.review_days, 1))


def _town_score(agent: Agent, problem: TrainingProblem, scorer: Scorer) -> float:
    policy = graph_controller(problem.told, agent.arrays, facts=problem.facts)
    return scorer.score(NamedPolicy("agent", problem.model, lambda _: policy)).score
