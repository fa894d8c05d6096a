"""Plots of a comparison. Each takes and returns Matplotlib axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tollgym.plots.style import COLOURS, axes_or_new, line_style, link_names, literal, tidy
from tollgym.reports.comparison import Comparison
from tollgym.reports.comparison_text import cost_name, name_and_remarks
from tollgym.scores.policy_result import PolicyResult
from tollgym.scores.score_table import is_simulated, played_rows
from tollgym.support.errors import InputError

_MOST_BARS = 20
_LONGEST_NAME = 18


def _name(policy: PolicyResult) -> str:
    name, remarks = name_and_remarks(policy)
    return literal(name, _LONGEST_NAME) + (f"\n({remarks})" if remarks else "")


def _legend_above(ax: Axes, handles: list[Any], names: list[str]) -> None:
    ax.legend(
        handles, names, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize=9
    )


def plot_scores(comparison: Comparison, *, ax: Axes | None = None) -> Axes:
    """Each policy's score with its 95% interval, and a line at marginal pricing's.

    Published rows are grey.

    Args:
        comparison: the result of `evaluate`.
        ax: the Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Example:
        >>> ax = tollgym.plot_scores(tollgym.evaluate("braess", ["none", "marginal"], episodes=2))
    """
    ax, policies = axes_or_new(ax), comparison.policies
    scores = np.array([policy.score for policy in policies])
    margins = np.nan_to_num([policy.score_high - policy.score for policy in policies])
    rows = np.arange(len(policies))
    colours = ["0.75" if policy.published else COLOURS[5] for policy in policies]
    ax.barh(rows, scores, 0.6, xerr=margins, color=colours, error_kw={"capsize": 3, "lw": 1})
    ax.axvline(comparison.marginal.score, color="0.3", linestyle="--", linewidth=1)
    for row, score in enumerate(scores):
        ax.text(1.02, row, f"{score:z.3f}", va="center", transform=ax.get_yaxis_transform())
    ax.set_yticks(rows, [_name(policy) for policy in policies])
    low = min(0.0, *(scores - margins), comparison.marginal.score)
    high = max(1.0, *(scores + margins), comparison.marginal.score)
    ax.set(xlim=(1.05 * low, 1.02 * high), ylim=(len(rows) - 0.5, -0.5))
    return tidy(ax, "score (dashed: marginal)", "")


def plot_costs(comparison: Comparison, *, ax: Axes | None = None) -> Axes:
    """Each policy's mean cost by day, between the untolled line and the least possible one.

    A simulator's least possible cost is unknown, and is not drawn. Nor are published rows.

    Args:
        comparison: the result of `evaluate`.
        ax: the Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Example:
        >>> ax = tollgym.plot_costs(tollgym.evaluate("braess", "marginal", episodes=2))
    """
    ax, days = axes_or_new(ax), np.arange(1, comparison.days + 1)
    policies = [policy for policy in played_rows(comparison) if policy.name != "none"]
    lines = ax.plot(days, comparison.untolled.daily_costs, color="0.55", linestyle="--")
    if not is_simulated(comparison):
        lines += ax.plot(days, comparison.least_daily_costs, color="0.55", linestyle=":")
    references = ["no tolls", "optimum"][: len(lines)]
    for number, policy in enumerate(policies):
        lines += ax.plot(days, policy.daily_costs, linewidth=1.3, **line_style(number))  # type: ignore[arg-type]
    _legend_above(ax, lines, [*references, *map(_name, policies)])
    ax.ticklabel_format(axis="y", style="plain", useOffset=False)
    ax.set_xlim(0, comparison.days)
    return tidy(ax, "day", cost_name(comparison))


def plot_against_marginal(comparison: Comparison, name: str, *, ax: Axes | None = None) -> Axes:
    """One policy's tolls against marginal pricing's, link by link.

    Tolls are means over the last tenth of the first episode.

    Args:
        comparison: the result of `evaluate`.
        name: the policy's name in it.
        ax: the Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Example:
        >>> comparison = tollgym.evaluate("braess", "none", episodes=1)
        >>> ax = tollgym.plot_against_marginal(comparison, "none")
    """
    if (policy := comparison[name]).published:
        raise InputError(f"{name!r} is a published row, which has no tolls. Play it as a policy")
    ax = axes_or_new(ax)
    keywords, days = comparison.keywords, max(comparison.days // 10, 1)
    priced = {link for weights in keywords.get("prices", {}).values() for link, _ in weights}
    links = keywords["tollable"] or sorted(priced)
    tolls, marginal_tolls = (
        each.tolls[-days:, links].mean(axis=0) for each in (policy, comparison.marginal)
    )
    if len(links) > _MOST_BARS:
        ax.axline((0, 0), slope=1, color="0.55", linestyle="--", linewidth=1)
        ax.scatter(marginal_tolls, tolls, s=14, color=COLOURS[1], alpha=0.8, linewidths=0)
        return tidy(ax, "toll under marginal (dashed: equal)", f"toll under {literal(name)}")
    places = np.arange(len(links))
    bars = [
        ax.bar(places - 0.2, marginal_tolls, 0.4, color=COLOURS[0]),
        ax.bar(places + 0.2, tolls, 0.4, color=COLOURS[4]),
    ]
    _legend_above(ax, bars, ["marginal", _name(policy)])
    ax.set_xticks(places, link_names(comparison.network, links), rotation=90, fontsize=9)
    return tidy(ax, "link", "toll")
