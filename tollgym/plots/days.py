"""Link values by day."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from tollgym.formats.link_lists import LinkFinder
from tollgym.network.network import Network
from tollgym.plots.style import axes_or_new, line_style, link_names, literal, tidy
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError, check_array

_MOST_NAMED = 9
_MOST_GREY = 200


def largest_links(values: Floats, count: int = _MOST_NAMED) -> list[int]:
    """The links with the largest means, in their own order. Of many, none that is always zero."""
    ranked = np.argsort(-abs(values).mean(axis=0), kind="stable")
    if len(ranked) > _MOST_NAMED:
        ranked = ranked[values[:, ranked].any(axis=0)]
    return sorted(ranked[:count].tolist())


def plot_by_day(
    network: Network,
    values: ArrayLike,
    label: str = "toll",
    *,
    links: Sequence[Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a line for each link through its values on each day.

    Args:
        network: the network that the links belong to.
        values: (days, links), such as flows or tolls.
        label: what the values are, for the axis.
        links: the links to colour and name, each an index, an id as a string, or (from, to). By
            default they are the nine with the largest means. Pass the same ones to several plots
            to keep their colours. Up to 200 others are grey.
        ax: the Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Example:
        >>> comparison = tollgym.evaluate("braess", "marginal", episodes=1)
        >>> ax = tollgym.plot_by_day(comparison.network, comparison["marginal"].tolls)
        >>> ax.figure.savefig("tolls.png")
    """
    values = check_array("values", values)
    if values.ndim != 2 or values.shape[1] != network.num_links or not len(values):
        raise InputError(f"values must have shape (days, {network.num_links}); got {values.shape}")
    ax = axes_or_new(ax)
    if links is None:
        named = largest_links(values)
    else:
        finder = LinkFinder(network, "links")
        named = [link for reference in links for link in finder.find(reference)]
    grey = [link for link in largest_links(values, _MOST_GREY) if link not in named]
    if grey:
        ax.plot(values[:, grey], color="0.8", linewidth=0.6)
    lines = [
        ax.plot(values[:, link], linewidth=1.3, **line_style(number))[0]  # type: ignore[arg-type]
        for number, link in enumerate(named)
    ]
    if lines:
        names = link_names(network, named)
        ax.legend(
            lines, names, title="link", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False,
            fontsize=9, handlelength=1.6,
        )  # fmt: skip
    ax.set_xlim(0, max(len(values) - 1, 1))
    return tidy(ax, "day", literal(label))
