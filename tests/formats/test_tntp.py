import numpy as np
import pytest

from samples import TNTP, write
from tollgym import InputError, InputWarning, load_network

NET, TRIPS, NODES = TNTP
HEADER = TNTP[NET].splitlines()[6]


@pytest.mark.parametrize(
    ("name", "replacements"),
    [
        (NET, []),
        (NET, [("\t;", ";")]),
        (NET, [("\t;", "")]),
        (NET, [("\t", "   ")]),
        (NET, [("\t", "\t\t")]),
        (NET, [(".", ",")]),
        (NET, [(HEADER, "")]),
        (NET, [(HEADER, "~ Tail Head Cap")]),
        (
            NET,
            [
                (
                    HEADER,
                    "~ Init node  Term node  Capacity (veh/h)  Length  Free Flow Time  B  Power",
                )
            ],
        ),
        (NET, [(HEADER, HEADER + "\n~ capacity in veh/h, length in miles, toll in cents")]),
        (NET, [("METADATA>", "METADATA> version 2; ~ draft")]),
        (NET, [("\t4\t60\t", "\t4\t\t")]),
        (NET, [("\t60\t", "\t\t")]),
        (NET, [("\t4\t60\t", "\t4\tinf\t")]),
        (NET, [("<NUMBER OF ZONES>", "My town\n<NUMBER OF ZONES>")]),
        (TRIPS, [(";\n", "\n"), ("Origin 2\n", "origin\t2 ")]),
        (TRIPS, [("131", "1.3e+002"), (" : ", ":")]),
        (NODES, [("Node\tX\tY\t;\n", "")]),
    ],
)
def test_the_collections_variations_give_the_same_network(name, replacements, tmp_path):
    network = load_network(write(tmp_path, TNTP, name, *replacements))
    assert network.links == ((1, 2_000_000_000), (2_000_000_000, 2), (1, 2), (2, 1))
    np.testing.assert_allclose(network.latency([100, 400, 9, 50]), [1.725, 6, 6, 14])
    assert network.demand == {(1, 2): 100.5, (2, 1): 30.25}
    assert network.end_only == {1, 2}
    assert network.coordinates[2_000_000_000] == (1, -1.5)


def test_without_a_first_through_node_every_node_is_one(tmp_path):
    assert not load_network(write(tmp_path, TNTP, NET, ("<FIRST THRU NODE> 3\n", ""))).end_only


def test_the_header_says_which_column_is_the_toll(tmp_path):
    def toll_of_first_link(*replacements):
        folder = write(tmp_path, TNTP, NET, ("\t4\t60\t0", "\t4\t60\t5"), *replacements)
        return load_network(folder, toll_weight=1).tolls[0]

    assert toll_of_first_link() == 5
    assert toll_of_first_link(("toll\tlink_type", "link_type\ttoll")) == 1
    assert toll_of_first_link(("\t60\t", "\t\t")) == 5
    with pytest.raises(InputError, match="line 7: toll_weight needs a toll column"):
        toll_of_first_link(("\ttoll\t", "\tlanes\t"))


def test_the_weights_that_tags_state_are_applied_unless_others_are_passed(tmp_path):
    tags = ("<END", "<TOLL FACTOR> 0.5\n<DISTANCE FACTOR> 2\n<END")
    network = load_network(write(tmp_path, TNTP, NET, tags, ("\t4\t60\t0", "\t4\t60\t5")))
    assert (network.tolls[0], network.latency(np.zeros(4))[0]) == (2.5, 1.5 + 2 * 2)
    other = load_network(tmp_path, toll_weight=2, ignore=["DISTANCE FACTOR"])
    assert (other.tolls[0], other.latency(np.zeros(4))[0]) == (10, 1.5)
    assert network.lengths.tolist() == [2, 3, 4, 4]


def test_names_vary_and_a_given_file_settles_a_choice(tmp_path):
    names = ("Town_network_2016_01.TNTP", "Town_trips_am.tntp", "Town_Nodes.tntp")
    write(tmp_path, dict(zip(names, TNTP.values(), strict=True)) | {"Town_flow.tntp": "From To"})
    assert load_network(tmp_path).coordinates
    (tmp_path / "Town_trips_pm.tntp").write_text("Origin 2\n1 : 4;")
    with pytest.raises(InputError, match="several files of demand"):
        load_network(tmp_path)
    assert load_network(tmp_path / "Town_trips_pm.tntp").demand == {(2, 1): 4}


def test_another_networks_trips_are_not_taken(tmp_path):
    write(tmp_path, TNTP | {"Village_net.tntp": TNTP[NET]})
    with pytest.raises(InputError, match="no file of demand"):
        load_network(tmp_path / "Village_net.tntp")


def test_a_header_with_unusual_names_still_orders_the_columns_or_warns(tmp_path):
    write(tmp_path, TNTP, NET, (HEADER, "~ A B length capacity fftt alpha beta"))
    assert load_network(tmp_path).latency.capacity.tolist() == [2, 3, 4, 4]
    write(tmp_path, TNTP, NET, ("\tpower\t", "\tlanes\t"))
    with pytest.warns(InputWarning, match="no power, so column 7 is read as that"):
        load_network(tmp_path)


def test_a_total_that_is_too_small_is_reported(tmp_path):
    with pytest.warns(InputWarning, match="line 2: the trips add up to 130.75"):
        load_network(write(tmp_path, TNTP, TRIPS, ("131", "100")))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (NET, "\t200\t", "\t\t", "line 9: capacity is empty"),
        (NET, "\t200\t", "\t0\t", "line 9: capacity must be above 0"),
        (NET, "\t200\t", "\tinf\t", "line 9: capacity must be a finite number"),
        (NET, "\t200\t3\t", " 3 ", "line 9: 9 fields, where other rows have 10"),
        (NET, "\t1\t2\t50", "\t\t2\t50", "line 10: init_node is empty"),
        (NET, "\t7\t1\t1\t60\t0\t1\t;\n", "\t7", "line 11: .*cut off"),
        (NET, "LINKS> 4", "LINKS> 5", "line 11: there are 4 links.*cut off"),
        (NET, "NODE> 3", "NODE> three", "line 2: <FIRST THRU NODE>"),
        (NET, TNTP[NET], TNTP[TRIPS], "line 5: .*swapped"),
        (TRIPS, TNTP[TRIPS], TNTP[NET], "line 8: .*swapped"),
        (TRIPS, "Origin 2\n    1 : 30.25;\nOrigin 7\n", "", "line 6: .*cut off"),
        (TRIPS, " 30.25;\nOrigin 7\n", "", "line 8: .*cut off"),
        (TRIPS, "100.5", "-1", "line 6: the demand must be at least 0"),
    ],
)
def test_a_bad_file_is_named_with_its_line(name, old, new, message, tmp_path):
    with pytest.raises(InputError, match=f"{name}, {message}"):
        load_network(write(tmp_path, TNTP, name, (old, new)))
