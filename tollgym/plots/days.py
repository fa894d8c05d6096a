"""Link values by day."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from tollgym.errors import InputError, check_array
from tollgym.network.network import Network
from tollgym.plots.style import axes_or_new, line_style, link_names, literal, tidy

_MOST_NAMED = 9
_MOST_GREY = 200


def plot_by_day(
    network: Network, values: ArrayLike, label: str = "toll", *, ax: Axes | None = None
) -> Axes:
    """Draw a line for each link through `values`, (days, links), such as flows or tolls.

    The nine links with the largest means are named. Up to 200 more are grey.
    """
    values = check_array("values", values)
    if values.ndim != 2 or values.shape[1] != network.num_links or not len(values):
        raise InputError(f"values must have shape (days, {network.num_links}); got {values.shape}")
    ax = axes_or_new(ax)
    ranked = np.argsort(-abs(values).mean(axis=0), kind="stable")
    if network.num_links > _MOST_NAMED:
        ranked = ranked[values[:, ranked].any(axis=0)]
    named, grey = np.sort(ranked[:_MOST_NAMED]), ranked[_MOST_NAMED : _MOST_NAMED + _MOST_GREY]
    if len(grey):
        ax.plot(values[:, grey], color="0.8", linewidth=0.6)
    lines = [
        ax.plot(values[:, link], linewidth=1.3, **line_style(number))[0]  # type: ignore[arg-type]
        for number, link in enumerate(named)
    ]
    if lines:
        names = link_names(network, named.tolist())
        ax.legend(
            lines, names, title="link", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False,
            fontsize=9, handlelength=1.6,
        )  # fmt: skip
    ax.set_xlim(0, max(len(values) - 1, 1))
    return tidy(ax, "day", literal(label))
