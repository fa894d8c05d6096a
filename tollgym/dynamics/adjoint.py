"""The exact gradient of an episode's cost with respect to its schedule of tolls."""

import math
from typing import Any

import numpy as np

from tollgym.compiled.jit import kernel
from tollgym.compiled.lanes import WIDTH, as_column, get_lane
from tollgym.dynamics.reverse import (
    derivative_rows,
    reverse_choose,
    reverse_travel,
    view_derivatives,
    view_work,
    work_rows,
)
from tollgym.dynamics.rollout import Timeline, on_timelines, record, working_memory
from tollgym.dynamics.state import scratch_rows, view_scratch, view_state
from tollgym.support.arrays import Floats

_TAPE_BYTES = 256e6  # longer records are kept in pieces, and each piece is run a second time


def fits_in_lanes(timeline: Timeline) -> bool:
    """Whether WIDTH such timelines can be recorded side by side, in one piece."""
    return WIDTH * timeline.start.nbytes * len(timeline.period) <= _TAPE_BYTES


def cost_and_gradient(timeline: Timeline, tolls: Floats) -> tuple[Any, Floats]:
    """The cost of days 1 to N under tolls (N, links), and its gradient, of the same shape.

    If the timeline has an axis of lanes, then so have the tolls and the results.
    """
    days, rules, lanes = len(tolls), timeline.rules, timeline.start.shape[1:]
    piece = max(int(_TAPE_BYTES / timeline.start.nbytes), math.isqrt(days))
    pieces, cost, start = [], 0.0, timeline.start
    for first in range(0, days, piece):
        pieces.append((start, min(piece, days - first)))
        cost, tape = record(timeline, tolls, *pieces[-1], cost)
        start = tape[-1].copy()

    d_tolls = np.zeros(tolls.shape)
    lengths = derivative_rows, scratch_rows, work_rows
    memory = [working_memory(rows_of, rules, lanes) for rows_of in lengths]
    _reverse(timeline, tape, d_tolls, *memory)
    for earlier in reversed(pieces[:-1]):
        _reverse(timeline, record(timeline, tolls, *earlier)[1], d_tolls, *memory)
    return cost, d_tolls


@on_timelines
@kernel
def _reverse(
    timeline: Timeline,
    tape: Floats,
    d_tolls: Floats,
    carried: Floats,
    scratch_cells: Floats,
    work_cells: Floats,
) -> None:
    """Go back through the days of `tape[1:]`."""
    rules = timeline.rules
    d, work = view_derivatives(rules, as_column(carried)), view_work(rules, as_column(work_cells))
    scratch = view_scratch(rules, as_column(scratch_cells))
    for step in range(len(tape) - 1, 0, -1):
        state = view_state(rules, as_column(tape[step]))
        before = view_state(rules, as_column(tape[step - 1]))
        reverse_travel(rules, state, 1.0, timeline.entropy_weight, d, scratch, work)
        day = int(get_lane(before.day, 0, 0))
        if day > 0:  # the tolls of day 0 are given
            reverse_choose(rules, before, state, d, scratch, work)
            d_posted = as_column(d_tolls[day - 1])
            for link in range(rules.links):
                d_posted[link], d.tolls[link] = d.tolls[link], 0.0
