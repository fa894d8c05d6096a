"""The compiled step, run backwards: from observations and rewards to actions."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from tollgym.compiled.atomic import take_next
from tollgym.compiled.elementary import is_below, maximum
from tollgym.compiled.jit import inner, kernel, specialise
from tollgym.compiled.lanes import as_column, width_of
from tollgym.dynamics.reverse import (
    Derivatives,
    derivative_rows,
    reverse_choose,
    reverse_travel,
    view_derivatives,
    view_work,
    work_rows,
)
from tollgym.dynamics.state import Rules, State, scratch_rows, view_scratch, view_state
from tollgym.engine.batch import Batch
from tollgym.engine.kernel import Scales, into_lanes, kernel_model, out_of_lanes, view_step_rows
from tollgym.network.latency import link_slope
from tollgym.support.arrays import Floats, Integers, aligned_zeros
from tollgym.support.threads import run_parts
from tollgym.tasks.actions import ActionRule, reverse_post_tolls
from tollgym.tasks.interface import MAX_LATENCY

_TINY = 1e-300
_reverses: dict[int, Callable[..., None]] = {}  # `reverse_blocks`, by a block's dimensions


class BackwardPass:
    """Takes derivatives back through the days of one batch."""

    def __init__(self, batch: Batch) -> None:
        self._model = kernel_model(batch.model)
        rules, (blocks, _, *lanes) = batch.model.world.rules, batch.snapshot().shape
        self.carried_shape = (blocks, derivative_rows(rules) + self._model[2].prices, *lanes)
        self._memory = [
            (
                aligned_zeros((scratch_rows(rules), *lanes)),
                aligned_zeros((work_rows(rules), *lanes)),
            )
            for _ in range(batch.threads)
        ]

    def step_back(
        self,
        days: Sequence[Floats],
        actions: Floats,
        d_observations: Floats,
        d_rewards: Floats,
        carried: Floats,
    ) -> Floats:
        """The derivative by the actions of one step.

        Args:
            days: the snapshots from before the step, and from after each of its days.
            d_observations: (envs, 3, links), since notices do not depend on actions.
            carried: the derivatives by the later state. It receives those by the earlier one.
        """
        share = 1 / (len(days) - 1)  # of each day in the mean readings and the mean reward
        d_seen, d_actions = d_observations * [[share], [share], [1.0]], np.zeros(actions.shape)
        for before, after in reversed(list(itertools.pairwise(days))):
            d_actions += self._day_back(before, after, actions, d_seen, share * d_rewards, carried)
            d_seen[:, 2] = 0.0  # only the last day's tolls are shown
        return d_actions

    def _day_back(
        self,
        before: Floats,
        after: Floats,
        actions: Floats,
        d_observations: Floats,
        d_rewards: Floats,
        carried: Floats,
    ) -> Floats:
        d_actions = np.empty(actions.shape)
        flat = (
            np.array(each, np.float64, order="C").ravel()
            for each in (actions, d_observations, d_rewards)
        )
        shared = (
            *self._model,
            before,
            after,
            *flat,
            carried,
            d_actions.ravel(),
            np.zeros(1, np.int64),
        )
        if before.ndim not in _reverses:
            _reverses[before.ndim] = specialise(reverse_blocks, *shared, *self._memory[0])
        run_parts(_reverses[before.ndim], [(*shared, *memory) for memory in self._memory])
        return d_actions


@inner
def _reverse_sensing(
    scales: Scales, state: State, readings: Floats, part: int, d_seen: Floats, d: Derivatives
) -> None:
    """Add the derivatives by one block of the observation to those by the flows or the tolls."""
    links, curves = len(state.flows), state.conditions.curves
    for link in range(links):
        if part == 2:
            d.tolls[link] += d_seen[link] / scales.toll_scale
            continue
        reading, flow = readings[part * links + link], state.flows[link]
        if part == 0:
            scale, limit, change = (
                scales.flow_scale,
                scales.max_flow,
                1.0 / maximum(flow, _TINY),
            )
        else:
            scale, limit = scales.latency_scale, MAX_LATENCY
            change = link_slope(curves, link, flow) / maximum(state.latencies[link], _TINY)
        # Noise is a factor, so a reading moves by the same share of itself as the truth does.
        seen = reading / scale
        d.flows[link] += d_seen[link] * is_below(seen, limit) * (seen * change)


@kernel
def reverse_blocks(
    rules: Rules,
    rule: ActionRule,
    scales: Scales,
    before: Floats,
    after: Floats,
    actions: Floats,
    d_observations: Floats,
    d_rewards: Floats,
    carried: Floats,
    d_actions: Floats,
    next_block: Integers,
    scratch_cells: Floats,
    work_cells: Floats,
) -> None:
    """Reverse `step_blocks`. The arguments are as there and in `BackwardPass.step_back`."""
    links, count, envs = rules.links, scales.prices, len(d_rewards)
    scratch = view_scratch(rules, as_column(scratch_cells))
    work, given = view_work(rules, as_column(work_cells)), scratch.cost
    width = width_of(given)
    while True:
        block = take_next(next_block)
        if block >= len(carried):
            break
        first, lanes = block * width, min(width, envs - block * width)
        d = view_derivatives(rules, as_column(carried[block]))
        state = view_state(rules, as_column(after[block]))
        step_rows = view_step_rows(scales, state.spare)
        for part in range(3):
            into_lanes(d_observations[part * links :], first, lanes, 3 * links, given[:links])
            _reverse_sensing(scales, state, step_rows.readings, part, given, d)
        into_lanes(d_rewards, first, lanes, 1, given[:1])
        d_time = (0.0 - given[0]) / step_rows.saving_scale[0]
        reverse_travel(rules, state, d_time, scales.entropy_weight * d_time, d, scratch, work)

        tomorrow, state = state, view_state(rules, as_column(before[block]))
        step_rows = view_step_rows(scales, state.spare)
        readings, prices = step_rows.readings, step_rows.prices
        into_lanes(actions, first, lanes, count, given[:count])
        reverse_post_tolls(rule, given, readings, prices, d.spare, d.tolls, work.d_cost)
        out_of_lanes(given[:count], first, lanes, count, d_actions)
        for link in range(links):  # `d.tolls` now holds the derivative by the flows that were read
            d.flows[link] += d.tolls[link] * (readings[link] / maximum(state.flows[link], _TINY))
            d.tolls[link] = 0.0
        reverse_choose(rules, state, tomorrow, d, scratch, work)
