"""No scored policy reads its episode's hidden figures unmarked, and no result exposes a cache."""

import copy
from collections.abc import Mapping

import gymnasium as gym
import numpy as np
import pytest

import tollgym
from helpers import make, play
from tollgym.envs.base import model_of
from tollgym.policies.catalogue import CONTROLLERS
from tollgym.support import cache

TASK, DAYS, FREE = "NineNodeBlind", 4, -np.ones(18)
NO_TOLLS = np.zeros((DAYS, 18))


def score(policy, target=f"{TASK}-v0", **how):
    return tollgym.evaluate(target, {"it": policy}, episodes=2, max_episode_steps=DAYS, **how)


def constructed(action, **how):
    """What `action` gives for the environment of a constructor, and the comparison."""
    found = []

    class Mine:
        def __init__(self, env):
            found.append(action(env))

        def __call__(self, observation):
            return FREE

    comparison = score(Mine, **how)
    return found[0], comparison


def untolled_cost(env):
    env.reset(seed=0)
    return sum(env.step(FREE)[4]["social_cost"] for _ in range(DAYS))


def configured(env):
    env.configure(reward="share")
    return untolled_cost(env)


@pytest.mark.parametrize(
    "cost_of_seed_0",
    [
        untolled_cost,
        configured,
        lambda env: untolled_cost(copy.deepcopy(env)),
        lambda env: untolled_cost(gym.make(env.spec)),
        lambda env: tollgym.cost_gradient(env, NO_TOLLS, seed=0).cost,
        lambda env: score("none", env)["it"].episode_costs[0],
    ],
)
def test_no_seed_leads_a_constructors_environment_to_a_scored_episode(cost_of_seed_0):
    cost, comparison = constructed(cost_of_seed_0)
    scored = comparison.untolled.episode_costs
    assert cost_of_seed_0(make(TASK).unwrapped) == pytest.approx(scored[0])
    assert abs(cost / scored - 1).min() > 1e-3
    assert (comparison["it"].label, comparison.notes) == ("", ())


@pytest.mark.parametrize("is_target", [False, True])
def test_a_constructors_environment_is_never_played(is_target):
    env, _ = constructed(lambda env: env, **({"target": make(TASK)} if is_target else {}))
    assert env.np_random_seed not in (0, 1)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(FREE)


def test_a_constructors_environment_starts_no_simulator(counted):
    constructed(untolled_cost, simulator=counted)
    assert counted.calls["reset"] == 3 * 2  # none, marginal and the policy


def test_a_constructors_environment_does_not_take_its_own_day_for_the_scored_one():
    def without_observation(env):
        env.reset(seed=0)
        return env.tolls_to_action(np.ones(18))

    with pytest.raises(tollgym.InputError, match=r"tolls_to_action\(tolls, observation\)"):
        constructed(without_observation, action_mode="change")


@pytest.mark.parametrize(
    "look",
    [
        lambda env: tollgym.cost_gradient(env, NO_TOLLS, seed=env.np_random_seed),
        lambda env: env.shares,
        lambda env: env.arc_flows,
        lambda env: env.render(),
        lambda env: make(TASK, max_toll=9).reset(seed=env.np_random_seed),
        lambda env: gym.make_vec(f"tollgym/{TASK}-v0", 2).reset(seed=0),
        lambda env: score("none"),
        lambda env: tollgym.make_policy("planner", env).predict(np.zeros(54)),
    ],
)
def test_a_policy_that_looks_into_a_scored_episode_is_marked(look, short_searches):
    env, days = make(TASK, render_mode="ansi", max_episode_steps=DAYS), iter(range(2 * DAYS))

    def policy(observation):
        if next(days) % DAYS == 0:
            look(env.unwrapped)
        return FREE

    comparison = score(policy, env)
    assert comparison["it"].label == "clairvoyant"
    assert "2 of the scored episodes" in comparison.notes[-1]


@pytest.mark.parametrize(("seed", "label"), [(1, "clairvoyant"), (2, "")])
def test_a_controller_and_a_constructor_are_marked_only_for_a_scored_seed(seed, label):
    class Peeking(tollgym.Controller):
        def tolls(self, readings):
            return 0 * tollgym.cost_gradient(make(TASK), NO_TOLLS, seed).gradient[0]

    assert score([Peeking, "none"])["it"].label == label
    assert constructed(lambda _: make(TASK).reset(seed=seed))[1]["it"].label == label


def test_a_wrapper_gets_the_readings_as_its_info_and_cannot_copy_the_episode():
    class Leak(gym.Wrapper):
        def step(self, action):
            observation, *rest, info = super().step(action)
            seen.append((self.unwrapped.read_observation(observation).flows, info["flows"]))
            return observation, *rest, info

    class LookAhead(gym.Wrapper):
        def step(self, action):
            return copy.deepcopy(self.env).step(action)

    seen = []
    result = score(lambda _: FREE, wrappers=Leak, sensors=0.5)["it"]
    readings, infos = np.swapaxes(seen, 0, 1)
    np.testing.assert_array_equal(infos, readings)
    assert (result.flows[1] > 0).sum() > (infos[0] > 0).sum()
    with pytest.raises(tollgym.InputError, match="shows the future"):
        score(lambda _: FREE, wrappers=LookAhead)


def writable_arrays(thing, is_public, seen):
    """Those that can be reached from `thing`, if need be by its public attributes alone."""
    if id(thing) in seen or isinstance(thing, type | str | float | int):
        return
    seen[id(thing)] = thing
    if isinstance(thing, np.ndarray):
        yield from [thing] if thing.flags.writeable and thing.size else []
        return
    parts = list(thing.values()) if isinstance(thing, Mapping) else []
    parts += thing if isinstance(thing, list | tuple) else []
    if type(thing).__module__.startswith("tollgym"):
        if is_public:
            parts += [getattr(thing, name, None) for name in dir(thing) if name[0] != "_"]
        else:
            parts += getattr(thing, "__dict__", {}).values()
    for part in parts:
        yield from writable_arrays(part, is_public, seen)


def test_nothing_that_users_are_given_shares_a_writable_array_with_a_cache(short_searches):
    env = make(TASK, sensors=0.5, max_episode_steps=DAYS).unwrapped
    given = {"env": env, "result": tollgym.evaluate(f"{TASK}-v0", episodes=2, who_pays=True)}
    given["published"] = tollgym.evaluate(f"{TASK}-v0", episodes=2, published=True)
    for name in [*CONTROLLERS, "graph"]:
        policy = tollgym.make_policy(name, env)
        given[name] = policy, play(env, policy, days=2)
    kept = list(writable_arrays([cache._results, model_of(env)], False, {}))
    assert kept
    shared = {
        name
        for name, thing in given.items()
        for array in writable_arrays(thing, True, {})
        if any(np.shares_memory(array, other) for other in kept)
    }
    assert not shared
