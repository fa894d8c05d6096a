"""Notices, the limit on daily moves, and the reward that counts the saving."""

import numpy as np
import pytest

import tollgym
from helpers import EVERY_KEYWORD, make, play, series

WORKS = {"incident_rate": 0.4, "incident_days": [3, 9]}


def capacities(env, days, seed):
    """The true share of capacity, and the readings, on each day."""
    observations, shares = [env.reset(seed=seed)[0]], [np.ones(18)]
    for _ in range(days):
        observations.append(env.step(-np.ones(18))[0])
        truth = env.unwrapped._batch.state(0).conditions.curves.capacity
        shares.append(truth / env.unwrapped.network.latency.capacity)
    return np.array(shares), env.unwrapped.read_observation(np.array(observations))


def test_notice_changes_no_draw():
    told, untold = (play(make("NineNode", shocks=WORKS | {"notice_days": n})) for n in (5, 0))
    np.testing.assert_array_equal(series(told, "flows"), series(untold, "flows"))
    np.testing.assert_array_equal(series(told, "reward"), series(untold, "reward"))


@pytest.mark.parametrize("seed", range(3))
def test_what_is_announced_comes_true_and_nothing_comes_unannounced(seed):
    shares, seen = capacities(make("NineNode", shocks=WORKS | {"notice_days": 5}), 120, seed)
    np.testing.assert_allclose(seen.works_capacity, shares, atol=1e-6)
    assert seen.planned_start.max() == 5
    for day, link in np.argwhere(seen.planned_start[:100] > 0):
        first, end = (day + int(when[day, link]) for when in (seen.planned_start, seen.planned_end))
        assert 3 <= end - first <= 9
        assert (shares[first:end, link] <= seen.planned_capacity[day, link] + 1e-6).all()
    starts = np.argwhere(shares[6:] < shares[5:-1]) + np.array([6, 0])
    assert len(starts) > 20
    assert all(0 < seen.planned_start[day - 5, link] <= 5 for day, link in starts)


def test_without_notice_the_observation_has_three_blocks():
    env = make("NineNodeShocks").unwrapped
    assert env.read_observation(env.reset(seed=0)[0]).works_capacity is None
    assert make("NineNodeRoadworks").observation_space.shape == (8 * 18,)


@pytest.mark.parametrize("mode", ["level", "change", "residual"])
def test_no_toll_moves_by_more_than_max_change(mode):
    env = make("NineNode", max_change=0.02, action_mode=mode)
    moves = abs(np.diff(series(play(env, days=40), "tolls"), axis=0))
    assert moves.max() == pytest.approx(0.02 * env.unwrapped.max_toll)


@pytest.mark.parametrize(
    ("task", "keywords"),
    [("NineNodeRoadworks", {}), ("SiouxFallsRoadworks", {}), ("NineNode", EVERY_KEYWORD)],
)
def test_the_saving_reward_is_0_without_tolls_and_adds_up_to_the_scores_numerator(task, keywords):
    env = make(task, max_episode_steps=40, **keywords)
    assert not series(play(env, tollgym.make_policy("none", env), 3, 40), "reward").any()
    rewards = series(play(env, tollgym.make_policy("marginal", env), 3, 40), "reward")
    result = tollgym.evaluate(env, "marginal", episodes=1, seed=3)
    how = {"beta": 1.0, "elasticity": keywords.get("elasticity")}
    saved = result.untolled.episode_costs - result.marginal.episode_costs
    assert rewards.sum() * env.unwrapped._model.world.saving_scale == pytest.approx(
        saved[0], rel=1e-9
    )
    if not keywords:
        network = env.unwrapped.network
        costs = [
            f(network, **how).social_cost for f in (tollgym.equilibrium, tollgym.social_optimum)
        ]
        assert env.unwrapped._model.world.saving_scale == pytest.approx(costs[0] - costs[1])


def test_a_spread_means_the_same_if_capacity_is_folded_into_alpha():
    real = tollgym.load_network("sioux-falls")
    time, capacity = real.latency.free_flow_time, real.latency.capacity
    folded = tollgym.Network(real.links, tollgym.BPR(time, 1.0, 0.15 / capacity**4, 4), real.demand)
    keywords = {"beta": 1, "blind": True, "shocks": WORKS}
    first, second = (play(make("Network", network=n, **keywords), days=15) for n in (real, folded))
    np.testing.assert_allclose(series(first[1:], "flows"), series(second[1:], "flows"), rtol=1e-5)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        *(({"max_change": bad}, "max_change") for bad in (0, -0.1, 2, np.nan, "slow", True)),
        *(({"shocks": {"notice_days": bad}}, "notice_days") for bad in (-1, 1.5, 10**6, None)),
        ({"shocks": {"per_links": 0}}, "per_links"),
        ({"reward": "savings"}, "Did you mean 'saving'"),
        ({"routes": "detour"}, "Did you mean 'detours'"),
        ({"town": 3}, "exclude each other"),
        *(({"network": None, "town": bad}, "town") for bad in (-1, 0.5, "a")),
    ],
)
def test_a_bad_value_is_named(keywords, message):
    with pytest.raises(tollgym.InputError, match=message):
        make(**keywords)
