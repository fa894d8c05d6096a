"""How an action becomes tomorrow's prices and tolls: the rule, its derivative and its inverse.

Every mode is the same rule with other numbers:

    wanted = rest + keep·price + pull·(marginal pricing's target - price) + (action + shift)·scale

The price then moves toward what is wanted by at most `reach`, and stays in [0, max_toll]. A link's
toll is the sum of weight × price.
"""

from typing import Any, NamedTuple

import numpy as np

from tollgym.compiled.elementary import is_below, maximum, minimum
from tollgym.compiled.jit import inner
from tollgym.network.latency import Curves, link_delay, link_slope
from tollgym.support.arrays import Floats, Indices, Singles
from tollgym.support.errors import InputError
from tollgym.tasks.interface import Interface, Readings

PAPER_STEP_SIZE = 0.02  # γ in the paper's Table II
# mode: (shift, scale as a share of max_toll, keep, pull)
ACTION_MODES = {
    "level": (1.0, 0.5, 0.0, 0.0),
    "change": (0.0, 0.1, 1.0, 0.0),
    "residual": (0.0, 0.1, 1.0, PAPER_STEP_SIZE),
    "offset": (0.0, 0.0, 0.0, 0.0),  # its rest and scale come from the best constant prices
}
_ROUNDING = 1e-6  # of max_toll: a float32 action that aims at a bound counts as within it


class ActionRule(NamedTuple):
    """The numbers of one mode. They share arrays, since each array slows the call to the kernel."""

    entries: Indices  # (2, entries) a price and a link
    weights: Floats  # (2, entries) the price's weight on the link, and the link's in its target
    by_price: Floats  # (3, prices) rest, scale, and the part of the target that no reading moves
    curves: Floats  # (4, links) the nominal ones
    shift: float
    keep: float
    pull: float
    max_toll: float
    reach: float


def action_rule(interface: Interface, beta: float, fixed: Floats) -> ActionRule:
    """The rule of an interface's mode.

    `fixed`, (prices,), is the best constant prices in the offset mode. In the residual mode it is
    the part of the target that no reading moves.
    """
    shift, scale, keep, pull = ACTION_MODES[interface.mode]
    prices, cap = interface.prices, interface.max_toll
    if keep and not prices.are_independent:
        raise InputError(
            f"the {interface.mode} mode needs today's prices, which the tolls do not show, since "
            'one price is a combination of others. Leave that one out, or use action_mode="level"'
        )
    entries, weights = (prices.price_of, prices.link_of), [prices.weights, prices.weights]
    by_price = np.zeros((3, len(prices)))
    by_price[1] = scale * cap
    if interface.mode == "offset":
        by_price[:2] = fixed, (fixed + 2 / beta) / 2
    if pull and prices.names:
        entries = (prices.matrix + abs(prices.fit_matrix)).nonzero()
        weights = [matrix[entries] for matrix in (prices.matrix, prices.fit_matrix)]
    if pull:
        by_price[2] = fixed
    arrays = np.array(entries, np.uint32), np.array(weights), by_price, np.array(interface.curves)
    return ActionRule(*arrays, shift, keep, pull, cap, interface.max_change * cap)


def action_for(rule: ActionRule, interface: Interface, prices: Floats, today: Readings) -> Singles:
    """The action that comes closest to posting `prices`, (..., prices), by the end of the step."""
    base, scale, target = rule.by_price
    if rule.keep:  # each day of a review repeats the action, and the pull wears earlier ones off
        days = sum((1 - rule.pull) ** day for day in range(interface.review_days))
        base, scale = interface.prices.fit(today.tolls), days * scale
    if rule.pull:
        target = interface.prices.fit(interface.curves.marginal_toll(today.flows)) + target
        base = base + days * rule.pull * (target - base)
    action = (np.clip(prices, 0.0, rule.max_toll) - base) / scale - rule.shift
    return np.clip(action, -1.0, 1.0).astype(np.float32)


@inner
def _nominal_curves(rule: ActionRule) -> Curves:
    return Curves(rule.curves[0], rule.curves[1], rule.curves[2], rule.curves[3])


@inner
def _aim(rule: ActionRule, flows: Floats, targets: Floats) -> None:
    """Fill `targets` with what marginal pricing aims each price at, where the mode needs that."""
    curves = _nominal_curves(rule)
    for price in range(rule.by_price.shape[1]):
        targets[price] = rule.by_price[2, price]
    for entry in range(rule.entries.shape[1] if rule.pull else 0):
        price, link = rule.entries[0, entry], rule.entries[1, entry]
        marginal = curves.power[link] * link_delay(curves, link, flows[link])
        targets[price] += rule.weights[1, entry] * marginal


@inner
def _steps(rule: ActionRule, price: int, now: Any, target: Any, action: Any) -> tuple[Any, ...]:
    """The action within its bounds, the price that it wants, and that price within reach."""
    action, base = minimum(maximum(action, -1.0), 1.0), rule.by_price[0, price] + rule.keep * now
    base += rule.pull * (target - now)
    wanted = base + (action + rule.shift) * rule.by_price[1, price]
    return action, wanted, minimum(maximum(wanted, now - rule.reach), now + rule.reach)


@inner
def post_tolls(
    rule: ActionRule, actions: Floats, flows: Floats, prices: Floats, tolls: Floats, scratch: Floats
) -> None:
    """Move `prices` and `tolls` from day n to day n + 1. `flows` are day n's readings."""
    _aim(rule, flows, scratch)
    for price in range(len(prices)):
        moved = _steps(rule, price, prices[price], scratch[price], actions[price])[2]
        prices[price] = minimum(maximum(moved, 0.0), rule.max_toll)
    for link in range(len(tolls)):
        tolls[link] = 0.0
    for entry in range(rule.entries.shape[1]):
        tolls[rule.entries[1, entry]] += rule.weights[0, entry] * prices[rule.entries[0, entry]]


@inner
def reverse_post_tolls(
    rule: ActionRule,
    actions: Floats,
    flows: Floats,
    prices: Floats,
    d_prices: Floats,
    d_links: Floats,
    scratch: Floats,
) -> None:
    """Reverse `post_tolls`, given day n's readings and prices. Three arrays change their meaning.

    `actions` becomes the derivative by them. `d_prices` goes from day n + 1's to day n's. `d_links`
    comes as the derivative by day n + 1's tolls, and leaves as that by `flows`.
    """
    curves, slack = _nominal_curves(rule), _ROUNDING * rule.max_toll
    for entry in range(rule.entries.shape[1]):
        d_prices[rule.entries[0, entry]] += rule.weights[0, entry] * d_links[rule.entries[1, entry]]
    _aim(rule, flows, scratch)
    for price in range(len(prices)):
        given = actions[price]
        action, wanted, moved = _steps(rule, price, prices[price], scratch[price], given)
        d_moved = d_prices[price] * is_below(-slack, moved) * is_below(moved, rule.max_toll + slack)
        d_wanted = d_moved * _is_near(wanted, moved, slack)
        d_prices[price] = d_moved - d_wanted + d_wanted * (rule.keep - rule.pull)
        actions[price] = d_wanted * _is_near(given, action, _ROUNDING) * rule.by_price[1, price]
        scratch[price] = d_wanted * rule.pull
    for link in range(len(d_links)):
        d_links[link] = 0.0
    for entry in range(rule.entries.shape[1] if rule.pull else 0):
        price, link = rule.entries[0, entry], rule.entries[1, entry]
        slope = curves.power[link] * link_slope(curves, link, flows[link])
        d_links[link] += rule.weights[1, entry] * slope * scratch[price]


@inner
def _is_near(value: Any, other: Any, slack: float) -> Any:
    return is_below(other - slack, value) * is_below(value, other + slack)
