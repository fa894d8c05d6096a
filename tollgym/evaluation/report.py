"""A comparison as one self-contained web page."""

import base64
import io
import os
from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tollgym.evaluation import wording
from tollgym.evaluation.comparison import Comparison
from tollgym.evaluation.figures import plot_against_marginal, plot_costs, plot_scores
from tollgym.plots.days import largest_links, plot_by_day
from tollgym.plots.networks import plot_network
from tollgym.support.files import to_json, write_file

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; margin: 0 auto;
  max-width: 62rem; padding: 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.45rem; line-height: 1.3; }
h2 { font-size: 1.15rem; margin-top: 2.2rem; border-bottom: 1px solid #ddd; }
.aside { color: #555; font-size: 0.9rem; }
.warning { border-left: 4px solid #d55e00; background: #fdf1e8; padding: 0.5rem 0.8rem; }
.wide { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 0.9rem; }
th, td { padding: 0.3rem 0.6rem; text-align: right; white-space: nowrap; }
th { border-bottom: 1px solid #999; }
tr > :first-child { text-align: left; padding-left: 0; white-space: normal; min-width: 7.5rem; }
.figures { display: grid; gap: 1.2rem;
  grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)); }
figure { margin: 0; }
figcaption { font-weight: 600; }
img { width: 100%; height: auto; }
pre { white-space: pre-wrap; font-size: 0.8rem; }
"""


def write_report(comparison: Comparison, path: str | os.PathLike[str]) -> None:
    """Write the verdict, the scores and the plots as an HTML page that works offline."""
    page = (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{_tag('title', f'tollgym: {comparison.name}')}\n"
        f"<style>{_STYLE}</style>\n</head>\n<body>\n"
    )
    write_file(path, page + "\n".join(_body(comparison)) + "\n</body>\n</html>\n")


def _tag(name: str, text: str, style: str = "") -> str:
    opening = f'{name} class="{style}"' if style else name
    return f"<{opening}>{escape(text)}</{name}>"


def _figure(caption: str, draw: Callable[..., Any], height: float = 3.4) -> str:
    # Narrow figures keep their text readable on a phone, and sit in pairs on a desktop.
    figure, image = Figure(figsize=(4.8, height), layout="constrained"), io.BytesIO()
    draw(ax=figure.add_subplot())
    figure.savefig(image, format="png", dpi=170)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    picture = f'<img alt="{escape(caption)}" src="{source}">'
    return f"<figure>{_tag('figcaption', caption)}{picture}</figure>"


def _section(title: str, aside: str, figures: list[str]) -> str:
    if not figures:
        return ""
    grid = f'<div class="figures">{"".join(figures)}</div>'
    return f"{_tag('h2', title)}\n{_tag('p', aside, 'aside')}\n{grid}"


def _table(comparison: Comparison) -> str:
    rows = [wording.cells(policy) for policy in comparison.policies]
    lines = ["".join(_tag("th", name) for name in rows[0])]
    lines += ["".join(_tag("td", cell) for cell in row.values()) for row in rows]
    return f'<div class="wide"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'


def _body(comparison: Comparison) -> Iterator[str]:
    yield _tag("h1", wording.verdict(comparison))
    yield _tag("p", wording.setting(comparison), "aside")
    yield from (_tag("p", note, "warning") for note in comparison.notes)

    height = max(3.6, 1 + 0.4 * len(comparison.policies))
    scores = _figure("Scores, with 95% intervals", partial(plot_scores, comparison), height)
    yield _tag("h2", "Scores")
    yield _table(comparison)
    yield _tag("p", " ".join(wording.legend(comparison)), "aside")
    if comparison.towns:
        comparison = comparison.towns[0]
        yield _tag("p", f"All but the scores is of {comparison.network.name} alone.", "aside")
    network, policies = comparison.network, comparison.policies
    costs = _figure(
        "Cost by day, as a mean of the episodes", partial(plot_costs, comparison), height
    )
    yield f'<div class="figures">{scores}{costs}</div>'

    tolling = [policy for policy in policies if policy.name != "none"]
    top = 1.05 * max((policy.tolls.max() for policy in tolling), default=0.0) or 1.0

    named = largest_links(sum((policy.tolls for policy in tolling), comparison.untolled.tolls))

    def tolls_by_day(tolls: Any, ax: Any) -> None:
        plot_by_day(network, tolls, "toll", links=named, ax=ax).set_ylim(-0.02 * top, top)

    yield _section(
        "Tolls by day",
        "In the first episode, in the network's unit of time.",
        [_figure(wording.title(p), partial(tolls_by_day, p.tolls), 3.0) for p in tolling],
    )
    yield _section(
        "Tolls against marginal pricing's",
        "Link by link, as a mean over the last tenth of the first episode. Different tolls can "
        "bring the same flows, since travellers compare whole routes.",
        [
            _figure(wording.title(p), partial(plot_against_marginal, comparison, p.name))
            for p in tolling
            if p.name != "marginal"
        ],
    )

    policy, before = wording.challenger(comparison), comparison.untolled.flows[-1]
    if policy.name == "none":
        policy = comparison.marginal
    draw = partial(plot_network, network, scale_flows=np.maximum(before, policy.flows[-1]))
    height = 3.4 if network.num_links <= 24 else 4.8
    hidden = comparison.keywords["blind"] or comparison.keywords["shocks"]
    yield _section(
        "The network before and after",
        "The last day of the first episode, on one scale."
        + " Delays are those that the nominal latencies give for these flows." * bool(hidden),
        [
            _figure("Without tolls", partial(draw, before), height),
            _figure(
                f"Under {wording.title(policy)}",
                partial(draw, policy.flows[-1], policy.tolls[-1]),
                height,
            ),
        ],
    )
    settings = _tag("pre", to_json(comparison.keywords, indent=None))
    yield f"<details><summary>The environment's keywords</summary>{settings}</details>"
