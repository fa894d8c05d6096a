"""What `tollgym design` and `tollgym appraise` share: their flags, cordons and outputs."""

import os
import re
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from tollgym.cli.options import CommaList, Json, network_options, together
from tollgym.cli.output import only_errors, print_blocks, say
from tollgym.support.errors import InputError
from tollgym.support.files import check_writable, to_json

if TYPE_CHECKING:
    from tollgym.network.network import Network
    from tollgym.reports.scheme import Scheme

TRAVELLERS = ("beta", "routes", "elasticity", "classes")  # keywords that a task may set
KINDS = "entry|crossing|inside|distance"
_FILE_NAME = r"(?i).*\.((geo)?json|csv|tsv|txt|zip|gz|xlsx|shp|gpkg|km[lz]|wkt)"

scheme_options = together(
    click.option("--cordon", metavar="a,b,...|FILE", help="Its inside: nodes, or a GIS file."),
    click.option("--cordon-kind", metavar=KINDS, help="What is charged.  [default: entry]"),
    click.option("--period", type=CommaList(), help="The periods to charge.  [default: all]"),
    click.option("--prices", type=Json(), help="{name: {link: weight}}, in place of a cordon."),
    click.option("--value-of-time", type=float, help="Money an hour. Tolls are then money."),
    click.option("--classes", type=Json(), help='A list of {"share", "value_of_time"}.'),
    click.option("--counts", metavar="FILE", help="Calibrate to these first, and give a range."),
    click.option("--geojson", metavar="FILE", help="Write every link, for a GIS."),
    click.option("--report", metavar="FILE.html", help="Write a page with maps and who pays."),
    click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the tables."),
    network_options,
)


def take_outputs(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the flags that say what to write, and refuse paths that cannot be written."""
    paths = {name: options.pop(name) for name in ("csv_path", "geojson", "report")}
    for path in filter(None, paths.values()):
        check_writable(path)
    return paths | {"as_json": options.pop("as_json")}


def take_cordon(options: dict[str, Any]) -> dict[str, Any] | None:
    """Remove the cordon's flags, and give them as the arguments of `cordon_prices`."""
    inside, kind, periods = (options.pop(name) for name in ("cordon", "cordon_kind", "period"))
    if inside is None:
        if kind or periods:
            raise InputError("--cordon-kind and --period describe a cordon: add --cordon INSIDE")
        return None
    if options["prices"] is not None:
        raise InputError("--cordon and --prices exclude each other: a cordon makes its own prices")
    is_file = os.path.isfile(os.path.expanduser(inside)) or re.fullmatch(_FILE_NAME, inside)
    if not (is_file or re.match(r"(?i)\s*(\{|SRID=|\w*POLYGON\W*\()", inside)):
        inside = [node.strip() for node in inside.split(",") if node.strip()]
    return {"inside": inside, "kind": kind or "entry", "periods": periods}


def cordon_prices(
    network: "Network", inside: Any, kind: str, periods: list[str] | None, is_flat: bool
) -> dict[str, dict[int, float]]:
    """One price for a cordon, or else one for each period that it is charged in."""
    from tollgym.formats.schemes.cordons import cordon

    if is_flat or not network.periods:
        return {"cordon": cordon(network, inside, kind, period=periods)}
    return {own: cordon(network, inside, kind, period=own) for own in periods or network.periods}


def calibrated(network: "Network", counts: str | None, value_of_time: float | None) -> Any:
    """The network, or with counts its calibration, whose notes are passed on."""
    import tollgym

    if counts is None:
        return network
    fit = tollgym.calibrate(network, counts, value_of_time=value_of_time)
    for note in fit.notes:
        say(f"Note: {note}", error=True)
    return fit


def publish(
    make: Callable[[], "Scheme"],
    *,
    chooses_links: bool,
    every_link: bool,
    csv_path: str | None,
    geojson: str | None,
    report: str | None,
    as_json: bool,
) -> None:
    """Make a scheme, print it, and write its files."""
    import tollgym

    with only_errors(), warnings.catch_warnings(record=True) as caught:
        scheme = make()
    if csv_path:
        scheme.save(csv_path, every_link=every_link)
    if as_json:
        click.echo(to_json(scheme.to_dict()), nl=False)
    else:
        _print(scheme, chooses_links)
    for note in dict.fromkeys([*scheme.notes, *(str(warning.message) for warning in caught)]):
        say(f"Note: {note}", error=True)
    if report:
        tollgym.write_report(scheme, report)
        say(f"Wrote {report}", error=True)
    if geojson:
        scheme.save_geojson(geojson)
    if scheme.interrupted:
        raise SystemExit(130)


def _print(scheme: "Scheme", chooses_links: bool) -> None:
    from tollgym.reports.scheme_text import MOST_PRINTED_LINKS, summary

    lists_links = chooses_links or len(scheme.tollable) <= MOST_PRINTED_LINKS
    print_blocks(summary(scheme, lists_links))
    if not lists_links:
        say("--csv FILE writes each link's toll and flows.")
