import copy
import json
import types

import numpy as np
import pytest

import tollgym
from tollgym import InputError, InputWarning, cordon

NODES = {(x, y): 10 * x + y for x in range(5) for y in range(5)}
LINKS = [
    (m, n) for a, m in NODES.items() for b, n in NODES.items() if np.hypot(*np.subtract(a, b)) == 1
]
GRID = tollgym.Network(
    LINKS,
    tollgym.Affine(np.arange(1.0, len(LINKS) + 1), 1.0),
    {(0, 44): 1.0},
    coordinates={node: place for place, node in NODES.items()},
)
MIDDLE = {10 * x + y for x in (1, 2, 3) for y in (1, 2, 3)}


def square(low, high):
    return [[low, low], [high, low], [high, high], [low, high], [low, low]]


def polygon(*rings):
    return {"type": "Polygon", "coordinates": list(rings)}


def feature(geometry):
    return {"type": "Feature", "properties": {}, "geometry": geometry}


def test_each_kind_of_charge_has_its_links():
    def ends(charge):
        return {LINKS[link]: own for link, own in cordon(GRID, [0, 1], charge).items()}

    entries = {(10, 0): 1, (11, 1): 1, (2, 1): 1}
    assert ends("entry") == entries
    assert ends("crossing") == entries | {link[::-1]: 1 for link in entries}
    assert ends("inside") == {link: LINKS.index(link) + 1 for link in [(0, 1), (1, 0)]}
    assert copy.deepcopy(cordon(GRID, [0, 1])) == cordon(GRID, np.array(["0", "1"]))


AREA = polygon(square(0.5, 3.5))
FORMS = [
    (AREA, MIDDLE),
    (polygon(square(1, 3)), MIDDLE),  # the boundary is inside
    (polygon([[*point, 9.0] for point in square(0.5, 3.5)[3::-1]]), MIDDLE),
    (polygon(square(0.5, 3.5), square(1.5, 2.5)), MIDDLE - {22}),
    ({"type": "MultiPolygon", "coordinates": [[square(0.5, 1.5)], [square(2.5, 3.5)]]}, {11, 33}),
    (
        {"type": "FeatureCollection", "features": [feature(AREA), feature(None), feature(AREA)]},
        MIDDLE,
    ),
    (types.SimpleNamespace(__geo_interface__=feature(AREA)), MIDDLE),
    (json.dumps(AREA), MIDDLE),
]


@pytest.mark.parametrize(("area", "nodes"), FORMS)
def test_a_polygon_stands_for_the_nodes_in_it(area, nodes):
    assert cordon(GRID, area, "crossing") == cordon(GRID, nodes, "crossing")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "content",
    [
        json.dumps({"type": "FeatureCollection", "features": [feature(polygon(square(0.5, 2.5)))]}),
        "[11, 12, 21, 22]",
        "11, 12\r\n# the others\r\n21\r\n22\r\n",
        "name;node_id\na;11\nb;12\nc;21.0\nd;22\n",
    ],
)
def test_an_area_comes_from_a_file(tmp_path, content, encoding):
    (tmp_path / "area").write_text(content, encoding)
    assert cordon(GRID, tmp_path / "area") == cordon(GRID, [11, 12, 21, 22])


def test_damaged_geojson_is_not_taken_for_a_list_of_nodes(tmp_path):
    (path := tmp_path / "area.geojson").write_text(f"// exported today\n{json.dumps(AREA)}")
    with pytest.raises(InputError, match=r"no area in GeoJSON.*line 1"):
        cordon(GRID, path)


@pytest.mark.parametrize(
    ("inside", "message"),
    [
        ([], "cordon is empty. List the nodes"),
        (GRID.nodes, "holds every node.*List only"),
        (polygon(square(-1, 9)), "holds every node.*The polygon spans"),
        (polygon(square(5e5, 6e5)), "x from 500000 to 600000.*x from 0 to 4.*coordinate system"),
        ([11, 99], "touches the node 99. List"),
        (square(0.5, 2.5), "as a polygon"),
        (polygon(*square(0.5, 2.5)), "no area in GeoJSON"),
        (polygon([[0, 0], [1, 1], [0, None]]), "no area in GeoJSON"),
        ({"type": "LineString", "coordinates": square(0, 1)}, "only LineString. Draw the area"),
        ({"centre": [1]}, "no area in GeoJSON"),
        ('{"type": "Pol', "cut off"),
        ("nowhere.geojson", "no file nowhere.geojson"),
        (11, "a list of nodes"),
    ],
)
def test_a_bad_area_is_refused_with_advice(inside, message):
    with pytest.raises(InputError, match=message):
        cordon(GRID, inside)


def test_a_cordon_that_cannot_be_made_says_why():
    with pytest.raises(InputError, match="no road that takes any time"):
        cordon(GRID, [22], "inside")
    with pytest.raises(InputError, match="has no coordinates"):
        cordon(tollgym.Network(LINKS, GRID.latency, GRID.demand), AREA)
    with pytest.raises(InputError, match="has no periods"):
        cordon(GRID, [22], period="peak")
    city = tollgym.load_network("sioux-falls")
    x, y = city.coordinates[10]
    with pytest.raises(InputError, match="longitude first"):
        cordon(city, polygon([[y + 0.001 * a, x + 0.001 * b] for a, b in square(-1, 1)]))
    label = {"type": "Point", "coordinates": [2, 2]}
    with pytest.warns(InputWarning, match="Point geometry is ignored"):
        cordon(GRID, {"type": "GeometryCollection", "geometries": [AREA, label]})
