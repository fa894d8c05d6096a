import math
import warnings

import numpy as np
import pytest

import tollgym
from helpers import make, play, series
from tollgym.assignment.trapping import overcharge

TRAP = "routes outside the efficient set"


def load(public_data, name, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tollgym.InputWarning)
        return tollgym.load_network(public_data / "tntp" / name, **keywords)


@pytest.fixture
def bypass():
    """The way round a→b starts by leading away from b."""
    links = [("a", "b"), ("a", "c"), ("c", "b")]
    return tollgym.Network(links, tollgym.Affine([1, 1, 3], [0.1, 0.1, 0.1]), {("a", "b"): 5})


def test_efficient_routes_trap_travellers_and_say_so_and_detours_free_them(bypass):
    with pytest.warns(tollgym.InputWarning, match=f'{TRAP}.*routes="detours"'):
        assert tollgym.equilibrium(bypass, 5, [50, 0, 0], "efficient").flows[0] == 5
    assert tollgym.equilibrium(bypass, 5, [50, 0, 0], "detours").flows == pytest.approx([0, 5, 5])


@pytest.mark.filterwarnings("ignore:tolls have no saving")
def test_evaluate_warns_of_a_trap_and_an_environment_has_detours_round_its_gantries(bypass):
    keywords = {"beta": 5, "tollable": [0], "max_toll": 50, "episodes": 1}
    with pytest.warns(tollgym.InputWarning, match=f"Under high, .*{TRAP}"):
        result = tollgym.evaluate(bypass, {"high": lambda _: [1]}, routes="efficient", **keywords)
    assert any(TRAP in note for note in result.notes)
    result = tollgym.evaluate(bypass, {"high": lambda _: [1]}, routes="detours", **keywords)
    assert result["high"].flows[-1, 0] < 1e-3


def test_on_anaheim_detours_give_wardrops_flow_on_a_link_with_a_prohibitive_toll(public_data):
    network = load(public_data, "Anaheim")
    carried = tollgym.equilibrium(network, math.inf).flows
    for link in [*np.argsort(-carried)[:50:10], network.links.index((236, 235))]:
        tolls = 100.0 * (np.arange(network.num_links) == link)
        wardrop = tollgym.equilibrium(network, math.inf, tolls, tol=1e-6).flows[link]
        flow = tollgym.equilibrium(network, None, tolls, "detours", tol=1e-6).flows[link]
        assert abs(flow - wardrop) < 0.02 * carried[link]
    with pytest.warns(tollgym.InputWarning, match=TRAP):
        tollgym.equilibrium(network, None, tolls, "efficient", tol=1e-6)


@pytest.mark.parametrize("name", ["SiouxFalls", "Eastern-Massachusetts", "Anaheim"])
def test_marginal_pricing_traps_nobody(name, public_data):
    network = load(public_data, name)
    assert tollgym.equilibrium(network, tolls=tollgym.social_optimum(network).tolls).converged
    assert not tollgym.evaluate(network, "marginal", episodes=1).notes


def test_blind_barcelona_stays_near_its_nominal_travel_time(public_data):
    network = load(public_data, "Barcelona")
    env = make("Network", network=network, blind=True, reward="saving")
    nominal = tollgym.equilibrium(network).travel_time
    times = series(play(env, tollgym.make_policy("none", env), days=3)[1:], "travel_time")
    assert nominal / 2 < times.min() <= times.max() < 2 * nominal


def test_by_default_an_equilibrium_has_ways_round_its_tolls():
    network = tollgym.load_network("sioux-falls")
    tolls = 500.0 * (np.array(network.links) == 10).any(axis=1) * (np.arange(76) % 2)
    with pytest.warns(tollgym.InputWarning, match=TRAP):
        trapped = tollgym.equilibrium(network, 1, tolls, "efficient")
    result = tollgym.equilibrium(network, 1, tolls)
    assert result.routes == "detours"
    wardrop = tollgym.equilibrium(network, math.inf, tolls)
    assert tolls @ result.flows == pytest.approx(tolls @ wardrop.flows, rel=1e-3)
    assert tolls @ trapped.flows > 1.02 * tolls @ wardrop.flows


@pytest.mark.parametrize(("number", "routes"), [(5, "auto"), (11, "detours")])
def test_controllers_that_aim_at_time_choose_tolls_that_hold_on_all_routes(number, routes):
    town = tollgym.town_network(number)
    how = {"objective": "travel_time", "routes": routes, "episodes": 1, "max_episode_steps": 100}
    result = tollgym.evaluate(town, ["static", "adaptive", "mpc"], **how)
    before, best = (
        solve(town, math.inf).travel_time for solve in (tollgym.equilibrium, tollgym.social_optimum)
    )
    for name in ("static", "adaptive", "mpc"):
        after = tollgym.equilibrium(town, math.inf, result[name].tolls[-20:].mean(axis=0))
        assert before - after.travel_time > 0.6 * (before - best)
        assert result[name].score > result["marginal"].score


def test_detours_round_marginal_tolls_are_no_trap(bypass):
    codag = tollgym.build_codag(bypass, "efficient")
    latencies, tolls = np.array([1.5, 1, 3]), np.array([4.0, 0, 0])
    assert overcharge(bypass, codag, latencies, tolls) == pytest.approx(1.5 / 1.5)
    assert overcharge(bypass, codag, latencies, tolls, tolls) == 0
    assert overcharge(bypass, codag, latencies, tolls, 0.75 * tolls) == pytest.approx(1 / 1.5)
