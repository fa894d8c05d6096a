"""Schemes that leave the tool as CSV, GeoJSON, JSON and pages, and tolls that come back in."""

import csv
import json
import math
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path as Outline

import tollgym
from helpers import cli, make
from tollgym import InputError, InputWarning, appraise
from tollgym.plots.changes import plot_flow_change

TOWN = Path(__file__).parents[2] / "examples" / "town"
SAMPLES = Path(__file__).parents[1] / "data" / "version-1"
OLD_TOWN = ["--cordon", TOWN / "old-town.geojson"]
PERIODS = {"peak": {"demand": 1}, "<i>late": {"demand": 0.5}}


def gmns(folder, x=8.5, crs=""):
    """A two-way road whose shape is in geometry.csv, one with its own, and one with none."""
    start, end = f"{x} 47.001", f"{x + 0.1} 47.001"
    files = {
        "node": f"node_id,x_coord,y_coord,zone_id\n1,{x},47.001,1\n2,{x + 0.1},47.001,2\n",
        "link": "link_id,from_node_id,to_node_id,directed,geometry_id,geometry,vdf_fftt,vdf_cap\n"
        f'70,1,2,0,5,,10,900\n=b,1,2,1,5,"LINESTRING ({start}, {x} 46.9, {end})",12,900\n'
        "90,1,2,1,,,13,900\n",
        "geometry": f'geometry_id,geometry\n5,"LINESTRING ({end}, {x} 47.1, {start})"\n',
        "demand": "o_zone_id,d_zone_id,volume\n1,2,3000\n",
        "config": f"dataset_name,crs\nsmall,{crs}\n",
    }
    for name, content in files.items():
        (folder / f"{name}.csv").write_text(content)
    return tollgym.load_network(folder)


def features(scheme, path):
    scheme.save_geojson(path)
    return json.loads(path.read_text())["features"]


def test_geojson_has_every_link_with_its_id_and_its_files_shape(tmp_path):
    scheme = appraise(gmns(tmp_path), {"90": 2}, beta=math.inf)
    found = features(scheme, tmp_path / "out.json")
    there = [[8.5, 47.001], [8.5, 47.1], [8.6, 47.001]]
    shapes = [there, there[::-1], [there[0], [8.5, 46.9], there[2]], there[::2]]
    assert [own["geometry"] for own in found] == [
        {"type": "LineString", "coordinates": own} for own in shapes
    ]
    columns = {name: [own["properties"][name] for own in found] for name in found[0]["properties"]}
    assert (columns["link_id"], columns["toll"]) == (["70", "70", "=b", "90"], [0, 0, 0, 2])
    assert columns["flow"] == scheme.assignment.flows.tolist()
    assert columns["untolled_flow"] == pytest.approx(
        tollgym.equilibrium(scheme.network, math.inf).flows
    )


def test_coordinates_in_an_unknown_system_are_announced(tmp_path):
    scheme = appraise(gmns(tmp_path, 1.5e6, ""), {})
    with pytest.warns(InputWarning, match="not longitude and latitude"):
        scheme.save_geojson(tmp_path / "out.json")


def test_a_drawing_or_no_coordinates_are_announced(tmp_path):
    braess = tollgym.load_network("braess")
    with pytest.warns(InputWarning, match="probably not longitude"):
        features(appraise(braess, {}), tmp_path / "out.json")
    places = {node: (x / 3, y / 3) for node, (x, y) in braess.coordinates.items()}
    latency, how = tollgym.Affine(1, 1), {"coordinates": places, "time_unit": "minute"}
    network = tollgym.Network(braess.links, latency, braess.demand, **how)
    with pytest.warns(InputWarning, match="over 300 km/h"):
        features(appraise(network, {}), tmp_path / "out.json")
    bare = tollgym.Network(braess.links, braess.latency, braess.demand)
    with pytest.warns(InputWarning, match="5 links have no geometry"):
        assert features(appraise(bare, {}), tmp_path / "out.json")[0]["geometry"] is None


@pytest.mark.parametrize(
    ("content", "message"),
    [("geometry_id,geometry\n6,POINT\n", "no geometry_id 5"), ("a,b\n", "without its shapes")],
)
def test_a_bad_file_of_shapes_does_not_stop_the_network(tmp_path, content, message):
    gmns(tmp_path)
    (tmp_path / "geometry.csv").write_text(content)
    with pytest.warns(InputWarning, match=message):
        assert tollgym.load_network(tmp_path).num_links == 4


@pytest.mark.parametrize("every_link", [False, True])
@pytest.mark.parametrize("periods", [None, PERIODS])
def test_a_saved_scheme_is_read_back_as_its_links_and_its_tolls(tmp_path, periods, every_link):
    network = gmns(tmp_path)
    network = tollgym.with_periods(network, periods) if periods else network
    links = [1, network.num_links - 2]
    scheme = appraise(network, dict(zip(links, (1.5, 3), strict=True)), value_of_time=18)
    scheme.save(path := tmp_path / "out.txt", every_link=every_link)
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert list(rows[0])[:7] == ["link", "from", "to", "toll", "untolled_flow", "flow", "link_id"]
    assert len(rows) == (network.num_links if every_link else 2)
    assert (rows[-1]["from"], rows[-1].get("period")) == ("1", periods and "<i>late")
    assert make("Network", network=network, tollable=path).unwrapped.tollable.tolist() == links
    assert appraise(network, path, value_of_time=18).tolls.tolist() == scheme.tolls.tolist()
    with pytest.raises(InputError, match=r"in money, and not in minutes\. Pass value_of_time"):
        appraise(network, path)


def test_a_toll_file_charges_a_road_in_one_period_or_in_all(tmp_path):
    day = tollgym.with_periods(tollgym.load_network(TOWN), PERIODS)
    content = (
        "from;to;period;Toll (min)\nBridge;Centre;peak;1,5\nSuburb;Bridge;;2\nBypass;Centre;;\n"
    )
    (path := tmp_path / "tolls.csv").write_text(content)
    scheme = appraise(day, path)
    assert {link: scheme.tolls[link] for link in scheme.tollable} == {0: 2, 6: 1.5, 8: 2}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("link,flow\n0,1\n", "line 1: .*column toll"),
        ("link,toll\n0,1\n0,2\n", "line 3: .*a second time"),
        ("link,toll\n0,-1\n", "line 2: toll must be at least 0"),
        ("from,to,toll\nBridge,Moon,1\n", "line 2: .*no link from Bridge to Moon"),
        ("link,toll ($)\n0,1\n", "in money.*--value-of-time"),
    ],
)
def test_a_bad_toll_file_names_its_line(tmp_path, content, message):
    (path := tmp_path / "tolls.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        appraise(tollgym.load_network(TOWN), path)


def test_one_command_goes_from_a_folder_and_a_polygon_to_the_report(tmp_path):
    files = {name: tmp_path / name for name in ("csv", "geojson", "report")}
    flags = [part for name, path in files.items() for part in (f"--{name}", path)]
    result = cli("appraise", TOWN, *OLD_TOWN, "--charge", 1, "--value-of-time", 18, *flags)
    assert (result.exit_code, "Warning" in result.output) == (0, False)
    page = files["report"].read_text("utf-8")
    for words in ("revenue (money)", "travel time (minutes)", "18 an hour", "each entry"):
        assert (words in page, words in result.stdout) == (True, True)
    assert "The change in flow" in page
    rows = list(csv.DictReader(files["csv"].read_text().splitlines()))
    assert [float(row["toll"]) for row in rows] == [row["to"] == "Bridge" for row in rows]
    paths = SAMPLES / "links.geojson", files["geojson"]
    old, new = (json.loads(path.read_text()) for path in paths)
    assert (new["format"], new["version"], len(rows)) == (old["format"], old["version"], 8)
    for kept, now in zip(old["features"], new["features"], strict=True):
        assert now["geometry"] == kept["geometry"]
        assert now["properties"].keys() >= kept["properties"].keys()


def printed(*arguments):
    return json.loads(cli(*arguments, "--json").stdout)


def test_the_command_line_names_the_kind_of_cordon_and_its_periods():
    by_charge = printed("design", TOWN, "--cordon", "Bridge", "--charge", "crossing")
    assert by_charge == printed("design", TOWN, *OLD_TOWN, "--cordon-kind", "crossing")
    assert by_charge["tollable"] == [0, 2, 4, 5, 6]
    day = [TOWN, *OLD_TOWN, "--periods", json.dumps(PERIODS)]
    assert list(printed("design", *day)["prices"]) == list(PERIODS)
    assert list(printed("design", *day, "--flat")["prices"]) == ["cordon"]
    assert printed("appraise", *day, "--charge", 2, "--period", "<i>late")["tollable"] == [
        8,
        10,
        13,
    ]
    by_period = printed("appraise", *day, "--charge", "2,1")["by_period"]
    assert {own["period"]: own["highest_toll"] for own in by_period} == {"peak": 2, "<i>late": 1}
    paid = [own["highest_toll"] * own["crossings"] for own in by_period]
    assert [own["revenue"] for own in by_period] == pytest.approx(paid)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["appraise"], "either --tolls"),
        (["appraise", "--charge", 1], "either --tolls"),
        (["appraise", *OLD_TOWN, "--tolls", "a.csv"], "either --tolls"),
        (["appraise", *OLD_TOWN, "--charge", "entry"], "use --cordon-kind"),
        (["appraise", *OLD_TOWN, "--charge", "1,5"], "decimals with a point"),
        (["appraise", "--cordon", "gone.geojson", "--charge", 1], "no file gone.geojson"),
        (["design", "--cordon", ""], "cordon is empty"),
        (["design", *OLD_TOWN, "--charge", 3], "use tollgym appraise"),
        (["design", *OLD_TOWN, "--candidates", 1], "exclude each other"),
        (["design", "--period", "peak"], "add --cordon"),
    ],
)
def test_flags_that_do_not_fit_are_refused(flags, message):
    result = cli(flags[0], TOWN, *flags[1:])
    assert (result.exit_code, message in result.output) == (2, True)


def test_a_report_has_each_period_and_keeps_names_as_text(tmp_path):
    day = tollgym.with_periods(tollgym.load_network(TOWN), PERIODS)
    scheme = appraise(day, 2, prices={"<b>": tollgym.cordon(day, ["Bridge"], period="peak")})
    tollgym.write_report(scheme, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    for words in ("Trips by period", "Tolls by period", "without: peak", "without: &lt;i&gt;late"):
        assert words in page
    assert ("<i>" in page, "<b>" in page) == (False, False)


def test_the_line_drawn_round_a_cordons_nodes_holds_just_them():
    network, inside = tollgym.load_network("sioux-falls"), {1, 2, 3, 10, 15, 16}
    ax = Figure().add_subplot()
    plot_flow_change(network, 0 * network.tolls, 0, [tollgym.cordon(network, inside)], ax)
    rings = [ring for path in ax.collections[-1].get_paths() for ring in path.to_polygons()]
    for node, place in network.coordinates.items():
        assert sum(Outline(ring).contains_point(place) for ring in rings) % 2 == (node in inside)
