"""Measure a task against the three rules that admit one, on validation seeds.

1. Untolled flows settle in 95% of episodes, so that calming them is no part of the score.
2. The best constant tolls for each episode's true world lead the simple rules by 0.2.
3. A controller that is not clairvoyant leads them by 0.05.

Run `python baselines/admission.py SiouxFallsUncertain-v0 --controller mpc`.
"""

import json
from collections.abc import Callable, Sequence
from typing import Any

import click
import numpy as np

from tollgym.design.constant import best_constant_prices
from tollgym.dynamics.episode import Episode, draw_key
from tollgym.dynamics.rollout import draw_timeline, record
from tollgym.dynamics.state import python_view
from tollgym.dynamics.world import normalised
from tollgym.envs.play import Record, play
from tollgym.policies.catalogue import make_policy
from tollgym.policies.controller import ConstantTolls
from tollgym.scores.policy_result import possible_savings
from tollgym.scores.statistics import ratio_interval
from tollgym.support.arrays import Floats
from tollgym.tasks.keywords import make_model
from tollgym.tasks.model import Model
from tollgym.tasks.seeds import FIRST_VALIDATION_SEED
from tollgym.tasks.targets import days_for, keywords_for

SIMPLE_RULES = ("static", "marginal-tuned", "delta", "cautious")
TRUE_TOLLS = "true constant tolls"
_NUDGE, _SWING = 1e-4, 1e-2  # of a share, and of the largest flow
_DAYS = 300


def episode_settles(episode: Episode) -> bool:
    """Nudge an episode's first day, hold its conditions, and see whether untolled flows rest."""
    world, timeline = episode.world, draw_timeline(episode, 0)
    timeline = timeline._replace(period=np.zeros(_DAYS + 1, np.int64))
    random = np.random.default_rng(0)
    for shares in python_view(world.rules, timeline.start).shares.reshape(world.rules.classes, -1):
        shares[:] = normalised(world.codag, shares * random.normal(1, _NUDGE, len(shares)))
    _, states = record(timeline, np.zeros((_DAYS, world.rules.links)), timeline.start, _DAYS)
    flows = python_view(world.rules, states.T).flows[:, _DAYS // 3 :]
    return bool(np.ptp(flows, axis=1).max() <= _SWING * flows.max())


def true_prices(model: Model, episode: Episode) -> Floats:
    """The best constant prices for the conditions of an episode's first day."""
    limits = model.interface.prices, model.interface.max_toll
    return best_constant_prices(model.world, *limits, episode.conditions, [model.static_prices])[0]


def measure(
    model: Model, seeds: Sequence[int], steps: int, controllers: Sequence[str]
) -> tuple[float, dict[str, tuple[float, ...]]]:
    """The share of episodes that settle, and each policy's figures.

    Those are its score, its lead over the best simple rule, and the lead's 95% interval.
    """
    objective, keys = model.world.objective, [draw_key(np.random.default_rng(s)) for s in seeds]
    settled = np.mean([episode_settles(Episode(model.world, key)) for key in keys])
    truths = np.array([true_prices(model, Episode(model.world, key)) for key in keys])

    def named(name: str) -> Callable[[Any, slice], Any]:
        return lambda env, _: make_policy(name, env)

    def total(played: Record) -> Floats:
        return getattr(played, objective).sum(axis=1)

    untolled = play(model, named("none"), seeds, steps, least_cost=True)
    possible, _ = possible_savings(untolled, objective)
    makers = {name: named(name) for name in (*SIMPLE_RULES, *controllers)}
    makers[TRUE_TOLLS] = lambda env, part: ConstantTolls(env, truths[part])
    costs = {name: total(play(model, make, seeds, steps)) for name, make in makers.items()}
    best = min((costs[name] for name in SIMPLE_RULES), key=np.sum)
    return float(settled), {
        name: (
            (total(untolled) - cost).sum() / possible.sum(),
            *ratio_interval(best - cost, possible),
        )
        for name, cost in costs.items()
    }


@click.command(help=__doc__)
@click.argument("task")
@click.option("--episodes", default=128, type=click.IntRange(2), show_default=True)
@click.option("--controller", "controllers", multiple=True, help="A candidate for the third rule.")
@click.option("--keywords", default="{}", help="JSON that replaces some of the task's keywords.")
def main(task: str, episodes: int, controllers: Sequence[str], keywords: str) -> None:
    """Print the figures."""
    model = make_model(**keywords_for(task, json.loads(keywords)))
    seeds = range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + episodes)
    settled, rows = measure(model, seeds, days_for(task), controllers)
    click.echo(f"Untolled flows settle in {settled:.1%} of {episodes} episodes.")
    click.echo(f"{'policy':20}  score  lead over the best simple rule")
    for name, (score, lead, low, high) in rows.items():
        click.echo(f"{name:20} {score:6.3f} {lead:+7.3f} ({low:+.3f} to {high:+.3f})")


if __name__ == "__main__":
    main()
