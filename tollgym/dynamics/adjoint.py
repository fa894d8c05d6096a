"""The exact gradient of an episode's cost with respect to its schedule of tolls."""

import math

import numpy as np

from tollgym.compiled.jit import kernel
from tollgym.dynamics.reverse import (
    derivative_rows,
    reverse_choose,
    reverse_travel,
    view_derivatives,
    view_work,
    work_rows,
)
from tollgym.dynamics.rollout import Timeline, record
from tollgym.dynamics.state import scratch_rows, view_scratch, view_state
from tollgym.support.arrays import Floats

_TAPE_BYTES = 256e6  # longer records are kept in pieces, and each piece is run a second time


def cost_and_gradient(timeline: Timeline, tolls: Floats) -> tuple[float, Floats]:
    """The cost of days 1 to N under tolls (N, links), and its gradient, of the same shape."""
    days, rules = len(tolls), timeline.rules
    piece = max(int(_TAPE_BYTES / timeline.start.nbytes), math.isqrt(days))
    pieces, cost, start = [], 0.0, timeline.start
    for first in range(0, days, piece):
        pieces.append((start, min(piece, days - first)))
        piece_cost, tape = record(timeline, tolls, *pieces[-1])
        cost, start = cost + piece_cost, tape[-1].copy()

    d_tolls, carried = np.zeros_like(tolls), np.zeros(derivative_rows(rules))
    memory = carried, np.zeros(scratch_rows(rules)), np.zeros(work_rows(rules))
    _reverse(timeline, tape, d_tolls, *memory)
    for earlier in reversed(pieces[:-1]):
        _reverse(timeline, record(timeline, tolls, *earlier)[1], d_tolls, *memory)
    return cost, d_tolls


@kernel
def _reverse(
    timeline: Timeline,
    tape: Floats,
    d_tolls: Floats,
    carried: Floats,
    scratch_column: Floats,
    work_column: Floats,
) -> None:
    """Go back through the days of `tape[1:]`."""
    rules = timeline.rules
    d = view_derivatives(rules, carried)
    scratch, work = view_scratch(rules, scratch_column), view_work(rules, work_column)
    for step in range(len(tape) - 1, 0, -1):
        state, before = view_state(rules, tape[step]), view_state(rules, tape[step - 1])
        reverse_travel(rules, state, 1.0, timeline.entropy_weight, d, scratch, work)
        if before.day[0] > 0:  # the tolls of day 0 are given
            reverse_choose(rules, before, state, d, scratch, work)
            for link in range(rules.links):
                d_tolls[int(before.day[0]) - 1, link], d.tolls[link] = d.tolls[link], 0.0
