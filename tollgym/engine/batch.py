"""Any number of environments in one array. Every kind of environment is built on this."""

import functools
import math
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from tollgym.compiled.jit import specialise
from tollgym.compiled.lanes import WIDTH
from tollgym.compiled.packed import Packed
from tollgym.dynamics.episode import Episode
from tollgym.dynamics.state import (
    State,
    python_view,
    rows_taken,
    scratch_rows,
    state_rows,
    trips_by_class,
)
from tollgym.dynamics.world import saving_scale
from tollgym.engine.hidden_reads import note_read
from tollgym.engine.kernel import TOTALS, all_finite, kernel_model, step_blocks, view_step_rows
from tollgym.engine.outputs import Output, by_environment, copied, mean_of_days, overwrite
from tollgym.engine.simulators import SimulatedDay, Simulators
from tollgym.network.network import indexed
from tollgym.network.periods import trips_by_period
from tollgym.support.arrays import Floats, Integers, Singles
from tollgym.support.errors import InputError, check_array, check_count
from tollgym.support.memory import check_memory
from tollgym.support.threads import available_cores, run_parts
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import Model

_MIN_VECTOR_ENVS = 3  # fewer are faster one by one
_ARCS_PER_THREAD = 50_000  # less work a day does not pay for waking a thread
_MAX_BYTES = 16e9
_NO_ACTIONS = np.empty(0)
_steps: dict[tuple[int, type], Callable[..., None]] = {}  # by a block's width and the precision


@functools.cache
def _finite_test() -> Callable[[Floats], bool]:
    return specialise(all_finite, _NO_ACTIONS)


def aligned_zeros(shape: tuple[int, ...]) -> Floats:
    """Zeros that start on a cache line."""
    size = math.prod(shape)
    buffer = np.zeros(size + 8)
    offset = -buffer.ctypes.data % 64 // 8
    return buffer[offset : offset + size].reshape(shape)


class Batch:
    """The states of `size` environments, in blocks that the kernel steps at once.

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
        source, network = model.simulator, model.world.network
        self._simulators = source and Simulators(source, network, has_twins=rewards)
        self._has_twin = rewards and model.reward == "saving" and not source
        self._has_shares = rewards and model.reward == "share"
        self._has_optima, self._precision = (optima or self._has_shares) and not source, precision
        self._kernel_model = rules, _, scales = kernel_model(model)
        self._rules, self._packed_model = rules, Packed(self._kernel_model)
        self._width = WIDTH if size >= _MIN_VECTOR_ENVS and not source else 1
        self._state_rows = state_rows(rules)
        self._twin_row = self._state_rows + rows_taken(view_step_rows, scales)
        blocks, rows = -(-size // self._width), self._twin_row + self._has_twin * self._state_rows
        self._has_notices = model.world.notice_days > 0
        self._following_rows = self._rows_that_follow(range(rows))
        if (needed := 8 * rows * size) > _MAX_BYTES:
            raise InputError(
                f"{size:,} environments of this network need {needed / 1e9:.0f} GB, and a batch "
                f"is limited to {_MAX_BYTES / 1e9:.0f} GB. Lower num_envs"
            )
        check_memory(needed, f"a batch of {size:,} environments of this network")
        if threads is None:
            worthwhile = size * rules.classes * model.world.codag.num_arcs // _ARCS_PER_THREAD
            threads = max(1, min(available_cores(), worthwhile))
        self.threads = threads = min(check_count("num_threads", threads), blocks)
        lanes = (self._width,) if self._width > 1 else ()
        self._cells = aligned_zeros((blocks, rows, *lanes))
        seen = model.interface.blocks * rules.links
        self._scratch = [
            aligned_zeros((scratch_rows(rules) + seen, *lanes)) for _ in range(threads)
        ]

        self._observed, self._review_days = size * seen, model.interface.review_days
        self._reported = size * (2 * rules.links + len(TOTALS))
        self._kind = self._width, precision
        self._next_block = np.zeros(1, np.int64)
        self._has_more_info = bool(rules.demand.classes or model.interface.prices.names)
        self._last_review: Output | None = None
        self.after_day: Callable[[Output], None] | None = None  # is told of every day played
        self.keys = np.zeros(size, np.uint64)
        self.ended = np.zeros(size, np.bool_)  # no simulator plays for these until their reset
        self._changing: dict[int, Episode] = {}  # by environment; those of one reset and key share
        self._days_to_change = np.full(size, np.inf)
        self._first_column = self._start(Episode(model.world, key=0))
        self._rows()[:] = self._first_column[:, None, None]  # spare lanes hold valid numbers too

    def reset(self, envs: Integers, keys: Sequence[int], seeds: Sequence[Any] = ()) -> None:
        """Put the environments `envs` on day 0 of the episodes that `keys` name.

        A simulator gets the seed from which its key was drawn, if there is one.
        """
        world, rows = self.model.world, self._rows()
        blocks, lanes = np.divmod(envs, self._width)
        self.keys[envs], self.ended[envs] = keys, False
        if not self.is_scored:
            note_read(self.model, keys)
        if world.is_fixed or self._simulators:
            if len(envs) == self.size:
                rows[:] = self._first_column[:, None, None]
            else:
                rows[:, blocks, lanes] = self._first_column[:, None]
            for start in self._state_starts():
                key_row = python_view(self._rules, rows[start:]).key
                key_row[0, blocks, lanes] = self.keys[envs].view(np.float64)
            if self._simulators:
                for env, key, seed in zip_longest(envs.tolist(), keys, seeds):
                    self._write_day(env, self._simulators.reset(env, seed, key))
            return
        started: dict[int, tuple[Episode, Floats]] = {}
        for env, key in zip(envs.tolist(), keys, strict=True):
            if key not in started:
                episode = Episode(world, key)
                started[key] = episode, self._start(episode)
            episode, self._column(env)[:] = started[key]
            if world.shocks:
                self._changing[env], self._days_to_change[env] = episode, episode.next_change

    def step(self, actions: Any, shape: tuple[int, ...]) -> Output:
        """Move every environment on a step. Unless `actions` is finite and of `shape`, raise."""
        try:
            array = np.array(actions, np.float64, order="C")
        except (TypeError, ValueError, OverflowError):
            array = _NO_ACTIONS
        flat = array.ravel()
        if array.shape != shape or not _finite_test()(flat):
            check_array("action", actions, shape)  # raises, and says why
        if self._review_days == 1:
            return self._day(flat)
        days = (self._day(flat) for _ in range(self._review_days))
        self._last_review = mean_of_days(days, self.size, self._rules.links)
        return copied(self._last_review)

    def observe(self) -> Output:
        """Report on the current day. This is needed after a reset, and changes nothing else."""
        output = self._run(_NO_ACTIONS)
        if self._last_review:
            overwrite(output, self._last_review, self.days() > 0)
        return output

    def close(self) -> None:
        """Close any simulators."""
        if self._simulators:
            self._simulators.close()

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
        entropy_cost = 0.0 if self._simulators else usual.social_cost - usual.travel_time
        info["flows"][envs], info["travel_time"][envs] = seen.flows, travel_time
        info["social_cost"][envs] = travel_time + entropy_cost
        if "trips" in info:
            info["trips"][envs] = trips_by_period(world.network, indexed(world.network).trips)

    def state(self, env: int) -> State:
        """Views of one environment's state."""
        return python_view(self._rules, self._column(env))

    def snapshot(self) -> Floats:
        """A copy of the cells, without the twins."""
        return self._cells[:, : self._twin_row].copy()

    def days(self) -> Integers:
        """Each environment's day, (envs,)."""
        return python_view(self._rules, self._rows()).day.ravel()[: self.size].astype(np.int64)

    def readings(self, shape: tuple[int, ...]) -> Readings:
        """What the sensors read on the current day, in float64. Each field is (*shape, links)."""
        rows = self._rows()
        seen = self._by_env(self._step_rows(rows).readings).reshape(*shape, -1)
        tolls = self._by_env(python_view(self._rules, rows).tolls).reshape(*shape, -1)
        return Readings(seen[..., : self._rules.links], seen[..., self._rules.links :], tolls)

    def least_costs(self) -> Floats:
        """The least possible cost of each environment's current day, (envs,).

        A simulator's is unknown. It is taken to be the nominal saving below a day without tolls.
        """
        return self._step_rows(self._rows()).least_cost.ravel()[: self.size].copy()

    def _day(self, actions: Floats) -> Output:
        if self._changing:
            self._change_conditions()
        output = self._run(actions)
        if self._simulators:
            for env, day in enumerate(self.days().tolist()):
                if not self.ended[env]:
                    self._write_day(env, self._simulators.step(env, day, self.state(env).tolls))
            output = self._run(_NO_ACTIONS)
        if self.after_day:
            self.after_day(output)
        return output

    def _write_day(self, env: int, day: SimulatedDay) -> None:
        state, step_rows = self.state(env), self._step_rows(self._column(env))
        state.flows[:], state.latencies[:], state.travel_time[0], step_rows.untolled_cost[0] = day
        state.revenue[0] = day.flows @ (state.tolls + self._rules.own_tolls)
        step_rows.least_cost[0] = day.travel_time - self.model.scored_world.saving

    def _by_env(self, rows: Floats) -> Floats:
        """Some rows of the cells as (envs, rows)."""
        return rows.reshape(len(rows), -1).T[: self.size].copy()

    def _more_info(self) -> dict[str, Floats]:
        rows, info = self._rows(), {}
        if self._rules.demand.classes:
            made = trips_by_class(self._rules, python_view(self._rules, rows)).sum(axis=0)
            info["trips"] = trips_by_period(self.model.world.network, self._by_env(made))
        if self.model.interface.prices.names:
            info["prices"] = self._by_env(self._step_rows(rows).prices)
        return info

    def _run(self, actions: Floats) -> Output:
        self._next_block[0] = 0
        observations: Singles = np.empty(self._observed, self._precision)
        report = np.empty(self._reported)
        shared = (self._packed_model, self._cells, actions, observations, report, self._next_block)
        step = _steps.get(self._kind)
        if step is None:
            step = _steps[self._kind] = specialise(step_blocks, *shared, self._scratch[0])
        if self.threads == 1:
            step(*shared, self._scratch[0])
        else:
            run_parts(step, [(*shared, scratch) for scratch in self._scratch])
        return observations, report, self._more_info() if self._has_more_info else {}

    def _change_conditions(self) -> None:
        """Write tomorrow's conditions. Today's latencies are stored, so choices still see them."""
        self._days_to_change -= 1
        due: dict[Episode, list[int]] = {}
        for env in np.flatnonzero(self._days_to_change == 0).tolist():
            due.setdefault(self._changing[env], []).append(env)
        cells = self._cells.reshape(*self._cells.shape[:2], self._width)
        for episode, envs in due.items():
            day, before = episode.next_change, self._following(episode)
            episode.change()
            wait, after = episode.next_change - day, self._following(episode)
            for env in envs:
                column = cells[env // self._width, :, env % self._width]
                self._days_to_change[env] = wait
                for rows, values, old in zip(self._following_rows, after, before, strict=True):
                    if values is not old:
                        column[rows] = values

    def _state_starts(self) -> tuple[int, ...]:
        return (0, self._twin_row) if self._has_twin else (0,)

    def _start(self, episode: Episode) -> Floats:
        column, state = np.ones(self._cells.shape[1]), episode.first_column()
        for start in self._state_starts():
            column[start : start + len(state)] = state
        step_rows = self._step_rows(column)
        step_rows.saving_scale[0], step_rows.prices[:] = self.model.scored_world.saving_scale, 0.0
        for rows, values in zip(self._following_rows, self._following(episode), strict=True):
            column[rows] = values
        return column

    def _following(self, episode: Episode) -> list[Any]:
        """What follows an episode's conditions, in the order of `_rows_that_follow`."""
        conditions = episode.conditions
        values: list[Any] = [conditions.curves.capacity, conditions.trips] * (1 + self._has_twin)
        if self._has_notices:
            values.append(episode.notices())
        if self._has_optima:
            values.append(episode.optimum().cost)
        if self._has_shares:
            untolled = episode.untolled()
            saving = untolled.cost - episode.optimum().cost if self.model.world.has_saving else 0.0
            values += [untolled.cost, saving_scale(saving, untolled.travel_time)]
        return values

    def _rows_that_follow(self, rows: range) -> list[slice]:
        step_rows, spans = self._step_rows(rows), []
        for start in self._state_starts():
            conditions: Any = python_view(self._rules, rows[start:]).conditions
            spans += [conditions.curves.capacity, conditions.trips]
        spans += [step_rows.notices] * self._has_notices + [step_rows.least_cost] * self._has_optima
        spans += [step_rows.untolled_cost, step_rows.saving_scale] * self._has_shares
        return [slice(span.start, span.stop) for span in spans]

    def _step_rows(self, rows: Any) -> Any:
        spare = rows[self._state_rows :]
        return view_step_rows.py_func(self._kernel_model[2], spare)  # type: ignore[attr-defined]

    def _rows(self) -> Floats:
        """The cells as (rows, blocks, lanes). No view is kept, since a copy would detach it."""
        return self._cells.reshape(*self._cells.shape[:2], self._width).transpose(1, 0, 2)

    def _column(self, env: int) -> Floats:
        return self._rows()[:, env // self._width, env % self._width]
