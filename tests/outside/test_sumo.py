"""Scenarios in real SUMO. Its own programs are the oracle."""

import contextlib
import math
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import gymnasium as gym
import numpy as np
import pytest

import tollgym
from helpers import cli
from tollgym.envs.base import model_of
from tollgym.network.network import provenance
from tollgym.simulators.sumo import days, programs
from tollgym.simulators.sumo.days import Sumo
from tollgym.simulators.sumo.scenario import read_scenario

EXAMPLE = Path(__file__).parents[2] / "examples" / "bridge"
BRIDGE = EXAMPLE / "bridge.sumocfg"
SHORT = {"episodes": 2, "max_episode_steps": 4}


@pytest.fixture
def edited(tmp_path):
    """The example in a folder with an awkward name, with (file, old, new) replaced."""

    def edited(*changes):
        folder = shutil.copytree(EXAMPLE, tmp_path / "my city é")
        for kind, old, new in changes:
            path = folder / f"bridge.{kind}"
            assert old in path.read_text()
            path.write_text(path.read_text().replace(old, new))
        return folder / "bridge.sumocfg"

    return edited


def first_day(path):
    scenario = read_scenario(path)
    sumo = Sumo(scenario.roads, scenario, scenario.routes)
    return scenario, sumo, sumo.reset(0)


def test_a_toll_saves_time_and_the_nominal_network_fits():
    result = tollgym.evaluate(BRIDGE, ["static"], episodes=1, max_episode_steps=30)
    assert result["static"].time_saved > 0.05
    assert str(result).splitlines()[2].split()[1:3] == ["time", "saved"]
    network = tollgym.load_network(BRIDGE)
    assert {"bridge", "bypass_west"} < set(network.link_ids)
    rest = tollgym.equilibrium(network, math.inf)
    np.testing.assert_allclose(rest.flows, result.untolled.flows.mean(axis=0), rtol=0.1)
    assert rest.travel_time == pytest.approx(result.untolled.travel_time, rel=0.05)
    assert tollgym.appraise(network, {"bridge": 0.25}, value_of_time=18).net_benefit > 0


def test_controllers_post_the_models_tolls_only_as_far_as_its_fit_holds():
    model = model_of(gym.make("tollgym/Network-v0", network=BRIDGE))
    assert 0.8 < model.trust <= 1
    observation = tollgym.TollEnv(model).reset(seed=0)[0]
    for name in ("static", "cautious", "adaptive", "mpc"):
        policies = (tollgym.make_policy(name, model.with_simulator(trust=t)) for t in (1.0, 0.2))
        full, wary = ((policy.predict(observation)[0] + 1).sum() for policy in policies)
        assert 0 < wary < 0.4 * full


def test_the_travel_time_is_that_of_sumos_own_trips_with_their_waits(edited, monkeypatch):
    route = '<route id="direct" edges="approach high_street bridge avenue"/><flow id="cars"'
    fixed = [('<flow id="cars"', route), ('from="approach" to="avenue"', 'route="direct"')]
    path = edited(
        *(("rou.xml", *change) for change in [*fixed, ('"1600"', '"3000"')])
    )  # so many that the queue reaches the entry
    monkeypatch.setattr(Sumo, "_draw", lambda *_: 23423)  # SUMO's default seed
    flows, latencies, total = first_day(path)[2]
    how = {"mesosim": "true", "meso-junction-control": "true", "tripinfo-output": "own.xml"}
    programs.run("sumo", path.parent, {"configuration-file": path, "end": -1} | how)
    trips = list(ElementTree.parse(path.parent / "own.xml").iter("tripinfo"))
    times = np.array([[float(trip.get(k)) for k in ("duration", "departDelay")] for trip in trips])
    assert times[:, 1].sum() > 0.1 * total
    # A flow's vehicles draw their speeds in another order than the single ones made of it.
    assert total == pytest.approx(times.sum(), rel=0.01)
    is_car = [trip.get("vType") != "bus" for trip in trips]
    assert flows @ latencies == pytest.approx(times[is_car].sum(), rel=0.01)
    assert flows.max() == sum(is_car) == 750


def test_one_worker_and_two_give_the_same_days_and_a_second_run_plays_none(
    empty_cache, monkeypatch
):
    network, results = tollgym.load_network(BRIDGE), []
    for workers in (1, 2):
        empty_cache()
        how = {"workers": workers, "simulator": "SUMO", "reroute": 0.2}
        results.append(tollgym.evaluate(network, "graph", **SHORT, **how)["graph"])
    monkeypatch.setattr(days, "run", None)
    results.append(tollgym.evaluate(network, "graph", **SHORT, **how | {"workers": 1})["graph"])
    assert len({tuple(result.episode_costs) for result in results}) == 1
    assert np.ptp(results[0].episode_costs) > 0


def test_it_is_an_environment_whose_reroute_moves_that_share_of_the_cars():
    moved = []
    for reroute in (0.05, 0.5):
        env = gym.make("tollgym/Network-v0", network=str(BRIDGE), reroute=reroute, max_toll=900)
        bridge, action = env.unwrapped.network.link_ids.index("bridge"), -np.ones(6)
        env.reset(seed=0)
        action[bridge] = 1
        before, after = (env.step(action)[4]["flows"][bridge] for _ in range(2))
        moved.append(1 - after / before)
    assert moved == pytest.approx([0.05, 0.5], abs=0.07)


def test_nothing_is_written_beside_the_scenario_and_no_port_is_opened(edited):
    outputs = '<log value="log.txt"/><summary-output value="sum.xml"/><remote-port value="1"/>'
    detectors = (
        '<inductionLoop id="d" lane="bridge_0" pos="5" file="loop.xml"/>'
        '<edgeData id="all" file="edges.xml"/>'
        '<trip id="extra" depart="5" from="approach" to="bridge"/>'
        '<trip id="late" depart="900" from="approach" to="bridge"/>'
    )
    path = edited(
        ("sumocfg", "<time>", f"{outputs}<time>"), ("add.xml", "<tlLogic", f"{detectors}<tlLogic")
    )
    before = sorted(path.parent.iterdir())
    scenario, _, _ = first_day(path)
    assert sorted(path.parent.iterdir()) == before
    assert (len(scenario.cars), scenario.vehicles) == (401, 404)
    assert scenario.roads.demand == {("Suburb", "Centre"): 400, ("Suburb", "Join"): 1}
    assert provenance(scenario.roads).hours == 0.25


def test_no_car_makes_a_turn_that_has_no_connection(edited):
    path = edited()
    (path.parent / "no.con.xml").write_text(
        '<connections><delete from="approach" to="bypass_west"/></connections>'
    )
    files = {"node-files": "bridge.nod.xml", "edge-files": "bridge.edg.xml"}
    files |= {"connection-files": "no.con.xml", "output-file": "bridge.net.xml"}
    programs.run("netconvert", path.parent, files)
    scenario, sumo, _ = first_day(path)
    ids = scenario.roads.link_ids
    assert [(ids[a], ids[b]) for a, b in scenario.roads.banned_turns] == [
        ("approach", "bypass_west")
    ]
    tolls = 1e4 * np.equal(ids, "bridge")
    assert [sumo.step(tolls)[0][ids.index("bridge")] for _ in range(2)] == [400, 400]


def test_teleports_are_reported(edited):
    path = edited(("sumocfg", "<time>", '<time-to-teleport value="5"/><time>'))
    scenario, sumo, _ = first_day(path)
    assert sumo.teleports > 0
    make = lambda network: Sumo(network, scenario, scenario.routes)  # noqa: E731
    how = {"simulator": make, "episodes": 1, "max_episode_steps": 1}
    assert "teleported" in " ".join(tollgym.evaluate(scenario.roads, "none", **how).notes)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (("sumocfg", "bridge.net.xml", "lost.net.xml"), "lost.net.xml"),
        (("sumocfg", "</time>", ""), "SUMO's sumo stopped"),
        (("rou.xml", 'to="avenue"', 'to="nowhere"'), "nowhere"),
        (("rou.xml", 'id="cars"', 'id="cars" type="bus"'), "no passenger car"),
        (("add.xml", 'state="G"', 'state="GG"'), "SUMO's sumo stopped.*Bridge"),
        (
            ("add.xml", "<tlLogic", '<calibrator id="c" edge="bridge" pos="0"/><tlLogic'),
            "calibrator",
        ),
    ],
)
def test_a_broken_scenario_is_refused_with_its_cause(edited, change, cause):
    with pytest.raises(tollgym.InputError, match=cause):
        first_day(edited(change))


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "sumolib", None)
    done = cli("compare", BRIDGE)
    assert (done.exit_code, "[sumo]" in done.stderr) == (2, True)


def test_a_sweep_takes_a_scenario(tmp_path, monkeypatch):
    from tollgym_baselines.jobs import run_job
    from tollgym_baselines.sweep import plan_jobs

    monkeypatch.setattr("tollgym.tasks.targets.SCENARIO_DAYS", 2)
    jobs = plan_jobs([str(BRIDGE)], None, [], 3, 2, {})
    assert [job.folder for job in jobs][::2] == ["bridge.sumocfg/marginal", "bridge.sumocfg/static"]
    assert len(run_job(jobs[0]).result["savings"]) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_killed_run_leaves_no_process_behind():
    def group():
        stats = (path.read_text() for path in Path("/proc").glob("[0-9]*/stat"))
        fields = (stat.rpartition(")")[2].split() for stat in stats)
        return sum(state != "Z" and int(pgid) == run.pid for state, _, pgid, *_ in fields)

    def wait_until(is_done):
        for _ in range(6000):
            with contextlib.suppress(OSError):  # a process has ended meanwhile
                if is_done():
                    return
            time.sleep(0.02)
        pytest.fail(f"{group()} processes are running")

    tollgym.load_network(BRIDGE)
    command = [sys.executable, "-m", "tollgym", "compare", BRIDGE, "--workers", "2", "--seed", "77"]
    run = subprocess.Popen(command, start_new_session=True)
    wait_until(lambda: group() >= 5)  # itself, two workers, and SUMO in each
    os.kill(run.pid, signal.SIGKILL)
    run.wait()
    wait_until(lambda: group() == 0)
