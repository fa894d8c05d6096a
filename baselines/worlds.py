"""Seven worlds of other forms on Sioux Falls, on which `adaptive`, `mpc` and `graph` are tuned.

Run `python baselines/worlds.py [POLICY ...]` to score them all.
"""

import argparse
from functools import partial
from typing import Any

import tollgym
from tollgym_baselines.route_worlds import Form, RouteWorld

DAYS = 200

WORLDS = {
    "routes": Form(),
    "swaps": Form(swaps=True, demand_error=0.25, memory=0.3),
    "conical": Form("conical", curve_error=0.15, rate=0.08, memory=0.5),
    "queues": Form("queue", sharpness=3, curve_error=0.15, crossing=0.1, daily_demand=0.02),
    "sensors": Form(curve_error=0.15, noise=0.1, bias=0.1, outages=0.05, daily_demand=0.04),
    "incomes": Form(sharpness=0.7, values_of_time=(0.4, 0.7, 1.5), rate=0.03, curve_error=0.1),
    "changes": Form(closures=0.02, growth=0.015, curve_error=0.1, memory=0.3),
}


def keywords(name: str, beta: float = 0.5) -> dict[str, Any]:
    """What `evaluate` takes for a world, beside a network whose nominal β is `beta`."""
    simulator = partial(RouteWorld, WORLDS[name], beta)
    return {"beta": beta, "simulator": simulator, "max_episode_steps": DAYS}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", nargs="*", default=["static", "cautious", "adaptive", "mpc"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--episodes", type=int, default=8)
    arguments = parser.parse_args()
    for world in WORLDS:
        how = {"episodes": arguments.episodes, "seed": arguments.seed} | keywords(world)
        rows = tollgym.evaluate("sioux-falls", arguments.policies, **how).policies
        print(world, *(f"{row.name} {row.score:.3f}" for row in rows), sep="  ", flush=True)
