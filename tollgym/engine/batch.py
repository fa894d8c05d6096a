"""Any number of environments, stepped together. Every kind of environment is built on this."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tollgym.compiled.jit import specialise
from tollgym.dynamics.state import State
from tollgym.engine.cells import NO_ACTIONS
from tollgym.engine.days import days_of
from tollgym.engine.hidden_reads import note_read
from tollgym.engine.kernel import all_finite
from tollgym.engine.outputs import Output, by_environment, copied, mean_of_days, overwrite
from tollgym.network.network import indexed
from tollgym.network.periods import trips_by_period
from tollgym.support.arrays import Floats, Integers, Singles
from tollgym.support.errors import check_array, check_count
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import Model


@functools.cache
def _finite_test() -> Callable[[Floats], bool]:
    return specialise(all_finite, NO_ACTIONS)


class Batch:
    """Checks actions, has its `Days` play each day of a review, and reports on them.

    Args:
        threads: by default as many as the work pays for.
        rewards: False skips the work that only rewards need, and leaves them meaningless.
        optima: whether to solve for each day's optimum even if the reward does not need it.
        precision: the type of the observations.
    """

    is_scored = False  # whether it plays the episodes on which a policy is being scored

    def __init__(
        self,
        model: Model,
        size: int,
        threads: int | None = None,
        *,
        rewards: bool = True,
        optima: bool = False,
        precision: type = np.float32,
    ) -> None:
        self.model, self.size = model, check_count("num_envs", size)
        how = {"threads": threads, "precision": precision}
        self._days = days_of(model)(model, size, rewards, optima, **how)
        self._cells, self._review_days = self._days.cells, model.interface.review_days
        self.threads, self.keys = self._cells.threads, np.zeros(size, np.uint64)
        self._last_review: Output | None = None
        self.after_day: Callable[[Output], None] | None = None  # is told of every day played

    def reset(self, envs: Integers, keys: Sequence[int], seeds: Sequence[Any] = ()) -> None:
        """Put the environments `envs` on day 0 of the episodes that `keys` name.

        A simulator gets the seed from which its key was drawn, if there is one.
        """
        self.keys[envs] = keys
        if not self.is_scored:
            note_read(self.model, keys)
        self._days.reset(envs, keys, seeds)

    def step(self, actions: Any, shape: tuple[int, ...]) -> Output:
        """Move every environment on a step. Unless `actions` is finite and of `shape`, raise."""
        try:
            array = np.array(actions, np.float64, order="C")
        except (TypeError, ValueError, OverflowError):
            array = NO_ACTIONS
        flat = array.ravel()
        if array.shape != shape or not _finite_test()(flat):
            check_array("action", actions, shape)  # raises, and says why
        if self._review_days == 1:
            return self._day(flat) if self.after_day else self._days.play(flat)
        days = (self._day(flat) for _ in range(self._review_days))
        self._last_review = mean_of_days(days, self.size, self.model.world.rules.links)
        return copied(self._last_review)

    def observe(self) -> Output:
        """Report on the current day. This is needed after a reset, and changes nothing else."""
        output = self._cells.run(NO_ACTIONS)
        if self._last_review:
            overwrite(output, self._last_review, self.days() > 0)
        return output

    def end(self, envs: Integers) -> None:
        """Say that nobody reads the further days of these environments, until they are reset."""
        self._days.end(envs)

    def close(self) -> None:
        """Close any simulators."""
        self._days.close()

    def unpack(self, output: Output) -> tuple[Singles, Floats, dict[str, Any]]:
        """Observations (envs, ...), rewards (envs,), and the fields of `info`, each (envs, ...)."""
        observations, info = by_environment(output, self.size)
        return observations, info.pop("reward"), info

    def observe_after_reset(self, envs: Integers) -> tuple[Singles, Floats, dict[str, Any]]:
        """`unpack(observe())`, in which the environments `envs` give nothing hidden away."""
        output = self.observe()
        self.hide_truth(output, envs)
        observations, rewards, info = self.unpack(output)
        rewards[envs] = 0.0
        return observations, rewards, info

    def hide_truth(self, output: Output, envs: Integers | slice) -> None:
        """Let the `info` of the environments `envs` hold only what their sensors show.

        True costs would reveal β. So the trips, the entropy term and the time on unread links are
        those of the nominal equilibrium.
        """
        if not self.model.hides_truth:
            return
        world, interface = self.model.world, self.model.interface
        observations, _, info = self.unpack(output)
        seen, usual = interface.read(observations[envs]), world.untolled
        usual_times = usual.flows * interface.curves.latency(usual.flows)
        travel_time = interface.where_sensed(seen.flows * seen.latencies, usual_times).sum(axis=1)
        entropy_cost = usual.social_cost - usual.travel_time if self._days.are_known else 0.0
        info["flows"][envs], info["travel_time"][envs] = seen.flows, travel_time
        info["social_cost"][envs] = travel_time + entropy_cost
        if "trips" in info:
            info["trips"][envs] = trips_by_period(world.network, indexed(world.network).trips)

    def state(self, env: int) -> State:
        """Views of one environment's state."""
        return self._cells.state(self._cells.column(env))

    def snapshot(self) -> Floats:
        """A copy of the cells, without the twins."""
        return self._cells.snapshot()

    def days(self) -> Integers:
        """Each environment's day, (envs,)."""
        return self._cells.state(self._cells.rows()).day.ravel()[: self.size].astype(np.int64)

    def readings(self, shape: tuple[int, ...]) -> Readings:
        """What the sensors read on the current day, in float64. Each field is (*shape, links)."""
        cells, rows = self._cells, self._cells.rows()
        seen = cells.by_env(cells.step_rows(rows).readings).reshape(*shape, 2, -1)
        tolls = cells.by_env(cells.state(rows).tolls).reshape(*shape, -1)
        return Readings(seen[..., 0, :], seen[..., 1, :], tolls)

    @property
    def teleports(self) -> Floats:
        """As in `Days`."""
        return self._days.teleports

    def least_costs(self) -> Floats:
        """The least possible cost of each environment's current day, (envs,)."""
        return self._cells.step_rows(self._cells.rows()).least_cost.ravel()[: self.size].copy()

    def _day(self, actions: Floats) -> Output:
        output = self._days.play(actions)
        if self.after_day:
            self.after_day(output)
        return output
