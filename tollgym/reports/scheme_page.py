"""A scheme in words, and as the body of a web page."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from tollgym.design.scheme import Scheme
from tollgym.network.network import link_label, time_name
from tollgym.reports.html import figure, section, table, tag
from tollgym.reports.who_pays_tables import legend, toll_unit, who_pays_rows
from tollgym.support.plain_text import amount

_MOST_ORIGINS = 40


def headline(scheme: Scheme) -> str:
    """What the scheme wins, and the time that it saves."""
    count, network = len(scheme.tollable), scheme.network
    if not count:
        return f"No toll was found that saves any {_saved(scheme)} on {network.name}."
    gantries = "1 gantry wins" if count == 1 else f"{count:,} gantries win"
    change = "falls" if scheme.time_saved >= 0 else "rises"
    return (
        f"{gantries} {scheme.score:.1%} of the possible saving of {_saved(scheme)} on "
        f"{network.name}. {time_name(network).capitalize()} {change} by "
        f"{abs(scheme.time_saved):.2%}."
    )


def _saved(scheme: Scheme) -> str:
    """The name of the cost that the score measures."""
    return "social cost" if len(scheme.cost_terms) > 1 else time_name(scheme.network)


def setting(scheme: Scheme) -> str:
    """Its totals, what they include, and how they were checked."""
    network, before, after = scheme.network, scheme.untolled, scheme.assignment
    routes = "all routes" if after.routes == "all" else "routes that lead round the gantries"
    revenue = f"is {amount(scheme.revenue)}"
    if network.tolls.any():
        revenue = f"from {amount(float(network.tolls @ before.flows))} to {amount(scheme.revenue)}"
    sentences = [
        f"{time_name(network).capitalize()} goes from {amount(before.travel_time)} to "
        f"{amount(after.travel_time)}, and the revenue {revenue}: at equilibrium, with beta "
        f"{after.beta:.4g}, on {routes}."
    ]
    if len(scheme.cost_terms) > 1:
        sentences.append(
            f"Social cost goes from {amount(before.social_cost)} to {amount(after.social_cost)}. "
            f"It is {', plus '.join(scheme.cost_terms)}."
        )
    sentences.append(f"Tolls and revenue are in {toll_unit(scheme.who_pays)}.")
    if network.tolls.any():
        sentences.append(
            "The gantries' tolls come on top of those that the network charges already, which "
            "count as revenue and in no cost."
        )
    return " ".join(sentences)


def gantry_rows(scheme: Scheme) -> list[dict[str, str]]:
    """The gantries, from the highest toll down."""
    return [
        {
            "link": link_label(scheme.network, link),
            "toll": f"{scheme.tolls[link]:.4g}",
            "flow before": amount(scheme.untolled.flows[link]),
            "flow after": amount(scheme.assignment.flows[link]),
        }
        for link in sorted(scheme.tollable, key=lambda link: -scheme.tolls[link])
    ]


def scheme_body(scheme: Scheme) -> Iterator[str]:
    """The saving against the number of gantries, the map, the gantries, and who pays."""
    from tollgym.plots.networks import plot_network  # the terminal needs no Matplotlib

    yield tag("h1", headline(scheme))
    yield tag("p", setting(scheme), "aside")
    yield from (tag("p", note, "warning") for note in scheme.notes)
    before, after = scheme.untolled.flows, scheme.assignment.flows
    draw = partial(plot_network, scheme.network, scale_flows=np.maximum(before, after))
    height = 3.4 if scheme.network.num_links <= 24 else 4.8
    maps = [
        figure("Without the gantries", partial(draw, before), height),
        figure("With the gantries", partial(draw, after, scheme.tolls), height),
    ]
    yield section("The network before and after", "At equilibrium, on one scale.", maps)
    if scheme.tollable:
        curve = figure("The best scheme found of each size", partial(_plot_scores, scheme))
        yield section("The gantries", f"Tolls are in {toll_unit(scheme.who_pays)}.", [curve])
        yield table(gantry_rows(scheme))
        yield tag("h2", "Who gains and who pays")
        shown = f" Of the origins, the {_MOST_ORIGINS // 2} at each end are shown."
        shown *= len(scheme.who_pays.by_origin) > _MOST_ORIGINS
        yield tag("p", legend(scheme.who_pays) + shown, "aside")
        yield table(who_pays_rows(scheme.who_pays, _MOST_ORIGINS))


def _plot_scores(scheme: Scheme, ax: Any) -> None:
    from tollgym.plots.style import COLOURS, tidy

    counts = sorted(scheme.scores)
    style = "o-" if len(counts) > 2 else "o"  # a line between two would claim what lies between
    ax.plot(
        counts, [scheme.scores[n] for n in counts], style, color=COLOURS[0], ms=4, clip_on=False
    )
    ax.set_ylim(min(0, *scheme.scores.values()), 1)
    ax.locator_params(axis="x", integer=True)
    tidy(ax, "gantries", f"share of the possible saving of {_saved(scheme)}")
