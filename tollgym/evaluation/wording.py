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
    """One sentence: whether the challenger beats marginal pricing, and what beats it in turn."""
    policy, marginal = challenger(comparison), comparison.marginal
    if policy.name in ("none", "marginal"):
        return f"Marginal pricing scores {marginal.score:z.3f}, where no tolls score 0."
    relation = "cannot be told apart from"
    if policy.difference_low > 0:
        relation = "beats"
    elif policy.difference_high < 0:
        relation = "loses to"
    sentence = (
        f"{title(policy)} {relation} marginal pricing, "
        f"{policy.score:z.3f} against {marginal.score:z.3f}"
    )
    better = [
        other
        for other in comparison.policies
        if other.name != "marginal" and other.label != "clairvoyant"
        if comparison.difference(other.name, policy.name)[1] > 0
    ]
    if better:
        best = max(better, key=lambda other: other.score)
        joint = "but" if relation == "beats" else "and"
        sentence += f", {joint} is behind {title(best)} at {best.score:z.3f}"
    return sentence + "."
