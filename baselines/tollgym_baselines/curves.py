"""A sweep's learning curves."""

import math
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tollgym.plots.style import COLOURS
from tollgym.support.files import replacing
from tollgym.tasks.registry import short_name
from tollgym_baselines.results import Runs

_NAMES = ("ppo", "sac", "td3", "ppo-scratch", "apg", "ppo-graph", "recurrent-ppo")
_AGENTS = dict(zip(_NAMES, COLOURS, strict=False))
_REFERENCES = {"marginal": "-", "marginal-tuned": "--", "static": "-.", "planner": ":"}


def write_curves(tasks: dict[str, dict[str, Runs]], path: Path) -> None:
    """A panel for each task that has agents: validation score against training steps."""
    tasks = {task: rows for task, rows in tasks.items() if rows.keys() & _AGENTS.keys()}
    if not tasks:
        return
    columns = min(len(tasks), 3)
    rows = math.ceil(len(tasks) / columns)
    figure = Figure(figsize=(max(4 * columns, 6), 3 * rows + 0.8), layout="constrained")
    handles: dict[str, Artist] = {}
    for place, (task, policies) in enumerate(tasks.items(), 1):
        ax = figure.add_subplot(rows, columns, place)
        _draw_task(ax, policies)
        ax.set(title=short_name(task), xlabel="training steps", ylabel="score", xscale="log")
        ax.tick_params("x", which="minor", labelsize=6, labelrotation=90)
        lines, labels = ax.get_legend_handles_labels()
        handles |= dict(zip(labels, lines, strict=True))
    figure.legend(
        list(handles.values()), list(handles), loc="outside lower center", ncols=4, frameon=False
    )
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=90)


def _draw_task(ax: Axes, policies: dict[str, Runs]) -> None:
    """The median over runs, in a band from the worst to the best."""
    for name, style in _REFERENCES.items():
        if name in policies:
            ax.axhline(policies[name].score().value, color="0.35", ls=style, lw=1, label=name)
    ends = [0.0]
    for name, colour in _AGENTS.items():
        if name in policies:
            curves = [np.array(result["curve"]) for result in policies[name].results]
            steps = curves[0][:, 0]
            scores = np.array([np.interp(steps, curve[:, 0], curve[:, 2]) for curve in curves])
            median = np.median(scores, axis=0)
            ax.plot(steps, median, color=colour, marker=".", markersize=3, label=name)
            ax.fill_between(steps, scores.min(0), scores.max(0), color=colour, alpha=0.2, lw=0)
            ends.append(median[-1] - 0.1)
    ax.set_ylim(min(ends), 1.02)
