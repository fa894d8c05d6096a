"""Pictures of a network and of its CoDAG."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from numpy.typing import ArrayLike

from tollgym.assignment.codag import CoDAG
from tollgym.network.network import Network, check_network, indexed
from tollgym.network.periods import hourly_flows, roads_of
from tollgym.network.trips import Node
from tollgym.plots.layout import CURVE_POINTS, follow_shapes, link_curves, node_positions
from tollgym.plots.style import axes_or_new, literal
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError, check_array, check_choice

_DELAY_COLOURS = ListedColormap(colormaps["viridis_r"](np.linspace(0.12, 1, 200)))
_TOLL_COLOUR = "#D55E00"
_MOST_NAMED_NODES = 40
_MOST_NUMBERED_LINKS = 24
_MOST_ARROWS = 120
_MOST_ARCS = 200
_MIDDLE = CURVE_POINTS // 2
_LEAST_TOLL = 0.01  # of the scale: smaller tolls are not marked


class NetworkPicture:
    """A drawn network whose flows and tolls can change while its scales stay."""

    def __init__(self, ax: Axes, network: Network, flow: float, delay: float, toll: float) -> None:
        """`flow`, `delay` and `toll` get the widest line, darkest colour and largest mark.

        With periods, it draws the roads once, and flows are those of one hour.
        """
        unit, network = " an hour" if network.periods else "", roads_of(network)
        self._flow, self._toll = flow or 1.0, toll or 1.0
        self._size = float(np.clip(7 / np.sqrt(network.num_links), 0.5, 1.0))
        self.lines, middles = draw_graph(ax, network)
        self.lines.set(cmap=_DELAY_COLOURS, norm=Normalize(0.0, delay or 1.0), edgecolor=None)
        self._marks = ax.scatter(
            middles[:, 0], middles[:, 1], 0, marker="D", fc=_TOLL_COLOUR, ec="white", lw=0.4
        )
        self._marks.set_zorder(5)  # above the nodes' names
        box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": _TOLL_COLOUR}
        self._numbers = [
            ax.text(x, y, "", ha="center", va="center", fontsize=8, bbox=box, zorder=3)
            for x, y in (middles if network.num_links <= _MOST_NUMBERED_LINKS else ())
        ]
        label = f"delay over free flow ({network.time_unit or 'time unit'}s)"
        ax.figure.colorbar(self.lines, ax=ax, shrink=0.7, extend="max", label=label)
        self._key = f"width: up to {flow:{',.0f' if flow >= 100 else '.3g'}} trips{unit}"
        self._ax = ax

    def show(self, flows: Floats, delays: Floats, tolls: Floats) -> None:
        """Set each link's width, colour and mark."""
        self.lines.set_linewidth(
            (0.5 + 7 * self._size * np.minimum(flows / self._flow, 1.5)).tolist()
        )
        self.lines.set_array(delays)
        is_marked = tolls >= _LEAST_TOLL * self._toll
        key = ""
        if self._numbers:
            for number, toll, marked in zip(self._numbers, tolls, is_marked, strict=True):
                number.set_text(f"{toll:.0f}" if toll >= 10 else f"{toll:.2g}")
                number.set_visible(bool(marked))
            key = "; boxes: tolls"
        else:
            self._marks.set_sizes(150 * self._size * is_marked * tolls / self._toll)
            key = f"; ◆ area: toll, up to {tolls.max():.3g}"
        self._ax.set_xlabel(self._key + key * bool(is_marked.any()), fontsize=9)


def plot_network(
    network: Network,
    flows: ArrayLike | None = None,
    tolls: ArrayLike | None = None,
    *,
    scale_flows: ArrayLike | None = None,
    period: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a network with flow as width, delay as colour, and tolls marked.

    Args:
        network: it is drawn at its `coordinates`, if it has any.
        flows, tolls: (links,). Without flows, only the links are drawn.
        scale_flows: (links,) flows that set the scales of width and colour, in place of `flows`,
            so that two pictures can share them.
        period: the one period that is drawn, on the scales of the whole day. By default it is the
            busiest, which has the most flow in an hour.
        ax: the Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Example:
        >>> network = tollgym.load_network("braess")
        >>> optimum = tollgym.social_optimum(network)
        >>> ax = tollgym.plot_network(network, optimum.flows, optimum.tolls)
    """
    check_network(network)
    if period is not None and not network.periods:
        raise InputError(f"period is {period!r:.40}, but {network.name} has no periods")
    if period is not None:
        check_choice("period", period, network.periods)
    ax, shape = axes_or_new(ax), (network.num_links,)
    if flows is None:
        if tolls is not None:
            raise InputError("tolls are drawn together with flows: pass both")
        draw_graph(ax, network)
        return ax
    flows = check_array("flows", flows, shape, low=0.0)
    tolls = np.zeros(shape) if tolls is None else check_array("tolls", tolls, shape, low=0.0)
    scale = flows if scale_flows is None else check_array("scale_flows", scale_flows, shape, 0.0)
    delay = indexed(network).curves.delay
    widest = hourly_flows(network, scale).max()
    picture = NetworkPicture(ax, network, widest, delay_scale(delay(scale)), tolls.max())
    shown = busiest_period(network, scale) if period is None else network.periods.index(period)
    picture.show(*in_period(network, shown, flows, delay(flows), tolls))
    if network.periods:
        ax.set_title(period_title(network, shown), fontsize=11)
    return ax


def busiest_period(network: Network, flows: Floats) -> int:
    """The period with the most flow in an hour; 0 if there are none."""
    totals = hourly_flows(network, flows).sum(axis=1)
    return int(np.argmax(totals >= (1 - 1e-9) * totals.max()))  # rounding must not break a tie


def in_period(network: Network, period: int, flows: Floats, *values: Floats) -> list[Floats]:
    """One period's flows in an hour, and its part of other (links,) values."""
    hourly = hourly_flows(network, flows)
    return [hourly[period], *(array.reshape(hourly.shape)[period] for array in values)]


def period_title(network: Network, period: int) -> str:
    """What a picture calls a period."""
    return f"period: {literal(network.periods[period])}"


def delay_scale(delays: Floats) -> float:
    """The delay that gets the darkest colour. A few jams in a city must not wash out the rest."""
    return float(np.quantile(delays, 0.98, method="higher") or delays.max())


def plot_codag(codag: CoDAG, *, ax: Axes | None = None) -> Axes:
    """Draw a small CoDAG from left to right. An arc shows the index of the link that it copies.

    Args:
        codag: from `build_codag`.
        ax: the Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Example:
        >>> ax = tollgym.plot_codag(tollgym.build_codag(tollgym.load_network("braess")))
    """
    if not isinstance(codag, CoDAG) or codag.num_arcs > _MOST_ARCS:
        raise InputError(f"plot_codag draws a CoDAG of up to {_MOST_ARCS} arcs; got {codag}")
    ax, depths = axes_or_new(ax), codag.depths
    points = np.zeros((codag.num_nodes, 2))
    for depth in np.unique(depths):
        nodes = np.flatnonzero(depths == depth)
        points[nodes, 0] = depth
        points[nodes, 1] = 1.2 * ((len(nodes) - 1) / 2 - np.arange(len(nodes)))
    tails, heads = codag.arc_tails, codag.arc_heads
    # An arc that skips layers swings outward, around the nodes in them.
    outward = np.where(points[tails, 1] > 0, -1.0, 1.0)
    swings = 2.2 * outward * (depths[heads] - depths[tails] - 1)
    curves = link_curves(points, tails.astype(np.uint32), heads.astype(np.uint32), swings)
    _draw(ax, points, curves, codag.node_labels)
    box = {"boxstyle": "square,pad=0.1", "fc": "white", "ec": "none"}
    for (x, y), link in zip(curves[:, _MIDDLE - 4], codag.arc_links, strict=True):
        ax.text(x, y, str(link), ha="center", va="center", fontsize=8, color="0.3", bbox=box)
    return ax


def draw_graph(ax: Axes, network: Network) -> tuple[LineCollection, Floats]:
    """The links' lines, and where their marks go. The periods of a day share one drawing."""
    network = roads_of(network)
    points = node_positions(network)
    curves = link_curves(points, indexed(network).graph.tail, indexed(network).graph.head_nodes)
    follow_shapes(network, points, curves)
    return _draw(ax, points, curves, network.nodes), curves[:, _MIDDLE - 3]


def _draw(ax: Axes, points: Floats, curves: Floats, labels: Sequence[Node]) -> LineCollection:
    lines = LineCollection(list(curves), colors="0.5", linewidths=1.0, capstyle="round")
    ax.add_collection(lines)
    if len(curves) <= _MOST_ARROWS:
        tip = CURVE_POINTS * 7 // 10
        along = curves[:, tip + 1] - curves[:, tip - 1]
        along /= np.maximum(np.hypot(*along.T), 1e-300)[:, None]
        size = 0.13 if len(curves) <= _MOST_NUMBERED_LINKS else 0.08  # inches
        ax.quiver(
            *curves[:, tip].T, *along.T, angles="xy", pivot="mid", units="inches", scale=1 / size,
            color="0.15", edgecolor="white", linewidth=0.4, zorder=2.5, width=size / 5,
            headwidth=4, headlength=5, headaxislength=4,
        )  # fmt: skip
    if len(points) <= _MOST_NAMED_NODES:
        longest = 28 if len(points) <= 12 else 10
        are_short = max(len(str(label)) for label in labels) <= 4  # long names would hide roads
        size = 10 if len(points) <= 12 and are_short else 7
        for (x, y), label in zip(points, labels, strict=True):
            shape = "circle,pad=0.2" if len(str(label)) <= 2 else "round,pad=0.2"
            box = {"boxstyle": shape, "fc": "white", "ec": "0.3", "lw": 0.8}
            ax.text(
                x,
                y,
                literal(label, longest),
                ha="center",
                va="center",
                size=size,
                bbox=box,
                zorder=4,
            )
    ax.set(xticks=[], yticks=[], frame_on=False)
    ax.set_aspect("equal", adjustable="datalim")
    if len(points) <= _MOST_NAMED_NODES:  # a name at the edge needs room beside its node
        ax.margins(max(0.07, 0.02 * min(max(len(str(label)) for label in labels), 14)), 0.07)
    else:
        ax.margins(0.02)
    ax.autoscale_view()
    return lines
