"""Periods from users' files, and on the command line."""

import csv
import json
import pickle
import zipfile

import pytest

from helpers import PERIODS, cli
from samples import NIGHT, ONE_ROW, SECTIONS, YAML, load_with_warnings, write
from tollgym import InputError, InputWarning, load_network, with_periods
from tollgym.formats.link_lists import link_indices
from tollgym.network.network import coordinate_system, link_shape

TOWN = {
    "link.csv": "link_id,from_node_id,to_node_id,vdf_fftt,capacity,geometry\n"
    'a,10,20,5,900,"LINESTRING (0 0, 1 2, 3 0)"\nb,20,10,5,900,\n',
    "node.csv": "node_id,zone_id,x_coord,y_coord\n10,1,0,0\n20,2,3,0\n",
    "config.csv": "crs\nepsg:3735\n",
    "demand.csv": "o_zone_id,d_zone_id,volume\n1,2,3000\n",
    "late.csv": "o_zone_id,d_zone_id,volume\n1,2,40\n2,1,70\n",
}
TWO = {"settings.yml": YAML + NIGHT}
BOTH = SECTIONS.replace("0900\n", "0900\n,2,PM,,1600_1800\n") + ",2,demand.csv,,PM,auto,0.5\n"
TRIPS = {("10@AM", "20@AM"): 3000, ("10@NT", "20@NT"): 40, ("20@NT", "10@NT"): 70}


def test_a_periods_file_names_zones_as_the_networks_own_does(tmp_path):
    roads = pickle.loads(pickle.dumps(load_with_warnings(tmp_path, TOWN)[0]))
    day = with_periods(roads, {"AM": {}, "NT": {"demand": tmp_path / "late.csv"}})
    assert day.demand == TRIPS
    assert (link_shape(day, 2).tolist(), link_shape(day, 3)) == ([[0, 0], [1, 2], [3, 0]], None)
    assert coordinate_system(day) == "epsg:3735"


def test_a_built_in_network_takes_the_columns_of_one_file(tmp_path):
    path = write(tmp_path, {"od.csv": "origin,destination,am,pm\n1,3,5,0\n2,4,1,2\n"}) / "od.csv"
    day = load_network("nine-node", periods={n: {"demand": f"{path}:{n}"} for n in ("am", "pm")})
    assert day.demand == {("1@am", "3@am"): 5, ("2@am", "4@am"): 1, ("2@pm", "4@pm"): 2}


def test_the_settings_periods_are_read_only_when_asked_for(tmp_path):
    network, doubts = load_with_warnings(tmp_path, TOWN | TWO)
    assert (network.periods, network.demand) == ((), {(10, 20): 3000})
    assert 'pass periods="files"' in doubts
    day = load_network(tmp_path, periods="files")
    assert (day.periods, day.demand) == (("AM", "NT"), TRIPS)
    assert day.latency.capacity == pytest.approx([2700, 2700, 6750, 6750])


def test_an_archive_may_hold_the_periods_files_in_any_case(tmp_path):
    with zipfile.ZipFile(tmp_path / "town.zip", "w") as archive:
        for name, text in (TOWN | TWO).items():
            archive.writestr(name.replace("late", "LATE"), text)
    assert load_network(tmp_path / "town.zip", periods="files").demand == TRIPS


def test_one_file_may_be_scaled_for_several_periods(tmp_path):
    files = TOWN | {"settings.csv": BOTH}
    day, doubts = load_with_warnings(tmp_path, files, periods="files")
    assert (list(day.demand.values()), doubts) == ([3000, 1500], "")


def test_the_capacity_of_a_whole_period_is_that_of_the_first(tmp_path):
    links = {"link.csv": "from_node_id,to_node_id,vdf_fftt1,vdf_cap1,vdf_cap2\n10,20,5,600,1\n"}
    files = TOWN | TWO | links | {"late.csv": TOWN["demand.csv"]}
    day, doubts = load_with_warnings(tmp_path, files, periods="files")
    assert day.latency.capacity == pytest.approx([600, 1500])
    assert "vdf_cap2" in doubts


def test_a_single_period_counts_its_hours_once(tmp_path):
    day, _ = load_with_warnings(tmp_path, TOWN | {"settings.csv": ONE_ROW}, periods="files")
    assert (day.periods, day.latency.capacity) == (("6 to 9",), pytest.approx([2700, 2700]))
    roads, _ = load_with_warnings(tmp_path, {})
    with pytest.warns(InputWarning, match="Divide the hours by 3"):
        with_periods(roads, {"am": {"hours": 3}})


@pytest.mark.parametrize(
    ("files", "keywords", "message"),
    [
        ({}, {}, "no settings.csv or settings.yml"),
        ({"settings.yml": YAML + NIGHT.replace("late", "lost")}, {}, "'lost.csv' for NT"),
        ({"settings.yml": YAML.replace("0600-", "6am-")}, {}, "line 5: time_period"),
        ({"settings.yml": YAML + NIGHT.replace("NT", "am")}, {}, "comes a second time"),
        ({"settings.csv": SECTIONS.replace(",AM,auto", ",PM,auto")}, {}, "not among AM"),
        ({"settings.csv": SECTIONS.replace("auto,1", "auto,-1")}, {}, "scale_factor must be"),
        ({"settings.csv": ONE_ROW + "5,9,12\n"}, {}, "names no demand file"),
        (TWO | {"settings.csv": ONE_ROW}, {}, "state different periods"),
        ({"settings.csv": BOTH.replace(",PM,auto", ",,auto")}, {}, "has no period"),
        (TWO, {"demand": "gravity"}, "leave out demand"),
    ],
)
def test_settings_that_leave_the_periods_open_are_refused(files, keywords, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load_network(write(tmp_path, TOWN | files), periods="files", **keywords)


def test_a_link_is_named_in_one_period_or_in_all(tmp_path):
    day = load_network(write(tmp_path, TOWN | TWO), periods="files")
    for link, indices in {
        "b": [1, 3],
        "b@NT": [3],
        (10, 20): [0, 2],
        ("10@NT", "20@NT"): [2],
    }.items():
        assert link_indices([link], day, "links").tolist() == indices


def test_solve_shows_the_period_and_its_csv_names_the_links(tmp_path):
    folder, path = write(tmp_path, TOWN | TWO), tmp_path / ".solved.csv"
    flags = folder, "--periods", "files", "--beta", "inf", "--period-beta", "0.2"
    record = json.loads(cli("solve", *flags, "--json", "--csv", path).stdout)
    usual = [(own["period"], own["hours"], own["equilibrium_trips"]) for own in record["periods"]]
    assert (usual, record["period_beta"]) == ([("AM", 3, 3000), ("NT", 7.5, 110)], 0.2)
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [(row["from"], row["period"]) for row in rows[1:3]] == [("20", "AM"), ("10", "NT")]
    day = load_network(folder, periods="files")
    assert link_indices(path, day, "links").tolist() == [0, 1, 2, 3]
    assert "2 links, 2 pairs, beta inf, all routes, period_beta 0.2" in cli("solve", *flags).stdout


def test_inspect_needs_no_period_beta(tmp_path):
    flags = write(tmp_path, TOWN | TWO), "--periods", "files", "--map", tmp_path / "map.png"
    facts = json.loads(cli("inspect", *flags, "--json").stdout)["facts"]
    assert facts["periods"] == "AM: 3 h, 3,000 trips; NT: 7.5 h, 110 trips"
    assert facts["trips"] == "3,110 between 2 pairs"


def test_a_tasks_network_takes_the_flags():
    printed = cli("solve", "NineNode-v0", "--periods", json.dumps(PERIODS["periods"]), "--json")
    assert len(json.loads(printed.stdout)["optimum"]["trips"]) == 3
    assert "goes with periods" in cli("solve", "NineNode-v0", "--period-beta", "1").stderr
    assert "the word files" in cli("solve", "NineNode-v0", "--periods", "peak").stderr
