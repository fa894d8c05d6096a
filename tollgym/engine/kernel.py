"""The compiled step: the day, with actions going in and observations coming out."""

import math
from typing import Any, NamedTuple

import numpy as np

from tollgym.compiled.atomic import take_next
from tollgym.compiled.elementary import maximum, minimum, normal
from tollgym.compiled.jit import inner, kernel
from tollgym.compiled.lanes import as_column, get_four_rows, get_lane, set_lane, width_of
from tollgym.compiled.packed import Packed, unpack
from tollgym.compiled.views import cut
from tollgym.dynamics.day import choose, travel
from tollgym.dynamics.shocks import NOTICES
from tollgym.dynamics.state import Rules, State, view_scratch, view_state
from tollgym.support.arrays import Floats, Integers, Singles
from tollgym.tasks.actions import ActionRule, post_tolls
from tollgym.tasks.interface import MAX_LATENCY
from tollgym.tasks.model import Model

TOTALS = ("travel_time", "social_cost", "revenue", "reward")  # their order in a report
_FIRST_NOISE_DRAW = 2.0**50  # the draws of η come before it
_NOTICES = len(NOTICES)
_IS_DATE = tuple(float(not name.endswith("capacity")) for name in NOTICES)


class Scales(NamedTuple):
    """What the kernel needs to make observations and rewards."""

    links: int
    entropy_weight: float
    prices: int
    is_simulated: bool  # whether the days are played outside the kernel
    sensors: Floats  # (links,) 1 on the links that are read and 0 on the others; empty if all are
    toll_scale: float  # this and the rest are `Interface`'s
    flow_scale: float
    latency_scale: float
    max_flow: float
    noise: float
    date_scale: float


def kernel_model(model: Model) -> tuple[Rules, ActionRule, Scales]:
    """A model as the first arguments of the compiled step and of its reverse."""
    rules, interface = model.world.rules, model.interface
    scales = Scales(
        rules.links,
        model.world.entropy_weight,
        len(interface.prices),
        model.is_simulated,
        np.array(() if interface.sensors is None else interface.sensors, np.float64),
        *(getattr(interface, name) for name in Scales._fields[5:]),
    )
    return rules, model.action_rule, scales


class StepRows(NamedTuple):
    """The rows that an environment adds to the state."""

    untolled_cost: Floats  # (1,) of today's conditions, as are the next two
    least_cost: Floats  # (1,)
    saving_scale: Floats  # (1,)
    prices: Floats  # (prices,) today's
    readings: Floats  # (2·links,) flows, then latencies, as the sensors give them
    notices: Floats  # (5·links,) as `ShockProcess` posts them, or empty
    twin: Floats  # the state of the same episode without tolls, or empty


@inner
def view_step_rows(scales: Scales, column: Floats) -> StepRows:
    """Name the parts of a state's spare rows."""
    links = scales.links
    untolled_cost, column = cut(column, 1)
    least_cost, column = cut(column, 1)
    saving_scale, column = cut(column, 1)
    prices, column = cut(column, scales.prices)
    readings, column = cut(column, 2 * links)
    notices, twin = cut(column, _NOTICES * links if scales.date_scale > 0 else 0)
    return StepRows(untolled_cost, least_cost, saving_scale, prices, readings, notices, twin)


@kernel
def all_finite(values: Floats) -> bool:
    """`np.isfinite(values).all()` for a flat array, at a tenth of its cost on a short one."""
    finite = True
    for place in range(len(values)):
        finite &= math.isfinite(values[place])
    return finite


@inner
def into_lanes(values: Floats, first: int, lanes: int, stride: int, column: Floats) -> None:
    """Fill a column from the rows of a block's environments. Spare lanes repeat the last one."""
    for position in range(len(column)):
        for lane in range(width_of(column)):
            place = np.uint64((first + min(lane, lanes - 1)) * stride + position)
            set_lane(column, position, lane, values[place])


@inner
def out_of_lanes(column: Floats, first: int, lanes: int, stride: int, values: Any) -> None:
    """The reverse of `into_lanes`."""
    done = len(column) // 4 * 4 if lanes == width_of(column) else 0
    for position in range(0, done, 4):
        get_four_rows(column, position, values, first * stride + position, stride)
    for position in range(done, len(column)):
        for lane in range(width_of(column)):  # a fixed count unrolls
            if lane < lanes:
                place = np.uint64((first + lane) * stride + position)
                values[place] = get_lane(column, position, lane)


@inner
def _observe(scales: Scales, state: State, step_rows: StepRows, seen: Floats) -> None:
    """Fill `seen`, (blocks·links,), with the observation."""
    links = len(state.flows)
    per_flow, per_latency = 1 / scales.flow_scale, 1 / scales.latency_scale
    per_toll, per_day = 1 / scales.toll_scale, 1 / scales.date_scale
    flows, rest = cut(seen, links)
    latencies, tolls = cut(rest, links)
    measured = cut(step_rows.readings, links)[1]
    for link in range(links):
        flows[link] = minimum(step_rows.readings[link] * per_flow, scales.max_flow)
        latencies[link] = minimum(measured[link] * per_latency, MAX_LATENCY)
        tolls[link] = state.tolls[link] * per_toll
    for part in range(len(step_rows.notices) // links):
        origin, scale = state.day[0] * _IS_DATE[part], per_day if _IS_DATE[part] else 1.0
        notices, shown = cut(step_rows.notices, part * links)[1], cut(seen, (3 + part) * links)[1]
        for link in range(links):
            shown[link] = maximum(notices[link] - origin, 0.0) * scale


@inner
def _sense(scales: Scales, state: State, readings: Floats) -> None:
    links = len(state.flows)
    for link in range(links):
        readings[link], readings[links + link] = state.flows[link], state.latencies[link]
    for link in range(len(scales.sensors)):
        readings[link] *= scales.sensors[link]
        readings[links + link] *= scales.sensors[link]
    if scales.noise > 0:
        first_draw = _FIRST_NOISE_DRAW + state.day[0] * float(len(readings))
        for sensor in range(len(readings)):
            error = scales.noise * normal(state.key[0], first_draw + float(sensor))
            readings[sensor] *= maximum(1.0 + error, 0.0)


@kernel
def step_blocks(
    model: Packed,
    cells: Floats,
    actions: Floats,
    observations: Singles,
    report: Floats,
    next_block: Integers,
    scratch_cells: Floats,
) -> None:
    """Step the blocks of a batch. With no actions, only report on the current day.

    Under a simulator, a call with actions only posts the tolls. The caller then writes the day's
    traffic into the cells, and calls again without.

    Args:
        model: what `kernel_model` gives.
        cells: (blocks, rows, WIDTH), or (blocks, rows) for blocks of one environment.
        actions: (envs, prices), flattened, as are the next two.
        observations: receives (envs, blocks·links).
        report: receives flows (envs, links), tolls (envs, links) and TOTALS (4, envs).
        next_block: (1,), starting at 0. Threads share it, so a slow core takes fewer blocks.
        scratch_cells: with spare rows for an observation.
    """
    rules, rule, scales = unpack(model)
    links, count = rules.links, scales.prices
    envs = len(report) // (2 * links + len(TOTALS))
    size = len(observations) // envs
    scratch = view_scratch(rules, as_column(scratch_cells))
    width = width_of(scratch.cost)
    seen = scratch.spare[:size]
    while True:
        block = take_next(next_block)
        if block >= len(cells):
            break
        state = view_state(rules, as_column(cells[block]))
        step_rows = view_step_rows(scales, state.spare)
        lanes = min(width, envs - block * width)
        if len(actions):
            if scales.is_simulated:
                state.day[0] += 1.0
            else:
                choose(rules, state, scratch)
            into_lanes(actions, block * width, lanes, count, cut(scratch.cost, count)[0])
            post_tolls(rule, scratch.cost, step_rows.readings, step_rows.prices, state.tolls, seen)
        if not scales.is_simulated:
            travel(rules, state, scratch)
        _sense(scales, state, step_rows.readings)
        if len(step_rows.twin):
            twin = view_state(rules, step_rows.twin)
            if len(actions):
                choose(rules, twin, scratch)
            travel(rules, twin, scratch)
            weighted = scales.entropy_weight * twin.other_cost[0]
            step_rows.untolled_cost[0] = twin.travel_time[0] + weighted

        first = block * width
        _observe(scales, state, step_rows, seen)
        out_of_lanes(seen, first, lanes, size, observations)
        out_of_lanes(state.flows, first, lanes, links, report)
        out_of_lanes(state.tolls, envs + first, lanes, links, report)
        travel_time, other_cost = state.travel_time[0], state.other_cost[0]
        saved = step_rows.untolled_cost[0] - (travel_time + scales.entropy_weight * other_cost)
        seen[0], seen[1] = travel_time + other_cost, saved / step_rows.saving_scale[0]
        totals = cut(report, 2 * envs * links + first)[1]
        for lane in range(lanes):
            totals[lane], totals[envs + lane] = (
                get_lane(state.travel_time, 0, lane),
                get_lane(seen, 0, lane),
            )
            totals[2 * envs + lane] = get_lane(state.revenue, 0, lane)
            totals[3 * envs + lane] = get_lane(seen, 1, lane)
