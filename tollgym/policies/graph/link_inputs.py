"""What each link of `graph` reads from an observation, and what it keeps for the next one."""

from typing import Any, NamedTuple

import numpy as np

from tollgym.assignment.response import CHANNELS
from tollgym.policies.graph import link_features, model_check
from tollgym.policies.graph.doubt_inputs import doubt_inputs, is_read, running_means
from tollgym.policies.graph.nominal_facts import CHECK_CONTEXT, CheckFacts, NominalFacts
from tollgym.policies.graph.ops import NumpyOps, layer
from tollgym.support.arrays import Flags, Floats

MEMORY = 16  # entries of a link's hidden state
_TERM_CHANNELS = 3  # channels that carry terms; the others carry what is learned
TERMS = len(link_features.HORIZONS) + 3 + _TERM_CHANNELS
LEARNED_CHANNELS = CHANNELS - _TERM_CHANNELS
FEATURES = TERMS + 3 + link_features.BELIEF_FEATURES  # the inputs that no weight has a part in
_SMOOTHING = 0.35  # the share of today's reading in a link's usual flow
_LARGEST_LOG = 30.0
_LARGEST_EXCESS = 4.0  # of one day's measured marginal toll, in the link's unit
_MOST_TRUST = 1.5  # the largest factor on a correction
# The share of one day in the slow means: of the measured delay's marginal toll (the first is the
# rule `cautious`), of the estimated marginal toll, and of the toll.
SLOW_RATES = np.array([0.01, 0.05, 0.05, 0.05])


class Memory(NamedTuple):
    """What each link keeps from one day to the next."""

    hidden: Any  # (envs, links, MEMORY)
    flows: Any  # (envs, links) its usual flow
    tolls: Any  # (envs, links) and how far its toll usually is from the constant one
    slow: Any  # (envs, links, SLOW_RATES) the slow means
    beliefs: Floats  # (envs, links, BELIEFS)
    statistics: Floats  # (envs, links, STATISTICS)


def checks_model(weights: Any) -> bool:
    """Whether these weights have the layers that check the model."""
    return "trust_weight" in weights


def uses_estimate(weights: Any) -> bool:
    """Whether these weights act on the estimate, and so need facts with `doubts`."""
    return "doubt_weight" in weights


def first_memory(ops: NumpyOps, facts: NominalFacts, observations: Any) -> Memory:
    """The memory with which episodes start. `observations` is (envs, blocks·links)."""
    envs, links = len(observations), len(facts.priors.power)
    flows = observations[:, :links] * facts.links.per_flow + facts.unseen_flow
    sizes = MEMORY, len(SLOW_RATES), model_check.STATISTICS if facts.checks else 0
    hidden, slow, statistics = (np.zeros((envs, links, size)) for size in sizes)
    beliefs = link_features.prior_beliefs(facts.priors, envs)
    return Memory(ops.array(hidden), flows, 0 * flows, ops.array(slow), beliefs, statistics)


def restarted(facts: NominalFacts, observations: Floats, memory: Memory, starts: Flags) -> Memory:
    """The memory, with a fresh one for each environment whose episode starts."""
    pairs = zip(first_memory(NumpyOps(), facts, observations), memory, strict=True)
    return Memory(*(np.where(starts, new.T, old.T).T for new, old in pairs))


def converted(ops: NumpyOps, memory: Memory, old: NominalFacts, new: NominalFacts) -> Memory:
    """The memory in the units of other facts of the same network."""
    ratio = new.links.per_toll / old.links.per_toll
    tolls = (ops.xp.sinh(memory.tolls) + old.links.toll) * ratio - new.links.toll
    flows = memory.flows * new.links.per_flow / old.links.per_flow
    slow = memory.slow * ratio[:, None]
    return memory._replace(flows=flows, tolls=ops.xp.arcsinh(tolls), slow=slow)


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
    evidence = model_check.evidence(statistics, log_power, certainty)
    untold = beliefs[..., :2] * (1 - facts.is_told[:, None])
    inputs = [
        evidence,
        _network_mean(facts.importance, facts.members, evidence),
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


def read_links(
    ops: NumpyOps, weights: Any, facts: NominalFacts, observations: Any, memory: Memory
) -> tuple[Any, Any, Any, Memory]:
    """The features, the learned messages, the inputs of any further layer, and the next memory.

    Without weights, links send no learned messages.
    """
    xp, links, priors = ops.xp, facts.links, facts.priors
    checks = facts.checks if checks_model(weights) else None
    blocks = observations.reshape(len(observations), -1, len(priors.power))
    readings = ops.values(blocks)
    capacities, notices = link_features.announced(priors, readings)
    today, toll = blocks[:, 0] * links.per_flow + facts.unseen_flow, blocks[:, 2] * links.per_toll
    if doubts := facts.doubts:  # a sensor that fails is taken to read as usual
        today = xp.where(is_read(blocks) | (doubts.is_sensed == 0), today, memory.flows)
    usual = memory.flows + _SMOOTHING * (today - memory.flows)
    added, capacity = xp.arcsinh(toll - links.toll)[..., None], capacities[..., 0]
    if checks:
        memory, evidence, corrections = _check_model(
            ops, checks, readings, memory, added[..., 0], capacity
        )
        corrections = _MOST_TRUST * xp.tanh(layer(ops, weights, "trust", evidence)) * corrections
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
    silence = memory.hidden[..., :LEARNED_CHANNELS]
    spoken = layer(ops, weights, "speak", memory.hidden) if weights else silence
    sent = xp.concatenate([now, ahead[..., 1:2], usually_added[..., None], spoken], -1)
    losses = ops.flow_response(facts.routes, sent * links.message_scale[:, None])
    received = xp.arcsinh(losses * links.per_loss[:, None])

    terms = [excess[..., :1], excess[..., 1:2] - now, now, ahead, added]
    moves = xp.arcsinh(xp.stack([3 * (usual - links.flow), 8 * (today - usual), usual], -1))
    belief_features = ops.array(link_features.belief_features(beliefs, notices))
    features = xp.concatenate([*terms, received[..., :_TERM_CHANNELS], moves, belief_features], -1)
    slow, further = memory.slow, None
    if checks:
        measured = _measured_excess(ops, facts, blocks[:, 1], beliefs[..., 0], corrections[..., 1])
        rates = ops.array(model_check.daily_rate(SLOW_RATES, checks.review_days[:, None]))
        slow = slow + rates * (xp.concatenate([measured, measured, now, added], -1) - slow)
        importance, members = ops.array(checks.importance), ops.array(checks.members)
        shared = _network_mean(importance, members, memory.hidden)
        further = xp.concatenate([evidence, slow, shared], -1)
    elif doubts:
        slow = running_means(ops, doubts, blocks, now, slow)
        further = doubt_inputs(ops, doubts, slow)
    memory = memory._replace(flows=usual, tolls=usually_added, slow=slow)
    return features, received[..., _TERM_CHANNELS:], further, memory


def read_features(
    facts: NominalFacts, observations: Floats, memory: Memory
) -> tuple[Floats, Memory]:
    """The inputs that need no weights, (envs, links, FEATURES), and the next memory."""
    features, *_, memory = read_links(NumpyOps(), {}, facts, observations, memory)
    return features, memory
