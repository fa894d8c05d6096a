"""What other programs put in and beside their tables is used."""

import h5py
import networkx as nx
import numpy as np
import openpyxl
import pytest

import tollgym
from samples import (
    GMNS,
    GRAPHML,
    ONE_ROW,
    ROAD,
    SECTIONS,
    TABLES,
    TNTP,
    YAML,
    load_with_warnings,
    with_columns,
)
from tollgym import InputError
from tollgym.network.network import coordinate_system, indexed, link_shape


@pytest.fixture
def load(tmp_path):
    def read(files, base=ROAD, **keywords):
        return load_with_warnings(tmp_path, base | files, **keywords)

    return read


@pytest.mark.parametrize(
    "files",
    [
        {"settings.csv": ONE_ROW},
        {"Settings.csv": "Base year\n\n" + ONE_ROW.upper().replace(",", ";")},
        {"settings.csv": SECTIONS},
        {"settings.yml": YAML},
    ],
)
def test_a_periods_trips_meet_the_capacity_of_all_its_hours(files, load):
    network, doubts = load(files)
    assert (network.latency.capacity.tolist(), doubts) == ([3 * 900], "")


@pytest.mark.parametrize("header", ["length (m),speed (m/s)", "length,speed_mps", "dist,speed_m_s"])
def test_speeds_may_be_in_meters_a_second(header, load):
    network, doubts = load({"link.csv": f"from,to,{header},capacity\n1,2,3000,12.5,900\n"})
    assert (network.latency.free_flow_time.tolist(), doubts) == ([pytest.approx(4)], "")


def test_names_that_a_shapefile_has_cut_are_read(load):
    link = "from_node_,to_node_id,vdf_fftt,capacity,number_of_,allowed_us\n"
    files = {"link.csv": link + "1,2,5,900,2,auto\n1,2,1,900,1,bus\n"}
    network, _ = load(files | {"demand.csv": "origin,destinatio,trips\n1,2,10\n"})
    assert network.latency.capacity.tolist() == [1800]


def test_dtalites_toll_for_cars_is_the_toll(load):
    network, doubts = load(with_columns("VDF_toll_auto,VDF_toll_truck", "2.5,7"), toll_weight=4)
    assert (network.tolls.tolist(), doubts) == ([10], "")
    assert network.latency([0]).tolist() == [5]


def test_a_maps_tracks_are_left_out_and_its_odd_roads_are_slow(load):
    link = "osm_way_id,from_node_id,to_node_id,length,free_speed,link_type_name\n"
    rows = "".join(f"7,1,2,500,,{kind}\n" for kind in ("subway", "light_rail", "alley"))
    network, doubts = load({"link.csv": link + rows})
    assert network.latency.free_flow_time == pytest.approx([60 * 0.5 / 15])
    assert ("2 links are for" in doubts, "alley 15 km/h" in doubts) == (True, True)


def test_lanes_in_tntp_are_named_and_can_be_used(load):
    net = "<END OF METADATA>\n~ from to capacity length fftt b power lanes\n1 2 800 5 5 0.15 4 3\n"
    files = {"a_net.tntp": net, "a_trips.tntp": "Origin 1\n2 : 10;\n"}
    assert "--capacity lane" in load(files, {})[1]
    assert load(files, {}, capacity="lane")[0].latency.capacity.tolist() == [2400]


def test_a_zone_without_a_node_does_not_turn_the_others_into_nodes(load):
    files = {
        "link.csv": ROAD["link.csv"] + "2,3,5,900\n3,4,5,900\n",
        "node.csv": "node_id,zone_id\n1,\n2,\n3,1\n4,2\n",
        "demand.csv": ROAD["demand.csv"] + "1,3,0.5\n",
    }
    with pytest.raises(InputError, match=r"no node in zone 3, which has 0\.5 trips"):
        load(files)
    assert load(files, drop_unreachable=True)[0].demand == {(3, 4): 10}
    by_nodes = {"demand.csv": "o_node_id,d_node_id,volume\n1,2,10\n"}
    assert load(files | by_nodes)[0].demand == {(1, 2): 10}


def test_an_undirected_graph_keeps_its_one_way_streets_or_is_refused(load):
    def read(way, **keywords):
        graph = nx.Graph([(1, 2, {"travel_time": 60, "capacity": 900, "oneway": True} | way)])
        files = {"town.graphml": "\n".join(nx.generate_graphml(graph))}
        return load(files, {}, demand={(2, 1): 5}, **keywords)[0].links

    assert read({"from": 2, "to": 1}) == ((2, 1),)
    with pytest.raises(InputError, match="--ignore oneway"):
        read({})
    assert read({}, ignore=["oneway"]) == ((1, 2), (2, 1))


def test_a_maps_private_roads_are_left_out(load):
    roads = [(1, 2, {"travel_time": 60, "capacity": 9, "access": n}) for n in ("yes", "private")]
    files = {"town.graphml": "\n".join(nx.generate_graphml(nx.MultiDiGraph(roads)))}
    assert load(files, {}, demand={(1, 2): 5})[0].num_links == 1


@pytest.mark.parametrize(("mark", "dtype"), [(99999, "i4"), (-1, "f8"), (1e20, "f4")])
def test_omxs_missing_values_are_no_trips(mark, dtype, load, tmp_path):
    with h5py.File(tmp_path / "trips.omx", "w") as file:
        file["data/cars"], file["lookup/zone"] = np.array([[0, 10], [mark, 0]], dtype), [1, 2]
        file["data/cars"].attrs["NA"] = mark
    assert load({}, demand=tmp_path / "trips.omx")[0].demand == {(1, 2): 10}


def test_a_matrixs_header_may_be_in_another_letter_case(load):
    shouted = {"demand.csv": TABLES["demand.csv"].replace(",a,b,c", ",A,B,C")}
    assert load(shouted, TABLES)[0].demand == load({}, TABLES)[0].demand


@pytest.mark.parametrize(
    "change",
    [str.upper, str.lower, lambda text: text.replace("\n", "\n\n"), "Base year\n\n{}".format],
)
def test_tntp_may_have_any_letter_case_empty_rows_or_a_title(change, load):
    clean, changed = load({}, TNTP)[0], load({n: change(own) for n, own in TNTP.items()}, {})[0]
    assert indexed(changed).fingerprint == indexed(clean).fingerprint
    assert changed.coordinates == clean.coordinates


def workbook(path, *sheets):
    recorder = openpyxl.Workbook()
    recorder.active.append(["Year", 2030])
    for rows in sheets:
        sheet = recorder.create_sheet()
        for row in rows:
            sheet.append(row)
    recorder.save(path)
    return path


@pytest.mark.parametrize("corner", [None, "zone"])
def test_a_workbook_may_have_notes_and_a_matrix_away_from_its_corner(corner, tmp_path):
    matrix = [["Morning peak"], [None, corner, 1, 2], [None, 1, 0, 10], [None, 2, 0, 0]]
    workbook(tmp_path / "demand.xlsx", matrix)
    links = workbook(tmp_path / "links.xlsx", [["from", "to", "fftt", "cap"], [1, 2, 5, 900]])
    for source in (tmp_path, links):
        assert tollgym.load_network(source).demand == {(1, 2): 10}


def test_a_workbook_without_links_is_refused_by_its_sheets(tmp_path):
    with pytest.raises(InputError, match="has the sheets Sheet, Sheet1, and none of links"):
        tollgym.load_network(workbook(tmp_path / "model.xlsx", [["a", "b"]]))


@pytest.mark.parametrize(
    ("files", "keywords", "unit"),
    [
        (ROAD, {}, "minute"),
        (ROAD, {"time_unit": "hour"}, "hour"),
        (GRAPHML, {}, "minute"),
        (TNTP, {}, None),
        (TNTP, {"time_unit": "hour"}, "hour"),
        (TNTP | {"Town_net.tntp": "~ fftt(min)\n" + TNTP["Town_net.tntp"]}, {}, "minute"),
        (ROAD | {"link.csv": "from,to,free_flow_time (s),capacity\n1,2,5,9\n"}, {}, "second"),
    ],
)
def test_the_unit_of_time_is_kept_where_it_is_known(files, keywords, unit, load):
    assert load(files, {}, **keywords)[0].time_unit == unit


def test_time_unit_names_a_unit_and_cannot_change_one(load):
    assert tollgym.load_network("braess", time_unit="hour").time_unit == "hour"
    with pytest.raises(InputError, match="are minutes"):
        load(GMNS, {}, time_unit="hour")


@pytest.mark.parametrize("nodes", [ROAD["node.csv"], "node_id,zone_id,x,y\n1,1,0,0\n2,2,4,0\n"])
def test_a_links_shape_runs_from_its_tail_to_its_head(nodes, load):
    there, back = '"LINESTRING (0 0, 1 2, 4 0)"', '"LINESTRING Z (4 0 9, 1 2 9, 0 0 9)"'
    links = with_columns("dir_flag,geometry", f"0,{there}", f"-1,{back}", "1,")
    network, _ = load(links | {"node.csv": nodes, "config.csv": "name,crs\ntown,3735\n"})
    points = [[0, 0], [1, 2], [4, 0]]
    assert [link_shape(network, n).tolist() for n in range(3)] == [points, points[::-1], points]
    assert (link_shape(network, 3), coordinate_system(network)) == (None, "3735")


def test_an_osmnx_graph_has_the_same_shapes_in_memory_and_in_a_file(load):
    edge = {"travel_time": 60, "capacity": 900, "geometry": "LINESTRING (0 0, 1 2)"}
    graph = nx.DiGraph([(1, 2, edge)], crs="epsg:4326")
    files = {"town.graphml": "\n".join(nx.generate_graphml(graph))}
    in_memory = tollgym.Network.from_networkx(graph, {(1, 2): 5})
    for network in (in_memory, load(files, {}, demand={(1, 2): 5})[0]):
        assert link_shape(network, 0).tolist() == [[0, 0], [1, 2]]
        assert coordinate_system(network) == "epsg:4326"
    assert in_memory.time_unit == "second"
