import math

import numpy as np
import pytest

import tollgym
from tollgym import InputError, InputWarning, load_network

LINKS = """from,to,free_flow_time,capacity,alpha,power,length,toll
Zürich,Genève,1.5,1200,0.15,4,2.5,
Zürich,Köln,2.25,800.5,0.5,2,4,10
Köln,Genève,3,1000,0.15,4,1,0
Genève,Zürich,4,900,0.15,4,1,0
"""
DEMAND = "origin,destination,demand\nZürich,Genève,1500.5\nKöln,Zürich,20\n"
TRIPS = {("Zürich", "Genève"): 1500.5, ("Köln", "Zürich"): 20}


def folder_of(path, links=LINKS, demand=DEMAND, **others):
    for name, content in {"links": links, "demand": demand, **others}.items():
        (path / f"{name}.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
    return path


def assert_is_the_sample(network):
    assert network.links[:2] == (("Zürich", "Genève"), ("Zürich", "Köln"))
    assert network.demand == TRIPS
    np.testing.assert_allclose(network.latency([1200, 800.5, 0, 0]), [1.725, 3.375, 3, 4])


def by_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def in_header(change):
    return lambda text: change(text.split("\n")[0]) + text[text.index("\n") :]


AS_SAVED = {
    "clean": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "decomposed accents": lambda text: text.replace("ü", "u\u0308", 1),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "Excel's hint": lambda text: "sep=;\n" + text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", " , "),
    "header case": in_header(lambda header: header.upper().replace("_", " ")),
    "header units": in_header(lambda header: header.replace("capacity", "Capacity (veh/h)")),
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n"),
    "title": lambda text: "Survey, 2024\n\n" + text,
    "extra columns": by_line(lambda line: f'"a, b",{line},"two\nlines"'),
    "quotes": by_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "grouped digits": lambda text: text.replace("1500.5", '"1,500.5"').replace("1200", "1 200"),
}


@pytest.mark.parametrize("form", AS_SAVED)
def test_files_as_people_save_them_give_the_same_network(form, tmp_path):
    save = AS_SAVED[form]
    assert_is_the_sample(load_network(folder_of(tmp_path, save(LINKS), save(DEMAND))))


def test_a_code_page_is_guessed_aloud_and_can_be_named(tmp_path):
    folder_of(tmp_path, LINKS.encode("cp1252"))
    with pytest.warns(InputWarning, match="line 2: not UTF-8.*'Zürich'"):
        assert_is_the_sample(load_network(tmp_path))
    folder_of(
        tmp_path, *(text.replace("Genève", "Łódź").encode("cp1250") for text in (LINKS, DEMAND))
    )
    assert "Łódź" in load_network(tmp_path, encoding="cp1250").nodes


@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_short_files_with_accents_give_the_same_network_in_any_encoding(encoding, tmp_path):
    names = ["Île", "à", "ÄÖÜ", "€2", "£", "Tromsø", "L’Haÿ", "Zürich", "Œuvre", "ß"]
    for ends in zip(names, names[1:] + names[:1], strict=True):
        for trips in (5, 24):  # an odd and an even number of bytes
            files = "u;v;constant;slope\n{};{};1;1\n", f"o;d;trips\n{{}};{{}};{trips}\n"
            folder_of(tmp_path, *(file.format(*ends).encode(encoding) for file in files))
            assert load_network(tmp_path).demand == {ends: trips}


def test_a_mark_that_may_be_decimals_or_thousands_is_not_guessed(tmp_path):
    folder_of(tmp_path, demand="origin\tdestination\tdemand\nKöln\tZürich\t1,500\n")
    with pytest.raises(InputError, match=r"demand.csv, line 2: .*decimals or thousands"):
        load_network(tmp_path)
    folder_of(
        tmp_path,
        "from\tto\tconstant\tslope\nKöln\tZürich\t1\t1\n",
        (tmp_path / "demand.csv").read_bytes(),
    )
    trips = [load_network(tmp_path, decimal=mark).demand["Köln", "Zürich"] for mark in ".,"]
    assert trips == [1500, 1.5]


@pytest.mark.parametrize("name", ["links.csv", "demand.csv"])
def test_either_file_stands_for_its_folder(name, tmp_path):
    assert_is_the_sample(load_network(folder_of(tmp_path) / name))


def test_a_matrix_has_origins_in_its_rows_whatever_their_order(tmp_path):
    matrix = "Trips\n,Genève,Zürich,Köln,z\nZürich,1500.5,,0,x\nKöln,0,20,-\nGenève,0,0,0\n"
    assert_is_the_sample(load_network(folder_of(tmp_path, demand=matrix)))


def test_a_matrix_without_labels_is_read_aloud_where_nodes_are_1_to_n(tmp_path):
    folder_of(tmp_path, "from,to,constant,slope\n1,2,1,1\n2,1,1,1\n", "0,5\n3,0\n")
    with pytest.warns(InputWarning, match="no labels"):
        assert load_network(tmp_path).demand == {(1, 2): 5, (2, 1): 3}


def test_a_distance_weight_adds_a_fixed_cost_and_a_toll_weight_gives_tolls(tmp_path):
    plain = load_network(folder_of(tmp_path)).latency
    network = load_network(tmp_path, distance_weight=2, toll_weight=0.1)
    weighted = network.latency
    assert network.tolls.tolist() == [0, 1, 0, 0]
    flows = [900.0] * 4
    np.testing.assert_allclose(weighted(flows) - plain(flows), [5, 8, 2, 2])
    np.testing.assert_allclose(weighted.marginal_toll(flows), plain.marginal_toll(flows))


def test_other_demand_and_coordinates_come_in(tmp_path):
    folder_of(tmp_path, nodes="node,x,y\nZürich,8.5,47.4\nGenève,6.1,46.2\nKöln,-7,51\n")
    network = load_network(tmp_path, demand={("Köln", "Genève"): 2})
    assert (network.demand, network.coordinates["Köln"]) == ({("Köln", "Genève"): 2}, (-7, 51))
    (tmp_path / "evening.txt").write_text("origin,destination,demand\n1,2,3\n")
    assert load_network("braess", demand=tmp_path / "evening.txt").demand == {(1, 2): 3}


def test_a_row_that_lacks_a_field_is_never_read_in_silence(tmp_path):
    with pytest.raises(InputError, match="line 2: 7 fields, but the header has 8"):
        load_network(folder_of(tmp_path, LINKS.replace("1.5,1200,", "1200,")))
    links = LINKS.replace("2.5,", "2.5").replace("1,0\n", "1\n", 1)
    with pytest.warns(InputWarning, match="all 2 short rows"):
        assert_is_the_sample(load_network(folder_of(tmp_path, links)))


@pytest.mark.parametrize(
    ("files", "doubt"),
    [
        ({"demand": "from\tto\ttrips\nKöln\tZürich\t1.234\n"}, "'1.234' is read as 1.234,"),
        ({"nodes": "name,population\nKöln,1\n"}, "Going on without coordinates"),
    ],
)
def test_a_doubtful_file_is_read_aloud(files, doubt, tmp_path):
    with pytest.warns(InputWarning, match=doubt):
        load_network(folder_of(tmp_path, **files))


def test_a_table_with_gmns_names_and_speeds_keeps_its_own_times(tmp_path):
    links = LINKS.replace("from,to,", "from_node_id,to_node_id,").replace("toll", "free_speed")
    assert_is_the_sample(load_network(folder_of(tmp_path, links)))


def test_a_scenarios_files_stay_together(tmp_path):
    folder_of(tmp_path, links_2030=LINKS, demand_2030=DEMAND.replace("20", "30"))
    assert load_network(tmp_path).demand == TRIPS
    assert load_network(tmp_path / "links_2030.csv").demand["Köln", "Zürich"] == 30


def test_repeated_pairs_add_up_aloud(tmp_path):
    with pytest.warns(InputWarning, match="line 4: the pair 'Köln' → 'Zürich' comes again"):
        network = load_network(folder_of(tmp_path, demand=DEMAND + "Köln,Zürich,5\n"))
    assert network.demand["Köln", "Zürich"] == 25


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"links": DEMAND, "demand": LINKS}, "links.csv, line 1: .*swapped"),
        ({"demand": LINKS}, "demand.csv, line 1: .*swapped"),
        ({"links": LINKS[:-12]}, "links.csv, line 5: .*cut off"),
        ({"links": LINKS.encode("utf-16")[:-1]}, "links.csv, line .*cut off"),
        ({"links": LINKS.replace("800.5", "")}, "links.csv, line 3: capacity is empty"),
        ({"links": LINKS.replace("800.5", "0")}, "line 3: capacity must be above 0"),
        ({"links": LINKS.replace("2.25", "inf")}, "line 3: free_flow_time must be a finite"),
        ({"links": LINKS.replace("2.25", "-2")}, "line 3: free_flow_time must be at least 0"),
        ({"links": LINKS.replace("4,10", "4,10,5")}, "line 3: 9 fields, but the header has 8"),
        ({"links": LINKS.replace("2.25", '"2,25"')}, "line 3: .*decimal mark is '.'"),
        ({"links": LINKS.replace("4,10", '4,"10')}, "line 3: a quote opens here"),
        ({"links": LINKS.replace("capacity", "lanes")}, "line 1: .* it has neither"),
        ({"links": LINKS.replace("length", "Capacity")}, "two columns called capacity"),
        ({"demand": "o\td\ttrips\nKöln\tZürich\t1.200\n"}, "decimals or thousands"),
        ({"links": ""}, "links.csv, line 1: the file is empty"),
        ({"links": b"PK\x03\x04..."}, "workbook"),
        (
            {"demand": DEMAND + "Bern,Köln,4\n"},
            r"demand.csv: no route for 'Bern' → 'Köln' \(4 trips",
        ),
        ({"demand": ",Köln,Zürich,Genève\nKöln,0,1,1\nZürich,1,0,1\n"}, "line 3: .*cut off"),
        (
            {"demand": ",Köln,Zürich\nKöln,0,many\nZürich,1,0\n"},
            "line 2: the demand to 'Zürich' must be a finite number",
        ),
        ({"demand": "to/from,Köln,Zürich\nKöln,0,1\nZürich,2,0\n"}, "rows must be the origins"),
    ],
)
def test_a_bad_file_is_named_with_its_line(files, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load_network(folder_of(tmp_path, **files))


def test_files_past_the_limits_are_refused_unread(tmp_path):
    folder_of(tmp_path, "from,to,constant,slope\n" + "x\n" * 600_000)
    with pytest.raises(InputError, match="limited to 500,000 links"):
        load_network(tmp_path)
    with open(tmp_path / "links.csv", "wb") as sparse:
        sparse.truncate(300_000_000)
    with pytest.raises(InputError, match="limited to 200 MB"):
        load_network(tmp_path)


def test_sioux_falls_as_tables_with_its_asymmetric_matrix_is_the_built_in_one(tmp_path):
    known, nodes = load_network("sioux-falls"), range(1, 25)
    assert any(trips != known.demand.get(pair[::-1]) for pair, trips in known.demand.items())
    rows = zip(known.links, known.latency.free_flow_time, known.latency.capacity, strict=True)
    links = "from,to,free_flow_time,capacity\n" + "".join(
        f"{a},{b},{t},{c}\n" for (a, b), t, c in rows
    )
    matrix = [[0, *nodes], *([o, *(known.demand.get((o, d), 0) for d in nodes)] for o in nodes)]
    network = load_network(
        folder_of(tmp_path, links, "\n".join(",".join(map(str, r)) for r in matrix))
    )
    assert network.demand == known.demand
    for beta in (1, math.inf):
        flows = [tollgym.equilibrium(each, beta).flows for each in (network, known)]
        np.testing.assert_array_equal(*flows)
