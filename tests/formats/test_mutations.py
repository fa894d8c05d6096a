import math
import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tollgym
from samples import CITY, GMNS, GRAPHML, OSM2GMNS, ROAD, TABLES, TNTP, YAML, pack, write
from tollgym.network.network import with_toll_weight

PIECES = [
    *'\t\n\r ,;:~"<>|#.-0\0\x1a²٣', "", "", "nan", "inf", "1e999", "1e-320", "1e300", "-1", "1,000",
    "1.000,5", "9" * 5000, "Origin", "<END OF METADATA>", "\ufeff", "é",
]  # fmt: skip
PAIRS = TABLES | {"demand.csv": "origin;destination;demand\na;b;1,5\nb;c;2\n"}


@st.composite
def mutated(draw, content):
    for _ in range(draw(st.integers(1, 3))):
        parts = re.split(draw(st.sampled_from([r"([\s,;:<>])", r"(?<=\n)"])), content)
        first, second = (draw(st.integers(0, len(parts) - 1)) for _ in range(2))
        change = draw(st.sampled_from(["replace", "replace", "copy", "cut"]))
        parts[first] = parts[second] if change == "copy" else draw(st.sampled_from(PIECES))
        content = "".join(parts[:first] if change == "cut" else parts)
    data = content.encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-8", "utf-16"])))
    return data + draw(st.sampled_from([b"", b"", b"", b"\x81", b"\xff"]))


@pytest.mark.filterwarnings("ignore::tollgym.InputWarning")
@pytest.mark.parametrize(
    "files",
    [TNTP, GMNS, TABLES, PAIRS, OSM2GMNS, GRAPHML, CITY, ROAD | {"settings.yml": YAML}],
    ids=["tntp", "gmns", "matrix", "pairs", "osm2gmns", "graphml", "city", "yaml"],
)
@settings(max_examples=220)
@given(st.data())
def test_a_mutated_file_gives_a_valid_network_or_an_input_error(files, data):
    name = data.draw(st.sampled_from(list(files)))
    with tempfile.TemporaryDirectory() as folder:
        (write(Path(folder), files) / name).write_bytes(data.draw(mutated(files[name])))
        try:
            network = with_toll_weight(tollgym.load_network(folder), 1.0)
        except tollgym.InputError:
            return
    result = tollgym.equilibrium(network, math.inf)
    assert np.isfinite(result.travel_time)
    assert (network.latency(result.flows) >= 0).all()
    assert result.flows.sum() >= 0.999 * sum(network.demand.values()) > 0


@pytest.mark.filterwarnings("ignore::tollgym.InputWarning")
@pytest.mark.parametrize("name", ["demand.csv.gz", "demand.zip", "demand.xlsx", "demand.omx"])
@settings(max_examples=60)
@given(st.data())
def test_a_damaged_container_gives_a_network_or_an_input_error(name, data):
    with tempfile.TemporaryDirectory() as folder:
        (write(Path(folder), TABLES) / "demand.csv").unlink()
        content = bytearray(pack(Path(folder, name), TABLES["demand.csv"]).read_bytes())
        # A workbook holds the time of day, so its length varies.
        place = data.draw(st.integers(0, 9999)) * len(content) // 10_000
        content[place:] = data.draw(st.sampled_from([b"", b"\xff" + content[place + 1 :]]))
        Path(folder, name).write_bytes(content)
        try:
            network = tollgym.load_network(folder)
        except tollgym.InputError:
            return
    assert min(network.demand.values()) > 0
