"""Calibration on planted errors: how much it mends, against Path4GMNS, and its ranges."""

import contextlib
import importlib.util
import io
import math
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import tollgym
from measuring import MEMORY, Row, duration, in_fresh_process, public_network, ratio, take_turns
from planted import Planted, plant
from schemes import centre
from tollgym.estimation.calibration import fit_counts
from tollgym.formats.counts import read_counts
from tollgym.network.network import Network, indexed
from tollgym.support.arrays import Floats
from tollgym.support.files import write_csv

# The share of the links that is counted, and the share of the error that may be left.
CASES = {"SiouxFalls": (0.3, 0.6), "Anaheim": (0.3, 0.25), "Chicago-Sketch": (0.15, 0.8)}
ONE_FIT = """
import sys; sys.path.insert(0, {folder!r})
from calibration import fitted_flows, load, plant
{memory}
fitted_flows(plant(load("Chicago-Sketch"), 0, 0.15))
print(memory("VmHWM"))
"""


def load(name: str) -> Network:
    """A public network, with the weight that its published flows need."""
    weight = 0.04 if name == "Chicago-Sketch" else 0.0
    return tollgym.load_network(str(public_network(name)), distance_weight=weight)


def fitted_flows(case: Planted) -> Floats:
    """The flows after one fit to all the counts."""
    counts = read_counts(case.wrong, case.counts)
    return fit_counts(case.wrong, counts, counts.values >= 0)[2].solved.flows


def planted_errors() -> Iterator[Row]:
    """The mean over ten seeds, and what a fit of the largest network costs."""
    if public_network("") is None:
        yield Row("calibration on planted errors", math.nan)
        return
    for name, (share, most) in CASES.items():
        truth, errors = load(name), []
        for case in (plant(truth, seed, share) for seed in range(10)):
            given = tollgym.equilibrium(case.wrong, math.inf, tol=1e-6).flows
            errors.append((case.rmse(given), case.rmse(fitted_flows(case))))
        before, after = np.mean(errors, axis=0)
        measure = f"%RMSE on uncounted links of {name}, after / before"
        yield Row(measure, after / before, most=most, source=f"{after:.1f} against {before:.1f}")
    cases = [plant(truth, seed, share) for seed in range(10, 14)]  # with no equilibrium cached
    one = (lambda: tollgym.equilibrium(case.wrong, math.inf), 1)
    times = take_turns((lambda: fitted_flows(cases.pop()), 1), one, rounds=3)
    yield ratio(f"one fit of {name} / one equilibrium", *times, most=30)
    peak = in_fresh_process(ONE_FIT.format(folder=str(Path(__file__).parent), memory=MEMORY))[1][0]
    yield Row(f"one fit of {name}: peak memory", peak / 1e9, "GB", most=1.5)


def against_path4gmns() -> Iterator[Row]:
    """One fit against `conduct_odme`, each with the equilibrium that it starts from."""
    if public_network("") is None or not importlib.util.find_spec("path4gmns"):
        yield Row("calibration against Path4GMNS", math.nan)
        return
    fitted_flows(plant(load("SiouxFalls"), 99))  # compiles
    for name, (share, _) in CASES.items():
        case, started = plant(load(name), 20, share), time.perf_counter()
        ours, seconds = case.rmse(fitted_flows(case)), time.perf_counter() - started
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
            their_seconds, start, flows = _path4gmns(case, Path(folder))
        source = f"{ours:.1f} against {case.rmse(flows):.1f}, from {case.rmse(start):.1f}"
        measure = f"{name}, tollgym / Path4GMNS"
        yield Row(f"{measure}: %RMSE", ours / case.rmse(flows), most=1, source=source)
        source = f"{duration(seconds)} against {duration(their_seconds)}"
        yield Row(f"{measure}: time", seconds / their_seconds, most=1, source=source)


def _path4gmns(case: Planted, folder: Path) -> tuple[float, Floats, Floats]:
    """Its seconds, and its flows before and after, with the iterations of its own tutorial."""
    import path4gmns

    network, zones = case.wrong, {zone for pair in case.wrong.demand for zone in pair}
    nodes = [(node, node if node in zones else "", 0, 0) for node in network.nodes]
    write_csv(folder / "node.csv", ["node_id", "zone_id", "x_coord", "y_coord"], nodes)
    curves, links = indexed(network).curves, []
    for link, (tail, head) in enumerate(network.links):
        constant, coefficient, capacity, power = (float(row[link]) for row in curves)
        # It lets routes pass through zones. A long way out of each keeps them from it.
        minutes = max(constant, 1e-6) + 1000 * (tail in network.end_only)
        figures = minutes, capacity, coefficient / minutes, power
        links.append((link, tail, head, 1, 1, 60, capacity, *figures))
    header = ["link_id", "from_node_id", "to_node_id", "length", "lanes", "free_speed", "capacity"]
    vdf = [f"VDF_{name}1" for name in ("fftt", "cap", "alpha", "beta")]
    write_csv(folder / "link.csv", header + vdf, links)
    trips = [(*pair, count) for pair, count in network.demand.items()]
    write_csv(folder / "demand.csv", ["o_zone_id", "d_zone_id", "volume"], trips)
    counts = [
        ("link", *network.links[int(link.removeprefix("index="))], count, "false")
        for link, count in case.counts.items()
    ]
    header = ["measurement_type", "from_node_id", "to_node_id", "count", "upper_bound_flag"]
    write_csv(folder / "measurement.csv", header, counts)

    def flows() -> Floats:
        return np.array(
            [link.get_period_flow_vol(0) for link in model._base_assignment.get_links()]
        )

    model = path4gmns.read_network(input_dir=str(folder))
    path4gmns.read_demand(model, input_dir=str(folder))
    path4gmns.read_measurements(model, input_dir=str(folder))
    started = time.perf_counter()
    path4gmns.find_ue(model, 20, 20)
    start = flows()
    path4gmns.conduct_odme(model, 20)
    return time.perf_counter() - started, start, flows()


def benefit_ranges() -> Iterator[Row]:
    """$1 at $18 an hour to enter a centre, under 40 planted errors."""
    truth = tollgym.load_network("sioux-falls", time_unit="minute")
    yield from _ranges(truth, tollgym.cordon(truth, {10, 15, 16, 17, 19}))
    if folder := public_network("Anaheim"):
        truth = tollgym.load_network(str(folder), time_unit="minute")
        yield from _ranges(truth, centre(truth, 3))


def _ranges(truth: Network, cordon: dict[int, float]) -> Iterator[Row]:
    prices = {"centre": cordon}
    true, ranges = tollgym.appraise(truth, 1, prices=prices, value_of_time=18).net_benefit, []
    for case in (plant(truth, seed) for seed in range(40)):
        fit = tollgym.calibrate(case.wrong, case.counts)
        prior, model, run = fit_counts(case.wrong, fit.counts, fit.counts.values < 0)
        draws = prior.unknowns, prior.more_draws(model, run, 2)
        unfitted = replace(fit, network=case.wrong, _draw=lambda draws=draws: draws)  # type: ignore[misc]
        schemes = [tollgym.appraise(f, 1, prices=prices, value_of_time=18) for f in (fit, unfitted)]
        ranges.append([scheme.net_benefit_range for scheme in schemes])
    (low, high), (wide_low, wide_high) = np.transpose(np.array(ranges), (1, 2, 0))
    held = int(((low <= true) & (true <= high)).sum())
    yield Row(f"{truth.name}: 90% ranges that hold the true net benefit", held, "of 40", least=32)
    widths = np.mean(high - low), np.mean(wide_high - wide_low)
    source = "{:,.0f} against {:,.0f}".format(*widths)
    yield Row("their width / that without counts", widths[0] / widths[1], most=1, source=source)
