"""What a modeller checks before signing an appraisal."""

import json
import math

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import tollgym
from helpers import cli, small_networks
from tollgym.design.problem import pose
from tollgym.plots.networks import draw_graph

CLASSES = [{"share": 0.5, "value_of_time": 0.25}, {"share": 0.5, "value_of_time": 1.75}]
RING = [(10.005, 49.995), (10.025, 49.995), (10.025, 50.005), (10.005, 50.005), (10.005, 49.995)]


def two_roads(slope=0.01, **how):
    latency = tollgym.Affine(10, slope)
    return tollgym.Network([(1, 2), (1, 2)], latency, {(1, 2): 3000}, time_unit="minute", **how)


def load(folder, files, **how):
    for name, text in files.items():
        (folder / name).write_text(text)
    return tollgym.load_network(folder, **how)


@pytest.fixture
def town(tmp_path):
    """`through` has no node in RING, `round` bends past it, and zone 9's centroid lies in it."""
    bend = '"LINESTRING (10 50, 10.015 50.02, 10.03 50)"'
    files = {
        "node.csv": "node_id,x_coord,y_coord,zone_id,node_type\n1,10,50,1,\n2,10.03,50,2,\n"
        "3,10.015,50.002,,\n9,10.006,50,9,centroid\n",
        "link.csv": "link_id,from_node_id,to_node_id,length,free_speed,capacity,geometry\n"
        f"through,1,2,3000,50,900,\nround,1,2,5000,50,900,{bend}\nin,1,3,1500,50,900,\n"
        "out,3,2,1500,50,900,\nconnector,1,9,100,50,9000,\n",
        "config.csv": "long_length,speed,crs\nmeter,kph,EPSG:4326\n",
        "demand.csv": "o_zone_id,d_zone_id,volume\n1,2,2500\n1,9,100\n",
    }
    return load(tmp_path, files)


def by_id(network, weights):
    return {network.link_ids[link]: weight for link, weight in weights.items()}


@pytest.mark.parametrize(("name", "weight"), [("Anaheim", 0), ("Chicago-Sketch", 0.04)])
@pytest.mark.filterwarnings("ignore:.*inside their zone")
def test_the_default_base_is_the_published_one(public_data, name, weight):
    folder = public_data / "tntp" / name
    network = tollgym.load_network(folder, distance_weight=weight, time_unit="minute")
    flows = tollgym.appraise(network, np.zeros(network.num_links), value_of_time=18).untolled.flows
    published = np.loadtxt(next(folder.glob("*_flow.tntp")), skiprows=1, usecols=2)
    geh = np.sqrt(2 * (flows - published) ** 2 / np.maximum(flows + published, 1))
    assert (geh < 5).mean() >= 0.99


def test_every_charge_has_the_same_base_with_the_given_trips():
    day = tollgym.with_periods(tollgym.grid_network(4, 4), {"am": {}, "night": {"hours": 6}})
    prices = {"am": tollgym.cordon(day, [5, 6], period="am")}
    schemes = [tollgym.appraise(day, charge, prices=prices) for charge in (0, 1, 5)]
    for scheme in schemes:
        assert (scheme.untolled.flows == schemes[0].untolled.flows).all()
        assert scheme.assignment.trips == pytest.approx(scheme.untolled.trips)
    assert "nobody gives up a trip; nobody changes their period" in str(schemes[1])


def test_two_classes_on_two_roads_match_the_closed_form():
    # The hurried feel 3 dollars as 40/7 minutes, and pay until the free road is that much slower.
    scheme = tollgym.appraise(two_roads(), [0, 3], value_of_time=18, classes=CLASSES)
    paying = (3000 - 40 / 7 / 0.01) / 2
    assert scheme.assignment.flows == pytest.approx([3000 - paying, paying])
    slower, quicker = 0.01 * (1500 - paying), 0.01 * (paying - 1500)
    gain = -(1500 * 4.5 * slower + 31.5 * ((1500 - paying) * slower + paying * quicker)) / 60
    assert scheme.net_benefit == pytest.approx(gain)
    assert scheme.score is None
    assert f"net benefit of {gain:.1f}" in str(scheme).splitlines()[0]
    assert scheme.to_dict()["net_benefit"] == scheme.net_benefit


@pytest.mark.parametrize("beta", [None, 2.0])
def test_a_design_with_classes_maximises_the_net_benefit(beta):
    how = {"prices": {"lane": {1: 1}}, "value_of_time": 18, "classes": CLASSES, "beta": beta}
    best = tollgym.design_tolls(two_roads(), **how)
    tried = [tollgym.appraise(two_roads(), price, **how) for price in np.linspace(0.1, 5, 25)]
    assert best.net_benefit >= max(scheme.net_benefit for scheme in tried) - 1e-3 > 100
    gantry = tollgym.design_tolls(two_roads(), 1, **(how | {"prices": None}))
    assert gantry.net_benefit == pytest.approx(best.net_benefit, rel=1e-3)


@pytest.mark.parametrize("beta", [None, 0.7])
def test_the_gradient_of_the_weighted_cost_matches_finite_differences(beta):
    nine = tollgym.load_network("nine-node", time_unit="minute")
    problem = pose(nine, beta, "all", None, None, CLASSES, 0.3, None, 18)
    tolls, direction = np.random.default_rng(0).uniform(0.2, 1, (2, nine.num_links))
    cost = problem._wardrop_cost(1e-13)
    if beta:
        cost = problem.equilibrium_cost(problem.codag(tolls), beta, tol=1e-12)
    up, down = (cost.cost(tolls + step * direction) for step in (1e-4, -1e-4))
    cost.cost(tolls)
    assert cost.gradient() @ direction == pytest.approx((up - down) / 2e-4, rel=1e-3)


@settings(max_examples=25)
@given(small_networks(), st.sampled_from([None, 1.5]), st.sampled_from([None, 0.4]), st.data())
def test_the_net_benefit_is_the_groups_gains_plus_the_change_in_revenue(shape, beta, elastic, data):
    size = {"min_size": shape.num_links, "max_size": shape.num_links}
    own, tolls = (data.draw(st.lists(st.sampled_from([0, 0, 0.2, 1]), **size)) for _ in range(2))
    network = tollgym.Network(
        shape.links, shape.latency, shape.demand, end_only=shape.end_only, tolls=own,
        time_unit="minute",
    )  # fmt: skip
    how = {"beta": beta, "elasticity": elastic, "classes": CLASSES, "value_of_time": 30}
    scheme = tollgym.appraise(network, tolls, **how)
    revenue = scheme.revenue - scheme.untolled_revenue
    for groups in (scheme.who_pays.by_class, scheme.who_pays.by_origin):
        gains = sum(group.gain for group in groups.values())
        assert scheme.net_benefit == pytest.approx(gains + revenue, abs=1e-6)
    # What a design maximises is summed over links, and not over groups.
    problem = pose(network, beta, "auto", None, None, CLASSES, elastic, None, 30)
    gain = problem.verify(np.array(tolls) / 0.5).gain
    assert scheme.net_benefit == pytest.approx(0.5 * gain, abs=1e-5)


def test_classes_whose_values_look_like_money_are_refused():
    classes = [{"share": 0.5, "value_of_time": 9}, {"share": 0.5, "value_of_time": 27}]
    with pytest.raises(tollgym.InputError, match="divide them by 18"):
        tollgym.appraise(two_roads(), [0, 1], value_of_time=18, classes=classes)


def test_the_files_tolls_are_felt_at_the_value_of_time(tmp_path):
    files = {
        "links.csv": "from,to,free_flow_time (min),capacity,toll\n1,2,10,1e9,3\n1,2,15,1e9,0\n",
        "demand.csv": "origin,destination,demand\n1,2,100\n",
    }
    network = load(tmp_path, files)
    paid = [tollgym.appraise(network, [0, 0], value_of_time=v).untolled_revenue for v in (18, 60)]
    assert paid == pytest.approx([0, 300])


def test_an_area_charges_the_shapes_that_cross_it_and_no_connector(town):
    area = shapely.Polygon(RING)
    assert by_id(town, tollgym.cordon(town, area)) == {"through": 1, "in": 1}
    assert by_id(town, tollgym.cordon(town, area, "crossing")) == {"through": 2, "in": 1, "out": 1}
    kilometers = by_id(town, tollgym.cordon(town, area, "distance"))
    assert kilometers == pytest.approx({"through": 2, "in": 1, "out": 1})
    assert by_id(town, tollgym.cordon(town, [3, 9])) == {"in": 1}


@pytest.mark.parametrize(
    ("name", "system"),
    [("a.geojson", 4326), ("a.geojson", 25832), ("a.shp", 25832), ("a.gpkg", 3857), ("a.kml", 4326),
     ("a.shp.zip", 25832)],
)  # fmt: skip
def test_one_area_charges_the_same_links_in_every_format(town, tmp_path, name, system):
    move = pyproj.Transformer.from_crs(4326, system, always_xy=True).transform
    shape = shapely.to_wkb([shapely.Polygon([move(*point) for point in RING])])
    how = {"geometry_type": "Polygon", "crs": f"EPSG:{system}"}
    how["driver"] = {"kml": "KML", "zip": "ESRI Shapefile"}.get(name[-3:])
    pyogrio.raw.write(tmp_path / name, shape, [], [], **how)
    assert by_id(town, tollgym.cordon(town, tmp_path / name)) == {"through": 1, "in": 1}


def test_outputs_give_distance_load_and_longitude_and_latitude(tmp_path):
    files = {
        "config.csv": "long_length,speed,crs\nkm,kph,EPSG:25832\n",
        "node.csv": "node_id,x_coord,y_coord,zone_id\n1,500000,0,1\n2,502000,0,2\n",
        "link.csv": "link_id,from_node_id,to_node_id,length,free_speed,capacity,lanes\n"
        "a,1,2,2,60,400,1\nb,1,2,3,30,2000,1\n",
        "demand.csv": "o_zone_id,d_zone_id,volume\n1,2,500\n",
    }
    scheme = tollgym.appraise(load(tmp_path, files), {"a": 9}, value_of_time=18)
    assert (scheme.untolled_vehicle_distance, scheme.vehicle_distance) == (1000, 1500)
    assert scheme.to_dict()["untolled_volume_over_capacity"] == [1.25, 0]
    assert "vehicle-distance (kilometers)" in str(scheme)
    assert "links over capacity 1 0 -100.00%" in " ".join(str(scheme).split())
    scheme.save_geojson(tmp_path / "out.geojson")
    line = json.loads((tmp_path / "out.geojson").read_text())["features"][0]["geometry"]
    assert line["coordinates"][0] == pytest.approx([9, 0])  # the middle of the zone, on the equator


def test_the_command_charges_by_distance(town, tmp_path):
    flags = "--cordon-kind", "distance", "--charge", 0.01, "--value-of-time", 18, "--json"
    record = json.loads(
        cli("appraise", tmp_path, "--cordon", shapely.Polygon(RING).wkt, *flags).stdout
    )
    assert record["tolls"] == pytest.approx([0.02, 0, 0.01, 0.01, 0])
    assert record["beta"] == str(math.inf)


def test_maps_follow_the_shapes(town):
    lines, _ = draw_graph(tollgym.plot_network(town), town)
    assert lines.get_segments()[1][:, 1].max() == pytest.approx(50.02, abs=1e-3)
