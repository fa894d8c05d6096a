"""What the graph policy and gradients through the simulator cost."""

import math
from collections.abc import Iterator

import gymnasium as gym

import tollgym
from measuring import Row, public_network, ratio, stepper, take_turns

_WINDOW = 30


def learning() -> Iterator[Row]:
    """A differentiable day with its backward pass, and a decision of `graph` on a city."""
    import torch

    torch.set_num_threads(1)
    task = "tollgym/SiouxFalls-v0"
    env = tollgym.DifferentiableEnv(task, 64, num_threads=1, max_episode_steps=None)
    actions = torch.full((64, 76), -0.8, requires_grad=True)
    env.reset(seed=0)

    def window() -> None:
        torch.stack([env.step(actions)[1] for _ in range(_WINDOW)]).sum().backward()
        env.detach()

    plain = stepper(gym.make_vec(task, 64, num_threads=1))
    windows, days = take_turns((window, 1), (plain, _WINDOW), rounds=15)
    yield ratio(
        "64 Sioux Falls: a differentiable day and back / a plain day",
        windows / _WINDOW,
        days,
        most=5,
    )

    measure, folder = (
        "Chicago Sketch: a decision of `graph` / a day",
        public_network("Chicago-Sketch"),
    )
    if folder is None:
        yield Row(measure, math.nan)
        return
    city = gym.make(
        "tollgym/Network-v0", network=tollgym.load_network(folder, distance_weight=0.04)
    )
    policy, (observation, _) = tollgym.make_policy("graph", city), city.reset(seed=0)
    _, state = policy.predict(observation)
    decisions, days = take_turns(
        (lambda: policy.predict(observation, state), 3), (stepper(city), 3)
    )
    yield ratio(measure, decisions, days, most=3)
