"""A calibration as the body of a web page."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from tollgym.estimation.calibration import Calibrated
from tollgym.estimation.criteria import GEH_LIMIT, geh
from tollgym.network.network import provenance
from tollgym.network.periods import roads_of
from tollgym.plots.networks import draw_graph
from tollgym.plots.style import COLOURS, tidy
from tollgym.reports import calibration_text as text
from tollgym.reports.html import figure, section, table, tag

_WORST = 20
_BANDS = {"GEH below 5": COLOURS[0], "5 to 10": "#E69F00", "10 or more": "#B2182B"}
_TITLES = {"before": "As given", "fitted": "Fitted", "held_out": "Fitted, on held-out counts"}


def calibration_body(fit: Calibrated) -> Iterator[str]:
    """The verdict, flows against counts, the map of GEH, screenlines, sites, and the trips."""
    yield tag("h1", text.verdict(fit))
    yield from (tag("p", note, "warning") for note in fit.notes)
    yield table(text.measure_rows(fit))
    yield tag("p", " ".join([text.LEGEND, *provenance(fit.network).sentences()]), "aside")
    plots = [figure(title, partial(_plot_flows, fit, kind)) for kind, title in _TITLES.items()]
    yield section("Modelled against counted flows", "On the diagonal, the two agree.", plots)
    maps = [
        figure(_TITLES[kind], partial(_plot_geh, fit, kind), 4.2) for kind in ("before", "held_out")
    ]
    yield section("Where the model misses", "A road shows the worst of its counts.", maps)
    if screenlines := text.screenline_rows(fit):
        yield from (tag("h2", "Screenlines"), table(screenlines))
    yield from (tag("h2", "The worst counts"), table(text.worst_rows(fit, _WORST)))
    zones = [figure("The zones' totals", partial(_plot_zones, fit), 2.8)]
    yield section(
        "How far the trips moved", "A zone counts as an origin and as a destination.", zones
    )
    yield table(text.movement_rows(fit))


def _colours(errors: np.ndarray) -> list[str]:
    return [list(_BANDS.values())[band] for band in np.digitize(errors, [GEH_LIMIT, 2 * GEH_LIMIT])]


def _plot_flows(fit: Calibrated, kind: str, ax: Axes) -> None:
    top = 1.05 * max(fit.counts.values.max(), *(flows.max() for flows in fit.flows.values()), 1e-9)
    ax.plot([0, top], [0, top], color="0.6", lw=1)
    ax.scatter(fit.counts.values, fit.flows[kind], 14, _colours(geh(fit.counts, fit.flows[kind])))
    ax.set(xlim=(0, top), ylim=(0, top))
    tidy(ax, "count", "modelled flow")


def _plot_geh(fit: Calibrated, kind: str, ax: Axes) -> None:
    roads, (rows, links) = roads_of(fit.network), fit.counts.matrix.nonzero()
    lines, worst = draw_graph(ax, roads)[0], np.full(roads.num_links, -1.0)
    lines.set(color="0.8", linewidth=0.7)
    np.maximum.at(worst, links % roads.num_links, geh(fit.counts, fit.flows[kind])[rows])
    order, curves = [road for road in np.argsort(worst) if worst[road] >= 0], lines.get_segments()
    colours = _colours(worst[order])
    ax.add_collection(LineCollection([curves[road] for road in order], colors=colours, lw=2.5))
    keys = [Line2D([], [], color=colour, lw=2.5) for colour in _BANDS.values()]
    ax.figure.legend(keys, _BANDS, loc="outside lower center", ncols=3, frameon=False, fontsize=9)


def _plot_zones(fit: Calibrated, ax: Axes) -> None:
    ax.hist(100 * text.zone_changes(fit).round(4), 20, color=COLOURS[0])
    ax.locator_params("y", integer=True)
    tidy(ax, "change in a zone's trips (%)", "zones")
