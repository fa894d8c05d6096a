"""A whole episode under a given toll schedule, in compiled code."""

from typing import NamedTuple

import numpy as np

from tollgym.compiled.jit import kernel
from tollgym.dynamics.day import choose, travel
from tollgym.dynamics.episode import Episode
from tollgym.dynamics.state import Rules, python_view, scratch_rows, view_scratch, view_state
from tollgym.support.arrays import Floats, Integers


class Timeline(NamedTuple):
    """An episode drawn in advance."""

    rules: Rules
    entropy_weight: float
    start: Floats  # (rows,) the state of day 0
    conditions: Floats  # (periods, condition rows)
    period: Integers  # (days + 1,) the conditions of each day


def draw_timeline(episode: Episode, days: int) -> Timeline:
    """The next `days` days of a fresh episode, which this uses up."""
    start, conditions = episode.first_column(), [episode.conditions.flat()]
    period = np.zeros(days + 1, np.int64)
    while episode.next_change <= days:
        period[int(episode.next_change) :] += 1
        episode.change()
        conditions.append(episode.conditions.flat())
    world = episode.world
    return Timeline(world.rules, world.entropy_weight, start, np.array(conditions), period)


def record(timeline: Timeline, tolls: Floats, start: Floats, days: int) -> tuple[float, Floats]:
    """Run `days` days on from the state `start`. `tolls[n]`, (links,), is posted on day n + 1.

    Returns their summed cost and the states (days + 1, rows), beginning with `start`.
    """
    last = int(python_view(timeline.rules, start).day[0]) + days
    assert last < len(timeline.period), "the kernel does not check that the timeline is long enough"
    tape = np.empty((days + 1, len(start)))
    tape[0] = start
    return _run(timeline, tolls, tape, np.zeros(scratch_rows(timeline.rules))), tape


@kernel
def _run(timeline: Timeline, tolls: Floats, tape: Floats, scratch_column: Floats) -> float:
    rules = timeline.rules
    scratch = view_scratch(rules, scratch_column)
    state = view_state(rules, tape[0])
    if state.day[0] == 0:
        travel(rules, state, scratch)
    cost = 0.0
    for step in range(1, len(tape)):
        yesterday, today = tape[step - 1], tape[step]
        for row in range(len(today)):
            today[row] = yesterday[row]
        state = view_state(rules, today)
        choose(rules, state, scratch)
        day = int(state.day[0])
        conditions = timeline.conditions[timeline.period[day]]
        for row in range(len(conditions)):
            today[row] = conditions[row]
        for link in range(rules.links):
            state.tolls[link] = tolls[day - 1, link]
        travel(rules, state, scratch)
        cost += state.travel_time[0] + timeline.entropy_weight * state.other_cost[0]
    return cost
