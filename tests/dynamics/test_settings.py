import numpy as np
import pytest

import tollgym
from helpers import EVERY_FEATURE, make, play, series
from tollgym.policies.controller import ConstantTolls

NO_BLINDNESS = dict.fromkeys(("time", "capacity", "power", "beta", "noise"), 0)


def truth(env):
    return env.unwrapped._batch.state(0).conditions


@pytest.mark.parametrize(
    "switched_off",
    [
        {"shocks": False, "blind": None},
        {"shocks": {"drift": 0, "incident_rate": 0}},
        {"blind": NO_BLINDNESS},
        {"rogue": {"share": 0}},
        {"classes": [{"share": 1}]},
        {"tollable": list(range(18))},
    ],
)
def test_a_feature_that_is_switched_off_changes_nothing(switched_off):
    plain, other = play(make("NineNode"), days=40), play(make("NineNode", **switched_off), days=40)
    for key in ("observation", "reward"):
        np.testing.assert_array_equal(series(other, key), series(plain, key))


def test_two_equal_classes_are_one():
    halves = make("NineNode", eta=0.05, classes=[{"share": 0.5}, {"share": 0.5}])
    whole, split = play(make("NineNode", eta=0.05), days=60), play(halves, days=60)
    for key in ("flows", "social_cost", "reward"):  # the first reward is 0, up to rounding
        np.testing.assert_allclose(series(split, key), series(whole, key), rtol=1e-9, atol=1e-13)
    assert halves.unwrapped.shares.shape == halves.unwrapped.arc_flows.shape == (2, 44)


def test_a_class_with_twice_the_value_of_time_feels_half_the_toll():
    env, tolls = make(classes=[{"share": 1, "value_of_time": 2}]), np.linspace(0, 1, 9)
    expected = tollgym.equilibrium(env.unwrapped.network, 10, tolls / 2).flows
    np.testing.assert_allclose(
        play(env, ConstantTolls(env, tolls))[-1]["flows"], expected, atol=1e-5
    )


def test_values_of_time_in_money_get_a_warning():
    with pytest.warns(tollgym.InputWarning, match="mean value_of_time is 20"):
        make(classes=[{"share": 1, "value_of_time": 20}])


def test_rogues_who_ignore_tolls_stay_at_the_untolled_equilibrium():
    env = make(rogue={"share": 1, "behaviour": "ignore"})
    np.testing.assert_allclose(series(play(env, days=50), "reward"), 0, atol=1e-9)


def test_harmful_rogues_crowd_onto_the_link_where_they_delay_others_most():
    network = tollgym.Network([(1, 2), (1, 2)], tollgym.Affine([1, 5], [0.1, 9]), {(1, 2): 1})
    rogue = {"share": 0.2, "behaviour": "harm"}
    with pytest.warns(tollgym.InputWarning, match="no saving"):  # for honest travellers
        env = make("Network", network=network, beta=20, rogue=rogue, initial="uniform")
    play(env, ConstantTolls(env))
    np.testing.assert_allclose(env.unwrapped.arc_flows, [[0.8, 0], [0, 0.2]], atol=1e-4)


def test_only_tollable_links_are_tolled_in_the_order_given():
    env = make(tollable=[6, 0])
    env.reset(seed=0)
    assert env.step([1, 0])[-1]["tolls"].tolist() == [1, 0, 0, 0, 0, 0, 2, 0, 0]


def test_demand_drifts_by_pair_and_incidents_cut_capacity_for_some_days():
    shocks = {"drift": 0.2, "memory_days": 10, "incident_rate": 0.02, "incident_days": 7}
    env = make("NineNode", shocks=shocks | {"incident_capacity": 0.5}).unwrapped
    env.reset(seed=0)
    trips, capacities = [], []
    for _ in range(5000):
        flows = env.step(-np.ones(18))[-1]["flows"]
        trips.append(truth(env).trips.copy())
        capacities.append(truth(env).curves.capacity / env.network.latency.capacity)
        assert flows[:4].sum() == pytest.approx(trips[-1].sum())
    factors = np.log(trips) - np.log([10, 20, 30, 40])
    np.testing.assert_allclose(factors.std(axis=0), 0.2, rtol=0.15)
    assert abs(np.corrcoef(factors.T)[0, 1]) < 0.2
    assert set(np.unique(capacities)) == {0.5, 1.0}
    assert (np.array(capacities) < 1).sum() == pytest.approx(5000 * 0.02 * 7, rel=0.3)


def test_the_reward_under_shocks_measures_each_day_against_its_own_equilibria():
    env = make("NineNodeShocks")
    last = play(env, days=77)[-1]
    nominal, today = env.unwrapped.network, truth(env)
    network = tollgym.Network(
        nominal.links,
        tollgym.BPR(nominal.latency.free_flow_time, today.curves.capacity),
        dict(zip(nominal.demand, today.trips, strict=True)),
    )
    none, least = (f(network, 1).social_cost for f in (tollgym.equilibrium, tollgym.social_optimum))
    assert last["reward"] == pytest.approx((none - last["social_cost"]) / (none - least), rel=1e-6)


def test_sensors_have_the_stated_noise():
    env = make("NineNodeBlind")
    infos = play(env)[1:]
    errors = env.unwrapped.read_observation(series(infos, "observation")).flows / series(
        infos, "flows"
    )
    assert (errors.mean(), errors.std()) == pytest.approx((1, 0.05), abs=0.002)


def test_two_policies_meet_the_same_days():
    env, days = make("NineNode", **EVERY_FEATURE).unwrapped, []
    for action in (-1.0, 1.0):
        env.reset(seed=5)
        for _ in range(30):
            observation, *_, info = env.step(np.full(3, action))
            noise = env.read_observation(observation).flows / info["flows"]
            days.append(np.concatenate([truth(env).flat(), noise]))
    np.testing.assert_allclose(days[:30], days[30:], rtol=1e-6)


@pytest.mark.parametrize("task", ["NineNodeBlind", "NineNodeRogue"])
def test_neither_the_spaces_nor_the_reset_info_give_hidden_parameters_away(task):
    env, hidden, entropy_terms = make(task), set(), []
    space = make(task).observation_space
    for seed in range(5):
        observation, info = env.reset(seed=seed)
        seen = env.unwrapped.read_observation(observation)
        hidden.add(truth(env).flat().tobytes())
        assert env.observation_space == space
        assert set(info) == {"flows", "tolls", "travel_time", "social_cost", "revenue"}
        np.testing.assert_array_equal(info["flows"], seen.flows)
        assert info["travel_time"] == pytest.approx(seen.flows @ seen.latencies)
        entropy_terms.append(info["social_cost"] - info["travel_time"])
    assert len(hidden) == 5
    assert np.ptp(entropy_terms) < 1e-9  # the true term would vary as 1/β


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"shocks": {"drfit": 0.1}}, "Did you mean 'drift'"),
        ({"shocks": 0.1}, "shocks takes a dictionary"),
        ({"blind": {"noise": -1}}, r"blind\['noise'\]"),
        ({"rogue": {"share": [0.5, 0.1]}}, "in that order"),
        ({"rogue": {"behaviour": "evil"}}, "ignore, harm, either"),
        ({"classes": [{"share": 0.5}]}, "add up to 1; got 0.5"),
        ({"classes": [{"value_of_time": 1}]}, "needs a 'share'"),
    ],
)
def test_bad_settings_are_named(keywords, message):
    with pytest.raises(tollgym.InputError, match=message):
        make(**keywords)
