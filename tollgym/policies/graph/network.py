"""The neural network of `graph`, written once for NumPy and for PyTorch.

A link's toll is its constant toll plus a sum of learned gains times terms that are tolls
themselves: how far its marginal toll is from the nominal one, how announced works would change it,
and the same terms in messages from other links. With all gains zero, this is `static`.
"""

from typing import Any, NamedTuple

import numpy as np

from tollgym.assignment.response import CHANNELS, Routes, flow_response
from tollgym.policies.graph import link_features
from tollgym.policies.graph.nominal_facts import CONTEXT, NominalFacts
from tollgym.support.arrays import Floats

_MEMORY, _WIDTH = 16, 48
_TERM_CHANNELS = 3  # channels that carry terms; the others carry what is learned
_TERMS = len(link_features.HORIZONS) + 3 + _TERM_CHANNELS
_INPUTS = _TERMS + 3 + CHANNELS - _TERM_CHANNELS + link_features.BELIEF_FEATURES + CONTEXT + _MEMORY
_SMOOTHING = 0.35  # the share of today's reading in a link's usual flow
_LARGEST_LOG = 30.0

# layer: (outputs, inputs). Stored weights have these keys. "speak" makes the learned part of a
# message, and "remember" updates the hidden state.
LAYERS = {
    "speak": (CHANNELS - _TERM_CHANNELS, _MEMORY),
    "first": (_WIDTH, _INPUTS),
    "second": (_WIDTH, _WIDTH),
    "remember": (2 * _MEMORY, _WIDTH),
    "gains": (_TERMS + 2, _WIDTH),
}
SHAPES = {f"{name}_weight": shape for name, shape in LAYERS.items()} | {
    f"{name}_bias": shape[:1] for name, shape in LAYERS.items()
}


class Memory(NamedTuple):
    """What each link keeps from one day to the next."""

    hidden: Any  # (envs, links, _MEMORY)
    flows: Any  # (envs, links) its usual flow
    tolls: Any  # (envs, links) and how far its toll usually is from the constant one
    beliefs: Floats  # (envs, links, BELIEFS)


class NumpyOps:
    """The few operations that the two array libraries spell differently."""

    xp: Any = np

    def array(self, values: Floats) -> Any:
        """NumPy's values in this library."""
        return values

    def values(self, array: Any) -> Floats:
        """The reverse of `array`, without any gradient."""
        return array

    def layer(self, inputs: Any, weight: Any, bias: Any) -> Any:
        """An affine map of the last axis."""
        return (inputs.reshape(-1, inputs.shape[-1]) @ weight.T + bias).reshape(
            *inputs.shape[:-1], -1
        )

    def relu(self, values: Any) -> Any:
        """max(values, 0)."""
        return np.maximum(values, 0.0)

    def tanh(self, values: Any) -> Any:
        """tanh, for a layer's output. NumPy's own takes three times as long."""
        return 2.0 / (1.0 + np.exp(np.minimum(-2.0 * values, 700.0))) - 1.0

    def flow_response(self, routes: Routes, values: Any) -> Any:
        """See `response.flow_response`."""
        return flow_response(routes, values)

    def bounded(self, shares: Any) -> Any:
        """Clip to [0, 1]."""
        return shares.clip(0.0, 1.0)


def first_memory(ops: NumpyOps, facts: NominalFacts, observations: Any) -> Memory:
    """The memory with which episodes start. `observations` is (envs, blocks·links)."""
    envs, links = len(observations), len(facts.priors.power)
    flows = observations[:, :links] * facts.links.per_flow + facts.unseen_flow
    hidden = ops.array(np.zeros((envs, links, _MEMORY)))
    return Memory(hidden, flows, 0 * flows, link_features.prior_beliefs(facts.priors, envs))


def forward_pass(
    ops: NumpyOps, weights: Any, facts: NominalFacts, observations: Any, memory: Memory
) -> tuple[Any, Any, Memory]:
    """Each link's wanted toll as a share of max_toll, its last layer, and its next memory."""
    xp, links, priors = ops.xp, facts.links, facts.priors

    def layer(name: str, inputs: Any) -> Any:
        return ops.layer(inputs, weights[f"{name}_weight"], weights[f"{name}_bias"])

    blocks = observations.reshape(len(observations), -1, len(priors.power))
    readings = ops.values(blocks)
    capacities, notices = link_features.announced(priors, readings)
    beliefs = link_features.updated(
        priors, memory.beliefs, readings, ops.values(memory.flows), capacities[..., 0]
    )
    today, toll = blocks[:, 0] * links.per_flow + facts.unseen_flow, blocks[:, 2] * links.per_toll
    usual = memory.flows + _SMOOTHING * (today - memory.flows)

    # The estimated marginal toll: at the nominal flow, at today's, and at the usual flow under the
    # capacity of each horizon.
    lost = np.concatenate([np.zeros_like(capacities[..., :1]), capacities[..., :1], capacities], -1)
    log_factors = beliefs[..., :1] - priors.power[:, None] * (beliefs[..., 1:2] + lost)
    flows = xp.stack([links.flow + 0 * today, today, *[usual] * len(link_features.HORIZONS)], -1)
    logs = (
        ops.array(log_factors)
        + links.log_marginal[:, None]
        + links.power[:, None] * xp.log(flows + 1e-6)
    )
    excess = xp.arcsinh(xp.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG)) - links.marginal[:, None])
    now, added = excess[..., 2:3], xp.arcsinh(toll - links.toll)[..., None]
    ahead = excess[..., 3:] - now

    # Messages carry smoothed tolls, since links that react to today's would overshoot in turn.
    usually_added = memory.tolls + _SMOOTHING * (added[..., 0] - memory.tolls)
    sent = xp.concatenate(
        [now, ahead[..., 1:2], usually_added[..., None], layer("speak", memory.hidden)], -1
    )
    losses = ops.flow_response(facts.routes, sent * links.message_scale[:, None])
    received = xp.arcsinh(losses * links.per_loss[:, None])

    terms = [excess[..., :1], excess[..., 1:2] - now, now, ahead, added]
    moves = xp.arcsinh(xp.stack([3 * (usual - links.flow), 8 * (today - usual), usual], -1))
    belief_features = ops.array(link_features.belief_features(beliefs, notices))
    context = xp.broadcast_to(links.context, (*today.shape, CONTEXT))
    inputs = [*terms, received, moves, belief_features, context, memory.hidden]
    first = ops.relu(layer("first", xp.concatenate(inputs, -1)))
    last = ops.tanh(layer("second", first))
    update = ops.tanh(layer("remember", last))
    rate = 0.25 * (1 + update[..., :_MEMORY]) ** 2
    hidden = memory.hidden + rate * (update[..., _MEMORY:] - memory.hidden)

    gains = layer("gains", last)
    weighted = (gains[..., 2:] * xp.concatenate([*terms, received[..., :_TERM_CHANNELS]], -1)).sum(
        -1
    )
    hedge = 0.2 * links.uncertainty * (gains[..., 0] + gains[..., 1] * links.toll)
    wanted = links.toll + weighted + hedge
    return wanted / links.per_toll, last, Memory(hidden, usual, usually_added, beliefs)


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
