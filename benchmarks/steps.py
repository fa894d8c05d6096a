"""What a step and a gradient cost, beside CartPole and beside PPO."""

import time
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

import tollgym
from measuring import Row, ratio, stepper, take_turns
from tollgym.dynamics.adjoint import cost_and_gradient
from tollgym.dynamics.episode import Episode
from tollgym.dynamics.rollout import draw_timeline, record
from tollgym.tasks.keywords import make_model
from tollgym.tasks.registry import TASKS

FIVE, SIOUX = "tollgym/FiveNode-v0", "tollgym/SiouxFalls-v0"


def steps() -> Iterator[Row]:
    """Steps through `gym.make` and `gym.make_vec`, with their resets."""
    singles = [(stepper(gym.make(task)), 1500) for task in ("CartPole-v1", FIVE, SIOUX)]
    cartpole, five, sioux = take_turns(*singles)
    yield ratio("FiveNode step / CartPole step", five, cartpole, most=1)
    yield ratio("SiouxFalls step / CartPole step", sioux, cartpole, most=2.5)

    batches = [(stepper(gym.make_vec(task, 1024)), 301) for task in ("CartPole-v1", FIVE)]
    cartpoles, fives = take_turns(*batches) / 1024
    yield ratio("FiveNode / vector CartPole, each of 1,024", fives, cartpoles, most=1.5)

    batches = [(stepper(gym.make_vec(SIOUX, 256, num_threads=n)), 40) for n in (None, 1, 2)]
    cartpole, default, one, two = take_turns(singles[0], *batches, rounds=61)
    yield ratio("SiouxFalls, each of 256 / CartPole step", default / 256, cartpole, most=0.75)
    yield ratio(
        "SiouxFalls, each of 256 on one thread / CartPole step", one / 256, cartpole, most=0.6
    )
    yield ratio("256 SiouxFalls on one thread / on two", one, two, least=1.6)


def hidden_conditions() -> Iterator[Row]:
    """What shocks and hidden conditions add to a day. A round is an episode and its reset."""
    names = ("SiouxFalls", "SiouxFallsRoadworks", "SiouxFallsBlind", "SiouxFallsUncertain")
    batches = [
        (stepper(gym.make_vec(f"tollgym/{name}-v0", 64, num_threads=1)), 301) for name in names
    ]
    plain, works, blind, uncertain = take_turns(*batches, rounds=7, clock=time.process_time) / 64
    yield ratio("a day of SiouxFallsRoadworks / SiouxFalls, each of 64", works, plain, most=3.5)
    yield ratio(
        "a day of SiouxFallsUncertain / SiouxFallsBlind, each of 64", uncertain, blind, most=1.3
    )


def gradients() -> Iterator[Row]:
    """The adjoint against a compiled rollout, which is far faster than stepping an environment."""
    for task in ("tollgym/NineNodeShocks-v0", SIOUX):
        model = make_model(**TASKS[task][1])
        timeline = draw_timeline(Episode(model.world, key=0), 300)
        tolls = np.ones((300, model.world.network.num_links))
        rollout, gradient = take_turns(
            (lambda c=timeline, t=tolls: record(c, t, c.start, 300), 3),  # type: ignore[misc]
            (lambda c=timeline, t=tolls: cost_and_gradient(c, t), 3),  # type: ignore[misc]
        )
        yield ratio(f"gradient / rollout, {task[8:-3]}", gradient, rollout, most=5)


def training_share() -> Iterator[Row]:
    """The time inside the environment's `step`, over all of `learn`."""
    import torch
    from stable_baselines3 import PPO

    from tollgym_baselines.learners import make_learner
    from tollgym_baselines.recipe import recipe

    torch.set_num_threads(1)
    settings = recipe("ppo", SIOUX, {})
    model = make_model(**TASKS[SIOUX][1], action_mode=settings["action_mode"])
    learners = {
        "SB3's default PPO": PPO("MlpPolicy", tollgym.SB3VecEnv(SIOUX, 16), device="cpu"),
        "`tollgym train`": make_learner("ppo", model, settings, seed=0),
    }
    for name, learner in learners.items():
        share = 100 * _share_in_environment(learner)
        yield Row(f"environment's share of {name}, SiouxFalls", share, "%", most=20)


def _share_in_environment(learner: Any) -> float:
    env, inside = learner.env.unwrapped, 0.0
    step_wait = env.step_wait

    def timed() -> Any:
        nonlocal inside
        started = time.perf_counter()
        result = step_wait()
        inside += time.perf_counter() - started
        return result

    env.step_wait = timed
    started = time.perf_counter()
    learner.learn(60_000)
    return inside / (time.perf_counter() - started)
