"""Periods from users' files, and on the command line."""

import csv
import json
import pickle
import zipfile

import pytest

from helpers import PERIODS, cli
from samples import NIGHT, ONE_ROW, SECTIONS, YAML, load_with_warnings, write
from tollgym import InputError, load_network, with_periods
from tollgym.formats.schemes.link_lists import link_indices
from tollgym.network.network import coordinate_system, link_shape

TOWN = {
    "link.csv": "link_id,from_node_id,to_node_id,vdf_fftt,capacity,geometry\n"
    'a,10,20,5,900,"LINESTRING (0 0, 1 2, 3 0)"\nb,20,10,5,900,\n',
    "node.csv": "node_id,zone_id,x_coord,y_coord\n10,1,0,0\n20,2,3,0\n",
    "config.csv": "crs\nepsg:3735\n",
    "demand.csv": "o_zone_id,d_zone_id,volume\n1,2,3000\n",
    "late.csv": "o_zone_id,d_zone_id,volume\n1,2,40\n2,1,70\n",
}
ALONE = TOWN.copy()
del ALONE["late.csv"]
TWO = {"settings.yml": YAML + NIGHT}
BOTH = SECTIONS.replace("0900\n", "0900\n,2,PM,,1600_1800\n") + ",2,demand.csv,,PM,auto,0.5\n"
TRIPS = {("10@AM", "20@AM"): 3000, ("10@NT", "20@NT"): 40, ("20@NT", "10@NT"): 70}


def test_a_periods_file_names_zones_as_the_networks_own_does(tmp_path):
    roads = pickle.loads(pickle.dumps(load_network(write(tmp_path, TOWN), ignore=["late.csv"])))
    day = with_periods(roads, {"AM": {}, "NT": {"demand": tmp_path / "late.csv"}})
    assert day.demand == TRIPS
    assert (link_shape(day, 2).tolist(), link_shape(day, 3)) == ([[0, 0], [1, 2], [3, 0]], None)
    assert coordinate_system(day) == "epsg:3735"


def test_a_built_in_network_takes_the_columns_of_one_file(tmp_path):
    path = write(tmp_path, {"od.csv": "origin,destination,am,pm\n1,3,5,0\n2,4,1,2\n"}) / "od.csv"
    day = load_network("nine-node", periods={n: {"demand": f"{path}:{n}"} for n in ("am", "pm")})
    assert day.demand == {("1@am", "3@am"): 5, ("2@am", "4@am"): 1, ("2@pm", "4@pm"): 2}


@pytest.mark.parametrize("periods", [None, "files"])
def test_the_settings_periods_become_periods(periods, tmp_path):
    day = load_network(write(tmp_path, TOWN | TWO), periods=periods)
    assert (day.periods, day.demand) == (("AM", "NT"), TRIPS)
    assert day.latency.capacity == pytest.approx([2700, 2700, 6750, 6750])


def test_an_archive_may_hold_the_periods_files_in_any_case(tmp_path):
    with zipfile.ZipFile(tmp_path / "town.zip", "w") as archive:
        for name, text in (TOWN | TWO).items():
            archive.writestr(name.replace("late", "LATE"), text)
    assert load_network(tmp_path / "town.zip", periods="files").demand == TRIPS


def test_one_file_may_be_scaled_for_several_periods(tmp_path):
    files = ALONE | {"settings.csv": BOTH}
    day, doubts = load_with_warnings(tmp_path, files, periods="files")
    assert (list(day.demand.values()), doubts) == ([3000, 1500], "")


@pytest.mark.parametrize(
    ("columns", "values", "capacity", "minutes", "tolls"),
    [
        ("vdf_toll", "2", [600, 1500], [5, 5], [2, 2]),
        ("VDF_toll1,VDF_cap2", "2,40", [600, 40], [5, 5], [2, 0]),
        ("VDF_toll2,VDF_fftt2,VDF_cap2", "3,7,", [600, 1500], [5, 7], [0, 3]),
    ],
)
def test_a_period_has_its_own_columns_or_else_the_firsts(
    columns, values, capacity, minutes, tolls, tmp_path
):
    links = f"from_node_id,to_node_id,vdf_fftt1,vdf_cap1,{columns}\n10,20,5,600,{values}\n"
    write(tmp_path, TOWN | TWO | {"link.csv": links, "late.csv": TOWN["demand.csv"]})
    day = load_network(tmp_path, toll_weight=1)
    assert day.latency.capacity == pytest.approx(capacity)
    assert (day.latency.free_flow_time.tolist(), day.tolls.tolist()) == (minutes, tolls)
    night = load_network(tmp_path, toll_weight=1, demand=tmp_path / "late.csv")
    assert (night.periods, night.latency.capacity[0]) == ((), pytest.approx(capacity[1]))


def test_a_single_period_counts_its_hours_once(tmp_path):
    day = load_network(write(tmp_path, ALONE | {"settings.csv": ONE_ROW}), periods="files")
    assert (day.periods, day.latency.capacity) == (("6 to 9",), pytest.approx([2700, 2700]))
    periods = {"am": {}, "noon": {"hours": 2}}
    for day in (
        with_periods(load_network(tmp_path), periods),
        load_network(tmp_path, periods=periods),
    ):
        assert day.latency.capacity == pytest.approx([2700, 2700, 1800, 1800])


def test_a_periods_hours_are_those_of_other_demand_only_on_request(tmp_path):
    write(tmp_path, ALONE | {"settings.csv": ONE_ROW})
    with pytest.raises(InputError, match=r"--periods files.*--ignore settings\.csv"):
        load_network(tmp_path, demand={(10, 20): 5})
    for keywords, capacity in ({"periods": "files"}, 2700), ({"ignore": ["settings.csv"]}, 900):
        network = load_network(tmp_path, demand={(10, 20): 5}, **keywords)
        assert network.latency.capacity[0] == capacity


def test_a_column_of_periods_needs_their_hours(tmp_path):
    demand = "o_zone_id,d_zone_id,volume,period\n1,2,3000,AM\n1,2,40,NT\n2,1,70,nt\n"
    write(tmp_path, ALONE | {"demand.csv": demand})
    with pytest.raises(InputError, match="periods AM, NT, and no file states their hours"):
        load_network(tmp_path)
    given = load_network(tmp_path, periods={"AM": {"hours": 3}, "NT": {"hours": 7.5}})
    assert load_network(tmp_path, demand=f"{tmp_path}/demand.csv:am").demand == {(10, 20): 3000}
    periods = "demand_period,time_period\nAM,0600_0900\nNT,22:30-6:00\n"
    for day in given, load_network(write(tmp_path, {"demand_period.csv": periods})):
        assert (day.demand, day.latency.capacity.tolist()) == (TRIPS, [2700, 2700, 6750, 6750])
    spans = demand.replace("AM", "0600_0900").replace("NT", "1000_1100").replace("nt", "1000_1100")
    day = load_network(write(tmp_path, {"demand.csv": spans}), ignore=["demand_period.csv"])
    assert day.latency.capacity.tolist() == [2700, 2700, 900, 900]


@pytest.mark.parametrize(
    ("files", "keywords", "message"),
    [
        ({}, {}, "no settings.csv or settings.yml"),
        ({"settings.yml": YAML + NIGHT.replace("late", "lost")}, {}, "'lost.csv' for NT"),
        ({"settings.yml": YAML.replace("0600-", "6am-")}, {}, "line 5: time_period"),
        ({"settings.yml": YAML + NIGHT.replace("NT", "am")}, {}, "comes a second time"),
        ({"settings.csv": SECTIONS.replace(",AM,auto", ",PM,auto")}, {}, "not among AM"),
        ({"settings.csv": SECTIONS.replace("auto,1", "auto,-1")}, {}, "scale_factor must be"),
        ({"settings.csv": ONE_ROW + "5,9,12\n"}, {}, "has no period"),
        (TWO | {"settings.csv": ONE_ROW}, {}, "states other periods"),
        ({"settings.csv": BOTH.replace(",PM,auto", ",,auto")}, {}, "has no period"),
        ({"settings.yml": "demand_periods: [\n"}, {}, "not valid YAML"),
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
