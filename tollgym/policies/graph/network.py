"""The neural network of `graph`, written once for NumPy and for PyTorch.

A link's toll is its constant toll plus a sum of learned gains times terms that are tolls
themselves: how far its marginal toll is from the nominal one, how announced works would change it,
and the same terms in messages from other links. With all gains zero, this is `static`.

Weights that act on the estimate get the estimated world's facts, so with all gains zero they post
the best constant tolls for it. `DOUBT_LAYERS` read the doubt and the misfit, and add terms for
hedging and for feedback. `CHECK_LAYERS` are those of agents of version 3, which check the nominal
model link by link.
"""

from typing import Any

from tollgym.policies.graph import model_check
from tollgym.policies.graph.doubt_inputs import DOUBT_CONTEXT, DOUBT_TERMS
from tollgym.policies.graph.link_inputs import (
    FEATURES,
    LEARNED_CHANNELS,
    MEMORY,
    SLOW_RATES,
    TERMS,
    Memory,
    checks_model,
    read_links,
    uses_estimate,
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
# "doubt" adds to "first", and "doubt_gains" has the gains of the further terms.
DOUBT_LAYERS = {
    "doubt": (_WIDTH, DOUBT_TERMS + DOUBT_CONTEXT),
    "doubt_gains": (DOUBT_TERMS, _WIDTH),
}
_BY_VERSION = {2: LAYERS, 3: LAYERS | CHECK_LAYERS, 4: LAYERS | DOUBT_LAYERS}


def version_of(weights: Any) -> int:
    """The first version of the stored formats that can hold these weights."""
    return 4 if uses_estimate(weights) else 3 if checks_model(weights) else 2


def shapes(version: int) -> dict[str, tuple[int, ...]]:
    """The name and the shape of each array of the weights that came with this version."""
    return {
        f"{name}_{part}": shape[:axes]
        for name, shape in _BY_VERSION[version].items()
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
    features, heard, further, memory = read_links(ops, weights, facts, observations, memory)
    terms, others = features[..., :TERMS], features[..., TERMS:]
    context = xp.broadcast_to(facts.links.context, (*memory.flows.shape, CONTEXT))
    first = layer(
        ops, weights, "first", xp.concatenate([terms, heard, others, context, memory.hidden], -1)
    )
    if further is not None:
        first = first + layer(ops, weights, "doubt" if facts.doubts else "check", further)
    last = ops.tanh(layer(ops, weights, "second", ops.relu(first)))
    update = ops.tanh(layer(ops, weights, "remember", last))
    rate = 0.25 * (1 + update[..., :MEMORY]) ** 2
    hidden = memory.hidden + rate * (update[..., MEMORY:] - memory.hidden)

    gains = layer(ops, weights, "gains", last)
    weighted = (gains[..., 2:] * terms).sum(-1)
    if facts.doubts:
        more = layer(ops, weights, "doubt_gains", last) * further[..., :DOUBT_TERMS]
        weighted = (facts.doubts.pace * weighted + more.sum(-1)) * facts.doubts.trust
    elif further is not None:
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
