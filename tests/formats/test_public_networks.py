"""Published figures, from the Transportation Networks for Research collection."""

import json
import math
import re

import numpy as np
import pytest

import tollgym
from helpers import cli
from tollgym import load_network

pytestmark = pytest.mark.filterwarnings("ignore::tollgym.InputWarning")


@pytest.mark.parametrize(
    ("name", "keywords", "travel_time", "has_unique_flows"),
    [
        ("Braess-Example", {}, 552, False),
        ("SiouxFalls", {}, 7_480_225.3, True),
        ("Anaheim", {}, 1_419_913.85, True),
        ("Barcelona", {}, 1_365_715.68, False),  # it has links of constant cost
        ("Chicago-Sketch", {"distance_weight": 0.04, "toll_weight": 0.02}, 18_935_450.26, True),
    ],
)
def test_wardrops_equilibrium_is_the_best_known_one(
    name, keywords, travel_time, has_unique_flows, public_data
):
    folder = public_data / "tntp" / name
    result = tollgym.equilibrium(load_network(folder, **keywords), math.inf)
    assert result.gap <= 1e-10
    assert result.travel_time == pytest.approx(travel_time, rel=1e-8)
    if has_unique_flows:
        published = np.loadtxt(next(folder.glob("*_flow.tntp")), skiprows=1)[:, 2]
        np.testing.assert_allclose(result.flows, published, rtol=0, atol=0.01)


@pytest.mark.parametrize("folder", ["tntp/SiouxFalls", "gmns/Sioux_Falls"])
def test_sioux_falls_is_the_same_from_every_source(folder, public_data):
    read, built_in = load_network(public_data / folder), load_network("sioux-falls")
    assert read.demand == built_in.demand
    np.testing.assert_array_equal(*(tollgym.equilibrium(n, 1).flows for n in (read, built_in)))


@pytest.mark.parametrize(
    "arguments",
    [
        "tntp/Anaheim", "tntp/Barcelona", "tntp/Braess-Example", "tntp/Eastern-Massachusetts",
        "tntp/SiouxFalls --beta 1 --routes all", "gmns/Lima --length-unit foot",
        "gmns/Two_Corridor",
    ],
)  # fmt: skip
def test_marginal_pricing_wins_most_of_the_saving(arguments, public_data):
    folder, *flags = arguments.split()
    flags += ["--policies", "none,marginal", "--episodes", 2, "--json"]
    output = json.loads(cli("compare", public_data / folder, *flags).stdout)
    none, marginal = (policy["score"] for policy in output["policies"])
    assert none == 0
    assert 0.8 < marginal < 1
    assert not output["notes"]


def test_limas_units_are_refused(public_data):
    with pytest.raises(tollgym.InputError, match="days on empty roads"):
        load_network(public_data / "gmns/Lima")


def test_hours_and_minutes_give_the_same_score(public_data):
    hours = load_network(public_data / "tntp/Eastern-Massachusetts")
    latency = tollgym.BPR(hours.latency.free_flow_time * 60, hours.latency.capacity)
    minutes = tollgym.Network(hours.links, latency, hours.demand)
    scores = [
        tollgym.evaluate(n, "marginal", episodes=2)["marginal"].score for n in (hours, minutes)
    ]
    assert scores[0] == pytest.approx(scores[1], abs=1e-6)


def test_all_routes_of_anaheim_are_refused_with_advice(public_data):
    result = cli("solve", public_data / "tntp/Anaheim", "--routes", "all")
    assert result.exit_code == 2
    assert re.search("too many routes.*--routes efficient", result.stderr)


def test_gmns_plus_friedrichshain_gives_the_travel_time_of_the_tntp_network(public_data):
    network = load_network(public_data / "exports/gmns-plus-Friedrichshain")
    assert tollgym.equilibrium(network, math.inf).travel_time == pytest.approx(728_615, rel=1e-3)


def test_an_osm2gmns_folder_runs_with_the_flags_that_its_first_message_names(public_data):
    folder = public_data / "exports/osm2gmns-ASU"
    (flag,) = re.findall(r"--[a-z-]+", cli("compare", folder).stderr.splitlines()[0])
    for flags in ([flag], ["--demand", "gravity"]):
        result = cli("compare", folder, *flags, "--policies", "marginal", "--episodes", 1, "--json")
        assert json.loads(result.stdout)["policies"][0]["score"] > 0.5
        assert ("synthetic" in json.loads(result.stdout)["name"]) == ("gravity" in flags)
        facts = json.loads(cli("inspect", folder, *flags, "--json").stdout)["facts"]
        assert 50 < float(facts["mean speed"].split()[0]) < 110
