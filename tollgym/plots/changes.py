"""A map of the change in each link's flow, and the cordons on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.ticker import FuncFormatter
from scipy.spatial import KDTree

from tollgym.formats.schemes.cordons import Cordon
from tollgym.network.network import Network, indexed
from tollgym.plots.layout import node_positions
from tollgym.plots.networks import draw_graph
from tollgym.plots.style import COLOURS
from tollgym.support.arrays import Floats

_FALL_AND_RISE = LinearSegmentedColormap.from_list("change", [COLOURS[0], "0.8", COLOURS[1]])
_GRID = 240  # points along each side, between which a line round some nodes is traced
_CORDON_COLOUR, _CORDON_WIDTH, _CORDON_LEVEL = "black", 1.4, 3.5


def plot_flow_change(
    roads: Network, changes: Floats, largest: float, cordons: Sequence[Cordon], ax: Axes
) -> None:
    """Draw rises and falls in two colours. A change of `largest` gets the widest line."""
    lines, largest = draw_graph(ax, roads)[0], largest or 1.0
    size = float(np.clip(7 / np.sqrt(roads.num_links), 0.5, 1.0))
    lines.set(cmap=_FALL_AND_RISE, norm=Normalize(-largest, largest), edgecolor=None)
    order, curves = np.argsort(abs(changes)), lines.get_segments()  # the largest are on top
    lines.set_segments([curves[link] for link in order])
    lines.set_array(changes[order])
    lines.set_linewidth((size * (0.8 + 7 * abs(changes[order]) / largest)).tolist())
    ticks = FuncFormatter(lambda change, _: f"{change:+,g}" if change else "0")
    ax.figure.colorbar(lines, ax=ax, shrink=0.7, format=ticks, label="change in flow (trips)")
    for cordon in cordons:
        _draw_cordon(ax, roads, cordon)
    if cordons:
        key = Line2D([], [], color=_CORDON_COLOUR, linewidth=_CORDON_WIDTH, linestyle="--")
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
        ax.legend([key], ["cordon"], frameon=False, fontsize=9, **below)  # type: ignore[call-overload]


def _draw_cordon(ax: Axes, roads: Network, cordon: Cordon) -> None:
    """Its polygons, or else the line that is as near to the roads inside as to those outside."""
    for ring in cordon.rings:
        outline = Polygon(ring, fill=False, ec=_CORDON_COLOUR, lw=_CORDON_WIDTH, ls="--")
        ax.add_artist(outline).set_zorder(_CORDON_LEVEL)  # unlike add_patch, it keeps the view
    is_inside = np.array([node in cordon.inside for node in roads.nodes])
    if cordon.rings or is_inside.all() or not is_inside.any():
        return
    points = node_positions(roads)
    # Where no outside node lies beyond it, the line closes at this distance.
    reach = 0.6 * KDTree(points[~is_inside]).query(points[is_inside])[0].max()
    tails, heads = indexed(roads).graph.tail, indexed(roads).graph.head_nodes
    middles, uncut = (points[tails] + points[heads]) / 2, is_inside[tails] == is_inside[heads]
    points, is_inside = np.r_[points, middles[uncut]], np.r_[is_inside, is_inside[tails[uncut]]]
    inside, outside = KDTree(points[is_inside]), KDTree(points[~is_inside])
    x, y = np.meshgrid(*np.linspace(inside.mins - 1.1 * reach, inside.maxes + 1.1 * reach, _GRID).T)
    to_inside, to_outside = (own.query(np.stack([x, y], axis=-1))[0] for own in (inside, outside))
    margin = np.minimum(to_outside, reach) - to_inside
    if (is_in := margin > 0).any():
        limits = ax.dataLim.frozen()
        style: Any = {"colors": _CORDON_COLOUR, "linewidths": _CORDON_WIDTH, "linestyles": "--"}
        ax.contour(x, y, margin, [0], zorder=_CORDON_LEVEL, **style)
        ax.dataLim.set(limits)
        ax.update_datalim(np.array([x[is_in], y[is_in]]).T)
        ax.use_sticky_edges = False
        ax.autoscale_view()
