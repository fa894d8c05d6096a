"""The neural network of `graph`, written once for NumPy and for PyTorch.

A link's toll is its constant toll plus a sum of learned gains times terms that are tolls
themselves: how far its marginal toll is from the nominal one, how announced works would change it,
and the same terms in messages from other links. With all gains zero, this is `static`.

Weights may have further layers, which check the model against the readings. Those decide how far
to believe the estimated curves and to follow those terms, and add slow terms of their own. While
they are zero, they change nothing, except that tolls which keep swinging are damped.
"""

from typing import Any, NamedTuple

import numpy as np

from tollgym.assignment.response import CHANNELS, Routes, flow_response
from tollgym.policies.graph import link_features, model_check
from tollgym.policies.graph.nominal_facts import CHECK_CONTEXT, CONTEXT, CheckFacts, NominalFacts
from tollgym.support.arrays import Floats

_MEMORY, _WIDTH = 16, 48
_TERM_CHANNELS = 3  # channels that carry terms; the others carry what is learned
_TERMS = len(link_features.HORIZONS) + 3 + _TERM_CHANNELS
_INPUTS = _TERMS + 3 + CHANNELS - _TERM_CHANNELS + link_features.BELIEF_FEATURES + CONTEXT + _MEMORY
_SMOOTHING = 0.35  # the share of today's reading in a link's usual flow
_LARGEST_LOG = 30.0
_LARGEST_EXCESS = 4.0  # of one day's measured marginal toll, in the link's unit
_MOST_TRUST = 1.5  # the largest factor on a correction
# The share of one day in the slow means: of the measured delay's marginal toll (the first is the
# rule `cautious`), of the estimated marginal toll, and of the toll.
_SLOW_RATES = np.array([0.01, 0.05, 0.05, 0.05])
_CHECKS = 2 * model_check.EVIDENCE + 2 + CHECK_CONTEXT

# layer: (outputs, inputs). Stored weights have these keys. "speak" makes the learned part of a
# message, and "remember" updates the hidden state.
LAYERS = {
    "speak": (CHANNELS - _TERM_CHANNELS, _MEMORY),
    "first": (_WIDTH, _INPUTS),
    "second": (_WIDTH, _WIDTH),
    "remember": (2 * _MEMORY, _WIDTH),
    "gains": (_TERMS + 2, _WIDTH),
}
# "trust" weighs the estimates of curves, "check" adds to "first", and "slow_gains" has a factor on
# all of "gains", and then the gains of the slow means.
CHECK_LAYERS = {
    "trust": (2, _CHECKS),
    "check": (_WIDTH, _CHECKS + len(_SLOW_RATES) + _MEMORY),
    "slow_gains": (1 + len(_SLOW_RATES), _WIDTH),
}


def checks_model(weights: Any) -> bool:
    """Whether these weights have the layers that check the model."""
    return "trust_weight" in weights


def shapes(checks: bool) -> dict[str, tuple[int, ...]]:
    """The name and the shape of each array of weights, with or without `CHECK_LAYERS`."""
    return {
        f"{name}_{part}": shape[:axes]
        for name, shape in (LAYERS | CHECK_LAYERS if checks else LAYERS).items()
        for part, axes in (("weight", 2), ("bias", 1))
    }


class Memory(NamedTuple):
    """What each link keeps from one day to the next."""

    hidden: Any  # (envs, links, _MEMORY)
    flows: Any  # (envs, links) its usual flow
    tolls: Any  # (envs, links) and how far its toll usually is from the constant one
    slow: Any  # (envs, links, _SLOW_RATES) the slow means
    beliefs: Floats  # (envs, links, BELIEFS)
    statistics: Floats  # (envs, links, STATISTICS)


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
    hidden, slow, statistics = (
        np.zeros((envs, links, size))
        for size in (_MEMORY, len(_SLOW_RATES), model_check.STATISTICS)
    )
    beliefs = link_features.prior_beliefs(facts.priors, envs)
    return Memory(ops.array(hidden), flows, 0 * flows, ops.array(slow), beliefs, statistics)


def _network_mean(importance: Any, members: Any, values: Any) -> Any:
    """For each link, the mean of `values`, (envs, links, any), over its network's sensors."""
    return members.T @ (importance @ values)


def _check_model(
    ops: NumpyOps, facts: CheckFacts, readings: Floats, memory: Memory, added: Any, capacity: Floats
) -> tuple[Memory, Any, Any]:
    """The memory after today's readings, the inputs that check the model, and two corrections.

    Both corrections are to the log of the marginal toll. The first is for a curve that is off
    although the model hides none, and the second is for the estimated power.
    """
    priors, usual = facts.priors, ops.values(memory.flows)
    first = link_features.prior_beliefs(priors, 1)
    beliefs = np.where(model_check.is_first(memory.statistics), first, memory.beliefs)
    beliefs = link_features.updated(priors, beliefs, readings, usual, capacity)
    statistics = model_check.updated(
        facts, memory.statistics, readings, usual, ops.values(added), capacity
    )
    log_power, certainty = model_check.power_estimate(facts, statistics, beliefs[..., 0])
    own = model_check.evidence(statistics, log_power, certainty)
    untold = beliefs[..., :2] * (1 - facts.is_told[:, None])
    inputs = [
        own,
        _network_mean(facts.importance, facts.members, own),
        np.arcsinh(5 * untold),
        np.broadcast_to(facts.context, (*usual.shape, CHECK_CONTEXT)),
    ]
    corrections = np.stack([untold[..., 0] - priors.power * untold[..., 1], log_power], -1)
    memory = memory._replace(beliefs=beliefs, statistics=statistics)
    return memory, ops.array(np.concatenate(inputs, -1)), ops.array(corrections)


def _measured_excess(
    ops: NumpyOps, facts: NominalFacts, latencies: Any, time: Floats, log_power: Any
) -> Any:
    """The power times the measured delay, less the nominal marginal toll, (envs, links, 1)."""
    assert facts.checks is not None
    delays = latencies - ops.array(facts.priors.constant * np.exp(time))
    measured = delays * ops.array(facts.checks.per_delay) * ops.xp.exp(log_power)
    excess = measured - facts.links.marginal * ops.array(facts.checks.is_sensed)
    return excess.clip(-_LARGEST_EXCESS, _LARGEST_EXCESS)[..., None]


def _estimated_excess(
    ops: NumpyOps, facts: NominalFacts, flows: Any, beliefs: Floats, capacities: Floats, extra: Any
) -> Any:
    """The estimated marginal toll less the nominal one, (envs, links, 2 + HORIZONS).

    It is taken at the nominal flow, at today's, and at the usual flow under the capacity of each
    horizon. `flows` are the last two, and `extra` is added to the toll's logarithm.
    """
    xp, links, (today, usual) = ops.xp, facts.links, flows
    lost = np.concatenate([np.zeros_like(capacities[..., :1]), capacities[..., :1], capacities], -1)
    log_factors = beliefs[..., :1] - facts.priors.power[:, None] * (beliefs[..., 1:2] + lost)
    flows = xp.stack([links.flow + 0 * today, today, *[usual] * len(link_features.HORIZONS)], -1)
    logs = ops.array(log_factors) + links.log_marginal[:, None]
    logs = logs + links.power[:, None] * xp.log(flows + 1e-6) + extra
    return xp.arcsinh(xp.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG)) - links.marginal[:, None])


def forward_pass(
    ops: NumpyOps, weights: Any, facts: NominalFacts, observations: Any, memory: Memory
) -> tuple[Any, Any, Memory]:
    """Each link's wanted toll as a share of max_toll, its last layer, and its next memory."""
    xp, links, priors = ops.xp, facts.links, facts.priors
    checks = facts.checks if checks_model(weights) else None

    def layer(name: str, inputs: Any) -> Any:
        return ops.layer(inputs, weights[f"{name}_weight"], weights[f"{name}_bias"])

    blocks = observations.reshape(len(observations), -1, len(priors.power))
    readings = ops.values(blocks)
    capacities, notices = link_features.announced(priors, readings)
    today, toll = blocks[:, 0] * links.per_flow + facts.unseen_flow, blocks[:, 2] * links.per_toll
    usual = memory.flows + _SMOOTHING * (today - memory.flows)
    added, capacity = xp.arcsinh(toll - links.toll)[..., None], capacities[..., 0]
    if checks:
        memory, evidence, corrections = _check_model(
            ops, checks, readings, memory, added[..., 0], capacity
        )
        corrections = _MOST_TRUST * xp.tanh(layer("trust", evidence)) * corrections
        beliefs, extra = memory.beliefs * checks.is_told[:, None], corrections.sum(-1)[..., None]
    else:
        before = ops.values(memory.flows)
        beliefs = link_features.updated(priors, memory.beliefs, readings, before, capacity)
        memory, extra = memory._replace(beliefs=beliefs), 0.0
    excess = _estimated_excess(ops, facts, (today, usual), beliefs, capacities, extra)
    now = excess[..., 2:3]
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
    first, slow = layer("first", xp.concatenate(inputs, -1)), memory.slow
    if checks:
        measured = _measured_excess(ops, facts, blocks[:, 1], beliefs[..., 0], corrections[..., 1])
        rates = ops.array(model_check.daily_rate(_SLOW_RATES, checks.review_days[:, None]))
        slow = slow + rates * (xp.concatenate([measured, measured, now, added], -1) - slow)
        importance, members = ops.array(checks.importance), ops.array(checks.members)
        shared = _network_mean(importance, members, memory.hidden)
        first = first + layer("check", xp.concatenate([evidence, slow, shared], -1))
    last = ops.tanh(layer("second", ops.relu(first)))
    update = ops.tanh(layer("remember", last))
    rate = 0.25 * (1 + update[..., :_MEMORY]) ** 2
    hidden = memory.hidden + rate * (update[..., _MEMORY:] - memory.hidden)

    gains, terms = layer("gains", last), [*terms, received[..., :_TERM_CHANNELS]]
    weighted = (gains[..., 2:] * xp.concatenate(terms, -1)).sum(-1)
    if checks:
        more = layer("slow_gains", last)
        weighted = weighted * (1 + xp.tanh(more[..., 0])) + (more[..., 1:] * slow).sum(-1)
        weighted = weighted * ops.array(model_check.damping(memory.statistics))
    hedge = 0.2 * links.uncertainty * (gains[..., 0] + gains[..., 1] * links.toll)
    memory = memory._replace(hidden=hidden, flows=usual, tolls=usually_added, slow=slow)
    return (links.toll + weighted + hedge) / links.per_toll, last, memory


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
