"""Whatever in the files would change the answer is applied, or refused until it is ignored."""

import json
import math
import random
import re

import numpy as np
import pytest

import tollgym
from helpers import cli
from samples import CITY, ONE_ROW, ROAD, SECTIONS, YAML, load_with_warnings, with_columns, write
from tollgym import InputError, load_network
from tollgym.network.network import indexed

TRIPS = ROAD["demand.csv"]
TURNS = "node_id,ib_link_id,ob_link_id,{}\n2,a,b,{}\n"
LOOP = {"link.csv": "link_id,from_node_id,to_node_id,vdf_fftt,capacity\na,1,2,5,900\nb,2,1,5,900\n"}
WORKS = "    special_event:\n      enable: {}\n      affected_links:\n        - link_id: 1\n"


@pytest.mark.parametrize(
    ("files", "name"),
    [
        (with_columns("VDF_preload", "800"), "VDF_preload"),
        (with_columns("vdf_plf", "0.5"), "vdf_plf"),
        (with_columns("VDF_cap2", "50"), "VDF_cap2"),
        (with_columns("alpha,b", "0.15,0.2"), "b"),
        (with_columns("active", "0"), "active"),
        (with_columns("direction", "2"), "direction"),
        (with_columns("allowed_uses", "hovercraft"), "allowed_uses"),
        (with_columns("banned_turns,urban", "2,1"), "banned_turns"),
        (with_columns("free_flow_", "4"), "free_flow_"),
        ({"node.csv": "node_id,zone_id,no_through\n1,1,1\n2,2,0\n"}, "no_through"),
        ({"demand.csv": "o,d,volume,trucks\n1,2,10,4\n"}, "trucks"),
        ({"demand.csv": "o,d,volume,year\n1,2,4,2020\n1,2,6,2030\n"}, "year"),
        ({"demand_truck.csv": TRIPS}, "demand_truck.csv"),
        ({"lorries.csv": TRIPS}, "lorries.csv"),
        ({"link_tod.csv": "link_id,capacity\n1,5\n"}, "link_tod.csv"),
        ({"turn_penalties.csv": "from,via,to\n1,2,1\n"}, "turn_penalties.csv"),
        ({"settings.yml": "peak_factor: 2\n"}, "settings.yml"),
        ({"settings.yml": YAML.replace("09", "07") + WORKS.format("true")}, "special_event"),
        (LOOP | {"movement.csv": TURNS.format("penalty", 30)}, "penalty"),
        (LOOP | {"movement.csv": TURNS.format("capacity", 30)}, "movement.csv:capacity"),
    ],
)
def test_what_cannot_be_applied_is_refused_with_the_name_to_ignore(files, name, tmp_path):
    with pytest.raises(InputError, match=re.escape(f"ignore={[name]} (--ignore {name})")):
        load_network(write(tmp_path, ROAD | files))
    network, _ = load_with_warnings(tmp_path, {}, ignore=[name.upper()])
    assert (network.demand, network.latency([900])[0]) == ({(1, 2): 10}, 5.75)


@pytest.mark.parametrize(
    "files",
    [
        with_columns("vdf_plf,vdf_preload,vdf_type,status,signal", "1,0,bpr,Open,1"),
        with_columns("alpha,b,direction", "0.15,0.15,NB"),
        {
            "signal_timing_plan.csv": "id\n1\n",
            "segment.csv": "id\n1\n",
            "movement.csv": "mvmt_id\n",
        },
        {"notes.txt": "Base year\n", "link_performance.csv": "link_id,volume\n1,10\n"},
        {"settings.yml": "colour: red\n"},
        {"settings.yml": YAML.replace('"0600-0900"', "0600_0700") + WORKS.format("false")},
    ],
)
def test_what_changes_no_answer_is_not_refused(files, tmp_path):
    assert load_network(write(tmp_path, ROAD | files)).latency([900])[0] == 5.75


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"link.csv": "from,to,fftt,cap\n1,Park,1,9\npark,2,1,9\n"}, "'Park' and 'park'"),
        ({"link.csv": "from,to,fftt,cap\n1,07,1,9\n7,2,1,9\n"}, "'07' and 7"),
        ({"link.csv": "from,to,length (m),speed,cap\n1,2,3000,12.5,9\n"}, r"'speed \(m/s\)'"),
        ({"link.csv": "from,to,length (yd),speed,cap\n1,2,3,30,9\n"}, r"\(yd\) is unknown"),
        ({"link.csv": "from,to,length,speed,cap\n1,2,900,50,9\n"}, "implausible.*length_unit"),
        ({"link.csv": with_columns("lanes", 3)["link.csv"].replace("900", "5100")}, "--capacity"),
        (with_columns("toll", "yes"), "--ignore toll"),
        ({"demand.csv": "o,d,volume,mode\n1,2,4,car\n1,2,6,truck\n"}, "how many cars.*'truck'"),
        ({"demand.csv": "o,d,volume,class\n1,2,4,1\n1,2,6,2\n"}, "how many cars"),
        (LOOP | {"movement.csv": TURNS.format("type", "no_u_turn")}, "only the allowed turns"),
        (LOOP | {"movement.csv": "node_id,ib_link_id,ob_link_id\n2,a,z\n"}, "no link has.*'z'"),
        (LOOP | {"movement.csv": "node_id,ib_link_id,ob_link_id\n1,a,b\n"}, "must enter node 1"),
        (
            {
                "link.csv": "from,to,fftt,cap\n1,3,1,9\n3,2,1,9\n2,4,1,9\n",
                "node.csv": "node,is_centroid\n1,1\n2,1\n3,1\n4,0\n",
            },
            "unless traffic passes through centroids",
        ),
        (
            {
                "link.csv": "from,to,fftt,cap\n1,2,1,9\n2,1,1,9\n",
                "node.csv": "node,zone\n1,2\n2,1\n",
                "demand.csv": "o,d,trips\n1,2,5\n",
            },
            "a node's as well as a zone's",
        ),
    ],
)
def test_what_can_be_read_in_two_ways_is_refused(files, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load_network(write(tmp_path, ROAD | files))


def test_one_refusal_names_everything_and_ignore_takes_no_unknown_name(tmp_path):
    write(tmp_path, ROAD | with_columns("VDF_preload1", "800") | {"demand_truck.csv": TRIPS})
    with pytest.raises(InputError, match=r"--ignore VDF_preload1,demand_truck\.csv"):
        load_network(tmp_path)
    with pytest.raises(InputError, match="'tols', and the network has no such column or file"):
        load_network(tmp_path, ignore=["preload", "demand_truck.csv", "tols"])


@pytest.mark.parametrize(
    ("files", "trips"),
    [
        ({"settings.csv": SECTIONS.replace("auto,1", "auto,0.5")}, 5),
        ({"settings.csv": SECTIONS.replace("car,,1", "car,,2")}, 20),
        ({"demand.csv": "o,d,trips,mode,pce\n1,2,10,car,\n1,2,4,hgv,2.5\n1,2,50,bus,3\n"}, 20),
        (
            {
                "demand.csv": "o,d,trips,mode\n1,2,10,Auto\n1,2,4,Truck\n1,2,50,walk_transit\n",
                "use_definition.csv": "use,pce\ntruck,3\n",
            },
            22,
        ),
        (
            {
                "settings.csv": ONE_ROW,
                "mode_type.csv": "mode_type,pce,demand_file\nsov,1,demand.csv\ntrk,2,goods.csv\n",
                "goods.csv": TRIPS,
            },
            30,
        ),
        (
            {
                "settings.yml": "agents:\n- {type: t, pce: 2}\n- {type: w, pce: 1}\ndemand_files:\n"
                + "".join(f"- {{file_name: demand.csv, agent_type: {n}}}\n" for n in "atw"),
            },
            30,
        ),
    ],
)
def test_motor_traffic_is_added_up_in_car_equivalents(files, trips, tmp_path):
    assert load_network(write(tmp_path, ROAD | files)).demand == {(1, 2): trips}


def test_lanes_movements_and_modes_are_applied_in_every_period(tmp_path):
    day, _ = load_with_warnings(tmp_path, CITY)
    assert day.link_ids[:8] == ("a", "b", "b", "c", "c", "d", "e", "e")
    assert day.latency.capacity[8:13].tolist() == [1000, 600, 600, 800, 800]
    # Of the turns at node 3, cars are left a → c, b → c and c → b. Node 4 lists only a path's.
    assert [turn for turn in day.banned_turns if turn[0] < 8] == [(0, 1), (2, 1), (4, 3)]
    assert day.demand["1@AM", "2@AM"] == 1500 + 2.5 * 100
    assert (day.demand["2@AM", "4@AM"], day.demand["1@PM", "2@PM"]) == (70, 750)
    assert day.lengths.tolist() == 2 * [1, 1, 1, 2, 2, 2, 9, 9]
    assert load_with_warnings(tmp_path, {}, ignore=["movement.csv"])[0].banned_turns == ()


def shuffled(table, rng):
    """The rows below each header in another order."""
    blocks = [block.splitlines() for block in re.split(r"(?m)^(?=\[)", table) if block]
    return "".join(
        f"{line}\n" for top, *rows in blocks for line in [top, *rng.sample(rows, len(rows))]
    )


def test_the_order_of_the_rows_changes_no_result(tmp_path):
    def result(files):
        day, _ = load_with_warnings(tmp_path, files)
        names = list(zip(day.link_ids, day.links, strict=True))
        values = [day.latency.capacity, day.lengths]
        values += [tollgym.equilibrium(day, beta).flows for beta in (math.inf, 0.5)]
        turns = {(names[before], names[after]) for before, after in day.banned_turns}
        return np.transpose(values)[sorted(range(len(names)), key=names.__getitem__)], turns, day

    values, turns, day = result(CITY)
    fingerprints = set()
    for seed in range(12):
        rng = random.Random(seed)
        found, found_turns, other = result({name: shuffled(CITY[name], rng) for name in CITY})
        np.testing.assert_allclose(found, values, rtol=1e-6, atol=1e-4)
        assert (found_turns, other.demand) == (turns, day.demand)
        fingerprints.add(indexed(other).fingerprint)
    assert len(fingerprints) > 10


def toll_road(folder, header="toll", toll="$5.00"):
    """The toll is worth 16.7 minutes at 18 an hour, and the way round is 4 minutes longer."""
    links = f"from,to,fftt (min),capacity,{header}\n1,2,10,1000,{toll}\n1,3,7,1000,\n3,2,7,1000,0\n"
    return write(folder, {"links.csv": links, "demand.csv": "o,d,trips\n1,2,500\n"})


@pytest.mark.parametrize(
    "use",
    [
        tollgym.equilibrium,
        lambda network: tollgym.equilibrium(network, math.inf),
        tollgym.social_optimum,
        tollgym.TollEnv,
        tollgym.design_tolls,
        lambda network: tollgym.appraise(network, [0, 1, 0]),
        lambda network: tollgym.evaluate(network, "none"),
        lambda network: tollgym.equilibrium(tollgym.with_periods(network, {"am": {}})),
    ],
)
def test_nothing_else_goes_on_without_the_tolls_worth(use, tmp_path):
    tollgym.equilibrium(load_network(toll_road(tmp_path), ignore=["toll"]))  # which is cached
    with pytest.raises(InputError, match=r"--toll-weight.*--ignore toll"):
        use(load_network(tmp_path))


def test_tolls_in_a_unit_of_time_need_no_weight_and_inspect_needs_none(tmp_path):
    assert "in money on 1 links" in cli("inspect", toll_road(tmp_path)).stdout
    assert load_network(toll_road(tmp_path, "toll (s)", "90")).tolls.tolist() == [1.5, 0, 0]


@pytest.mark.parametrize("command", ["inspect", "solve", "compare", "design", "appraise"])
def test_every_report_says_what_was_ignored_and_added_up(command, tmp_path):
    links = "from,to,fftt,capacity,preload\n1,2,10,100,5\n1,3,6,100,0\n3,2,6,100,0\n"
    demand = "o,d,trips,mode,pce\n1,2,100,car,1\n1,2,50,truck,2\n"
    write(tmp_path, {"links.csv": links, "demand.csv": demand, ".t.csv": "from,to,toll\n1,2,1\n"})
    flags = [command, tmp_path, "--ignore", "preload"]
    flags += {
        "compare": ["--policies", "marginal", "--episodes", 1],
        "appraise": ["--tolls", tmp_path / ".t.csv"],
    }.get(command, [])
    page = tmp_path / "report.html"
    has_page = command not in ("inspect", "solve")
    texts = [cli(*flags, *(["--report", page] if has_page else [])).stdout]
    texts += [page.read_text()] if has_page else []
    record = json.loads(cli(*flags, "--json").stdout)
    assert record["ignored"] == ["links.csv:preload"]
    for text in [*texts, " ".join(record["ignored"] + record["input_notes"])]:
        assert "links.csv:preload" in text
        assert "1 × car in demand.csv + 2 × truck in demand.csv" in " ".join(text.split())
