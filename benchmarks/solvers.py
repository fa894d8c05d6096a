"""Wardrop's equilibrium, against AequilibraE's biconjugate Frank-Wolfe on two cores."""

import importlib.util
import math
import os
import time
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import tollgym
from measuring import Row, duration, public_network, take_turns

_ONE = ({"share": 1.0, "value_of_time": 1.0},)
_TWO = tuple({"share": 0.5, "value_of_time": value} for value in (0.5, 1.5))
# network, gap, what is added to it, and the least ratio
CASES = (
    ("SiouxFalls", 1e-6, "", 10),
    ("Anaheim", 1e-6, "", 10),
    ("Chicago-Sketch", 1e-4, "", 5),
    ("Anaheim", 1e-6, "two classes", 1),
    ("Chicago-Sketch", 1e-4, "two classes", 1),
    ("Anaheim", 1e-6, "turn bans", 1),
    ("Chicago-Sketch", 1e-4, "turn bans", 1),
)


def wardrop() -> Iterator[Row]:
    """Only the solving is timed. Both stop at the same relative gap."""
    for name, gap, added, least in CASES:
        measure = f"AequilibraE / tollgym, {name} to a gap of {gap:g}{added and f', {added}'}"
        if not ((folder := public_network(name)) and importlib.util.find_spec("aequilibrae")):
            yield Row(measure, math.nan)
            continue
        network, how = tollgym.load_network(folder), dict[str, Any]()
        if added == "turn bans":
            network = _with_bans(network)
        elif added:  # a tenth of the links have a toll of one minute
            how = {"tolls": 1.0 * (np.arange(network.num_links) % 10 == 0), "classes": _TWO}
        solve = partial(tollgym.equilibrium, network, math.inf, tol=gap, **how)
        ours = float(np.median(take_turns((solve, 1), rounds=5)))
        with warnings.catch_warnings(action="ignore"):
            theirs, flows = aequilibrae(network, gap, **how)
        apart = abs(flows @ network.latency(flows) / solve().travel_time - 1)
        assert apart < 100 * gap, f"the two solvers' travel times differ by {apart:.1e}"
        source = f"{duration(theirs)} against {duration(ours)}"
        yield Row(measure, theirs / ours, least=least, source=source)


def _with_bans(network: tollgym.Network) -> tollgym.Network:
    """One turn is banned at each junction that has four ways in and four out."""
    tails, heads = np.transpose(network.links)
    bans = []
    for node in np.unique(heads):
        ways_in, ways_out = np.flatnonzero(heads == node), np.flatnonzero(tails == node)
        if min(len(ways_in), len(ways_out)) >= 4:
            onward = ways_out[heads[ways_out] != tails[ways_in[-1]]]
            bans.append((int(ways_in[-1]), int(onward[-1])))
    parts = network.links, network.latency, network.demand
    return tollgym.Network(*parts, end_only=network.end_only, banned_turns=bans)


def aequilibrae(
    network: Any, gap: float, tolls: Any = 0.0, classes: Any = _ONE
) -> tuple[float, Any]:
    """The seconds and the link flows of its version 2.0, on a TNTP network."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    import pandas
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.routing import Network
    from aequilibrae.traffic import TrafficAssignment, TrafficClass
    from aequilibrae.traffic.vdf import bpr

    latency, (tails, heads) = network.latency, np.transpose(network.links)
    ids, zones = np.arange(1, len(tails) + 1), np.arange(1, np.max(list(network.demand)) + 1)
    links = {"link_id": ids, "a_node": tails, "b_node": heads, "direction": 1, "modes": "c"}
    links |= {
        "time": np.maximum(latency.free_flow_time, 1e-9),  # it refuses a time of zero
        "capacity": latency.capacity,
        "alpha": latency.alpha,
        "beta": latency.power,
        "toll": tolls,
    }
    trips, groups = np.zeros((len(zones), len(zones))), []
    trips[tuple(np.transpose(list(network.demand)) - 1)] = list(network.demand.values())
    for number, group in enumerate(classes):
        demand, name = AequilibraeMatrix(index=zones), f"class_{number}"
        demand[name] = group["share"] * trips
        how = {"name": name, "vot": group["value_of_time"], "fixed_cost_field": "toll"}
        blocked = {"block_centroid_flows": bool(network.end_only)}
        groups.append(
            TrafficClass(mode="c", cost="time", demand=demand, graph_options=blocked, **how)
        )
    turns = [(*network.links[a], network.links[b][1], np.inf) for a, b in network.banned_turns]
    table = pandas.DataFrame(turns, columns=["from_node", "via_node", "to_node", "penalty"])
    bans: Any = {"turn_restrictions": table, "allow_uturns": True} if turns else {}
    assignment = TrafficAssignment(
        network=Network(pandas.DataFrame(links), centroids=zones, **bans),
        classes=groups,
        time_field="time",
        capacity_field="capacity",
        vdf=bpr,
        name_mapping={"alpha": "alpha", "beta": "beta"},
        algorithm="bfw",
    )
    started = time.perf_counter()
    assignment.execute(max_iterations=20_000, rgap=gap, cores=2)
    return time.perf_counter() - started, np.array(assignment.assignment.total_flow)
