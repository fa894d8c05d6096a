"""A comparison as one self-contained web page."""

import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tollgym.network.periods import roads_of
from tollgym.plots.days import largest_links, plot_by_day
from tollgym.plots.networks import plot_network
from tollgym.reports import comparison_text
from tollgym.reports.calibration import Calibration
from tollgym.reports.calibration_page import calibration_body
from tollgym.reports.comparison import Comparison
from tollgym.reports.comparison_periods import periods_section
from tollgym.reports.comparison_plots import plot_against_marginal, plot_costs, plot_scores
from tollgym.reports.html import figure, folded, section, table, tag, write_page
from tollgym.reports.scheme import Scheme
from tollgym.reports.scheme_page import scheme_body
from tollgym.reports.who_pays_tables import legend, who_pays_rows
from tollgym.scores.score_table import played_rows
from tollgym.support.files import to_json

_MOST_ORIGINS = 20


def write_report(
    comparison: Comparison | Scheme | Calibration, path: str | os.PathLike[str]
) -> None:
    """Write a result, with its tables and plots, as a page that works offline.

    Args:
        comparison: the result of `evaluate`, `calibrate`, `design_tolls` or `appraise`.
        path: the HTML file to write.

    Returns:
        None. The page is one file, with its pictures inside it.

    Example:
        >>> tollgym.write_report(tollgym.evaluate("braess", "marginal", episodes=2), "report.html")
    """
    if isinstance(comparison, Scheme):
        write_page(path, comparison.network.name, scheme_body(comparison))
    elif isinstance(comparison, Calibration):
        write_page(path, comparison.network.name, calibration_body(comparison))
    else:
        write_page(path, comparison.name, _body(comparison))


def _body(comparison: Comparison) -> Iterator[str]:
    yield tag("h1", comparison_text.verdict(comparison))
    yield tag("p", comparison_text.setting(comparison), "aside")
    yield from (tag("p", note, "warning") for note in comparison.notes)

    height = max(3.6, 1 + 0.4 * len(comparison.policies))
    has_intervals = comparison.episodes > 1 or bool(comparison.towns)
    caption = "Scores, with 95% intervals" if has_intervals else "Scores"
    scores = figure(caption, partial(plot_scores, comparison), height)
    yield tag("h2", "Scores")
    yield table(comparison_text.table_rows(comparison, in_full=True))
    yield tag("p", " ".join(comparison_text.legend(comparison, in_full=True)), "aside")
    if any(len(policy.runs) > 1 for policy in played_rows(comparison)):
        yield tag("p", "Where a row has several runs, tolls and maps are the first run's.", "aside")
    if comparison.towns:
        comparison = comparison.towns[0]
        yield tag("p", f"All but the scores is of {comparison.network.name} alone.", "aside")
    comparison = replace(comparison, policies=played_rows(comparison))
    network, policies = comparison.network, comparison.policies
    costs = figure(
        "Cost by day, as a mean of the episodes", partial(plot_costs, comparison), height
    )
    yield f'<div class="figures">{scores}{costs}</div>'

    tolling = [policy for policy in policies if policy.name != "none"]
    top = 1.05 * max((policy.tolls.max() for policy in tolling), default=0.0) or 1.0

    named = largest_links(sum((policy.tolls for policy in tolling), comparison.untolled.tolls))

    def tolls_by_day(tolls: Any, ax: Any) -> None:
        plot_by_day(network, tolls, "toll", links=named, ax=ax).set_ylim(-0.02 * top, top)

    yield section(
        "Tolls by day",
        "In the first episode, in the network's unit of time.",
        [figure(comparison_text.title(p), partial(tolls_by_day, p.tolls), 3.0) for p in tolling],
    )
    yield section(
        "Tolls against marginal pricing's",
        "Link by link, as a mean over the last tenth of the first episode. Different tolls can "
        "bring the same flows, since travellers compare whole routes.",
        [
            figure(comparison_text.title(p), partial(plot_against_marginal, comparison, p.name))
            for p in tolling
            if p.name != "marginal"
        ],
    )

    policy, before = comparison_text.featured_policy(comparison), comparison.untolled.flows[-1]
    if policy.name == "none":
        policy = comparison.marginal
    yield from periods_section(comparison, policy)
    draw = partial(plot_network, network, scale_flows=np.maximum(before, policy.flows[-1]))
    height = 3.4 if roads_of(network).num_links <= 24 else 4.8
    hidden = any(map(comparison.keywords.get, ("blind", "shocks", "simulator")))
    yield section(
        "The network before and after",
        "The last day of the first episode, on one scale."
        + (" Delays are those that the nominal latencies give for these flows." if hidden else ""),
        [
            figure("Without tolls", partial(draw, before), height),
            figure(
                f"Under {comparison_text.title(policy)}",
                partial(draw, policy.flows[-1], policy.tolls[-1]),
                height,
            ),
        ],
    )
    if policy.who_pays:
        yield tag("h2", f"Who gains and who pays under {policy.name}")
        yield tag("p", legend(policy.who_pays, _MOST_ORIGINS), "aside")
        yield table(who_pays_rows(policy.who_pays, _MOST_ORIGINS))
    settings = tag("pre", to_json(comparison.keywords, indent=None))
    yield folded("The environment's keywords", settings)
