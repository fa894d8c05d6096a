"""A whole episode under a given toll schedule, in compiled code."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tollgym.compiled.jit import kernel, specialise
from tollgym.compiled.lanes import WIDTH, as_column, get_lane
from tollgym.dynamics.day import choose, travel
from tollgym.dynamics.episode import Episode
from tollgym.dynamics.state import Conditions, Rules, scratch_rows, view_scratch, view_state
from tollgym.dynamics.world import World
from tollgym.network.latency import Curves
from tollgym.support.arrays import Floats, Integers, aligned_empty, aligned_zeros

_lengths: dict[Any, int] = {}


class Timeline(NamedTuple):
    """An episode drawn in advance. `side_by_side` adds an axis of lanes to its states."""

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


def mean_rules(world: World) -> Rules:
    """The world's rules, with η always at its mean."""
    mean_eta = (world.eta[0] + world.eta[1]) / 2
    return world.rules._replace(eta_low=mean_eta, eta_high=mean_eta)


def with_works(conditions: Conditions, left: Floats) -> Floats:
    """`conditions.flat()` for each row of `left`, the shares of their capacity that links have."""
    rows, links = conditions.flat()[None].repeat(len(left), axis=0), left.shape[1]
    first = Curves._fields.index("capacity") * links
    rows[:, first : first + links] *= left
    return rows


def mean_timeline(world: World, start: Floats, conditions: Conditions, left: Floats) -> Timeline:
    """Days with η at its mean, on which links have the shares `left` of their capacity.

    `left` is (days + 1, links). The state `start` takes on the first day's conditions.
    """
    is_new = np.concatenate([[True], (left[1:] != left[:-1]).any(axis=1)])
    periods = with_works(conditions, left[is_new])
    start = np.concatenate([periods[0], start[len(periods[0]) :]])
    return Timeline(mean_rules(world), world.entropy_weight, start, periods, is_new.cumsum() - 1)


def side_by_side(timelines: Sequence[Timeline]) -> Timeline:
    """Up to WIDTH timelines of one world and length, as one. Spare lanes repeat the last."""
    lanes = [*timelines, *[timelines[-1]] * (WIDTH - len(timelines))]
    changes = np.diff([lane.period for lane in lanes], prepend=-1).any(axis=0)
    return lanes[0]._replace(
        start=np.stack([lane.start for lane in lanes], axis=-1),
        conditions=np.stack([lane.conditions[lane.period[changes]] for lane in lanes], axis=-1),
        period=np.cumsum(changes) - 1,
    )


def record(
    timeline: Timeline, tolls: Floats, start: Floats, days: int, cost: Any = 0.0
) -> tuple[Any, Floats]:
    """Run `days` days on from the state `start`. `tolls[n]`, (links,), is posted on day n + 1.

    Returns `cost` plus their costs, and the states (days + 1, rows), beginning with `start`.
    If the timeline has an axis of lanes, then so has every argument and result.
    """
    rules, lanes = timeline.rules, start.shape[1:]
    tape, total = aligned_empty((days + 1, *start.shape)), np.full((1, *lanes), cost)
    tape[0], scratch = start, working_memory(scratch_rows, rules, lanes)
    tolls = np.ascontiguousarray(tolls, np.float64)
    is_long_enough = _run(timeline, tolls, tape, total, scratch)
    assert is_long_enough, "the timeline or the tolls end before the last day"
    return total[0] if lanes else float(total[0]), tape


def working_memory(rows_of: Callable[[Rules], int], rules: Rules, lanes: tuple[int, ...]) -> Floats:
    """A column of zeros. Its length is remembered, since counting it outlasts a small day."""
    wiring, demand = rules.wiring, rules.demand
    sizes = len(wiring.arc_link), len(wiring.pair_node), wiring.room, len(demand.sensitivity)
    key = rows_of, sizes, rules.links, rules.classes, rules.remembered_links, demand.classes
    if key not in _lengths:
        _lengths[key] = rows_of(rules)
    return aligned_zeros((_lengths[key], *lanes))


def on_timelines(function: Callable[..., Any]) -> Callable[..., Any]:
    """`specialise` a kernel once for single timelines, and once for those with lanes."""
    entries: dict[int, Callable[..., Any]] = {}

    @functools.wraps(function)
    def call(timeline: Timeline, *others: Any) -> Any:
        if timeline.start.ndim not in entries:
            entries[timeline.start.ndim] = specialise(function, timeline, *others)
        return entries[timeline.start.ndim](timeline, *others)

    return call


@on_timelines
@kernel
def _run(
    timeline: Timeline, tolls: Floats, tape: Floats, total: Floats, scratch_cells: Floats
) -> bool:
    rules, cost = timeline.rules, as_column(total)
    scratch = view_scratch(rules, as_column(scratch_cells))
    state = view_state(rules, as_column(tape[0]))
    first_day = int(get_lane(state.day, 0, 0))
    if first_day + len(tape) > min(len(timeline.period), len(tolls) + 1):
        return False
    if first_day == 0:
        travel(rules, state, scratch)
    for step in range(1, len(tape)):
        yesterday, today, day = as_column(tape[step - 1]), as_column(tape[step]), first_day + step
        for row in range(len(today)):
            today[row] = yesterday[row]
        state = view_state(rules, today)
        choose(rules, state, scratch)
        conditions = as_column(timeline.conditions[timeline.period[day]])
        for row in range(len(conditions)):
            today[row] = conditions[row]
        posted = as_column(tolls[day - 1])
        for link in range(rules.links):
            state.tolls[link] = posted[link]
        travel(rules, state, scratch)
        cost[0] += state.travel_time[0] + timeline.entropy_weight * state.other_cost[0]
    return True
