"""How an action becomes tomorrow's tolls: the rule, its derivative and its inverse.

Every mode is the same rule with other numbers:

    wanted = keep·toll + pull·(marginal pricing's target - toll) + (action + shift)·scale

The toll then moves toward what is wanted by at most `reach`, and stays in [0, max_toll].
"""

from typing import Any, NamedTuple

import numpy as np

from tollgym.compiled.elementary import is_below, maximum, minimum
from tollgym.compiled.jit import inner
from tollgym.network.latency import Curves, link_delay, link_slope
from tollgym.support.arrays import Floats, Indices, Singles
from tollgym.tasks.interface import Interface, Readings

PAPER_STEP_SIZE = 0.02  # γ in the paper's Table II
# mode: (shift, scale as a share of max_toll, keep, pull)
ACTION_MODES = {
    "level": (1.0, 0.5, 0.0, 0.0),
    "change": (0.0, 0.1, 1.0, 0.0),
    "residual": (0.0, 0.1, 1.0, PAPER_STEP_SIZE),
}
_ROUNDING = 1e-6  # of max_toll: a float32 action that aims at a bound counts as within it


class ActionRule(NamedTuple):
    """The numbers of one mode."""

    tollable: Indices
    by_link: Floats  # (5, links) the nominal curves, and the network's own tolls
    shift: float
    scale: float
    keep: float
    pull: float
    max_toll: float
    reach: float


def action_rule(interface: Interface, own_tolls: Floats) -> ActionRule:
    """The rule of an interface's mode."""
    (shift, scale, keep, pull), cap = ACTION_MODES[interface.mode], interface.max_toll
    numbers = shift, scale * cap, keep, pull, cap, interface.max_change * cap
    return ActionRule(interface.tollable, np.array([*interface.curves, own_tolls]), *numbers)


def action_for(rule: ActionRule, tolls: Floats, today: Readings) -> Singles:
    """The action that comes closest to posting `tolls`, (..., tollable), tomorrow."""
    base: Any = rule.keep and today.tolls[..., rule.tollable]
    if rule.pull:
        target = Curves(*rule.by_link[:4]).marginal_toll(today.flows) - rule.by_link[4]
        base = base + rule.pull * (target[..., rule.tollable] - base)
    action = (np.clip(tolls, 0.0, rule.max_toll) - base) / rule.scale - rule.shift
    return np.clip(action, -1.0, 1.0).astype(np.float32)


@inner
def _steps(rule: ActionRule, link: int, toll: Any, flow: Any, action: Any) -> tuple[Any, Any, Any]:
    """The action within its bounds, the toll that it wants, and that toll within reach."""
    action, base = minimum(maximum(action, -1.0), 1.0), rule.keep * toll
    if rule.pull:
        curves = Curves(rule.by_link[0], rule.by_link[1], rule.by_link[2], rule.by_link[3])
        target = curves.power[link] * link_delay(curves, link, flow) - rule.by_link[4, link]
        base += rule.pull * (target - toll)
    wanted = base + (action + rule.shift) * rule.scale
    return action, wanted, minimum(maximum(wanted, toll - rule.reach), toll + rule.reach)


@inner
def post_tolls(rule: ActionRule, actions: Floats, flows: Floats, tolls: Floats) -> None:
    """P[n] → P[n+1], in place. `flows` are those that the sensors read on day n."""
    for position, link in enumerate(rule.tollable):
        moved = _steps(rule, link, tolls[link], flows[link], actions[position])[2]
        tolls[link] = minimum(maximum(moved, 0.0), rule.max_toll)


@inner
def reverse_post_tolls(
    rule: ActionRule,
    actions: Floats,
    flows: Floats,
    tolls: Floats,
    d_tolls: Floats,
    d_flows: Floats,
) -> None:
    """Turn `d_tolls` into day n's and `actions` into the derivative by them. Add to `d_flows`."""
    curves = Curves(rule.by_link[0], rule.by_link[1], rule.by_link[2], rule.by_link[3])
    slack = _ROUNDING * rule.max_toll
    for position, link in enumerate(rule.tollable):
        given = actions[position]
        action, wanted, moved = _steps(rule, link, tolls[link], flows[link], given)
        d_moved = d_tolls[link] * is_below(-slack, moved) * is_below(moved, rule.max_toll + slack)
        d_wanted = d_moved * _is_near(wanted, moved, slack)
        d_tolls[link] = d_moved - d_wanted + d_wanted * (rule.keep - rule.pull)
        actions[position] = d_wanted * _is_near(given, action, _ROUNDING) * rule.scale
        if rule.pull:
            slope = curves.power[link] * link_slope(curves, link, flows[link])
            d_flows[link] += d_wanted * rule.pull * slope


@inner
def _is_near(value: Any, other: Any, slack: float) -> Any:
    return is_below(other - slack, value) * is_below(value, other + slack)
