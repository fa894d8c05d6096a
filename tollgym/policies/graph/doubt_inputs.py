"""What a link of `graph` reads beside its features, to judge how far the estimate holds."""

from typing import Any, NamedTuple

import numpy as np

from tollgym.policies.graph.ops import NumpyOps

DOUBT_CONTEXT, FIXED_TERMS = 17, 2  # columns of `DoubtFacts.context` and `DoubtFacts.terms`
# The share of one day in the running means. The first three are of the measured delay, as a toll:
# against the nominal model, which is the rule `cautious`, and twice against the estimate. The last
# is of the estimated marginal toll.
MEAN_RATES = np.array([0.01, 0.05, 0.35, 0.05])
DOUBT_TERMS = FIXED_TERMS + len(MEAN_RATES)
_LARGEST_EXCESS = 4.0  # of one day's measured toll, in the link's unit


class DoubtFacts(NamedTuple):
    """Each field has a row for each link. In training they are tensors."""

    context: Any  # the doubt, the misfit, and what is estimated of the travellers
    terms: Any  # the way back to `static`'s toll, and the toll times its doubt
    latency: Any  # (links, 3) as observed at rest, for the first three means
    per_delay: Any  # (links, 3) from an observed delay to a toll in the link's unit
    rates: Any  # `MEAN_RATES` for one step
    is_sensed: Any
    trust: Any  # the factor on all gains
    pace: Any  # the factor on quick feedback, which overshoots if a toll is held for many days


def is_read(blocks: Any) -> Any:
    """Whether a sensor gave a reading, (envs, links), from observations (envs, blocks, links)."""
    return blocks[:, 0] + blocks[:, 1] > 0


def running_means(ops: NumpyOps, facts: DoubtFacts, blocks: Any, excess: Any, means: Any) -> Any:
    """The means (envs, links, MEAN_RATES) after today. `excess` is the estimated marginal toll."""
    measured = (blocks[:, 1, :, None] - facts.latency) * facts.per_delay
    today = ops.xp.concatenate([measured.clip(-_LARGEST_EXCESS, _LARGEST_EXCESS), excess], -1)
    return means + facts.rates * is_read(blocks)[..., None] * (today - means)


def doubt_inputs(ops: NumpyOps, facts: DoubtFacts, means: Any) -> Any:
    """The further terms, and then the context, (envs, links, DOUBT_TERMS + DOUBT_CONTEXT)."""
    xp = ops.xp
    fixed = (xp.broadcast_to(part, (len(means), *part.shape)) for part in facts[1::-1])
    return xp.concatenate([xp.arcsinh(means), *fixed], -1)
