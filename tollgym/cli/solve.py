"""`tollgym solve`."""

import math
from typing import TYPE_CHECKING, Any

import click

from tollgym.cli.options import network_options, resolve
from tollgym.cli.output import print_table, say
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
    by_link = zip(network.links, untolled.flows, optimum.flows, optimum.tolls, strict=True)
    links = [(link, *ends, *values) for link, (ends, *values) in enumerate(by_link)]
    if as_json:
        record = stamp("solution", VERSION) | {"network": network.name, "price_of_anarchy": anarchy}
        click.echo(
            to_json(record | {name: _fields(one) for name, one in results.items()}), nl=False
        )
    else:
        _print(network, results, anarchy, links)
    for name, result in results.items():
        if not result.converged:
            say(f"Warning: the {name} reached a gap of only {result.gap:.1e}", error=True)
    if csv_path:
        write_csv(csv_path, _LINK_COLUMNS, links)


def _fields(result: "Assignment") -> dict[str, Any]:
    names = ("travel_time", "social_cost", "gap", "converged", "routes")
    return {name: getattr(result, name) for name in names} | {
        "beta": "inf" if result.beta == math.inf else result.beta,
        "flows": result.flows.tolist(),
        "tolls": result.tolls.tolist(),
        "trips": result.trips.tolist(),
    }


def _print(
    network: "Network", results: dict[str, "Assignment"], anarchy: float, links: list[Any]
) -> None:
    first = results["equilibrium"]
    say(
        f"{network.name}: {network.num_links:,} links, {len(first.trips):,} pairs, "
        f"beta {first.beta:.6g}, {first.routes} routes\n"
    )
    totals = [
        (
            name,
            *(
                f"{total:,.10g}"
                for total in (result.travel_time, result.social_cost, result.trips.sum())
            ),
            f"{result.gap:.1e}",
        )
        for name, result in results.items()
    ]
    print_table(("", "travel time", "social cost", "trips", "gap"), totals, numbers=True)
    say(f"\nPrice of anarchy, as a ratio of travel times: {anarchy:.6f}")
    if len(links) > _MOST_PRINTED_LINKS:
        say("--csv FILE writes each link's flows and toll.")
        return
    say()
    rows = ([*map(str, row[:3]), *(f"{value:.6g}" for value in row[3:])] for row in links)
    print_table([name.replace("_", " ") for name in _LINK_COLUMNS], rows, numbers=True)
