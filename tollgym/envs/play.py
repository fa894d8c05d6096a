"""Whole episodes under a policy, many at a time."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from tollgym.compiled.lanes import WIDTH
from tollgym.dynamics.state import state_rows, trips_by_class
from tollgym.engine.batch import Batch
from tollgym.engine.days import days_of
from tollgym.engine.outputs import Output
from tollgym.engine.spending import SpendingTotals
from tollgym.envs.base import batch_of
from tollgym.envs.deciding import Decider, SplitDecider
from tollgym.envs.runner import Runner
from tollgym.network.periods import trips_by_period
from tollgym.support.arrays import Floats
from tollgym.support.memory import check_memory, on_disk_if_large
from tollgym.support.threads import available_cores
from tollgym.tasks.model import Model

_BATCH_BYTES = 400e6
_MAX_BATCH = 1024
_ARC_DAYS_A_WORKER = 500_000  # the least that pays for starting a process
_USUAL_WORKERS = 8  # at most, since each takes about 0.2 GB
DAILY = ("travel_time", "social_cost", "revenue", "toll_change", "least_cost")
_BY_LINK = ("flows", "tolls")


@dataclass(frozen=True, eq=False)
class Record:
    """What happened on days 1 to N."""

    travel_time: Floats  # (episodes, days), as are the next four
    social_cost: Floats
    revenue: Floats
    toll_change: Floats  # the mean |P[n] - P[n-1]| over the tollable links
    least_cost: Floats  # only if asked for
    flows: Floats  # (days + 1, links) of the first episode, from day 0
    tolls: Floats  # (days + 1, links)
    ending: Floats  # (3, links) its mean latencies, tolls and marginal tolls in the last tenth
    highest_toll: float  # or price, on any day of any episode
    seconds: float  # the processor time that the policy took for all its actions
    ledger: Floats | None  # a mean day's, as `SpendingTotals` keeps it, if asked for
    period_trips: Floats | None = None  # (days + 1, periods) of the first episode
    teleports: float = 0.0  # on a mean day


class Recorder:
    """Fills a `Record`, batch by batch.

    Args:
        least_cost: also keep each day's optimum.
        ledger: also count what each class and pair spends.
        advance: is told of every day played.
    """

    def __init__(
        self,
        model: Model,
        episodes: int,
        steps: int,
        least_cost: bool = False,
        ledger: bool = False,
        advance: Callable[[float], None] = lambda days: None,
    ) -> None:
        self.steps, days = steps, steps * model.interface.review_days
        shapes = (len(DAILY), episodes, days), (len(_BY_LINK), days + 1, model.world.rules.links)
        what = f"the record of {episodes:,} episodes of {days:,} days"
        check_memory(8 * sum(np.prod(shape, dtype=float) for shape in shapes), what)
        self.days, self.least_cost, self.seconds = days, least_cost, 0.0
        self._daily, self._first_episode = np.full(shapes[0], np.nan), np.zeros(shapes[1])
        self._highest_toll, self._ending = 0.0, np.zeros((3, model.world.rules.links))
        self._are_known, self._teleports = days_of(model).are_known, 0.0
        self._period_trips = np.zeros((days + 1, len(model.world.network.periods)))
        self._counts_spending, self._advance, self._spent = ledger, advance, list[Floats]()

    def open(self, batch: Batch, episodes: range) -> None:
        """Record the next days of a batch on day 0, whose first environments play `episodes`."""
        count, tollable, day = len(episodes), len(batch.model.interface.tollable), 0
        spending, posted = SpendingTotals(batch) if self._counts_spending else None, 0.0

        def keep_links(day: int) -> None:
            if 0 in episodes:
                state = batch.state(0)
                self._first_episode[:, day] = state.flows, state.tolls
                if day > self.days - (last := max(self.days // 10, 1)):
                    self._ending += np.divide(
                        [state.latencies, state.tolls, state.marginal_tolls], last
                    )
                if (world := batch.model.world).network.periods:
                    made = trips_by_class(world.rules, state).sum(axis=0)
                    self._period_trips[day] = trips_by_period(world.network, made).sum(axis=1)

        def write(output: Output) -> None:
            nonlocal posted, day
            info, day = batch.unpack(output)[2], day + 1
            if day > self.days:
                return
            info["toll_change"] = abs(info["tolls"] - posted).sum(axis=1) / tollable
            posted = info["tolls"].copy()
            highest = info.get("prices", posted)[:count].max(initial=0)
            self._highest_toll = max(self._highest_toll, float(highest))
            if self.least_cost:
                info["least_cost"] = batch.least_costs()
            for values, name in zip(self._daily, DAILY, strict=True):
                if name in info:
                    values[episodes.start : episodes.stop, day - 1] = info[name][:count]
            self._teleports += float(batch.teleports[:count].sum())
            keep_links(day)
            if spending:
                spending.add_day()
                if day == self.days:
                    self._spent.append(spending.totals(count))
            self._advance(count)

        keep_links(0)
        batch.after_day = write

    def record(self) -> Record:
        """All that has been written."""
        ledger = (
            np.sum(self._spent, axis=0) / self._daily[0].size if self._counts_spending else None
        )
        by_link = on_disk_if_large(self._first_episode)
        arrays = dict(zip(DAILY + _BY_LINK, (*self._daily, *by_link), strict=True))
        if not self._are_known:
            arrays["social_cost"][:] = np.nan
        return Record(
            **arrays,
            ending=self._ending,
            highest_toll=self._highest_toll,
            seconds=self.seconds,
            ledger=ledger,
            teleports=self._teleports / self._daily[0].size,
            period_trips=self._period_trips
            if self._are_known and self._period_trips.size
            else None,
        )


def play(
    model: Model,
    policy_for: Callable[[Runner, slice], Any],
    seeds: Sequence[int],
    steps: int,
    workers: int | None = 1,
    **keeping: Any,
) -> Record:
    """Play one episode for each seed.

    Args:
        policy_for: gives the policy for a batch, which plays the given slice of `seeds`.
        workers: how many processes share the episodes of a policy that `is_slow`. With None, as
            many as pay for their start.
        **keeping: those of `Recorder`.
    """
    recorder = Recorder(model, len(seeds), steps, **keeping)
    fit = int(_BATCH_BYTES / (8 * state_rows(model.world.rules)))
    size = min(max(fit - fit % WIDTH if fit > WIDTH else fit, 1), _MAX_BATCH)
    if model.simulator and days_of(model).are_slow:
        size = model.simulator.workers

    def play_part(part: slice) -> None:  # so that one batch is freed before the next is made
        runner = Runner(model, len(seeds[part]), steps, rewards=False, optima=recorder.least_cost)
        with closing(batch_of(runner)) as batch:
            batch.is_scored = True
            observations, _, _ = runner.reset(np.arange(batch.size), seeds[part])
            policy = policy_for(runner, part)
            recorder.open(batch, range(part.start, part.start + batch.size))
            with closing(_decider(policy, batch, recorder.days, workers)) as decider:
                for _ in range(steps):
                    actions, seconds = decider.play(observations)
                    recorder.seconds += seconds
                    observations, *_ = runner.step(actions)
            batch.after_day = None  # it refers to the batch, which would wait for the collector

    for first in range(0, len(seeds), size):
        play_part(slice(first, first + size))
    return recorder.record()


def _decider(policy: Any, batch: Batch, days: int, workers: int | None) -> Decider | SplitDecider:
    if days_of(batch.model).are_slow:  # so that no rounding depends on the number of workers
        return SplitDecider(policy, batch.size, side_by_side=False)
    if workers is None:
        work = batch.size * days * batch.model.world.codag.num_arcs
        workers = min(available_cores(), _USUAL_WORKERS, work // _ARC_DAYS_A_WORKER)
    is_ours = type(policy).__module__.startswith("tollgym.")  # a worker cannot import a user's
    if (parts := min(workers, batch.size)) > 1 and is_ours and getattr(policy, "is_slow", False):
        return SplitDecider(policy, parts, side_by_side=True)
    return Decider(policy)
