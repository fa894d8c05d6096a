"""`adaptive` on SiouxFallsUncertain, where the true spreads are not the declared ones."""

from dataclasses import asdict, replace

import numpy as np

from tollgym.dynamics.settings import Blind
from tollgym.envs.play import play
from tollgym.policies.adaptive import Adaptive
from tollgym.policies.cautious import Cautious
from tollgym.policies.controller import ConstantTolls
from tollgym.tasks.keywords import make_model
from tollgym.tasks.model import Model
from tollgym.tasks.registry import EPISODE_DAYS, TASKS

_SEEDS = range(24)


def scores(factor: float) -> dict[str, str]:
    """The scores, and the median episode's, if true spreads are `factor` times the declared."""
    declared = make_model(**TASKS["tollgym/SiouxFallsUncertain-v0"][1])
    assert declared.world.blind
    spreads = {kind: factor * spread for kind, spread in asdict(declared.world.blind).items()}
    blind = Blind(**spreads | {"noise": declared.world.blind.noise})
    truth = replace(declared, world=replace(declared.world, blind=blind))
    none = play(truth, lambda env, _: ConstantTolls(env), _SEEDS, EPISODE_DAYS, least_cost=True)

    def score(kind: type, told: Model) -> str:
        costs = play(truth, lambda *_: kind(told), _SEEDS, EPISODE_DAYS).social_cost
        won, possible = ((none.social_cost - end).sum(axis=1) for end in (costs, none.least_cost))
        return f"{won.sum() / possible.sum():.3f} (median {np.median(won / possible):.3f})"

    return {
        "adaptive, told the declared spreads": score(Adaptive, declared),
        "adaptive, told the true ones": score(Adaptive, truth),
        "cautious": score(Cautious, declared),
    }


if __name__ == "__main__":
    for factor in (0.25, 2.0):
        print(factor, scores(factor), flush=True)
