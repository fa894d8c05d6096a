"""A comparison in words, the same in the terminal and in the report."""

import math

from tollgym.evaluation.comparison import Comparison
from tollgym.evaluation.scores import PolicyResult
from tollgym.support.plain import amount

_LABELS = {
    "clairvoyant": "A clairvoyant policy reads the episode's hidden future, and is a reference.",
    "residual": "A residual policy starts from marginal pricing, and learns a correction to it.",
}


def title(policy: PolicyResult) -> str:
    """A policy's name, with its label."""
    return f"{policy.name} ({policy.label})" if policy.label else policy.name


def setting(comparison: Comparison) -> str:
    """What was played."""
    keywords, episodes = comparison.keywords, comparison.episodes
    place = f"beta {keywords['beta']:.4g}, {keywords['routes']} routes,"
    if comparison.towns:
        place = f"the mean of {len(comparison.towns)} towns, each with"
    return (
        f"{comparison.name}: {place} {episodes} episode{'s' * (episodes != 1)} of "
        f"{comparison.days} days from seed {comparison.seed}"
    )


def _estimate(value: float, high: float, sign: str = "") -> str:
    margin = "" if math.isnan(high) else f" ±{high - value:.3f}"
    return f"{value:{sign}z.3f}{margin}"


def cells(policy: PolicyResult) -> dict[str, str]:
    """A policy's row of a table, by column."""
    difference = _estimate(policy.difference, policy.difference_high, "+")
    return {
        "policy": title(policy),
        "score": _estimate(policy.score, policy.score_high),
        "vs marginal": "" if policy.name == "marginal" else difference,
        "travel time": amount(policy.travel_time),
        "social cost": amount(policy.social_cost),
        "revenue": amount(policy.revenue),
        "days to settle": str(policy.settling_days),
        "daily toll move": f"{policy.toll_change:.3g}",
    }


def legend(comparison: Comparison) -> list[str]:
    """How to read the table."""
    cost = comparison.keywords["objective"].replace("_", " ")
    margin = "± is a 95% interval" if comparison.episodes > 1 else "One episode gives no interval"
    if comparison.towns:
        margin = "± is a 95% interval over towns"
    labels = {policy.label for policy in comparison.policies}
    return [
        f"Score: 0 is no tolls, and 1 is each day's least possible {cost}.",
        f"{margin}. Costs and revenue are those of a mean day.",
        *(sentence for label, sentence in _LABELS.items() if label in labels),
    ]


def challenger(comparison: Comparison) -> PolicyResult:
    """The policy that the verdict is about: the best learned or user's one, else the best other."""

    def rank(policy: PolicyResult) -> tuple[bool, bool, bool, float]:
        is_reference = policy.name in ("none", "marginal")
        is_fair = policy.label != "clairvoyant"
        return not policy.hand_made, not is_reference, is_fair, policy.score

    return max(comparison.policies, key=rank)


def verdict(comparison: Comparison) -> str:
    """The challenger against marginal pricing, and against the best other row."""
    policy, marginal = challenger(comparison), comparison.marginal
    if policy.name in ("none", "marginal"):
        return f"Marginal pricing scores {marginal.score:z.3f}, where no tolls score 0."
    first = _standing(policy.difference_low, policy.difference_high)
    outcome = ("loses to", "cannot be told apart from", "beats")[first]
    sentence = (
        f"{title(policy)} {outcome} marginal pricing, "
        f"{policy.score:z.3f} against {marginal.score:z.3f}"
    )
    others = [
        other
        for other in (marginal, *comparison.policies)
        if other is not policy and other.label != "clairvoyant"
    ]
    best = max(others, key=lambda other: other.score)
    if best.name == "marginal":
        return f"{sentence}. That is the best other row."
    second = _standing(*comparison.difference(policy.name, best.name)[1:])
    relation = ("is behind", "cannot be told apart from", "is ahead of")[second]
    joint = "but" if second < first else "and"
    return (
        f"{sentence}, {joint} {relation} {title(best)}, the best other row, at {best.score:z.3f}."
    )


def _standing(low: float, high: float) -> int:
    """0, 1 or 2: whether a lead's interval is below zero, holds it or is unknown, or is above."""
    return 1 + (low > 0) - (high < 0)
