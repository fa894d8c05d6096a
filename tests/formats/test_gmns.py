import numpy as np
import pytest

from samples import GMNS, write
from tollgym import InputError, InputWarning, load_network


@pytest.mark.parametrize("spelling", [[], [("VDF_", "vdf_"), ("1,vdf", ",vdf"), ("beta1", "beta")]])
def test_links_follow_the_specification_and_the_usual_delay_columns(spelling, tmp_path):
    network = load_network(write(tmp_path, GMNS, "link.csv", *spelling))
    assert network.links == (("n1", "n2"), ("n2", "n3"), ("n3", "n2"), ("n1", "n3"))
    np.testing.assert_allclose(network.latency([200, 100, 0, 10]), [4.6, 25, 5, 4.5])
    assert network.demand == {("n1", "n3"): 120}
    assert network.coordinates["n3"] == (2, 0)


@pytest.mark.parametrize(
    ("units", "override", "minutes"),
    [
        ("meter,kph", None, 0.004),
        ("km,m/s", None, 1000 / 900),
        ("mile,mph", "foot", 4 / 5280),
        (",", None, 4),
    ],
)
def test_units_come_from_the_config_or_the_override(units, override, minutes, tmp_path):
    network = load_network(
        write(tmp_path, GMNS, "config.csv", ("mile,mph", units)), length_unit=override
    )
    assert network.latency(np.zeros(4))[0] == pytest.approx(minutes)


def test_trips_that_take_days_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"days on empty roads.*length_unit"):
        load_network(
            write(tmp_path, GMNS, "link.csv", ("-1,2,", "-1,9000,"), ("1,3,60", "1,9000,60"))
        )


def test_a_zone_of_several_nodes_uses_its_centroid_which_is_end_only(tmp_path):
    network = load_network(write(tmp_path, GMNS, "node.csv", ("1,1,0,", "1,1,8,centroid")))
    assert (network.demand, network.end_only) == ({("n1", "n2"): 120}, {"n2"})


def test_demand_that_names_nodes_is_read_so_aloud(tmp_path):
    write(tmp_path, GMNS | {"demand.csv": "orig_taz,dest_taz,total\nn3,n2,4\n"})
    with pytest.warns(InputWarning, match="read as node ids"):
        assert load_network(tmp_path).demand == {("n3", "n2"): 4}


def test_paths_for_walking_are_left_out_aloud(tmp_path):
    write(
        tmp_path,
        GMNS,
        "link.csv",
        ("geometry", "allowed_uses"),
        ('"LINESTRING (0 0, 1 1)"', ""),
        ("0.5,1,", '0.5,1,"WALK, BIKE"'),
    )
    with pytest.warns(InputWarning, match="line 4: 1 links are for walking"):
        assert load_network(tmp_path).num_links == 3


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("link.csv", "2,30,2,100", "2,0,2,100", "link.csv, line 2: free_speed must be above 0"),
        ("link.csv", "2,30,2,100", "2,30,2,", "link.csv, line 2: capacity is empty"),
        ("link.csv", "5,50", "5,0", "link.csv, line 3: VDF_cap1 must be above 0"),
        ("link.csv", "FALSE", "maybe", "link.csv, line 3: directed must be true or false"),
        ("link.csv", "c,n1", "c,n9", "link.csv, line 4: node 'n9' is not in node.csv"),
        ("node.csv", "n2,1,1", "n1,1,1", "node.csv, line 3: node_id 'n1' comes a second time"),
        ("node.csv", "2,0,8,", "2,0,9,", "no node in zone 8"),
        ("node.csv", GMNS["node.csv"], GMNS["demand.csv"], "node.csv, line 1: .*swapped"),
        ("config.csv", "mile", "furlong", "config.csv, line 2: unknown unit of length"),
    ],
)
def test_a_bad_file_is_named_with_its_line(name, old, new, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load_network(write(tmp_path, GMNS, name, (old, new)))
