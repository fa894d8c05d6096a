"""The neural network of `graph`, written once for NumPy and for PyTorch.

A link's toll is its constant toll plus a sum of learned gains times terms that are tolls
themselves: how far its marginal toll is from the nominal one, how announced works would change it,
and the same terms in messages from other links. With all gains zero, this is `static`.

Weights may have further layers, which check the model against the readings. Those decide how far
to believe the estimated curves and to follow those terms, and add slow terms of their own. While
they are zero, they change nothing, except that tolls which keep swinging are damped.
"""

from typing import Any

from tollgym.policies.graph import model_check
from tollgym.policies.graph.link_inputs import (
    FEATURES,
    LEARNED_CHANNELS,
    MEMORY,
    SLOW_RATES,
    TERMS,
    Memory,
    read_links,
)
from tollgym.policies.graph.nominal_facts import CHECK_CONTEXT, CONTEXT, NominalFacts
from tollgym.policies.graph.ops import NumpyOps, layer
from tollgym.support.arrays import Floats

_WIDTH = 48
_INPUTS = FEATURES + LEARNED_CHANNELS + CONTEXT + MEMORY
_CHECKS = 2 * model_check.EVIDENCE + 2 + CHECK_CONTEXT

# layer: (outputs, inputs). Stored weights have these keys. "speak" makes the learned part of a
# message, and "remember" updates the hidden state.
LAYERS = {
    "speak": (LEARNED_CHANNELS, MEMORY),
    "first": (_WIDTH, _INPUTS),
    "second": (_WIDTH, _WIDTH),
    "remember": (2 * MEMORY, _WIDTH),
    "gains": (TERMS + 2, _WIDTH),
}
# "trust" weighs the estimates of curves, "check" adds to "first", and "slow_gains" has a factor on
# all of "gains", and then the gains of the slow means.
CHECK_LAYERS = {
    "trust": (2, _CHECKS),
    "check": (_WIDTH, _CHECKS + len(SLOW_RATES) + MEMORY),
    "slow_gains": (1 + len(SLOW_RATES), _WIDTH),
}


def shapes(checks: bool) -> dict[str, tuple[int, ...]]:
    """The name and the shape of each array of weights, with or without `CHECK_LAYERS`."""
    return {
        f"{name}_{part}": shape[:axes]
        for name, shape in (LAYERS | CHECK_LAYERS if checks else LAYERS).items()
        for part, axes in (("weight", 2), ("bias", 1))
    }


def _wanted(facts: NominalFacts, gains: Any, weighted: Any) -> Any:
    links = facts.links
    hedge = 0.2 * links.uncertainty * (gains[..., 0] + gains[..., 1] * links.toll)
    return (links.toll + weighted + hedge) / links.per_toll


def from_features(
    ops: NumpyOps, weights: Any, facts: NominalFacts, features: Any
) -> tuple[Any, Any]:
    """`forward_pass` from given features, for weights that are `without_hidden_state`."""
    xp, weight, context = ops.xp, weights["first_weight"], _INPUTS - MEMORY - CONTEXT
    of_link = xp.concatenate([weight[:, :TERMS], weight[:, TERMS + LEARNED_CHANNELS : context]], -1)
    fixed = ops.layer(facts.links.context, weight[:, context:-MEMORY], weights["first_bias"])
    last = ops.tanh(layer(ops, weights, "second", ops.relu(features @ of_link.T + fixed)))
    gains = layer(ops, weights, "gains", last)
    return _wanted(facts, gains, (gains[..., 2:] * features[..., :TERMS]).sum(-1)), last


def without_hidden_state(weights: dict[str, Floats]) -> dict[str, Floats]:
    """These weights, but with a hidden state and learned messages that are always zero."""
    unused = ("speak", "remember")
    return {name: 0 * each if name.startswith(unused) else each for name, each in weights.items()}


def forward_pass(
    ops: NumpyOps, weights: Any, facts: NominalFacts, observations: Any, memory: Memory
) -> tuple[Any, Any, Memory]:
    """Each link's wanted toll as a share of max_toll, its last layer, and its next memory."""
    xp = ops.xp
    features, heard, check_inputs, memory = read_links(ops, weights, facts, observations, memory)
    terms, others = features[..., :TERMS], features[..., TERMS:]
    context = xp.broadcast_to(facts.links.context, (*memory.flows.shape, CONTEXT))
    first = layer(
        ops, weights, "first", xp.concatenate([terms, heard, others, context, memory.hidden], -1)
    )
    if check_inputs is not None:
        first = first + layer(ops, weights, "check", check_inputs)
    last = ops.tanh(layer(ops, weights, "second", ops.relu(first)))
    update = ops.tanh(layer(ops, weights, "remember", last))
    rate = 0.25 * (1 + update[..., :MEMORY]) ** 2
    hidden = memory.hidden + rate * (update[..., MEMORY:] - memory.hidden)

    gains = layer(ops, weights, "gains", last)
    weighted = (gains[..., 2:] * terms).sum(-1)
    if check_inputs is not None:
        more = layer(ops, weights, "slow_gains", last)
        weighted = weighted * (1 + xp.tanh(more[..., 0])) + (more[..., 1:] * memory.slow).sum(-1)
        weighted = weighted * ops.array(model_check.damping(memory.statistics))
    return _wanted(facts, gains, weighted), last, memory._replace(hidden=hidden)


def decide(
    ops: NumpyOps, weights: Any, facts: NominalFacts, observations: Any, memory: Memory
) -> tuple[Any, Memory]:
    """Tomorrow's tolls as shares of max_toll, (envs, prices), and the next memory."""
    wanted, _, memory = forward_pass(ops, weights, facts, observations, memory)
    return next_tolls(ops, facts, observations, wanted), memory


def next_tolls(ops: NumpyOps, facts: NominalFacts, observations: Any, wanted: Any) -> Any:
    """The prices, as shares of max_toll, that come closest to the tolls `wanted`, (envs, links)."""
    count, reach = len(facts.priors.power), facts.links.reach[facts.tollable]
    today, wanted = (
        tolls[:, facts.tollable] if facts.to_prices is None else tolls @ facts.to_prices
        for tolls in (observations[:, 2 * count : 3 * count], wanted)
    )
    # A smooth limit on the step's move, so that a toll on its way still has a gradient.
    return today + reach * ops.xp.tanh((ops.bounded(wanted) - today) / reach)
