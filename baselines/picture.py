"""Draw the README's picture: `python baselines/picture.py`.

It shows the first episode of SiouxFallsRoadworks-v0, on the day when roadworks have taken the most
capacity.
"""

from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

import tollgym
from tollgym.envs.base import base_env_of, batch_of
from tollgym.plots.networks import NetworkPicture, delay_scale
from tollgym.plots.style import COLOURS
from tollgym.support.files import replacing

PICTURE = Path(__file__).parents[1] / "docs" / "sioux-falls.png"
TITLES = {"marginal": "marginal pricing", "graph": "graph"}


def episode(env: Any, name: str) -> dict[str, Any]:
    """Each day's true flows, delays, tolls, capacities and reward."""
    policy, state, base_env, days = tollgym.make_policy(name, env), None, base_env_of(env), []
    assert base_env is not None
    observation, _ = env.reset(seed=0)
    for _ in range(env.spec.max_episode_steps):
        action, state = policy.predict(observation, state)
        observation, reward, _, _, info = env.step(action)
        truth = batch_of(base_env).state(0)
        curves = truth.conditions.curves
        delays = truth.latencies - curves.constant
        days.append((info["flows"], delays, info["tolls"], curves.capacity.copy(), reward))
    names = ("flows", "delays", "tolls", "capacities", "rewards")
    return dict(zip(names, map(np.array, zip(*days, strict=True)), strict=True))


def main() -> None:
    """Two maps of one day, and the saving so far on every day."""
    env = gym.make("tollgym/SiouxFallsRoadworks-v0")
    played = {name: episode(env, name) for name in TITLES}
    day = int(played["graph"]["capacities"].sum(axis=1).argmin())
    flow, delay, toll = (
        np.concatenate([days[part][day] for days in played.values()])
        for part in ("flows", "delays", "tolls")
    )
    figure = Figure(figsize=(12.5, 4.6), layout="constrained")
    *maps, chart = figure.subplots(1, 3, width_ratios=(1, 1, 0.9))
    for ax, colour, (name, days) in zip(maps, COLOURS, played.items(), strict=False):
        network = env.get_wrapper_attr("network")
        picture = NetworkPicture(ax, network, flow.max(), delay_scale(delay), toll.max())
        picture.show(days["flows"][day], days["delays"][day], days["tolls"][day])
        ax.set_title(f"{TITLES[name]}, day {day + 1}")
        chart.plot(
            np.arange(len(days["rewards"])) + 1,
            days["rewards"].cumsum(),
            color=colour,
            label=TITLES[name],
        )
    chart.axhline(0, color="0.35", lw=1, label="no tolls")
    chart.axvline(day + 1, color="0.7", lw=1, ls=":")
    chart.set(title="cost saved so far", xlabel="day", ylabel="in a usual day's possible saving")
    chart.legend(frameon=False)
    with replacing(PICTURE) as file:
        figure.savefig(file, format="png", dpi=90)


if __name__ == "__main__":
    main()
