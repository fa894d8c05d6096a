"""What all pictures share."""

from matplotlib.axes import Axes

from tollgym.network.network import Network
from tollgym.network.periods import roads_of
from tollgym.support.plain_text import plain

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":", "-.")
_LONGEST_NAME = 28


def line_style(number: int) -> dict[str, str]:
    """A colour and a dash that tell series `number` from the others."""
    turn, colour = divmod(number, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": _DASHES[turn % len(_DASHES)]}


def literal(text: object, longest: int = _LONGEST_NAME) -> str:
    """A name that Matplotlib will show as it is, and not as mathematics. Long ones are cut."""
    name = plain(text)
    if len(name) > longest:
        name = f"{name[: longest // 2 - 1]}…{name[-longest // 2 :]}"
    return name.replace("$", r"\$")


def link_names(network: Network, links: list[int]) -> list[str]:
    """Names such as "1→2", with the link's id, or its index where parallel links need that.

    With periods, the period's name follows.
    """
    if network.periods:
        roads = roads_of(network)
        names = link_names(roads, [link % roads.num_links for link in links])
        times = (network.periods[link // roads.num_links] for link in links)
        return [f"{n}, {literal(t, _LONGEST_NAME // 2)}" for n, t in zip(names, times, strict=True)]
    names = []
    for link in links:
        ends = network.links[link]
        index = f" ({link})" if network.links.count(ends) > 1 else ""
        if network.link_ids and network.link_ids[link] != "":
            index = f" (id {literal(network.link_ids[link], _LONGEST_NAME // 2)})"
        names.append("→".join(literal(node, _LONGEST_NAME // 2) for node in ends) + index)
    return names


def axes_or_new(ax: Axes | None) -> Axes:
    """The caller's axes, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot  # chooses a backend, which reports and frames do not need

        ax = pyplot.figure(layout="constrained").add_subplot()
    return ax


def tidy(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    """Label a chart, and take away its box."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    return ax
