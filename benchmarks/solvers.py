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
CASES = (("SiouxFalls", 1e-6, 10), ("Anaheim", 1e-6, 10), ("Chicago-Sketch", 1e-4, 5))


def wardrop() -> Iterator[Row]:
    """Only the solving is timed. Both stop at the same relative gap."""
    for name, gap, least in CASES:
        folder, measure = public_network(name), f"AequilibraE / tollgym, {name} to a gap of {gap:g}"
        if folder is None or not importlib.util.find_spec("aequilibrae"):
            yield Row(measure, math.nan)
            continue
        network = tollgym.load_network(folder)
        solve = partial(tollgym.equilibrium, network, math.inf, tol=gap)
        ours = float(np.median(take_turns((solve, 1), rounds=5)))
        with warnings.catch_warnings(action="ignore"):
            theirs, flows = aequilibrae(network, gap)
        apart = abs(flows @ network.latency(flows) / solve().travel_time - 1)
        assert apart < 100 * gap, f"the two solvers' travel times differ by {apart:.1e}"
        yield Row(
            measure,
            theirs / ours,
            least=least,
            source=f"{duration(theirs)} against {duration(ours)}",
        )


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
    assignment = TrafficAssignment(
        network=Network(pandas.DataFrame(links), centroids=zones),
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
