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


def aequilibrae(network: Any, gap: float, tolls: Any = None) -> tuple[float, Any]:
    """Its seconds and its link flows, on a TNTP network."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    import pandas
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    latency, (tails, heads) = network.latency, np.transpose(network.links)
    ids, zones = np.arange(1, len(tails) + 1), np.arange(1, np.max(list(network.demand)) + 1)
    graph = Graph()
    graph.network = pandas.DataFrame(
        {
            "link_id": ids,
            "a_node": tails,
            "b_node": heads,
            "direction": np.ones(len(ids), np.int8),
            "time": np.maximum(latency.free_flow_time, 1e-9),  # it refuses a time of zero
            "capacity": latency.capacity,
            "alpha": latency.alpha,
            "power": latency.power,
            "toll": np.zeros(len(ids)) if tolls is None else tolls,
        }
    )
    graph.prepare_graph(zones)
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(bool(network.end_only))

    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    matrix.index[:], matrix.matrices[:] = zones, 0.0
    for (origin, destination), trips in network.demand.items():
        matrix.matrices[origin - 1, destination - 1, 0] = trips
    matrix.computational_view(["trips"])

    assignment, cars = TrafficAssignment(), TrafficClass("cars", graph, matrix)
    if tolls is not None:
        cars.set_fixed_cost("toll")
    assignment.set_classes([cars])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "alpha", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("time")
    assignment.set_algorithm("bfw")
    assignment.set_cores(2)
    assignment.max_iter, assignment.rgap_target = 20_000, gap
    started = time.perf_counter()
    assignment.execute()
    seconds = time.perf_counter() - started
    return seconds, assignment.results()["PCE_tot"].reindex(ids).fillna(0).to_numpy()
