import gzip
import json
import shutil

import h5py
import networkx as nx
import openpyxl
import pytest

import tollgym
from helpers import cli
from samples import GMNS, GRAPHML, OSM2GMNS, TABLES, TNTP, pack, write
from tollgym import InputError, load_network
from tollgym.formats.tables import containers

TRIPS = {("a", "b"): 1, ("a", "c"): 2.5, ("b", "a"): 3, ("c", "b"): 1}


@pytest.mark.parametrize("suffix", [".csv.gz", ".zip", ".xlsx", ".omx"])
def test_packed_files_are_found_in_a_folder(suffix, tmp_path):
    pack(tmp_path / f"demand{suffix}", TABLES["demand.csv"])
    pack(tmp_path / f"links{suffix.replace('.omx', '.xlsx')}", TABLES["links.csv"])
    for source in (tmp_path, *tmp_path.iterdir()):
        network = load_network(source)
        assert (network.demand, network.latency.slope.tolist()) == (TRIPS, [0.5, 2, 0])


@pytest.mark.parametrize("files", [TNTP, GMNS, TABLES])
def test_a_zipped_folder_is_the_folder(files, tmp_path):
    (folder := tmp_path / "town").mkdir()
    plain = load_network(write(folder, files))
    zipped = load_network(shutil.make_archive(folder, "zip", tmp_path, "town"))
    for name in ("name", "links", "demand", "coordinates", "end_only"):
        assert getattr(zipped, name) == getattr(plain, name)


def test_a_workbooks_sheets_are_its_files(tmp_path):
    recorder = openpyxl.Workbook()
    for name, table in TABLES.items():
        sheet = recorder.create_sheet(name.removesuffix(".csv").title())
        for line in table.splitlines():
            sheet.append(line.split(","))
    recorder.save(tmp_path / "town.xlsx")
    network = load_network(tmp_path / "town.xlsx")
    assert (network.demand, network.coordinates["c"]) == (TRIPS, (0, 1))


def test_one_of_several_matrices_is_chosen_by_name(tmp_path):
    path = pack(write(tmp_path, TABLES) / "peak.omx", TABLES["demand.csv"])
    with h5py.File(path, "a") as file:
        file["data/trucks"] = 2 * file["data/cars"][:]
    with pytest.raises(InputError, match=r"cars, trucks.*peak\.omx:NAME"):
        load_network(tmp_path, demand=path)
    assert load_network(tmp_path, demand=f"{path}:trucks").demand["a", "c"] == 5


@pytest.mark.parametrize("name", ["links.csv.gz", "links.zip", "links.xlsx"])
def test_the_size_limit_holds_for_what_a_file_unpacks_to(name, tmp_path, monkeypatch):
    path = pack(tmp_path / name, TABLES["links.csv"] + "a,b,1,1\n" * 3000)
    if name == "links.zip":
        (tmp_path / "links.csv").write_text(TABLES["links.csv"] + "a,b,1,1\n" * 30000)
        shutil.make_archive(tmp_path / "links", "zip", tmp_path, "links.csv")
        (tmp_path / "links.csv").unlink()
    monkeypatch.setattr(containers, "MAX_FILE_BYTES", path.stat().st_size + 1)
    with pytest.raises(InputError, match="unpacked, a file is limited"):
        load_network(path, demand={("a", "b"): 1})


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("project.sqlite", b"SQLite format 3\0\x10\0", "an SQLite database"),
        (
            "town.net.xml",
            b'<?xml version="1.0"?>\n<!-- x -->\n<net version="1.9">',
            "a SUMO network",
        ),
        ("network.xml.gz", gzip.compress(b'<?xml version="1.0"?>\n<network>'), "a MATSim network"),
        ("map.osm", b'<?xml version="1.0"?>\n<osm version="0.6">', "OpenStreetMap data"),
    ],
)
def test_another_programs_file_is_named_for_what_it_is(name, content, kind, tmp_path):
    (tmp_path / name).write_bytes(content)
    for source in (tmp_path, tmp_path / name):
        with pytest.raises(InputError, match=f"is {kind}, which tollgym does not read. [A-Z]"):
            load_network(source)


def test_networkx_may_hold_numbers_as_text():
    graph = nx.DiGraph([(1, 2, {"travel_time": "30.5"})])
    network = tollgym.Network.from_networkx(graph, {(1, 2): 9}, attributes={"capacity": 900})
    assert network.latency([0]) == [30.5]


def test_inspect_shows_the_columns_the_guesses_the_speed_and_a_map(tmp_path):
    result = cli("inspect", write(tmp_path, OSM2GMNS), "--map", tmp_path / "map.png")
    for words in (
        "from osm2gmns",
        "ignores: osm_way_id",
        "speeds are in mph",
        "volume over capacity",
    ):
        assert words in result.stdout
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    # 300 trips drive 2.109 km in 3 minutes, and 20 drive 1 km in 1.
    facts = json.loads(cli("inspect", tmp_path, "--json").stdout)["facts"]
    assert facts["mean speed"].startswith(f"{60 * (300 * 2.109344 + 20) / 920:.1f} km/h")


def test_inspect_shows_what_was_read_before_a_refusal(tmp_path):
    result = cli("inspect", write(tmp_path, GRAPHML | {"demand.csv": "o,d,trips\n1,7,1\n"}))
    assert (result.exit_code, "GraphML" in result.stdout, "no route" in result.stderr) == (
        2,
        True,
        True,
    )
