"""Link values by day, and totals by period."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter
from numpy.typing import ArrayLike

from tollgym.formats.schemes.link_names import LinkFinder
from tollgym.network.network import Network
from tollgym.plots.style import COLOURS, axes_or_new, line_style, link_names, literal, tidy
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


def plot_by_period(
    names: Sequence[str], label: str, after: ArrayLike, before: ArrayLike | None = None, *, ax: Axes
) -> None:
    """Draw a bar for each period, beside one for its value `before` the tolls if that is given."""
    places, names = np.arange(len(names)), [literal(name, 14) for name in names]
    if before is None:
        ax.bar(places, after, 0.6, color=COLOURS[1])
    else:
        ax.bar(places - 0.2, before, 0.4, color="0.65", label="before")
        ax.bar(places + 0.2, after, 0.4, color=COLOURS[0], label="after")
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize=9)
    ax.set_xticks(places, names, rotation=90 * (len(names) * max(map(len, names)) > 40))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    ax.set_ylim(bottom=0)
    tidy(ax, "period", label)
