"""The conventions of link, node and demand tables."""

import math

import numpy as np
import pytest

import tollgym
from samples import GRAPHML, OSM2GMNS, load_with_warnings, write
from tollgym import InputError

NODES = "node_id,zone_id\n1,1\n2,2\n3,3\n"
DEMAND = "o_zone_id,d_zone_id,volume\n1,2,10\n"


@pytest.fixture
def load(tmp_path):
    def read(link, node=NODES, demand=DEMAND, files=None, **keywords):
        given = {"link.csv": link, "node.csv": node, "demand.csv": demand} | (files or {})
        return load_with_warnings(tmp_path, given, **keywords)

    return read


def gmns(columns, *rows):
    """Links whose rows start with from, to and these columns."""
    header = f"from_node_id,to_node_id,{columns},vdf_fftt,capacity\n"
    return header + "".join(f"{row},5,900\n" for row in rows)


@pytest.mark.parametrize(
    ("column", "both", "forward"),
    [
        ("directed", "false", "1"),
        ("oneway", "no", "yes"),
        ("two_way", "1", "0"),
        ("direction", "0", "1"),
        ("dir_flag", "0", "-1"),
    ],
)
@pytest.mark.parametrize("is_gmns", [True, False])
def test_every_column_that_says_direction_is_read(column, both, forward, is_gmns, load):
    links = gmns(column, f"1,2,{both}", f"2,3,{forward}")
    if not is_gmns:
        links = links.replace("_node_id", "").replace("vdf_fftt", "fftt")
    network, doubts = load(links)
    assert (network.links, doubts) == (((1, 2), (2, 1), (2, 3)), "")


def test_each_way_of_a_row_can_have_its_own_values(load):
    header = "a_node,b_node,direction,travel_time_ab,travel_time_ba,capacity_ab,capacity_ba\n"
    network, _ = load(header + "1,2,0,3,4,10,20\n3,2,-1,,6,,30\n")
    assert network.links == ((1, 2), (2, 1), (2, 3))
    assert network.latency.free_flow_time.tolist() == [3, 4, 6]
    assert network.latency.capacity.tolist() == [10, 20, 30]


@pytest.mark.parametrize(
    ("rows", "count", "doubt"),
    [
        (["1,2,7,0", "2,1,7,1"], 2, ""),
        (["1,2,7,0", "2,1,8,0"], 2, "each row is read as one link"),
        (["1,2,7,0", "2,1,8,1"], 3, "is a second road"),
    ],
)
def test_a_two_way_rows_repeat_is_no_second_road(rows, count, doubt, load):
    network, doubts = load(gmns("link_id,directed", *rows))
    assert (network.num_links, doubt in doubts, bool(doubts)) == (count, True, bool(doubt))


@pytest.mark.parametrize(
    ("uses", "is_open", "doubt"),
    [
        ("calm", False, "left out"),
        ("mixed", True, ""),
        ("tw", False, "left out"),
        ("cMT", True, ""),
        ("scooter", False, "left out"),
        ("hov2", False, "left out"),
    ],
)
def test_uses_go_through_groups_definitions_and_letters(uses, is_open, doubt, load):
    files = {
        "use_group.csv": 'use_group,uses\nactive,"walk,bike"\ncalm,active\nmixed,"calm,sov"\n'
        "loop,loop\n",
        "use_definition.csv": "use,pce,mode_id\ncar,1,c\ntransit,3,t\nwalk,0,w\nscooter,0,s\n",
    }
    network, doubts = load(gmns("allowed_uses", "1,2,auto", f"1,2,{uses}"), files=files)
    assert (network.num_links, doubt in doubts, bool(doubts)) == (1 + is_open, True, bool(doubt))


def test_a_link_without_lanes_is_left_out(load):
    network, doubts = load(gmns("lanes", "1,2,2", "1,2,0"))
    assert (network.latency.capacity.tolist(), "no lane" in doubts) == ([1800], True)


SHORTCUT = gmns("link_id", "1,11,a", "11,3,b", "3,12,c", "11,12,d", "12,2,e")


@pytest.mark.parametrize(
    ("nodes", "keywords", "end_only"),
    [
        ("node_id,zone_id\n1,1\n2,2\n3,3\n11,\n12,\n", {}, {3}),
        ("node_id,zone_id\n1,1\n2,2\n3,3\n11,\n12,\n", {"centroids": "none"}, set()),
        ("node_id,zone_id\n1,1\n2,2\n3,7\n11,\n12,\n", {}, set()),
        ("node_id,zone_id\n1,1\n2,2\n3,7\n11,\n12,\n", {"centroids": "zones"}, {1, 2, 3}),
        ("node_id,is_centroid\n1,1\n2,1\n3,1\n11,0\n12,0\n", {}, {1, 2, 3}),
        ("node_id,zone_id\n1,1\n2,2\n3,\n11,11\n12,\n", {}, set()),  # it would cut trips off
    ],
)
@pytest.mark.parametrize("time", ["vdf_fftt", "free_flow_time"])
def test_centroids_by_each_convention(nodes, keywords, end_only, time, load):
    assert load(SHORTCUT.replace("vdf_fftt", time), nodes, **keywords)[0].end_only == end_only


def test_a_zones_trips_are_spread_over_those_of_its_nodes_that_a_route_joins(load):
    nodes = "node_id,zone_id\n1,1\n2,1\n3,2\n4,2\n"
    network, doubts = load(gmns("directed", "1,2,0", "2,3,1", "4,3,1"), nodes)
    assert (network.demand, "spread evenly" in doubts) == ({(1, 3): 5, (2, 3): 5}, True)


def test_zone_0_is_a_zone_if_the_demand_names_it(load):
    nodes, demand = "node_id,zone_id\n1,0\n2,1\n3,\n", "o,d,trips\n0,1,10\n"
    assert load(gmns("directed", "1,2,1"), nodes, demand)[0].demand == {(1, 2): 10}


def test_osm2gmns_has_meters_speeds_in_mph_total_capacities_and_blanks(load):
    network, doubts = load(*(OSM2GMNS[f"{name}.csv"] for name in ("link", "node", "demand")))
    np.testing.assert_allclose(network.latency.free_flow_time, [2, 2, 1, 1])
    assert network.latency.capacity.tolist() == [5400, 5400, 600, 3200]
    for word in ("--capacity lane", "residential 600", "tollgym inspect"):
        assert word in doubts
    network, _ = load(
        OSM2GMNS["link.csv"],
        OSM2GMNS["node.csv"],
        OSM2GMNS["demand.csv"],
        capacity="lane",
        default_capacity=700,
    )
    assert network.latency.capacity.tolist() == [16200, 16200, 700, 6400]


def test_graphml_has_lists_lanes_for_both_ways_and_seconds(load):
    network, _ = load("", "", "", GRAPHML)
    np.testing.assert_allclose(network.latency.free_flow_time, [2, 1, 1.5])
    assert network.latency.capacity.tolist() == [2800, 600, 1000]
    assert (network.name, network.coordinates[2]) == ("town", (8.6, 47.1))


@pytest.mark.parametrize(
    ("header", "minutes", "unit"),
    [("length (m),free_speed (km/h)", 1.08, "meter"), ("length_ft,speed_mph", 0.20455, "foot")],
)
def test_units_in_the_header_count(header, minutes, unit, load):
    network, doubts = load(f"from_node_id,to_node_id,{header},capacity\n1,2,900,50,900\n")
    assert network.latency.free_flow_time == pytest.approx([minutes], rel=1e-4)
    assert (network.lengths.tolist(), network.length_unit, doubts) == ([900], unit, "")


@pytest.mark.parametrize("files", [{}, {"config.csv": "long_length,speed\nmile,kph\n"}])
def test_lengths_are_read_in_the_unit_that_the_coordinates_settle(files, load):
    nodes = "node_id,zone_id,x,y\n" + "".join(f"{n},{n},{n / 100},0\n" for n in range(1, 13))
    links = "from_node_id,to_node_id,length,free_speed,capacity\n"
    links += "".join(f"{n},{n + 1},1200,48,900\n" for n in range(1, 12))
    network, _ = load(links, nodes, files=files)
    assert (network.latency.free_flow_time[0], network.length_unit) == (pytest.approx(1.5), "meter")


def test_times_in_seconds_become_minutes_beside_those_from_speeds(load):
    links = "from_node_id,to_node_id,vdf_fftt (s),length,free_speed,capacity\n"
    network, _ = load(links + "1,2,90,1,30,900\n1,2,,1,30,900\n")
    assert network.latency.free_flow_time == pytest.approx([1.5, 2])


@pytest.mark.parametrize("columns", ["dir_flag", "directed,dir_flag"])
def test_a_dir_flag_of_0_on_every_link_without_geometry_is_no_direction(columns, load):
    flags = ",0" if "," in columns else "0"
    assert load(gmns(columns, f"1,2,{flags}", f"2,3,{flags}"))[0].links == ((1, 2), (2, 3))


@pytest.mark.parametrize(
    ("uses", "files", "capacity"),
    [("auto", {}, 2700), ("cb", {}, 900), ("cb", {"config.csv": "speed\nmph\n"}, 2700)],
)
def test_only_aequilibraes_own_signs_make_a_capacity_a_total(uses, files, capacity, load):
    nodes, links = (
        "node_id,is_centroid\n1,1\n2,1\n",
        gmns("directed,lanes,modes", f"1,2,1,3,{uses}"),
    )
    assert load(links, nodes, files=files)[0].latency.capacity.tolist() == [capacity]


def test_connectors_need_no_lanes_and_a_default_stands_for_a_capacity_of_0(load):
    links = "from_node_id,to_node_id,facility_type,vdf_fftt,capacity,lanes\n"
    links += "1,3,centroid_connector,1,0,0\n3,2,arterial,3,0,2\n"
    with pytest.raises(InputError, match=r"line 3: capacity must be above 0.*default_capacity"):
        load(links)
    assert load(links, default_capacity=900)[0].latency.capacity.tolist() == [100_000, 1800]


RING = "from,to,free_flow_time,capacity\n1,2,4,900\n2,3,4,900\n3,4,4,900\n4,1,4,900\n"


@pytest.mark.parametrize(
    "demand",
    [
        "origin,dest,demand\n1,3,5\n2,3,\n",
        "O,D,trips\n1,3,5\n",
        "row,column,cars\n1,3,5\n",
        "origin,3,4\n1,5,0\n2,,NaN\n",
        "origin,3\n1,5\n",
        ",1,3,Total\n1,,5,5\n3,-,,0\nTotal,0,5,5\n",
        "0,0,5\n0,0,0\n0,0,0\n",
    ],
)
def test_the_usual_forms_of_demand(demand, load):
    assert load(RING, "", demand)[0].demand == {(1, 3): 5}


@pytest.mark.parametrize("drop", [False, True])
def test_a_matrix_that_counts_from_zero_is_never_shifted(drop, load):
    with pytest.raises(InputError, match="zero-based"):
        load(RING, "", ",0,1,2\n0,0,0,0\n1,0,0,4\n2,0,6,0\n", drop_unreachable=drop)


def test_no_error_advises_dropping_trips_whose_ids_do_not_match(load):
    with pytest.raises(InputError, match="same ids") as caught:
        load(RING, "", "o,d,trips\n1,2,9\n1,101,3\n")
    assert "drop_unreachable" not in str(caught.value)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"link": RING.replace(",900", ",0")}, "line 2: capacity must be above 0.*4 rows are bad"),
        ({"link": RING, "demand": "o,d,trips\n1,2,x\n1,3,y\n"}, "line 2: .*2 rows are bad"),
        ({"link": RING, "demand": "o,d,car,truck\n1,2,3,4\n"}, "car, truck.*demand.csv:COLUMN"),
        ({"link": "from_node_id,to_node_id,length,capacity\n1,2,3,4\n"}, "lacks free_speed"),
        ({"link": gmns("lanes", "1,2,1").replace("900", "")}, "--default-capacity"),
    ],
)
def test_a_refusal_counts_the_bad_rows_and_says_how_to_go_on(files, message, load):
    with pytest.raises(InputError, match=message):
        load(**files)


def test_a_tntp_connector_of_no_length_takes_no_time(load):
    net = "<END OF METADATA>\n1 5 1500 0.0 inf 0.15 4 ;\n5 2 1500 2 3 0.15 4 ;\n"
    network, _ = load("", "", files={"a_net.tntp": net})
    assert network.latency.free_flow_time.tolist() == [0, 3]


@pytest.mark.parametrize("congestion", [0.1, 0.6])
def test_gravity_demand_gives_the_stated_congestion_and_says_that_it_is_synthetic(
    congestion, tmp_path
):
    town = tollgym.town_network(3)
    rows = zip(town.links, town.latency.free_flow_time, town.latency.capacity, strict=True)
    links = "from,to,free_flow_time,capacity\n" + "".join(
        f"{a},{b},{t},{c}\n" for (a, b), t, c in rows
    )
    network = tollgym.load_network(
        write(tmp_path, {"links.csv": links}), demand="gravity", congestion=congestion
    )
    result = tollgym.equilibrium(network, math.inf)
    free = result.flows @ network.latency.free_flow_time
    assert result.travel_time / free - 1 == pytest.approx(congestion, rel=0.15)
    assert "synthetic" in tollgym.evaluate(network, "none", episodes=1, max_episode_steps=1).name
