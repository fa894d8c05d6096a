"""A comparison in words, the same in the terminal and in the report."""

import math

from tollgym.evaluation.comparison import (
    LEAST_SHOWN,
    Comparison,
    is_simulated,
    score_meaning,
    time_advice,
)
from tollgym.evaluation.scores import PolicyResult, ratio_interval
from tollgym.network.network import Network, time_name
from tollgym.support.plain_text import amount, with_margin

_LABELS = {
    "clairvoyant": "A clairvoyant policy reads the episode's hidden future, and is a reference.",
    "residual": "A residual policy starts from marginal pricing, and learns a correction to it.",
    "from ": "No such agent ships for this task, so a label names the task that one comes from.",
}
# How a policy stands to another: as the only claim of a sentence, and as the second.
_STANDINGS = {
    "behind": ("loses to", "is behind"),
    "lower": ("scores below", "scores below"),
    "level": ("is level with", "is level with"),
    "unclear": ("cannot be told apart from", "cannot be told apart from"),
    "higher": ("scores above", "scores above"),
    "ahead": ("beats", "is ahead of"),
}


def title(policy: PolicyResult) -> str:
    """A policy's name, with its label."""
    return f"{policy.name} ({policy.label})" if policy.label else policy.name


def setting(comparison: Comparison) -> str:
    """What was played."""
    keywords, episodes = comparison.keywords, comparison.episodes
    place = f"beta {keywords['beta']:.4g}, {keywords['routes']} routes,"
    if is_simulated(comparison):
        place = f"in the simulator {keywords['simulator']},"
    if comparison.towns:
        place = f"the mean of {len(comparison.towns)} towns, each with"
    return (
        f"{comparison.name}: {place} {episodes} episode{'s' * (episodes != 1)} of "
        f"{comparison.days} days from seed {comparison.seed}"
    )


def _saved_column(network: Network) -> str:
    return f"{time_name(network).removeprefix('travel ')} saved"


def cells(policy: PolicyResult, network: Network) -> dict[str, str]:
    """A policy's row of a table, by column."""
    difference = with_margin(policy.difference, policy.difference_high - policy.difference, "+")
    row = {
        "policy": title(policy),
        "score": with_margin(policy.score, policy.score_high - policy.score),
        "vs marginal": "" if policy.name == "marginal" else difference,
        time_name(network): amount(policy.travel_time),
        _saved_column(network): f"{policy.time_saved:z.1%}",
        "social cost": amount(policy.social_cost),
        "revenue": amount(policy.revenue),
        "days to settle": str(policy.settling_days),
        "daily toll move": f"{policy.toll_change:.3g}",
    }
    if math.isnan(policy.social_cost):  # as in a simulator
        del row["social cost"]
    return row


def legend(comparison: Comparison) -> list[str]:
    """How to read the table."""
    time = time_name(comparison.network)
    saved = _saved_column(comparison.network)
    margin = "± is a 95% interval" if comparison.episodes > 1 else "One episode gives no interval"
    if comparison.towns:
        margin = "± is a 95% interval over towns"
    labels = " ".join(policy.label for policy in comparison.policies)
    return [
        score_meaning(comparison),
        f"{saved.capitalize()} is a share of the {time} without tolls.",
        f"{margin}. Costs and revenue are those of a mean day.",
        *(sentence for label, sentence in _LABELS.items() if label in labels),
        *filter(None, [time_advice(comparison)]),
    ]


def featured_policy(comparison: Comparison) -> PolicyResult:
    """The policy that the verdict is about: the best learned or user's one, else the best other."""

    def rank(policy: PolicyResult) -> tuple[bool, bool, bool, float]:
        is_reference = policy.name in ("none", "marginal")
        is_fair = policy.label != "clairvoyant"
        return not policy.hand_made, not is_reference, is_fair, policy.score

    return max(comparison.policies, key=rank)


def verdict(comparison: Comparison) -> str:
    """A sentence that compares the featured policy with marginal pricing and the best other row."""
    policy, marginal = featured_policy(comparison), comparison.marginal
    if policy.name in ("none", "marginal"):
        return f"Marginal pricing scores {marginal.score:z.3f}, where no tolls score 0."
    first = _standing(policy.difference, policy.difference_low, policy.difference_high)
    sentence = (
        f"{title(policy)} {_STANDINGS[first][0]} marginal pricing, "
        f"{policy.score:z.3f} against {marginal.score:z.3f}"
    )
    is_untested = math.isnan(policy.difference_low)
    caveat = " One episode cannot show whether that holds on others." * is_untested
    others = [
        other
        for other in (marginal, *comparison.policies)
        if other is not policy and other.label != "clairvoyant"
    ]
    best = max(others, key=lambda other: other.score)
    if best.name == "marginal":
        return f"{sentence}.{caveat or ' That is the best other row.'}"
    lead = best.episode_costs - policy.episode_costs
    second, order = _standing(*ratio_interval(lead, comparison.possible_savings)), list(_STANDINGS)
    joint = "but" if order.index(second) < order.index(first) else "and"
    return (
        f"{sentence}, {joint} {_STANDINGS[second][1]} {title(best)}, the best other row, at "
        f"{best.score:z.3f}.{caveat}"
    )


def _standing(lead: float, low: float, high: float) -> str:
    """What a lead and its interval show, as a key of `_STANDINGS`. One episode has no interval."""
    if low <= 0 <= high and max(-low, high) >= LEAST_SHOWN:
        return "unclear"
    if abs(lead) < LEAST_SHOWN:
        return "level"
    if math.isnan(low):
        return "higher" if lead > 0 else "lower"
    return "ahead" if lead > 0 else "behind"
