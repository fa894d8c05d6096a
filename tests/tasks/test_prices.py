"""Prices that toll several links, reviews that last several days, and the offset mode."""

import itertools
import json

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test
from stable_baselines3 import PPO

import tollgym
from helpers import EVERY_KEYWORD, MODEL_ERROR, PRICED, cli, make, play, series
from tollgym.policies.catalogue import CONTROLLERS
from tollgym.policies.speed_bands import SpeedBands

PRICES = PRICED["prices"]
WEIGHTS = np.array([[own.get(link, 0.0) for link in range(18)] for own in PRICES.values()])
MODES = ["level", "change", "residual", "offset"]


@pytest.mark.parametrize("mode", MODES)
def test_prices_of_one_link_each_give_the_bits_of_tollable(mode):
    named = {str(link): {link: 1} for link in EVERY_KEYWORD["tollable"]}
    how = EVERY_KEYWORD | MODEL_ERROR | {"action_mode": mode}
    envs = make("NineNode", **how), make("NineNode", **how | {"tollable": None, "prices": named})
    days = [play(env, days=20) for env in envs]
    for name in ("observation", "reward", "flows", "tolls", "revenue"):
        assert np.array_equal(*(series(own, name) for own in days))


def test_a_links_toll_is_the_sum_of_weight_times_price_and_the_limits_hold_for_prices():
    env = make("NineNode", prices=PRICES, max_toll=10, max_change=0.2)
    env.reset(seed=0)
    for expected in ([2, 2, 0], [4, 4, 0], [6, 5, 0], [8, 5, 0], [10, 5, 0], [10, 5, 0]):
        observation, *_, info = env.step(np.array([5.0, 0, -1]))
        assert info["prices"] == pytest.approx(expected)
        assert info["tolls"] == pytest.approx(expected @ WEIGHTS)
        assert info["revenue"] == pytest.approx(info["tolls"] @ info["flows"])
        assert observation in env.observation_space
        assert env.unwrapped.read_observation(observation).prices == pytest.approx(
            expected, abs=1e-5
        )


@pytest.mark.parametrize("mode", ["level", "residual"])
def test_marginal_pricing_aims_each_price_at_the_least_squares_fit(mode):
    env, expected = make("NineNode", prices=PRICES, action_mode=mode), np.zeros(3)
    days = play(env, tollgym.MarginalPricing(env), days=30)
    for day, tomorrow in itertools.pairwise(days):
        marginal = env.unwrapped.network.latency.marginal_toll(day["flows"])
        fit = np.linalg.lstsq(WEIGHTS.T, marginal)[0]
        expected = np.maximum(expected + 0.02 * (fit - expected), 0)
        assert tomorrow["prices"] == pytest.approx(expected, abs=1e-4)


def test_static_finds_the_higher_of_two_peaks_and_the_default_cap_leaves_room():
    centre = tollgym.cordon(tollgym.load_network("sioux-falls"), {10, 15, 16, 17, 19}, "crossing")
    env = make("SiouxFalls", prices={"centre": centre}, elasticity=0.3, routes="detours")
    (price,) = tollgym.make_policy("static", env).tolls
    assert price == pytest.approx(5.3, rel=0.02)
    assert env.unwrapped.max_toll >= 1.5 * price


@pytest.mark.parametrize("mode", MODES)
def test_a_review_is_the_plain_days_under_a_repeated_action(mode):
    how = EVERY_KEYWORD | PRICED | {"action_mode": mode, "memory": 0.4}
    reviewed, plain = (make("NineNode", **how | {"review_days": days}) for days in (5, 1))
    assert np.array_equal(reviewed.reset(seed=4)[0], plain.reset(seed=4)[0])
    for action in np.random.default_rng(0).uniform(-1, 1, (6, 3)):
        observation, reward, _, _, info = reviewed.step(action)
        seen, rewards, _, _, infos = zip(*(plain.step(action) for _ in range(5)), strict=True)
        assert observation[:36] == pytest.approx(np.mean(seen, axis=0)[:36], rel=1e-6)
        assert np.array_equal(observation[36:], seen[-1][36:])
        assert reward == pytest.approx(np.mean(rewards), rel=1e-12)
        for name, value in info.items():
            days = series(infos, name)
            expected = days[-1] if name in ("tolls", "prices") else days.mean(axis=0)
            np.testing.assert_allclose(value, expected, rtol=1e-12)


def test_scores_sum_over_all_days_and_the_time_limit_counts_steps():
    def constant(observation):
        return np.full(18, -0.9)

    how = {"policies": ["static", constant], "episodes": 3, "who_pays": True}
    reviewed = tollgym.evaluate("NineNodeShocks-v0", review_days=5, max_episode_steps=6, **how)
    plain = tollgym.evaluate("NineNodeShocks-v0", max_episode_steps=30, **how)
    assert reviewed.days == 30
    for ours, theirs in zip(reviewed.policies, plain.policies, strict=True):
        assert ours.score == pytest.approx(theirs.score, abs=1e-9)
        assert ours.who_pays.total.tolls == pytest.approx(theirs.who_pays.total.tolls)
        assert ours.flows == pytest.approx(theirs.flows)


def test_resetting_one_environment_leaves_the_others_mean_readings():
    envs = gym.make_vec("tollgym/NineNode-v0", 3, review_days=4)
    first, _ = envs.reset(seed=0)
    for _ in range(2):
        stepped, *_ = envs.step(np.zeros((3, 18)))
    observations, _ = envs.reset(options={"reset_mask": np.array([False, True, False])})
    assert np.array_equal(observations, [stepped[0], first[1], stepped[2]])


@pytest.mark.parametrize("mode", MODES)
def test_tolls_to_action_posts_the_prices_by_the_end_of_a_review(mode):
    env = make("NineNode", **PRICED, action_mode=mode, max_toll=30)
    observation, _ = env.reset(seed=0)
    wanted = tollgym.make_policy("static", env).tolls + 0.5
    info = env.step(env.unwrapped.tolls_to_action(wanted, observation))[-1]
    # The residual mode's target moves a little within the review.
    assert info["prices"] == pytest.approx(wanted, abs=0.01 if mode == "residual" else 1e-5)


def test_an_offset_is_a_share_of_statics_toll_plus_two_over_beta():
    env = make("Braess", action_mode="offset")
    static = tollgym.social_optimum(env.unwrapped.network, 0.25).tolls
    env.reset(seed=0)
    for action in (0.0, 0.3, -1.0):
        expected = np.maximum(static + action * (static + 2 / 0.25) / 2, 0)
        assert env.step(np.full(5, action))[-1]["tolls"] == pytest.approx(expected)


def test_speed_bands_steps_a_price_up_below_the_band_and_down_above_it():
    env = make("NineNode", prices={"slow": {5: 1}, "fast": {7: 1}}, max_toll=20, review_days=30)
    policy, network = SpeedBands(env, np.array([0.4, 0.2, 0.1])), env.unwrapped.network
    days = play(env, policy, days=12)[1:]
    speeds = np.array([network.latency(0) / network.latency(day["flows"]) for day in days])[:, 5]
    moves = np.diff(series(days, "prices"), axis=0)
    assert moves[:, 0] == pytest.approx(
        2.0 * (speeds[:-1] < 0.4) - 2.0 * (speeds[:-1] > 0.6), abs=1e-5
    )
    assert moves[:, 0].any()
    assert 0.4 < speeds[-1] < 0.6
    assert not series(days, "prices")[:, 1].any()


@pytest.mark.parametrize("name", [*(n for n in CONTROLLERS if n != "none"), "graph"])
@pytest.mark.usefixtures("short_searches")
def test_every_controller_wins_something_with_prices_reviews_and_missing_sensors(name):
    prices = {"a": {0: 1.0, 6: 0.5}, "b": {6: 1.0, 5: 0.3}}
    how = {"prices": prices, "review_days": 3, "sensors": [0, 1, 6], "max_change": 0.2}
    (result,) = tollgym.evaluate(
        "FiveNode-v0", name, episodes=1, max_episode_steps=40, **how
    ).policies
    assert result.score > 0


@pytest.mark.filterwarnings("ignore:reset ignores the option")
def test_there_is_an_agent_for_each_price():
    env = tollgym.ParallelTollEnv("NineNode-v0", max_cycles=5, **PRICED)
    assert env.possible_agents == list(PRICES)
    parallel_api_test(env)
    observations, infos = env.reset(seed=0)
    flows = env.read_observation(env.state()).flows
    assert infos["b"]["flow"] == pytest.approx(WEIGHTS[1] @ flows, rel=1e-6)
    assert observations["b"] == pytest.approx(env.state().reshape(3, 18) @ WEIGHTS[1] / 3)


def test_an_untrained_graph_policy_is_static_and_fits_only_its_own_prices():
    env = tollgym.SB3VecEnv("NineNode-v0", **PRICED)
    model = PPO(tollgym.GraphPolicy, env, policy_kwargs=tollgym.GraphPolicy.keywords(env))
    how = PRICED | {"episodes": 1, "max_episode_steps": 10}
    ours, static = tollgym.evaluate("NineNode-v0", [model, "static"], **how).policies
    assert ours.tolls == pytest.approx(static.tolls, abs=1e-3)
    shuffled = how | {"prices": dict(reversed(PRICES.items()))}
    again = tollgym.evaluate("NineNode-v0", model, **shuffled).policies[0]
    assert again.tolls == pytest.approx(ours.tolls)
    with pytest.raises(tollgym.InputError, match="trained with prices"):
        tollgym.evaluate("NineNode-v0", model, **how | {"prices": PRICES | {"a": {5: 1.0}}})


def test_prices_survive_json_and_an_agent_trains_on_them(tmp_path):
    flags = ["--prices", json.dumps(PRICES), "--review-days", 3]
    assert cli("train", "NineNode-v0", "--out", tmp_path, "--steps", 64, *flags).exit_code == 0
    short = ["--policies", tmp_path, "--episodes", 2, "--max-episode-steps", 5]
    report = ["--json", "--report", tmp_path / "report.html"]
    keywords = json.loads(cli("compare", "NineNode-v0", *short, *flags, *report).stdout)[
        "environment"
    ]
    assert keywords["prices"]["b"] == [[0, 1.0], [2, 2.0]]
    assert make("Network", **keywords).action_space.shape == (3,)
    assert "does not fit" in cli("compare", "NineNode-v0", *short).stderr


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"prices": PRICES, "tollable": [1]}, "tollable=None"),
        ({"prices": {}}, "tollgym.cordon"),
        ({"prices": {3: 1.0}}, "names to weights"),
        ({"prices": {"a": {}}}, "tolls no link"),
        ({"prices": {"a": {99: 1}}}, "from 0 to 17"),
        ({"prices": {"a": {1: -1}}}, "weight of the link 1 → 6"),
        ({"prices": {"a": {1: 1}, "b": {1: 2}}, "action_mode": "change"}, "combination"),
        ({"review_days": 0}, "review_days"),
        ({"review_days": 2.5}, "review_days"),
    ],
)
def test_bad_prices_and_reviews_are_refused_with_advice(keywords, words):
    with pytest.raises(tollgym.InputError, match=words):
        make("NineNode", **keywords)
