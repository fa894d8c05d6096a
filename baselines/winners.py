"""Show why the learned policies win: `python baselines/winners.py`.

It draws their tolls in the first episode of each task for a paper, and prints their scores with
the notices of future roadworks hidden, and with their tolls smoothed.
"""

from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

import tollgym
from picture import episode
from tollgym.envs.base import model_of
from tollgym.evaluation.named_policies import NamedPolicy
from tollgym.evaluation.scorer import Scorer
from tollgym.plots.style import COLOURS
from tollgym.support.files import replacing
from tollgym.tasks.keywords import make_model
from tollgym.tasks.registry import EPISODE_DAYS, PAPER_TASKS, TASKS, short_name
from tollgym_baselines.tables import markdown

PICTURE = Path(__file__).with_name("results") / "tolls.png"
LEARNERS = ("apg", "ppo-graph", "ppo", "graph")
EPISODES = 32
_CHANGES = ("as it is", "no notices", "smoothed")
_LINKS = 3  # that are drawn for each task
_PLANNED = slice(5, 8)  # the blocks of an observation that announce future works
_SMOOTHING = 0.2  # the share of the way to the wanted tolls that is moved each day


def draw() -> None:
    """Tolls by day on the links where `apg` departs most from `static`, weighted by flow."""
    figure = Figure(figsize=(12, 2.3 * len(PAPER_TASKS)), layout="constrained")
    for task, axes in zip(PAPER_TASKS, figure.subplots(len(PAPER_TASKS), _LINKS), strict=True):
        env = gym.make(task)
        played = {name: episode(env, name) for name in (*LEARNERS, "mpc", "static")}
        best, links = played["apg"], env.get_wrapper_attr("network").links
        departure = ((best["tolls"] - played["static"]["tolls"]) ** 2 * best["flows"]).mean(axis=0)
        for ax, link in zip(axes, np.argsort(-departure), strict=False):
            for colour, (name, days) in zip([*COLOURS[:5], "0.35"], played.items(), strict=True):
                ax.plot(days["tolls"][:, link], color=colour, lw=1, label=name)
            capacity = best["capacities"][:, link]
            works = capacity < 0.9 * capacity.max()
            shading: Any = {"color": "0.9", "lw": 0, "transform": ax.get_xaxis_transform()}
            ax.fill_between(range(len(works)), 0, 1, works, label="roadworks", **shading)
            unseen = "" if link in env.get_wrapper_attr("sensors") else ", no sensor"
            ax.set_title(f"{short_name(task)}, {links[link][0]}→{links[link][1]}{unseen}", size=9)
        axes[0].set_ylabel("toll")
    for ax in axes:
        ax.set_xlabel("day")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=7)
    with replacing(PICTURE) as file:
        figure.savefig(file, format="png", dpi=80)


class Altered:
    """A policy in the level mode that sees no future works, or whose tolls are smoothed."""

    def __init__(self, name: str, change: str, env: Any) -> None:
        self._policy, self._change = tollgym.make_policy(name, env), change
        self._blocks = model_of(env).interface.blocks

    def predict(self, observations: Any, state: Any = None, **_: Any) -> tuple[Any, Any]:
        """A batch's actions, and the state to pass next time."""
        inner, before = state or (None, None)
        seen = observations.reshape(len(observations), self._blocks, -1).copy()
        if self._change == "no notices":
            seen[:, _PLANNED] = 0.0
        actions, inner = self._policy.predict(seen.reshape(observations.shape), inner)
        if self._change == "smoothed" and before is not None:
            actions = before + _SMOOTHING * (actions - before)
        return actions, (inner, actions)


def scores(task: str) -> list[list[str]]:
    """A row for each shipped agent that shares its weights among links."""
    model = make_model(**TASKS[task][1])
    scorer = Scorer(model, range(EPISODES), EPISODE_DAYS)

    def score(name: str, change: str) -> str:
        if change == "no notices" and not model.world.notice_days:
            return ""
        if change == "smoothed" and "max_change" in TASKS[task][1]:
            return ""  # agents ask for one allowed step, so smoothing would only tighten the limit
        altered = NamedPolicy(name, model, partial(Altered, name, change))
        return f"{scorer.score(altered).score:.3f}"

    return [
        [short_name(task), name, *(score(name, change) for change in _CHANGES)]
        for name in LEARNERS[:2]
    ]


if __name__ == "__main__":
    draw()
    rows = [row for task in PAPER_TASKS for row in scores(task)]
    print(markdown(("task", "policy", *_CHANGES), rows))
