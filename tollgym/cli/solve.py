"""`tollgym solve`."""

import math
from typing import TYPE_CHECKING, Any

import click

from tollgym.cli.options import network_options, resolve
from tollgym.cli.output import print_rows, say
from tollgym.support.files import check_writable, stamp, to_json, write_csv

if TYPE_CHECKING:
    from tollgym.assignment.equilibria import Assignment
    from tollgym.network.network import Network

VERSION = 1
_LINK_COLUMNS = ("link", "from", "to", "equilibrium_flow", "optimal_flow", "optimal_toll")
_MOST_PRINTED_LINKS = 30


@click.command()
@click.argument("target", metavar="NETWORK")
@click.option("--tol", default=1e-10, show_default=True, help="The gap to reach.")
@click.option("--csv", "csv_path", metavar="FILE", help="Write each link's flows and toll.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the tables.")
@network_options
def solve(target: str, tol: float, csv_path: str | None, as_json: bool, **options: Any) -> None:
    """Solve for the untolled equilibrium and the social optimum. --beta inf is Wardrop's."""
    import tollgym
    from tollgym.assignment.demand import period_beta_of
    from tollgym.network.network import provenance, time_name
    from tollgym.network.periods import count_periods, roads_of

    if csv_path:
        check_writable(csv_path)
    network, keywords = resolve(target, options)
    how = {name: keywords[name] for name in ("beta", "routes", "elasticity") if name in keywords}
    results = {
        "equilibrium": tollgym.equilibrium(network, tol=tol, **how),
        "optimum": tollgym.social_optimum(network, tol=tol, **how),
    }
    untolled, optimum = results.values()
    anarchy = untolled.travel_time / optimum.travel_time if optimum.travel_time else 1.0
    roads = roads_of(network)
    by_link = zip(
        roads.links * count_periods(network),
        untolled.flows,
        optimum.flows,
        optimum.tolls,
        strict=True,
    )
    links = [
        dict(zip(_LINK_COLUMNS, (link, *ends, *values), strict=True))
        | ({"period": network.periods[link // roads.num_links]} if network.periods else {})
        | ({"link_id": network.link_ids[link]} if network.link_ids else {})
        | ({"existing_toll": network.tolls[link]} if network.tolls.any() else {})
        for link, (ends, *values) in enumerate(by_link)
    ]
    if as_json:
        record = stamp("solution", VERSION) | {
            "network": network.name,
            "price_of_anarchy": anarchy,
            "time_name": time_name(network),
            "time_unit": network.time_unit,
            "time_saved": _share_saved(untolled.travel_time, optimum.travel_time),
            "link_ids": network.link_ids and list(network.link_ids),
            "existing_tolls": network.tolls.tolist(),
        }
        record |= provenance(network).to_dict()
        record |= {name: _assignment_record(network, one) for name, one in results.items()}
        if network.periods:
            record["period_beta"] = period_beta_of(network, optimum.beta)
            record["periods"] = _by_period(network, results)
        click.echo(to_json(record), nl=False)
    else:
        _print(network, results, anarchy)
        _print_links(links)
    for name, result in results.items():
        if not result.converged:
            say(f"Warning: the {name} reached a gap of only {result.gap:.1e}", error=True)
    if csv_path:
        write_csv(csv_path, list(links[0]), (list(row.values()) for row in links))


def _share_saved(before: float, after: float) -> float:
    return (before - after) / before if before else 0.0


def _assignment_record(network: "Network", result: "Assignment") -> dict[str, Any]:
    names = ("travel_time", "social_cost", "gap", "converged", "routes")
    return {name: getattr(result, name) for name in names} | {
        "beta": "inf" if result.beta == math.inf else result.beta,
        "flows": result.flows.tolist(),
        "tolls": result.tolls.tolist(),
        "trips": result.trips.tolist(),
        "existing_revenue": float(network.tolls @ result.flows),
    }


def _by_period(network: "Network", results: dict[str, "Assignment"]) -> list[dict[str, Any]]:
    """Each period's hours, its trips and their travel time, and its highest optimal toll."""
    from tollgym.network.periods import periods_of

    rows: list[dict[str, Any]] = []
    if periods := periods_of(network):
        roads = periods.roads.num_links
        for t, name in enumerate(periods.names):
            row, links = (
                {"period": name, "hours": periods.hours[t]},
                slice(t * roads, (t + 1) * roads),
            )
            for kind, result in results.items():
                row[f"{kind}_trips"] = result.trips[t].sum()
                row[f"{kind}_time"] = result.flows[links] @ network.latency(result.flows)[links]
            rows.append(row | {"highest_toll": results["optimum"].tolls[links].max()})
    return rows


def _print(network: "Network", results: dict[str, "Assignment"], anarchy: float) -> None:
    from tollgym.assignment.demand import period_beta_of
    from tollgym.network.network import provenance, time_name
    from tollgym.network.periods import roads_of

    (untolled, optimum), time = results.values(), time_name(network)
    say(
        f"{network.name}: {roads_of(network).num_links:,} links, "
        f"{untolled.trips.shape[-1]:,} pairs, beta {untolled.beta:.6g}, {untolled.routes} routes"
        + (f", period_beta {period_beta_of(network, optimum.beta):.6g}" if network.periods else "")
        + (f", times in {network.time_unit}s" if network.time_unit else "")
    )
    for sentence in provenance(network).sentences():
        say(sentence)
    rows = []
    for name, result in results.items():
        totals = {time: result.travel_time, "social cost": result.social_cost}
        if network.tolls.any():
            totals["revenue of existing tolls"] = float(network.tolls @ result.flows)
        totals["trips"] = result.trips.sum()
        cells = {column: f"{total:,.10g}" for column, total in totals.items()}
        rows.append({"": name} | cells | {"gap": f"{result.gap:.1e}"})
    print_rows(rows)
    if network.periods:
        _print_records(_by_period(network, results))
    say(f"\nPrice of anarchy, as a ratio of {time}s: {anarchy:.6f}")
    saving = max(untolled.social_cost - optimum.social_cost, 0.0)
    saved = untolled.travel_time - optimum.travel_time
    share = _share_saved(untolled.travel_time, optimum.travel_time)
    say(
        f"The optimum saves {saving:,.6g} of social cost, and {'saves' if saved >= 0 else 'adds'} "
        f"{abs(saved):,.6g} of {time} ({abs(share):.2%})."
    )
    if saved < saving / 2 and saving > 1e-9 * untolled.travel_time:
        say(
            f"Less than half of the saving is {time}: the social cost also values a spread over "
            "routes, and any trips that are not made."
            + (f" --beta inf aims at {time} alone." if untolled.beta < math.inf else "")
        )


def _print_links(links: list[dict[str, Any]]) -> None:
    if len(links) > _MOST_PRINTED_LINKS:
        say("--csv FILE writes each link's flows and toll.")
        return
    names = sorted(links[0], key=lambda name: not name.startswith(("link", "period")))
    _print_records([{name: row[name] for name in names} for row in links])


def _print_records(rows: list[dict[str, Any]]) -> None:
    print_rows(
        [{name.replace("_", " "): _cell(value) for name, value in row.items()} for row in rows]
    )


def _cell(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
