"""`tollgym inspect`."""

import math
import warnings
from typing import TYPE_CHECKING, Any

import click

from tollgym.cli.options import loading_options
from tollgym.cli.output import say
from tollgym.support.files import check_writable, replacing, stamp, to_json

if TYPE_CHECKING:
    from tollgym.formats.tables.read_log import ReadLog
    from tollgym.network.network import Network

VERSION = 1
_LEVELS = {"median": 0.5, "90th percentile": 0.9, "highest": 1.0}


@click.command()
@click.argument("target", metavar="NETWORK")
@click.option("--map", "map_path", metavar="FILE.png", help="Draw the untolled equilibrium.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the text.")
@loading_options
def inspect(target: str, map_path: str | None, as_json: bool, **options: Any) -> None:
    """Show how a network's files are read: columns, guesses, units, and the traffic they give."""
    import numpy as np

    from tollgym.formats.tables.read_log import ReadLog
    from tollgym.network.network import provenance, with_toll_weight
    from tollgym.tasks.load import read_network

    if map_path:
        check_writable(map_path)
    log, given = ReadLog(), {k: value for k, value in options.items() if value is not None}
    try:
        with warnings.catch_warnings(record=True) as caught:
            network = read_network(log, target, **given)
        log.doubts += [str(warning.message) for warning in caught]
        source = provenance(network)
        if source.money_tolls is not None:
            log.facts["tolls"] = (
                f"in money on {np.count_nonzero(source.money_tolls):,} links, and left out of the "
                "figures here. Other commands need --toll-weight, --value-of-time or --ignore toll"
            )
        flows = _add_figures(with_toll_weight(network, 0.0), log)
    finally:  # what was read before a refusal may explain it
        if not as_json:
            _print(log)
    if as_json:
        columns = {file: {"used": c[0], "ignored": c[1]} for file, c in log.columns.items()}
        lists = {"columns": columns, "guesses": log.guesses, "doubts": _doubts(log)}
        lists |= source.to_dict()
        click.echo(to_json(stamp("inspection", VERSION) | {"facts": log.facts} | lists), nl=False)
    if map_path:
        _draw(network, flows, map_path)
        say(f"Wrote {map_path}", error=True)


def _add_figures(network: "Network", log: "ReadLog") -> Any:
    """Note the sizes and the traffic at Wardrop's equilibrium, and return its flows."""
    import numpy as np

    import tollgym
    from tollgym.formats.networks.units import METRES, MINUTES
    from tollgym.network.latency import BPR, about_capacity
    from tollgym.network.network import indexed, time_name
    from tollgym.network.paths import trip_costs
    from tollgym.network.periods import distinct_pairs, periods_of, roads_of

    graph, curves, trips, _ = indexed(network)
    result, facts = tollgym.equilibrium(network, math.inf, tol=1e-4), log.facts
    roads, (pairs, pair_of) = roads_of(network), distinct_pairs(network)
    travelled = [pairs[place] for place in np.unique(pair_of)]
    zones, flows = {node for pair in travelled for node in pair}, result.flows
    facts["network"] = f"{network.name}: {len(roads.nodes):,} nodes, {roads.num_links:,} links"
    facts["zones"] = (
        f"trips start or end at {len(zones):,} nodes; {len(roads.end_only):,} nodes carry no "
        "through traffic"
    )
    facts["trips"] = f"{trips.sum():,.6g} between {len(travelled):,} pairs"
    if periods := periods_of(network):
        by_period = zip(periods.names, periods.hours, result.trips.sum(axis=1), strict=True)
        facts["periods"] = "; ".join("{}: {:g} h, {:,.6g} trips".format(*own) for own in by_period)
    empty = np.average(trip_costs(graph, curves.constant), weights=trips)
    loaded = result.travel_time / trips.sum()
    facts["mean trip time"] = f"{empty:,.4g} on empty roads, {loaded:,.4g} at equilibrium"
    if time_name(network) != "travel time":
        facts["mean trip time"] += f", as {time_name(network)}"
    if network.tolls.any():
        revenue, count = (
            network.tolls @ flows,
            np.count_nonzero(network.tolls.reshape(-1, roads.num_links).any(axis=0)),
        )
        facts["tolls"] = f"on {count:,} links, with a revenue of {revenue:,.6g} in units of time"
    facts["mean speed"] = "unknown, since lengths or times have no unit"
    kilometres = np.zeros(network.num_links)
    if network.lengths is not None and network.length_unit:
        kilometres = network.lengths * METRES[network.length_unit] / 1000
    known = (kilometres > 0) & (curves.constant > 0)
    if network.time_unit and time_name(network) == "travel time" and known @ flows:
        flows_known = flows * known
        hours = MINUTES[network.time_unit] / 60
        times = flows_known @ curves.constant * hours, flows_known @ curves.latency(flows) * hours
        speeds = [float(flows_known @ kilometres / time) for time in times]
        facts["mean speed"] = "{:,.1f} km/h on empty roads, {:,.1f} at equilibrium".format(*speeds)
    if isinstance(network.latency, BPR) and (is_road := curves.coefficient > 0).any():
        loads = (flows / about_capacity(network.latency, curves).capacity)[is_road]
        spread = ", ".join(f"{name} {np.quantile(loads, q):.2f}" for name, q in _LEVELS.items())
        facts["volume over capacity"] = f"{spread}; {np.mean(loads > 1):.0%} of links are above 1"
    return flows


def _doubts(log: "ReadLog") -> list[str]:
    return list(dict.fromkeys(log.doubts))


def _print(log: "ReadLog") -> None:
    for name, fact in log.facts.items():
        say(f"{name:<22}{fact}")
    for file, (used, ignored) in log.columns.items():
        say()
        say(f"{file} uses: {', '.join(used)}")
        say(f"{file} ignores: {', '.join(ignored) or 'nothing'}")
    lists = {"Ignored": sorted(log.ignored), "Notes": sorted(set(log.notes))}
    for title, remarks in (lists | {"Guesses": log.guesses, "Doubts": _doubts(log)}).items():
        if remarks:
            say()
            say(f"{title}:")
        for remark in remarks:
            say(f"- {remark}")


def _draw(network: "Network", flows: Any, path: str) -> None:
    from matplotlib.figure import Figure

    from tollgym.plots.networks import plot_network

    figure = Figure(figsize=(9, 8), layout="constrained")
    plot_network(network, flows, ax=figure.add_subplot())
    suffix = path.rpartition(".")[2].lower()
    with replacing(path) as file:
        figure.savefig(file, format=suffix if suffix in ("svg", "pdf") else "png", dpi=130)
