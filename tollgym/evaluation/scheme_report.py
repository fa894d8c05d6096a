"""A scheme in words, and as the body of a web page."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from tollgym.design.scheme import Scheme
from tollgym.evaluation.burdens import LEGEND, burden_rows
from tollgym.evaluation.page import figure, section, table, tag
from tollgym.support.plain import amount

_MOST_ORIGINS = 40


def headline(scheme: Scheme) -> str:
    """What the scheme wins."""
    count, name = len(scheme.tollable), scheme.network.name
    if not count:
        return f"No toll was found that saves anything on {name}."
    gantries = "1 gantry wins" if count == 1 else f"{count:,} gantries win"
    return f"{gantries} {scheme.score:.1%} of the possible saving on {name}."


def setting(scheme: Scheme) -> str:
    """Its totals, and how they were checked."""
    after = scheme.assignment
    routes = "all routes" if after.routes == "all" else "routes that lead round the gantries"
    return (
        f"Travel time goes from {amount(scheme.untolled.travel_time)} to "
        f"{amount(after.travel_time)}, and the revenue is {amount(scheme.revenue)}: at "
        f"equilibrium, with beta {after.beta:.4g}, on {routes}."
    )


def gantry_rows(scheme: Scheme) -> list[dict[str, str]]:
    """The gantries, from the highest toll down."""
    return [
        {
            "link": "{} → {} ({})".format(*scheme.network.links[link], link),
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
        figure("Without tolls", partial(draw, before), height),
        figure("With the gantries", partial(draw, after, scheme.tolls), height),
    ]
    yield section("The network before and after", "At equilibrium, on one scale.", maps)
    if scheme.tollable:
        curve = figure("The best scheme found of each size", partial(_plot_scores, scheme))
        yield section("The gantries", "Tolls are in the network's unit of time.", [curve])
        yield table(gantry_rows(scheme))
        yield tag("h2", "Who gains and who pays")
        shown = f" Of the origins, the {_MOST_ORIGINS // 2} at each end are shown."
        yield tag("p", LEGEND + shown * (len(scheme.who_pays.by_origin) > _MOST_ORIGINS), "aside")
        yield table(burden_rows(scheme.who_pays, _MOST_ORIGINS))


def _plot_scores(scheme: Scheme, ax: Any) -> None:
    from tollgym.plots.style import COLOURS, tidy

    counts = sorted(scheme.scores)
    style = "o-" if len(counts) > 2 else "o"  # a line between two would claim what lies between
    ax.plot(
        counts, [scheme.scores[n] for n in counts], style, color=COLOURS[0], ms=4, clip_on=False
    )
    ax.set_ylim(min(0, *scheme.scores.values()), 1)
    ax.locator_params(axis="x", integer=True)
    tidy(ax, "gantries", "share of the possible saving")
