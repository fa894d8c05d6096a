"""Any number of environments in one array. Every kind of environment is built on this."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tollgym.compiled.jit import specialise
from tollgym.compiled.lanes import WIDTH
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
from tollgym.engine.kernel import TOTALS, all_finite, kernel_model, step_blocks, view_step_rows
from tollgym.network.network import indexed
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

Output = tuple[Singles, Floats]  # observations and report, flat, as `step_blocks` fills them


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
        self._has_twin = rewards and model.reward == "saving"
        self._has_shares = rewards and model.reward == "share"
        self._has_optima, self._precision = optima or self._has_shares, precision
        self._kernel_model = rules, _, scales = kernel_model(model)
        self._rules = rules
        self._width = WIDTH if size >= _MIN_VECTOR_ENVS else 1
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

        self._observed = size * seen
        self.keys = np.zeros(size, np.uint64)
        self._changing: dict[int, Episode] = {}  # by environment; those of one reset and key share
        self._days_to_change = np.full(size, np.inf)
        self._first_column = self._start(Episode(model.world, key=0))
        self._rows()[:] = self._first_column[:, None, None]  # spare lanes hold valid numbers too

    def reset(self, envs: Integers, keys: Sequence[int]) -> None:
        """Put the environments `envs` on day 0 of the episodes that `keys` name."""
        world, rows = self.model.world, self._rows()
        blocks, lanes = np.divmod(envs, self._width)
        self.keys[envs] = keys
        if world.is_fixed:
            if len(envs) == self.size:
                rows[:] = self._first_column[:, None, None]
            else:
                rows[:, blocks, lanes] = self._first_column[:, None]
            for start in self._state_starts():
                key_row = python_view(self._rules, rows[start:]).key
                key_row[0, blocks, lanes] = self.keys[envs].view(np.float64)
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
        """Move every environment on a day. Unless `actions` is finite and of `shape`, raise."""
        try:
            array = np.array(actions, np.float64, order="C")
        except (TypeError, ValueError, OverflowError):
            array = _NO_ACTIONS
        flat = array.ravel()
        if array.shape != shape or not all_finite(flat):
            check_array("action", actions, shape)  # raises, and says why
        if self._changing:
            self._change_conditions()
        return self._run(flat)

    def observe(self) -> Output:
        """Report on the current day. This is needed after a reset, and changes nothing else."""
        return self._run(_NO_ACTIONS)

    def unpack(self, output: Output) -> tuple[Singles, Floats, dict[str, Any]]:
        """Observations (envs, ...), rewards (envs,), and the fields of `info`, each (envs, ...)."""
        observations, report = output
        by_link = 2 * self.size * self._rules.links
        flows, tolls = report[:by_link].reshape(2, self.size, -1)
        info = {"flows": flows, "tolls": tolls}
        info.update(zip(TOTALS, report[by_link:].reshape(-1, self.size), strict=True))
        if self._rules.demand.classes:
            info["trips"] = self.trips()
        return observations.reshape(self.size, -1), info.pop("reward"), info

    def observe_after_reset(self, envs: Integers) -> tuple[Singles, Floats, dict[str, Any]]:
        """`unpack(observe())`, in which the environments `envs` give nothing hidden away.

        Their true costs would reveal β, so they report what the sensors show, with the trips
        and the entropy term of the nominal equilibrium.
        """
        observations, rewards, info = self.unpack(self.observe())
        world = self.model.world
        if world.blind or world.rogue:
            seen = self.model.interface.read(observations[envs])
            travel_time = (seen.flows * seen.latencies).sum(axis=1)
            entropy_cost = world.untolled.social_cost - world.untolled.travel_time
            info["flows"][envs], info["travel_time"][envs] = seen.flows, travel_time
            info["social_cost"][envs] = travel_time + entropy_cost
            if "trips" in info:
                info["trips"][envs] = indexed(world.network).trips
        rewards[envs] = 0.0
        return observations, rewards, info

    def state(self, env: int) -> State:
        """Views of one environment's state."""
        return python_view(self._rules, self._column(env))

    def snapshot(self) -> Floats:
        """A copy of the cells, without the twins."""
        return self._cells[:, : self._twin_row].copy()

    def days(self) -> Integers:
        """Each environment's day, (envs,)."""
        return python_view(self._rules, self._rows()).day.ravel()[: self.size].astype(np.int64)

    def trips(self) -> Floats:
        """The trips that are made today, (envs, pairs)."""
        made = trips_by_class(self._rules, python_view(self._rules, self._rows())).sum(axis=0)
        return made.reshape(len(made), -1).T[: self.size].copy()

    def readings(self, shape: tuple[int, ...]) -> Readings:
        """What the current observations show, in float64. Each field is (*shape, links)."""
        rows = self._rows()

        def by_env(values: Floats) -> Floats:
            return values.reshape(len(values), -1).T[: self.size].reshape(*shape, -1).copy()

        flows, latencies = np.split(by_env(self._step_rows(rows).readings), 2, axis=-1)
        return Readings(flows, latencies, by_env(python_view(self._rules, rows).tolls))

    def least_costs(self) -> Floats:
        """The least possible cost of each environment's current day, (envs,)."""
        return self._step_rows(self._rows()).least_cost.ravel()[: self.size].copy()

    def _run(self, actions: Floats) -> Output:
        links = self._rules.links
        observations: Singles = np.empty(self._observed, self._precision)
        report = np.empty(self.size * (2 * links + len(TOTALS)))
        shared = (
            *self._kernel_model,
            self._cells,
            actions,
            observations,
            report,
            np.zeros(1, np.int64),
        )
        step = _steps.get((self._width, self._precision))
        if step is None:
            step = _steps[self._width, self._precision] = specialise(
                step_blocks, *shared, self._scratch[0]
            )
        if len(self._scratch) == 1:
            step(*shared, self._scratch[0])
        else:
            run_parts(step, [(*shared, scratch) for scratch in self._scratch])
        return observations, report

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
        self._step_rows(column).saving_scale[0] = self.model.world.saving_scale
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
