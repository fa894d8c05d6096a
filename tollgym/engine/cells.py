"""The states of many environments in one array, and the call of the compiled step on it."""

from collections.abc import Callable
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
from tollgym.engine.kernel import TOTALS, kernel_model, step_blocks, view_step_rows
from tollgym.engine.outputs import Output
from tollgym.network.periods import trips_by_period
from tollgym.support.arrays import Floats, Integers, aligned_zeros
from tollgym.support.errors import InputError, check_count
from tollgym.support.memory import check_memory
from tollgym.support.threads import available_cores, run_parts
from tollgym.tasks.model import Model

NO_ACTIONS = np.empty(0)
_MIN_VECTOR_ENVS = 3  # fewer are faster one by one
_ARCS_PER_THREAD = 50_000  # less work a day does not pay for waking a thread
_MAX_BYTES = 16e9
_steps: dict[tuple[int, type], Callable[..., None]] = {}  # by a block's width and the precision


class Cells:
    """A column of numbers for each environment, in blocks that the kernel steps at once.

    A column holds the `State`, then the `StepRows`, and then any untolled twin's state.

    Args:
        threads: by default as many as the work pays for.
        precision: the type of the observations.
    """

    def __init__(
        self, model: Model, size: int, threads: int | None, precision: type, has_twin: bool
    ) -> None:
        self._model, self.size, self._precision = model, size, precision
        rules, _, self._scales = arguments = kernel_model(model)
        self._rules, self._packed_model = rules, Packed(arguments)
        self.width = WIDTH if size >= _MIN_VECTOR_ENVS else 1
        self._state_rows = state_rows(rules)
        self._twin_row = self._state_rows + rows_taken(view_step_rows, self._scales)
        self.state_starts = (0, self._twin_row) if has_twin else (0,)
        blocks = -(-size // self.width)
        rows = self._twin_row + (self._state_rows if has_twin else 0)
        if (needed := 8 * rows * size) > _MAX_BYTES:
            raise InputError(
                f"{size:,} environments of this network need {needed / 1e9:.0f} GB, and a batch "
                f"is limited to {_MAX_BYTES / 1e9:.0f} GB. Lower num_envs"
            )
        check_memory(needed, f"a batch of {size:,} environments of this network")
        if threads is None:
            worthwhile = size * rules.classes * model.world.codag.num_arcs // _ARCS_PER_THREAD
            threads = max(1, min(available_cores(), worthwhile))
        self.threads = min(check_count("num_threads", threads), blocks)
        lanes = (self.width,) if self.width > 1 else ()
        self._array = aligned_zeros((blocks, rows, *lanes))
        seen = model.interface.blocks * rules.links
        self._scratch = [
            aligned_zeros((scratch_rows(rules) + seen, *lanes)) for _ in range(self.threads)
        ]
        self._observed, self._reported = size * seen, size * (2 * rules.links + len(TOTALS))
        self._kind, self._next_block = (self.width, precision), np.zeros(1, np.int64)
        self._has_more_info = bool(rules.demand.classes or model.interface.prices.names)

    def run(self, actions: Floats) -> Output:
        """Call the compiled step. With `NO_ACTIONS`, it only reports on the current day."""
        self._next_block[0] = 0
        observations: Any = np.empty(self._observed, self._precision)
        report = np.empty(self._reported)
        shared = (self._packed_model, self._array, actions, observations, report, self._next_block)
        step = _steps.get(self._kind)
        if step is None:
            step = _steps[self._kind] = specialise(step_blocks, *shared, self._scratch[0])
        if self.threads == 1:
            step(*shared, self._scratch[0])
        else:
            run_parts(step, [(*shared, scratch) for scratch in self._scratch])
        return observations, report, self._more_info() if self._has_more_info else {}

    def first_column(self, episode: Episode) -> Floats:
        """The column of an episode's day 0."""
        column, state = np.ones(self._array.shape[1]), episode.first_column()
        for start in self.state_starts:
            column[start : start + len(state)] = state
        step_rows = self.step_rows(column)
        step_rows.saving_scale[0], step_rows.prices[:] = self._model.scored_world.saving_scale, 0.0
        return column

    def fill(self, envs: Integers, column: Floats, keys: Any) -> None:
        """Give the environments `envs` one column, in which only their episodes' keys differ."""
        rows, (blocks, lanes) = self.rows(), np.divmod(envs, self.width)
        if len(envs) == self.size:
            rows[:] = column[:, None, None]
        else:
            rows[:, blocks, lanes] = column[:, None]
        for start in self.state_starts:
            key_row = python_view(self._rules, rows[start:]).key
            key_row[0, blocks, lanes] = np.array(keys, np.uint64).view(np.float64)

    def rows(self) -> Floats:
        """The array as (rows, blocks, lanes). No view is kept, since a copy would detach it."""
        return self._array.reshape(*self._array.shape[:2], self.width).transpose(1, 0, 2)

    def column(self, env: int) -> Floats:
        """A view of one environment's column."""
        block, lane = divmod(env, self.width)
        return self._array[block, :, lane] if self.width > 1 else self._array[block]

    def state(self, rows: Any) -> State:
        """Views of the state in a column, or in all `rows`."""
        return python_view(self._rules, rows)

    def step_rows(self, rows: Any) -> Any:
        """Views of the `StepRows` in a column, or in all `rows`."""
        return view_step_rows.py_func(self._scales, rows[self._state_rows :])  # type: ignore[attr-defined]

    def by_env(self, rows: Floats) -> Floats:
        """A copy of some of the `rows`, as (envs, rows)."""
        return rows.reshape(len(rows), -1).T[: self.size].copy()

    def snapshot(self) -> Floats:
        """A copy of the array, without the twins."""
        return self._array[:, : self._twin_row].copy()

    def _more_info(self) -> dict[str, Floats]:
        rows, info = self.rows(), {}
        if self._rules.demand.classes:
            made = trips_by_class(self._rules, self.state(rows)).sum(axis=0)
            info["trips"] = trips_by_period(self._model.world.network, self.by_env(made))
        if self._model.interface.prices.names:
            info["prices"] = self.by_env(self.step_rows(rows).prices)
        return info
