"""Every list of links takes indices, ids, or (from, to)."""

import csv
import json
import math

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import tollgym
from samples import write
from tollgym import InputError
from tollgym.cli.options import Links
from tollgym.cli.solve import solve
from tollgym.formats.schemes.link_lists import link_indices

FILES = {
    "link.csv": "link_id,from_node_id,to_node_id,directed,vdf_fftt,capacity,toll\n"
    "1,101,102,1,10,1000,0\n2,101,103,0,7,9000,0\n3,103,102,1,7,9000,0\nx,103,102,1,9,9000,0\n",
    "node.csv": "node_id,zone_id\n101,1\n102,2\n103,\n",
    "demand.csv": "o_zone_id,d_zone_id,volume\n1,2,1200\n",
}


@pytest.fixture
def network(tmp_path):
    return tollgym.load_network(write(tmp_path, FILES))


def from_file(content, network, folder):
    return link_indices(write(folder, {"cordon.csv": content}) / "cordon.csv", network, "cordon")


def test_both_ways_of_a_road_share_its_id(network):
    assert network.link_ids == (1, 2, 2, 3, "x")


@pytest.mark.parametrize(
    ("links", "indices"),
    [
        (["x", "1"], [4, 0]),
        (["2"], [1, 2]),
        ([(103, 101), ["101", "102"]], [2, 0]),
        ([0, 3, 4], [0, 3, 4]),  # none of which is another link's id
        (np.array([1]), [1]),
        (Links().convert("index=1,id=3,101:102", None, None), [1, 3, 0]),
    ],
)
def test_a_list_names_links_in_any_way(links, indices, network):
    assert link_indices(links, network, "cordon").tolist() == indices


def test_an_integer_that_is_another_links_id_is_refused(network, tmp_path):
    both = r"id of 101 → 102 \(id 1\), or the index from 0 of 101 → 103 .*'1'.*'index=1'"
    for name_it in (
        lambda: link_indices([1], network, "cordon"),
        lambda: from_file("link\n1\n", network, tmp_path),
        lambda: tollgym.appraise(network, {1: 2.0}),
        lambda: tollgym.TollEnv(network, prices={"a": [(1, 1.0)]}),
        lambda: tollgym.TollEnv(network, periods={"am": {}, "pm": {}}, sensors=[1]),
    ):
        with pytest.raises(InputError, match=both):
            name_it()
    assert link_indices(["index=1"], network, "cordon").tolist() == [1]
    assert from_file("link_index\n1\n", network, tmp_path).tolist() == [1]


def test_the_links_that_tollgym_returns_are_taken_back(network, tmp_path):
    centre = tollgym.cordon(network, [103])
    scheme = tollgym.appraise(network, 2, prices={"centre": centre})
    (path := tmp_path / "scheme.json").write_text(json.dumps(scheme.to_dict()))
    keywords = tollgym.evaluate(network, "none", episodes=1, tollable=np.array([1])).keywords
    for given in (
        {"prices": {"centre": centre}},
        {"prices": json.loads(path.read_text())["weights"]},
        {"tollable": scheme.tollable},
        {"tollable": path},
        {"tollable": keywords["tollable"]},
    ):
        assert tollgym.TollEnv(network, max_toll=1, **given).tollable.tolist() == [1]
    assert link_indices([0, 1, 2, 3, 4], network, "every link").tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ([(103, 102)], r"parallel links 103 → 102 \(id 3\), 103 → 102 \(id x\).*index: 3, 4"),
        ([(102, 101)], "no link from 102 to 101"),
        (["9"], "no link with the id '9'"),
        (["1", (101, 102)], "more than once"),
        ([1.0], "link indices from 0 to 4"),
    ],
)
def test_a_reference_that_names_no_one_link_is_refused(links, message, network):
    with pytest.raises(InputError, match=message):
        link_indices(links, network, "cordon")


@pytest.mark.parametrize(
    ("content", "indices"),
    [
        ("link_id\n1\nx\n", [0, 4]),
        ("Cordon\n\nFROM;TO\n101;102\n", [0]),
        ("link,from_node_id,to_node_id\n1,101,102\n", [0]),  # only an id fits these ends
        ("link,from,to\n1,101,103\n", [1]),  # and only an index these
        ("link_id,from,to\n2,103,101\n", [2]),
        ("link,link_id,from,to\n1,2,101,103\n", [1]),
        ("link_id,active,road name\nX,yes,High St\n1,no,Low St\n", [4]),
        ("link_id,dir\n2,BA\n", [2]),
    ],
)
def test_a_file_names_links_in_any_way(content, indices, network, tmp_path):
    assert from_file(content, network, tmp_path).tolist() == indices


def test_a_row_whose_columns_disagree_is_refused(network, tmp_path):
    with pytest.raises(InputError, match=r"line 2: .*another network"):
        from_file("link_id,from,to\n3,101,102\n", network, tmp_path)


def test_a_scheme_for_an_id_tolls_that_link_and_passes_on_without_a_warning(network):
    scheme = tollgym.design_tolls(network, beta=math.inf, candidates=["1"])
    # At the optimum 10 + 7.5·(x/1000)⁴ = 14, and the toll is 4/5 of that excess over 10.
    assert scheme.tolls[0] == pytest.approx(3.2, abs=0.01)
    other = tollgym.design_tolls(network, beta=math.inf, candidates=scheme.tollable)
    assert other.tollable == [0]


def test_plots_and_text_show_ids(network):
    ax = tollgym.plot_by_day(network, np.ones((2, 5)), links=["x"], ax=Figure().add_subplot())
    assert [own.get_text() for own in ax.get_legend().get_texts()] == ["103→102 (id x)"]
    env = tollgym.TollEnv(network, render_mode="ansi", tollable=["1"])
    env.reset(seed=0)
    assert "101 -> 102 (id 1)" in env.render()


def test_solve_shows_ids_and_the_revenue_of_existing_tolls(tmp_path):
    files = {
        "links.csv": "id,from,to,constant,slope,toll,length\n"
        "M1,1,2,10,0.01,2,0\nA5,1,2,20,0.01,0,0\n",
        "demand.csv": "o,d,trips\n1,2,2000\n",
    }
    command = [str(write(tmp_path, files)), "--beta", "inf", "--toll-weight", "3"]
    path = tmp_path / "out.csv"
    record = json.loads(CliRunner().invoke(solve, [*command, "--json", "--csv", path]).stdout)
    # 16 + 0.01·x = 20 + 0.01·(2000 − x) at x = 1200, and the least time is at x = 1250.
    assert record["equilibrium"]["existing_revenue"] == pytest.approx(6 * 1200)
    assert record["time_saved"] == pytest.approx(50 / 48_800)
    rows = csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines())
    assert [row["link_id"] for row in rows] == record["link_ids"] == ["M1", "A5"]
    printed = CliRunner().invoke(solve, [*command, "--distance-weight", "1"]).stdout
    for words in ("M1", "7,200", "saves 50 of generalised cost"):
        assert words in printed
