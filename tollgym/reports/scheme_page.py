"""A scheme as the body of a web page."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from tollgym.formats.schemes.cordons import Cordon
from tollgym.network.periods import roads_of
from tollgym.plots.changes import plot_flow_change
from tollgym.plots.days import plot_by_period
from tollgym.plots.layout import node_positions
from tollgym.plots.networks import plot_network
from tollgym.plots.style import COLOURS, tidy
from tollgym.reports import scheme_text
from tollgym.reports.html import figure, folded, section, table, tag
from tollgym.reports.scheme import Scheme
from tollgym.reports.who_pays_tables import legend, toll_unit, who_pays_rows

_MOST_ORIGINS = 40
_MOST_UNFOLDED_LINKS = 20
_MOST_PERIODS_IN_FULL = 4  # with more, only the busiest gets the maps of before and after


def scheme_body(scheme: Scheme) -> Iterator[str]:
    """The totals, the prices, the periods, the maps, the gantries, and who pays."""
    yield tag("h1", scheme_text.headline(scheme))
    yield tag("p", scheme_text.setting(scheme), "aside")
    yield from (tag("p", note, "warning") for note in scheme.notes)
    yield table(scheme_text.total_rows(scheme))
    if scheme.prices:
        yield tag("h2", "The prices")
        yield table(scheme_text.price_rows(scheme))
    if scheme.by_period:
        yield from _periods(scheme)
    yield from _maps(scheme)
    if scheme.tollable:
        yield tag("h2", "The gantries")
        yield tag("p", f"Tolls are in {toll_unit(scheme.who_pays)}.", "aside")
        if len(scheme.scores) > 2:
            curve = figure("The best scheme found of each size", partial(_plot_scores, scheme))
            yield f'<div class="figures">{curve}</div>'
        links, count = table(scheme_text.gantry_rows(scheme)), len(scheme.tollable)
        yield links if count <= _MOST_UNFOLDED_LINKS else folded(f"All {count:,} links", links)
        yield tag("h2", "Who gains and who pays")
        yield tag("p", legend(scheme.who_pays, _MOST_ORIGINS), "aside")
        yield table(who_pays_rows(scheme.who_pays, _MOST_ORIGINS))


def _periods(scheme: Scheme) -> Iterator[str]:
    tolls, after, before = np.transpose(
        [(own.highest_toll, own.trips, own.untolled_trips) for own in scheme.by_period.values()]
    )
    draw = partial(plot_by_period, scheme.network.periods)
    label = f"highest toll ({scheme_text.unit(scheme.toll_unit)})"
    charts = [
        figure("Tolls by period", partial(draw, label, tolls), 2.8),
        figure("Trips by period", partial(draw, "trips", after, before), 2.8),
    ]
    yield section("Times of day", "Trips count the whole of each period.", charts)
    yield table(scheme_text.period_rows(scheme))


def _maps(scheme: Scheme) -> Iterator[str]:
    """One period at a time, and all periods on one scale."""
    network, roads = scheme.network, roads_of(scheme.network)
    before, after = scheme.untolled.flows, scheme.assignment.flows
    wide, tall = np.ptp(node_positions(roads), axis=0)
    height = 3.4 if roads.num_links <= 24 or tall < 0.85 * wide else 4.8
    names = network.periods or [None]
    changes = (after - before).reshape(len(names), -1)
    largest = max(abs(changes).max(), 1e-4 * before.max())  # a solver's error is no change
    busiest = (before * network.latency(before)).reshape(len(names), -1).sum(axis=1).argmax()
    change_maps, flow_maps = [], []
    for place, name in enumerate(names):
        when = "" if name is None else f": {name}"
        cordons = {
            own.inside: own
            for own in scheme.weights.values()
            if isinstance(own, Cordon) and any(link // roads.num_links == place for link in own)
        }
        draw = partial(plot_flow_change, roads, changes[place], largest, list(cordons.values()))
        change_maps.append(figure(f"Flow with the tolls less flow without{when}", draw, height))
        if len(names) <= _MOST_PERIODS_IN_FULL or place == busiest:
            show = partial(
                plot_network, network, scale_flows=np.maximum(before, after), period=name
            )
            tolled = f"With the tolls ({scheme_text.unit(scheme.toll_unit)})"
            flow_maps.append(figure("Without the tolls", partial(show, before), height))
            flow_maps.append(figure(tolled, partial(show, after, scheme.tolls), height))
    if scheme.tollable:
        aside = "Blue links lose traffic and orange ones gain it. Wider lines change more."
        yield section("The change in flow", aside, change_maps)
    yield section("The network before and after", "At equilibrium, on one scale.", flow_maps)


def _plot_scores(scheme: Scheme, ax: Axes) -> None:
    counts = sorted(scheme.scores)
    ax.plot(counts, [scheme.scores[n] for n in counts], "o-", color=COLOURS[0], ms=4, clip_on=False)
    ax.set_ylim(min(0, *scheme.scores.values()), 1)
    ax.locator_params(axis="x", integer=True)
    tidy(ax, "gantries", f"share of the possible saving of {scheme_text.cost_name(scheme)}")
