"""The compiled step: the day, with actions going in and observations coming out."""

from typing import NamedTuple

import numpy as np

from tollgym.compiled.atomic import take_next
from tollgym.compiled.elementary import maximum, minimum, normal
from tollgym.compiled.jit import inner, kernel
from tollgym.compiled.lanes import as_column, get_lane, set_lane, width_of
from tollgym.dynamics.day import choose, travel
from tollgym.dynamics.state import Rules, State, view_scratch, view_state
from tollgym.network.latency import link_delay
from tollgym.support.arrays import Floats, Integers, Singles
from tollgym.tasks.interface import (
    LEVEL,
    MAX_LATENCY,
    MAX_MOVE,
    PAPER_STEP_SIZE,
    RESIDUAL,
    Interface,
)

TOTALS = ("travel_time", "social_cost", "revenue", "reward")  # their order in a report
_FIRST_NOISE_DRAW = 2.0**50  # the draws of η come before it


class Gauges(NamedTuple):
    """The rows that an environment adds to the state."""

    untolled_cost: Floats  # (1,) of today's conditions, as are the next two
    least_cost: Floats  # (1,)
    saving_scale: Floats  # (1,)
    readings: Floats  # (2·links,) flows, then latencies, as the sensors give them


def gauge_rows(rules: Rules) -> int:
    """The length of a state's spare rows."""
    return 3 + 2 * rules.links


@inner
def view_gauges(rest: Floats) -> Gauges:
    """Name the parts of a state's spare rows."""
    return Gauges(rest[:1], rest[1:2], rest[2:3], rest[3:])


@kernel
def all_finite(values: Floats) -> bool:
    """`np.isfinite(values).all()` for a flat array, at a tenth of its cost on a short one."""
    finite = True
    for value in values:
        finite &= np.isfinite(value)
    return finite


@inner
def _post_tolls(interface: Interface, state: State, readings: Floats, actions: Floats) -> None:
    """P[n] → P[n+1]. `Interface.action_for` is the inverse."""
    curves = interface.curves
    for position, link in enumerate(interface.tollable):
        action, toll = minimum(maximum(actions[position], -1.0), 1.0), state.tolls[link]
        if interface.mode == RESIDUAL:
            marginal = curves.power[link] * link_delay(curves, link, readings[link])
            toll += PAPER_STEP_SIZE * (marginal - toll)
        if interface.mode == LEVEL:
            toll = (action + 1.0) * (0.5 * interface.max_toll)
        else:
            toll += action * (MAX_MOVE * interface.max_toll)
        state.tolls[link] = minimum(maximum(toll, 0.0), interface.max_toll)


@inner
def _sense(interface: Interface, state: State, readings: Floats) -> None:
    links = len(state.flows)
    for link in range(links):
        readings[link], readings[links + link] = state.flows[link], state.latencies[link]
    if interface.noise > 0:
        first_draw = _FIRST_NOISE_DRAW + state.day[0] * float(len(readings))
        for sensor in range(len(readings)):
            error = interface.noise * normal(state.key[0], first_draw + float(sensor))
            readings[sensor] *= maximum(1.0 + error, 0.0)


@kernel
def step_blocks(
    rules: Rules,
    interface: Interface,
    cells: Floats,
    actions: Floats,
    observations: Singles,
    report: Floats,
    next_block: Integers,
    scratch_cells: Floats,
) -> None:
    """Step the blocks of a batch. With no actions, only report on the current day.

    Args:
        cells: (blocks, rows, WIDTH), or (blocks, rows) for blocks of one environment.
        actions: (envs, tollable), flattened, as are the next two.
        observations: receives (envs, 3·links).
        report: receives flows (envs, links), tolls (envs, links) and TOTALS (4, envs).
        next_block: (1,), starting at 0. Threads share it, so a slow core takes fewer blocks.
    """
    links, tollable = rules.links, len(interface.tollable)
    envs = len(observations) // (3 * links)
    scratch = view_scratch(rules, as_column(scratch_cells))
    width = width_of(scratch.cost)
    per_flow, per_latency = 1 / interface.flow_scale, 1 / interface.latency_scale
    per_toll = 1 / interface.max_toll
    while True:
        block = take_next(next_block)
        if block >= len(cells):
            break
        state = view_state(rules, as_column(cells[block]))
        gauges = view_gauges(state.spare)
        lanes = min(width, envs - block * width)
        if len(actions):
            choose(rules, state, scratch)
            for lane in range(width):  # spare lanes repeat the last environment's action
                action = actions[(block * width + min(lane, lanes - 1)) * tollable :]
                for position in range(tollable):
                    set_lane(scratch.cost, position, lane, action[position])
            _post_tolls(interface, state, gauges.readings, scratch.cost)
        travel(rules, state, scratch)
        _sense(interface, state, gauges.readings)

        for lane in range(lanes):
            env = block * width + lane
            seen = observations[env * 3 * links :]
            flows, tolls = report[env * links :], report[(envs + env) * links :]
            for link in range(links):
                flow = get_lane(gauges.readings, link, lane)
                latency = get_lane(gauges.readings, links + link, lane)
                toll = get_lane(state.tolls, link, lane)
                seen[link] = minimum(flow * per_flow, interface.max_flow)
                seen[links + link] = minimum(latency * per_latency, MAX_LATENCY)
                seen[2 * links + link] = toll * per_toll
                flows[link], tolls[link] = get_lane(state.flows, link, lane), toll
            travel_time = get_lane(state.travel_time, 0, lane)
            entropy_cost = get_lane(state.entropy_cost, 0, lane)
            cost = travel_time + interface.entropy_weight * entropy_cost
            saved = get_lane(gauges.untolled_cost, 0, lane) - cost
            totals = report[2 * envs * links + env :]
            totals[0], totals[envs] = travel_time, travel_time + entropy_cost
            totals[2 * envs] = get_lane(state.revenue, 0, lane)
            totals[3 * envs] = saved / get_lane(gauges.saving_scale, 0, lane)
