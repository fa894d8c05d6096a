"""Whole episodes under a policy, many at a time."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tollgym.compiled.lanes import WIDTH
from tollgym.dynamics.state import state_rows
from tollgym.engine.batch import Batch
from tollgym.engine.ledger import Ledger
from tollgym.engine.runner import Runner
from tollgym.support.arrays import Flags, Floats, Singles
from tollgym.support.errors import InputError
from tollgym.tasks.model import Model

_BATCH_BYTES = 400e6
_MAX_BATCH = 1024
_DAILY = ("travel_time", "social_cost", "revenue", "toll_change", "least_cost")
_BY_LINK = ("flows", "latencies", "tolls")


@dataclass(frozen=True, eq=False)
class Record:
    """What happened on days 1 to N."""

    travel_time: Floats  # (episodes, days), as are the next four
    social_cost: Floats
    revenue: Floats
    toll_change: Floats  # the mean |P[n] - P[n-1]| over the tollable links
    least_cost: Floats  # only if asked for
    flows: Floats  # (days + 1, links) of the first episode, from day 0
    latencies: Floats  # (days + 1, links)
    tolls: Floats  # (days + 1, links)
    seconds: float  # the processor time that the policy took for all its actions
    ledger: Floats | None  # a mean day's, as `Ledger` keeps it, if asked for


def play(
    model: Model,
    policy_for: Callable[[Runner, slice], Any],
    seeds: Sequence[int],
    days: int,
    *,
    least_cost: bool = False,
    ledger: bool = False,
    advance: Callable[[float], None] = lambda days: None,
) -> Record:
    """Play one episode for each seed.

    Args:
        policy_for: gives the policy for a batch, which plays the given slice of `seeds`.
        least_cost: also solve for each day's optimum.
        ledger: also count what each class and pair spends.
        advance: is told of every day played.
    """
    rules, tollable = model.world.rules, model.interface.tollable
    fit = int(_BATCH_BYTES / (8 * state_rows(rules)))
    size = min(max(fit - fit % WIDTH if fit > WIDTH else fit, 1), _MAX_BATCH)
    daily = np.full((len(_DAILY), len(seeds), days), np.nan)
    first_episode = np.zeros((3, days + 1, rules.links))
    seconds, spent = 0.0, []
    for first in range(0, len(seeds), size):
        part = slice(first, first + size)
        batch = Batch(model, len(seeds[part]), rewards=False, optima=least_cost)
        runner = Runner(batch, days)
        observations, _, info = runner.reset(np.arange(batch.size), seeds[part])
        policy, state = policy_for(runner, part), None
        books = Ledger(batch) if ledger else None
        if first == 0:
            first_episode[:, 0] = _by_link(batch)
        for day in range(days):
            starts = np.full(batch.size, day == 0)
            asked = time.process_time()
            actions, state = _ask(policy, observations, state, starts)
            seconds += time.process_time() - asked
            posted = info["tolls"]
            observations, _, info, _ = runner.step(actions)
            info["toll_change"] = abs(info["tolls"] - posted).sum(axis=1) / len(tollable)
            info["least_cost"] = batch.least_costs() if least_cost else np.nan
            for values, name in zip(daily, _DAILY, strict=True):
                values[part, day] = info[name]
            if first == 0:
                first_episode[:, day + 1] = _by_link(batch)
            if books:
                books.add_day()
            advance(batch.size)
        if books:
            spent.append(books.totals() / (len(seeds) * days))
    return Record(
        **dict(zip(_DAILY + _BY_LINK, (*daily, *first_episode), strict=True)),
        seconds=seconds,
        ledger=np.sum(spent, axis=0) if ledger else None,
    )


def _by_link(batch: Batch) -> tuple[Floats, Floats, Floats]:
    state = batch.state(0)
    return state.flows, state.latencies, state.tolls


def _ask(policy: Any, observations: Singles, state: Any, starts: Flags) -> tuple[Any, Any]:
    answer = policy.predict(observations, state=state, episode_start=starts, deterministic=True)
    if not (isinstance(answer, tuple) and len(answer) == 2):
        raise InputError(f"predict must return the pair (action, state); got {answer!r:.60}")
    return answer
