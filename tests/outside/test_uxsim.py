"""UXsim-v0, on small networks. `python benchmarks uxsim` compares it on Sioux Falls."""

import random
import runpy
import sys
from pathlib import Path

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_sb3_env

import tollgym
from helpers import cli, make, play, series
from tollgym import BPR, InputError, Network
from tollgym.envs.base import model_of
from tollgym.policies.catalogue import task_of
from tollgym.simulators.uxsim import UXsim
from tollgym.tasks.tuned import shipped

DISCHARGE = 1.4  # times the capacity


def two_roads(minute=1.0, **keywords):
    latency = BPR([5 * minute, 8 * minute], [400, 600])
    return Network([("a", "b"), ("a", "b")], latency, {("a", "b"): 1000}, **keywords)


def one_road(trips):
    """Its links let out 1,400 trips an hour, and are many so that platoons are small."""
    return Network([(n, n + 1) for n in range(4)], BPR([2.5] * 4, 1000), {(0, 4): trips})


def days(simulator, tolls, count):
    simulator.reset(0)
    return [simulator.step(np.array(tolls, float)) for _ in range(count)]


def test_untolled_trips_take_as_long_as_in_uxsims_own_solver():
    reference = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "uxsim_reference.py"))
    network = tollgym.load_network("nine-node")
    settled = np.mean(reference["solve_due"](network, 0, 50)[-10:])
    times = series(play_untolled(make("UXsim", network=network), 10), "travel_time") / 100
    assert [times[0], times.mean()] == pytest.approx([settled] * 2, rel=0.03)


def play_untolled(env, count):
    return play(env, tollgym.make_policy("none", env), days=count)


@pytest.mark.parametrize("trips", [700, 2100, 4200])
def test_a_bottleneck_delays_trips_as_queueing_theory_says(trips):
    # The last to start waits (trips / discharge - 1) hours, and the mean is half of that.
    flows, latencies, time = UXsim(one_road(trips)).reset(0)
    wait = 60 * max(trips / (DISCHARGE * 1000) - 1, 0) / 2
    assert flows == pytest.approx([trips] * 4)
    assert time / trips == pytest.approx(10 + wait, rel=0.03)
    assert latencies.sum() == pytest.approx(10 + wait, rel=0.03)


def test_waiting_to_enter_and_trips_that_never_arrive_count():
    # In the four hours of a day, 5,600 of the 14,000 trips can pass, at an even rate.
    flows, latencies, time = UXsim(one_road(14_000)).reset(0)
    arrived = DISCHARGE * 1000 * (240 - 10) / 60
    assert time == pytest.approx(14_000 * (240 - 30) - arrived * (240 - 10) / 2, rel=0.02)
    assert flows[-1] < 6000
    assert flows @ latencies == pytest.approx(time, rel=0.02)


def test_travellers_leave_a_queue_that_stands_before_their_first_link():
    links, latency = [(0, 1), (1, 3), (0, 2), (2, 3)], BPR([0.2, 1, 10, 10], [1000, 1e5, 1e5, 1e5])
    flows, _, time = days(UXsim(Network(links, latency, {(0, 3): 4000})), [0] * 4, 20)[-1]
    assert flows[2] > 1000
    assert time / 4000 < 22  # the empty route takes 20 minutes


@pytest.mark.parametrize("hours", [0.5, 3])
def test_a_queue_grows_for_as_long_as_its_period_lasts(hours):
    periods = {"peak": {"hours": hours, "demand": hours}, "night": {"demand": 0.2}}
    latencies = UXsim(tollgym.with_periods(one_road(2100), periods, period_beta=0)).reset(0)[1]
    wait = 60 * hours * (2100 / (DISCHARGE * 1000) - 1) / 2
    assert latencies.reshape(2, -1).sum(axis=1) == pytest.approx([10 + wait, 10], rel=0.06)


def test_a_high_toll_empties_a_link():
    before, *_, after = days(UXsim(two_roads()), [60, 0], 160)
    assert before[0][0] > 500
    assert after[0].tolist() == pytest.approx([0, 1000])
    assert after[1][0] == pytest.approx(5)  # an empty link reads its free-flow time


def test_the_networks_own_tolls_and_unit_of_time_count():
    minutes = days(UXsim(two_roads()), [4, 0], 10)[-1]
    hours = days(UXsim(two_roads(1 / 60, time_unit="hour")), [4 / 60, 0], 10)[-1]
    np.testing.assert_allclose(hours[0], minutes[0], atol=11)  # one platoon
    assert 60 * hours[2] == pytest.approx(minutes[2], rel=0.01)
    assert UXsim(two_roads(tolls=[60, 0])).reset(0)[0][0] < 100


def test_no_route_passes_through_an_end_only_node():
    links, demand = [(0, 1), (1, 2), (0, 2)], {(0, 2): 100, (0, 1): 50}
    network = Network(links, BPR([1, 1, 9], 1000), demand, end_only=[1])
    assert UXsim(network).reset(0)[0] == pytest.approx([50, 0, 100])


def test_a_seed_gives_one_episode_and_leaves_no_trace(tmp_path, monkeypatch, capfd, empty_cache):
    monkeypatch.chdir(tmp_path)

    def global_state():
        return random.getstate(), str(np.random.get_state()), dict.copy(matplotlib.rcParams)  # noqa: NPY002

    env = make("UXsim", network=two_roads())
    env.reset(seed=0)  # imports UXsim
    before = global_state()
    first, other, again = (
        empty_cache() or series(play(env, None, s, 5), "reward") for s in (1, 2, 1)
    )
    assert first.tolist() == again.tolist() != other.tolist()
    assert global_state() == before
    assert (list(tmp_path.iterdir()), *capfd.readouterr()) == ([], "", "")


def test_it_passes_both_checkers():
    env = make("UXsim", network=two_roads()).unwrapped
    check_env(env, skip_render_check=True)
    check_sb3_env(env)


def test_the_task_is_sioux_falls_with_its_shipped_tuning_and_needs_the_extra_only_to_play(
    monkeypatch, empty_cache
):
    empty_cache()
    monkeypatch.setitem(sys.modules, "uxsim.uxsim_cpp", None)
    env = gym.make(EnvSpec.from_json(gym.spec("tollgym/UXsim-v0").to_json()))
    model = model_of(env)
    assert (env.spec.max_episode_steps, task_of(model)) == (100, "tollgym/UXsim-v0")
    assert task_of(model.nominal) == "tollgym/SiouxFalls-v0"
    assert {"static", "delta", "marginal-tuned"} <= shipped()[model.nominal.fingerprint].keys()
    assert "tollgym/UXsim-v0" in cli("list").stdout
    with pytest.raises(ImportError, match=r"pip install .*\[uxsim\]"):
        env.reset(seed=0)
    done = cli("compare", "UXsim-v0", "--workers", 1)
    assert (done.exit_code, "[uxsim]" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("network", "cause"),
    [
        (Network([(n, n + 1) for n in range(501)], BPR(1, 1), {(0, 1): 1}), "501 links"),
        (tollgym.load_network("braess"), r"free-flow time .* link 1 → 3"),
        (two_roads(60), "5 hours for the longest trip. Give the network its time_unit"),
        (two_roads(0.01), "3.9 seconds for the median link"),
    ],
)
def test_a_network_that_uxsim_cannot_use_is_refused(network, cause):
    with pytest.raises(InputError, match=cause):
        UXsim(network)


def test_no_vehicle_makes_a_banned_turn():
    links = [("a", "x"), ("x", "b"), ("x", "p"), ("p", "q"), ("q", "x")]
    block = tollgym.Network(links, tollgym.BPR(1, 1000), {("a", "b"): 500}, banned_turns=[(0, 1)])
    simulator = UXsim(block)
    for flows, _, _ in (simulator.reset(0), simulator.step(np.array([0, 0, 9.0, 0, 0]))):
        np.testing.assert_allclose(flows, 500)
