"""What tollgym adds to the time of UXsim and of SUMO, and how UXsim-v0 agrees with UXsim."""

import math
import os
from collections.abc import Iterator
from importlib.util import find_spec

import gymnasium
import numpy as np

import tollgym
from measuring import Row, duration, public_network, ratio, take_turns
from tollgym.simulators.uxsim import UXsim
from tollgym.tasks.registry import UXSIM

DAYS = 100


def uxsim_day() -> Iterator[Row]:
    """Without tolls, on Sioux Falls. A step plays two days, since the reward needs the twin's."""
    measure = "a day of UXsim-v0 / UXsim's own time for it"
    if not find_spec("uxsim"):
        yield Row(measure, math.nan)
        return
    env = gymnasium.make(UXSIM)
    network = env.get_wrapper_attr("network")
    alone, no_tolls = UXsim(network), np.zeros(network.num_links)
    env.reset(seed=0)
    alone.reset(0)
    steps, days = take_turns(
        (lambda: env.step(no_tolls - 1), 1), (lambda: alone.step(no_tolls), 2), rounds=15
    )
    yield ratio(measure, steps / 2, days, most=1.15)


def sumo_day() -> Iterator[Row]:
    """`static` on twenty minutes of Bologna, once its nominal network has been fitted."""
    measure, folder = (
        "tollgym's own processor time / SUMO's",
        public_network("bologna-acosta", "sumo"),
    )
    if folder is None or not find_spec("sumolib"):
        yield Row(measure, math.nan)
        return
    env = gymnasium.make("tollgym/Network-v0", network=folder / "twenty-minutes.sumocfg")
    policy, (observation, _) = tollgym.make_policy("static", env), env.reset(seed=0)
    before = np.array(os.times()[:4])
    for _ in range(20):
        observation = env.step(policy.predict(observation)[0])[0]
    ours, theirs = (os.times()[:4] - before).reshape(2, 2).sum(axis=1) / 40
    source = f"{duration(ours)} against {duration(theirs)} a day"
    yield Row(measure, ours / theirs, most=0.25, source=source)


def uxsim() -> Iterator[Row]:
    """How well the days agree with those of UXsim's own day-to-day solver."""
    if not find_spec("uxsim"):
        yield Row("UXsim-v0, which needs the extra uxsim", math.nan)
        return
    from uxsim_reference import solve_due

    network = gymnasium.make(UXSIM).get_wrapper_attr("network")
    alone, no_tolls = UXsim(network), np.zeros(network.num_links)
    times = [alone.reset(0)[2], *(alone.step(no_tolls)[2] for _ in range(DAYS))]
    ours = np.array(times) / sum(network.demand.values())
    theirs = solve_due(network, 0, DAYS)
    settled = np.mean(theirs[-DAYS // 4 :])
    for name, time in (("day 0", ours[0]), ("mean day", ours[1:].mean())):
        source = f"{time:.2f} against {settled:.2f} minutes"
        measure = f"UXsim-v0's {name}: trip time off SolverDUE's"
        yield Row(measure, 100 * abs(time / settled - 1), "%", most=3, source=source)
