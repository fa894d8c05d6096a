"""`evaluate` and `compare` in a user's simulator, and Ctrl-C."""

import json
import runpy
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import tollgym
from helpers import cli, make
from simulators import Counted, Interrupted, OwnDay, interrupting_policy
from tollgym import InputWarning, evaluate
from tollgym.policies.catalogue import shipped_agents

BRAESS = "tollgym/Braess-v0"
SHORT = {"episodes": 2, "max_episode_steps": 5}
FLAGS = ("--episodes", 2, "--max-episode-steps", 5)


def test_a_simulator_of_our_own_day_gives_the_same_flows_and_time_saved():
    names = ["marginal", "static", "delta", "cautious", "adaptive", "mpc", "graph"]
    names.append(str(shipped_agents() / "NineNode-v0" / "ppo"))
    how = {"episodes": 2, "max_episode_steps": 12}
    own = evaluate("tollgym/NineNode-v0", names, **how)
    simulated = evaluate("tollgym/NineNode-v0", names, simulator=partial(OwnDay, beta=1), **how)
    for name in names:
        if name in ("adaptive", "mpc", "graph"):  # which doubt everything under a simulator
            assert simulated[name].time_saved > 0.6 * own[name].time_saved > 0
            continue
        np.testing.assert_allclose(simulated[name].flows, own[name].flows, 1e-5, err_msg=name)
        assert simulated[name].time_saved == pytest.approx(own[name].time_saved, abs=1e-6)


def test_the_examples_travel_time_and_score_are_those_of_a_plain_loop():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "own_simulator.py"))
    network, drivers = tollgym.load_network("braess"), example["RouteDrivers"]

    def plain_loop(tolls):
        times = []
        for seed in (3, 4):
            (simulator := drivers(network)).reset(seed)
            times += [np.dot(*simulator.step(np.array(tolls))) for _ in range(20)]
        return np.mean(times)

    def middle_link(observation):
        return [-1, -1, -1, 1, -1]

    how = {"episodes": 2, "seed": 3, "max_episode_steps": 20, "max_toll": 16}
    found = evaluate(network, middle_link, simulator=drivers, **how)
    untolled, tolled = plain_loop([0, 0, 0, 0, 0]), plain_loop([0, 0, 0, 16, 0])
    assert found["none"].travel_time == pytest.approx(untolled, rel=1e-12)
    assert found["middle_link"].travel_time == pytest.approx(tolled, rel=1e-12)
    assert found["middle_link"].score == pytest.approx((untolled - tolled) / (6 * 92 - 6 * 83))


class Peeking:
    """A class that resets the environment that it is given."""

    def __init__(self, env):
        env.reset(seed=99)

    def predict(self, observation, **_):
        return np.zeros(5), None


def test_each_seeds_untolled_twin_is_played_once_whatever_the_policies(counted):
    stacked = partial(gym.wrappers.FrameStackObservation, stack_size=2)
    policies = {
        "none": "none",
        "static": "static",
        "function": lambda observation: np.zeros(5),
        "class": Peeking,
        "plain": PPO("MlpPolicy", make("Braess"), device="cpu"),
        "wrapped": PPO("MlpPolicy", make_vec_env(BRAESS, wrapper_class=stacked), device="cpu"),
    }
    found = evaluate(BRAESS, policies, simulator=Counted, **SHORT)
    rows = len(policies) + 1  # marginal is always played
    assert counted.calls == {"step": rows * 2 * 5, "reset": rows * 2}
    assert found["function"].score == found["class"].score > 0
    assert not counted.running


def test_wrappers_see_the_rewards_that_the_environment_gives(counted):
    seen = []

    def noting(env):
        return gym.wrappers.TransformReward(env, lambda reward: seen.append(reward) or reward)

    env = make("Braess", simulator=Counted, review_days=2, max_episode_steps=3)
    env.reset(seed=1)
    expected, own = [env.step(np.zeros(5))[1] for _ in range(3)], set(counted.running)
    env.reset(seed=1)
    found = evaluate(env, {"mine": lambda _: np.zeros(5)}, wrappers=noting, episodes=1, seed=1)
    assert seen == pytest.approx(expected)
    assert found["mine"].score == pytest.approx(np.mean(expected))
    # The target's own simulators are neither closed nor moved on.
    assert (counted.running, env.step(np.zeros(5))[1]) == (own, expected[0])


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_a_policy_that_raises_leaves_no_simulator_running(error, counted):
    def failing(observation):
        raise error

    with pytest.raises(error):
        evaluate(BRAESS, [failing, Peeking], simulator=Counted, **SHORT)
    assert counted.calls["reset"]
    assert not counted.running


def test_ctrl_c_in_a_simulator_returns_the_finished_rows(counted):
    names = ["marginal", "static", "delta", "none"]
    with pytest.warns(InputWarning, match="interrupted, so it lacks static, delta"):
        found = evaluate(BRAESS, names, simulator=Interrupted, **SHORT)
    assert (list(found), found.unfinished) == (["marginal", "none"], ("static", "delta"))
    assert "interrupted" in found.notes[-1]
    assert not counted.running
    whole = evaluate(BRAESS, names, simulator=Counted, **SHORT)
    assert (found["marginal"].score, whole.unfinished) == (whole["marginal"].score, ())


def test_ctrl_c_still_stops_a_caller_without_a_simulator_or_on_the_suite():
    policies = ["none", interrupting_policy]
    with pytest.raises(KeyboardInterrupt):
        evaluate(BRAESS, policies, **SHORT)
    with pytest.raises(KeyboardInterrupt):
        evaluate("towns", policies, simulator=Counted, shocks=None, **SHORT)


@pytest.mark.parametrize("simulator", [(), ("--simulator", "simulators:Counted")])
def test_compare_keeps_the_finished_rows_and_exits_with_130(simulator, tmp_path):
    mine, path = "simulators:interrupting_policy", tmp_path / "days.csv"
    compare = partial(cli, "compare", BRAESS, *FLAGS, *simulator, "--json", "--policies")
    done = compare(f"static,{mine},delta", "--trajectories", path)
    printed = json.loads(done.stdout)
    assert (done.exit_code, printed["unfinished"]) == (130, [mine, "delta"])
    assert [row["name"] for row in printed["policies"]] == ["static"]
    assert done.stderr.count("interrupted") == 1
    assert "static" in path.read_text()
    done = compare(mine)
    assert (done.exit_code, done.stdout) == (130, "")


def test_outputs_explain_the_score_and_show_nothing_of_our_own_day(tmp_path):
    # At this beta, tollgym's own flows would not settle.
    flags = (*FLAGS, "--simulator", "simulators:Counted", "--policies", "static", "--beta", 50)
    done = cli("compare", BRAESS, *flags, "--report", tmp_path / "page.html")
    printed = cli("compare", BRAESS, *flags, "--json").stdout
    page = (tmp_path / "page.html").read_text().split("<details>")[0]
    for text in (done.output, page, printed):
        assert "the travel time saved in the simulator" in text
        assert "can pass 1" in text
        for word in ("social cost", "entropy", "least possible", "swing"):
            assert word not in text
    assert "social_cost" not in json.loads(printed)["policies"][0]


def test_plots_show_scores_above_1_and_no_optimum():
    found = evaluate(BRAESS, "static", simulator=Counted, **SHORT)
    assert 1.5 < found["static"].score_high < tollgym.plot_scores(found).get_xlim()[1]
    labels = tollgym.plot_costs(found).get_legend().get_texts()
    assert [label.get_text() for label in labels] == ["no tolls", "static"]


def test_train_refuses_a_simulator(tmp_path):
    done = cli("train", "tollgym/UXsim-v0", "--out", tmp_path / "run")
    assert (done.exit_code, "nominal network" in done.stderr) == (2, True)
