"""`mpc` and `planner` plan episodes side by side, and that may not change any of their numbers."""

import gymnasium as gym
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import tollgym
from helpers import EVERYTHING
from tollgym.engine import schedules
from tollgym.policies import planner

WORKS = {"shocks": {"notice_days": 3, "incident_rate": 0.3}}


def actions(name, task, seeds, steps, threads=1, **keywords):
    """A policy's actions, (steps, episodes, prices), in one batch."""
    envs = gym.make_vec(
        f"tollgym/{task}-v0", len(seeds), num_threads=threads, max_episode_steps=20, **keywords
    )
    policy, state, taken = tollgym.make_policy(name, envs), None, []
    observations, _ = envs.reset(seed=list(seeds))
    with threadpool_limits(threads):
        for _ in range(steps):
            action, state = policy.predict(observations, state)
            observations, *_ = envs.step(action)
            taken.append(action)
    return np.array(taken)


@pytest.mark.parametrize(
    ("name", "task", "steps", "keywords"),
    [
        ("mpc", "NineNode", 12, WORKS),
        ("mpc", "NineNodeBlind", 8, {"max_change": 0.05}),
        ("mpc", "NineNode", 2, EVERYTHING),
        ("planner", "NineNodeBlind", 5, WORKS),
    ],
)
def test_an_episode_is_played_alike_in_any_batch(name, task, steps, keywords, monkeypatch):
    monkeypatch.setattr(planner, "_ARC_DAYS", 0)  # the fewest steps
    batches = [range(9), range(3, 8), [4]]  # full lanes and one more, some lanes, and none
    nine, five, one = (actions(name, task, seeds, steps, **keywords) for seeds in batches)
    assert np.ptp(nine, axis=1).any()
    np.testing.assert_array_equal(five, nine[:, 3:8])
    np.testing.assert_array_equal(one, nine[:, [4]])


def test_a_plan_that_needs_more_steps_is_the_same_in_any_batch(monkeypatch):
    verdicts, is_rough = [], schedules._is_rough
    monkeypatch.setattr(
        schedules, "_is_rough", lambda costs: verdicts.append(is_rough(costs)) or verdicts[-1]
    )
    together = actions("mpc", "NineNodeBlind", range(8), 3, beta=2.0)
    assert any(verdicts)
    assert not all(verdicts)
    alone = [actions("mpc", "NineNodeBlind", [seed], 3, beta=2.0) for seed in range(8)]
    np.testing.assert_array_equal(np.concatenate(alone, axis=1), together)


def test_mpc_plays_alike_on_any_number_of_threads():
    """The joint fit's matrices are large enough here for BLAS to share them out."""
    one, two = (actions("mpc", "SiouxFallsUncertain", [0], 14, threads) for threads in (1, 2))
    np.testing.assert_array_equal(one, two)


def test_where_trips_are_long_a_plans_first_step_does_not_overshoot(public_data, monkeypatch):
    """A mean trip in Anaheim uses 18 links."""
    env = tollgym.TollEnv(public_data / "tntp/Anaheim", blind=True, shocks={"notice_days": 14})
    first_gains = []
    monkeypatch.setattr(schedules, "_is_rough", lambda own: first_gains.append(own[0] - own[1]))
    policy, state, (observation, _) = tollgym.make_policy("mpc", env), None, env.reset(seed=0)
    for _ in range(6):
        action, state = policy.predict(observation, state)
        observation, *_ = env.step(action)
    assert len(first_gains) == 6
    assert min(first_gains) > 0


def test_mpc_refuses_a_review_that_is_too_long_to_plan():
    env = gym.make("tollgym/FiveNode-v0", review_days=10_000)
    with pytest.raises(tollgym.InputError, match="at most 1,000, not 10,000"):
        tollgym.make_policy("mpc", env)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"review_days": 100_000}, "from 1 to 10000"),
        ({"classes": [{"share": 1e-5, "value_of_time": 1}] * 100_000}, "at most 1,000"),
    ],
)
def test_sizes_that_nobody_means_are_refused_before_any_day_is_played(keywords, message):
    with pytest.raises(tollgym.InputError, match=message):
        tollgym.evaluate("NineNode-v0", "mpc", episodes=1, max_episode_steps=1, **keywords)
