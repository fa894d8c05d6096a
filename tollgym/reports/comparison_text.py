"""A comparison in words, the same in the terminal, a notebook and the report."""

import math
import statistics
from collections.abc import Iterator

import numpy as np

from tollgym.network.network import Network, provenance, time_name
from tollgym.reports import who_pays_tables
from tollgym.scores.policy_result import PolicyResult
from tollgym.scores.score_table import (
    LEAST_SHOWN,
    SUFFIX,
    ScoreTable,
    is_simulated,
    lead_of,
    row_named,
)
from tollgym.support.plain_text import amount, counted, with_margin
from tollgym.support.tables import Block, Rows

_LABELS = {
    "clairvoyant": "A clairvoyant policy reads the episode's hidden future, and is a reference.",
    "residual": "A residual policy starts from marginal pricing, and learns a correction to it.",
}
_PUBLISHED = (
    "A published row is the study's result on these episodes, or on the first of them if it played "
    "fewer. The study's own tables use all that it played."
)
_RUNS = "A row with several runs is their mean, and its intervals also count how the runs differ."
# How a policy stands to another: as the only claim of a sentence, and as the second.
_STANDINGS = {
    "behind": ("loses to", "is behind"),
    "lower": ("scores below", "scores below"),
    "level": ("is level with", "is level with"),
    "unclear": ("cannot be told apart from", "cannot be told apart from"),
    "higher": ("scores above", "scores above"),
    "ahead": ("beats", "is ahead of"),
}


def summary(comparison: ScoreTable) -> Iterator[Block]:
    """What is printed: the setting, the table, the verdict, the legend, and who pays."""
    yield setting(comparison)
    yield table_rows(comparison)
    yield verdict(comparison)
    yield from legend(comparison)
    paid = {row.name: row.who_pays for row in comparison.policies if row.who_pays and row.revenue}
    if paid:
        yield ""
    for name, who_pays in paid.items():
        yield f"Who pays under {name}:"
        yield who_pays_tables.who_pays_rows(who_pays, who_pays_tables.PRINTED_ORIGINS)
    if paid:
        yield who_pays_tables.legend(who_pays, who_pays_tables.PRINTED_ORIGINS)


def name_and_remarks(policy: PolicyResult) -> tuple[str, str]:
    """A policy's name, and what a reader must know about its row."""
    if not policy.published:
        return policy.name, policy.label
    return policy.name.replace(SUFFIX, ""), ", ".join(filter(None, [policy.label, "published"]))


def title(policy: PolicyResult) -> str:
    """A policy's name, with its remarks."""
    name, remarks = name_and_remarks(policy)
    return f"{name} ({remarks})" if remarks else name


def setting(comparison: ScoreTable) -> str:
    """What was played."""
    keywords, episodes = comparison.keywords, comparison.episodes
    place = f"beta {keywords['beta']:.4g}, {keywords['routes']} routes,"
    if is_simulated(comparison):
        place = f"in the simulator {keywords['simulator']},"
    if comparison.towns:
        place = f"the mean of {len(comparison.towns)} towns, each with"
    played = (
        f"{comparison.name}: {place} {counted(episodes, 'episode')} of "
        f"{comparison.days} days from seed {comparison.seed}"
    )
    of_files = " ".join(provenance(comparison.network).sentences())
    return f"{played}. {of_files}" if of_files else played


def _saved_column(network: Network) -> str:
    return f"{time_name(network).removeprefix('travel ')} saved"


def table_rows(comparison: ScoreTable, *, in_full: bool = False) -> Rows:
    """The table. Beside published rows, which have no costs, only `in_full` shows the costs."""
    policies, featured = comparison.policies, _leader(comparison)
    names = list(cells(comparison.untolled, comparison.network))
    scores, costs = names[1:4], names[4:]
    if is_simulated(comparison) and not _has_published(comparison):
        scores.insert(0, costs.pop(1))  # the time saved
    if not in_full:
        costs = [] if _has_published(comparison) else costs[:-2]
    rows = []
    for policy in policies:
        figures, row = cells(policy, comparison.network), {"policy": title(policy)}
        if any(each.runs for each in policies):
            row["runs"] = str(len(policy.runs) or "")
        if _has_published(comparison):
            row["episodes"] = str(policy.episodes)
        row |= {name: figures[name] for name in scores}
        if featured:
            lead, _, high = lead_of(comparison, featured, policy)
            cell = "" if policy is featured else with_margin(lead, high - lead, "+")
            row[f"lead of {featured.name}"] = cell
        rows.append(row | {name: "" if policy.published else figures[name] for name in costs})
    return rows


def _has_published(comparison: ScoreTable) -> bool:
    return any(policy.published for policy in comparison.policies)


def _leader(comparison: ScoreTable) -> PolicyResult | None:
    """The row, if any, whose lead over each of the published rows gets a column."""
    featured = featured_policy(comparison)
    is_own = not (featured.published or featured.name in ("none", "marginal"))
    return featured if is_own and _has_published(comparison) else None


def cells(policy: PolicyResult, network: Network) -> dict[str, str]:
    """A policy's row of a table, by column."""
    difference = with_margin(policy.difference, policy.difference_high - policy.difference, "+")
    row = {
        "policy": title(policy),
        "score": with_margin(policy.score, policy.score_high - policy.score),
        "worst": f"{policy.worst:z.2f}",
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


def legend(comparison: ScoreTable, *, in_full: bool = False) -> list[str]:
    """How to read the table."""
    time = time_name(comparison.network)
    saved = _saved_column(comparison.network)
    margin = "± is a 95% interval" if comparison.episodes > 1 else "One episode gives no interval"
    if comparison.towns:
        margin = "± is a 95% interval over towns"
    labels = " ".join(policy.label for policy in comparison.policies)
    lines = [
        f"{saved.capitalize()} is a share of the {time} without tolls.",
        f"{margin}. Costs and revenue are those of a mean day.",
    ]
    if _has_published(comparison):
        lines = [*(lines if in_full else [f"{margin}."]), _PUBLISHED]
    if any(policy.runs for policy in comparison.policies):
        lines.append(_RUNS)
    if leader := _leader(comparison):
        lines.append(
            f"A lead is the score of {leader.name} minus the row's, on that row's episodes."
        )
    return [
        score_meaning(comparison),
        "Worst is the mean score of the worst tenth of the episodes.",
        *lines,
        *(sentence for label, sentence in _LABELS.items() if label in labels),
        *filter(None, [time_advice(comparison)]),
    ]


def featured_policy(comparison: ScoreTable) -> PolicyResult:
    """The policy that the verdict is about: the best learned or user's one, else the best other.

    A method that was given as a list of runs comes first, and published rows come last.
    """

    def rank(policy: PolicyResult) -> tuple[float, ...]:
        is_reference = policy.name in ("none", "marginal")
        is_fair = "clairvoyant" not in policy.label
        is_own_method = bool(policy.runs) and not policy.published
        return (
            is_own_method,
            not is_reference,
            not policy.published,
            not policy.hand_made,
            is_fair,
            policy.score,
        )

    return max(comparison.policies, key=rank)


def verdict(comparison: ScoreTable) -> str:
    """How the featured policy compares. Under a simulator, the time saved comes first."""
    fair = [row for row in comparison.policies if not (row.published or "clairvoyant" in row.label)]
    if not (is_simulated(comparison) and fair):
        return _standings(comparison)
    best, time = max(fair, key=lambda row: row.time_saved), time_name(comparison.network)
    if best.time_saved <= 0:
        return f"No policy saves {time}. {_standings(comparison)}"
    margin = (best.score_high - best.score) * best.time_saved / best.score
    interval = "" if math.isnan(margin) else f" ±{margin:.1%}"
    saves = f"{title(best)} saves the most {time}, {best.time_saved:.1%}{interval}."
    return f"{saves} {_standings(comparison)}"


def _standings(comparison: ScoreTable) -> str:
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
    caveat = " One episode cannot show whether that holds on others." if is_untested else ""
    others = [
        other
        for other in (marginal, *comparison.policies)
        if other is not policy and "clairvoyant" not in other.label
    ]
    # By the paired lead, so that a row is not best for having met only easy episodes.
    best = min(others, key=lambda other: lead_of(comparison, policy, other)[0])
    if best.name == "marginal":
        return f"{sentence}.{caveat or ' That is the best other row.'}" + _by_town(
            comparison, policy, best
        )
    has_fewer = best.episodes < comparison.episodes
    fewer = f" on its {counted(best.episodes, 'episode')}" if has_fewer else ""
    second, order = _standing(*lead_of(comparison, policy, best)), list(_STANDINGS)
    joint = "but" if order.index(second) < order.index(first) else "and"
    return (
        f"{sentence}, {joint} {_STANDINGS[second][1]} {title(best)}, the best other row, at "
        f"{best.score:z.3f}{fewer}.{caveat}{_by_town(comparison, policy, best)}"
    )


def _by_town(comparison: ScoreTable, policy: PolicyResult, other: PolicyResult) -> str:
    """A sentence on the towns won, since one town's collapse can decide a mean."""
    if not comparison.towns:
        return ""
    leads = [
        lead_of(town, row_named(town, policy.name), row_named(town, other.name))[0]
        for town in comparison.towns
    ]
    return (
        f" It is ahead of that row in {sum(lead > 0 for lead in leads)} of {len(leads)} towns, and "
        f"its median lead is {statistics.median(leads):+z.3f}."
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


def _counts_time(comparison: ScoreTable) -> bool:
    return is_simulated(comparison) or comparison.keywords["objective"] == "travel_time"


def cost_name(comparison: ScoreTable) -> str:
    """What the scores count as saved."""
    return time_name(comparison.network) if _counts_time(comparison) else "social cost"


def score_meaning(comparison: ScoreTable) -> str:
    """What scores of 0 and 1 stand for."""
    cost = cost_name(comparison)
    if not is_simulated(comparison):
        return f"Score: 0 is no tolls, and 1 is each day's least possible {cost}."
    if np.allclose(comparison.possible_savings, comparison.untolled.episode_costs):
        return f"Score: the share of the {cost} that is saved in the simulator."
    return (
        f"Score: the {cost} saved in the simulator, over the most that tolls could save on the "
        "nominal network. The simulator's own optimum is unknown, so a score can pass 1."
    )


def time_advice(comparison: ScoreTable) -> str | None:
    """A remark on the policies, if any, of whose saving less than half is time."""
    if _counts_time(comparison):
        return None
    none, time = comparison.untolled, time_name(comparison.network)
    names = [
        policy.name
        for policy in comparison.policies
        if policy.score >= LEAST_SHOWN
        and none.travel_time - policy.travel_time < (none.social_cost - policy.social_cost) / 2
    ]
    if not names:
        return None
    rest = "the entropy term, which values a spread of trips over routes"
    advice = f"To aim at {time}, use --objective travel_time"
    if "elasticity" in comparison.keywords:
        rest += ", and the worth of the trips that are made"
        advice += ", which needs fixed demand and so no --elasticity"
    return (
        f"Less than half of the social cost saved by {', '.join(names)} is {time}. The rest is "
        f"{rest}. {advice}."
    )
