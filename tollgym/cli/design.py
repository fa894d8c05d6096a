"""`tollgym design`."""

import warnings
from typing import Any

import click

from tollgym.cli.options import LINK_FORMS, Json, Links, network_options, resolve
from tollgym.cli.output import only_errors, print_rows, say
from tollgym.support.files import check_writable, to_json

_SHARED = ("beta", "routes", "elasticity", "classes", "max_toll", "candidates")  # with the tasks


@click.command()
@click.argument("target", metavar="NETWORK")
@click.option("--gantries", type=int, metavar="K", help="The most links that may have a toll.")
@click.option("--least", metavar="revenue|largest|gantries", help="Keep the saving, with less.")
@click.option("--candidates", type=Links(), help=f"Links that may be tolled: {LINK_FORMS}.")
@click.option("--max-toll", type=float, help="The highest toll.  [default: none]")
@click.option("--classes", type=Json(), help='A list of {"share", "value_of_time"}.')
@click.option("--time-limit", default=60.0, show_default=True, help="Seconds for HiGHS.")
@click.option("--csv", "csv_path", metavar="FILE", help="Write the gantries, for --tollable.")
@click.option("--report", metavar="FILE.html", help="Write a page with the map and who pays.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the tables.")
@network_options
def design(
    target: str, csv_path: str | None, report: str | None, as_json: bool, **options: Any
) -> None:
    """Choose where gantries go and what they charge. Ctrl-C keeps the best scheme so far."""
    import tollgym
    from tollgym.reports import scheme_page, who_pays_tables

    for path in filter(None, (csv_path, report)):
        check_writable(path)
    how = {name: options.pop(name) for name in ("gantries", "least", "time_limit")}
    network, keywords = resolve(target, options)
    how |= {"candidates": keywords.get("tollable")}
    how |= {name: keywords[name] for name in _SHARED if name in keywords}
    with only_errors(), warnings.catch_warnings(record=True) as caught:
        scheme = tollgym.design_tolls(network, **how)
    if csv_path:
        scheme.save(csv_path)
    if as_json:
        click.echo(to_json(scheme.to_dict()), nl=False)
    else:
        say(scheme_page.headline(scheme))
        say(scheme_page.setting(scheme))
        if scheme.tollable:
            print_rows(scheme_page.gantry_rows(scheme))
            print_rows(who_pays_tables.who_pays_rows(scheme.who_pays, 6))
            say(who_pays_tables.legend(scheme.who_pays))
    for note in dict.fromkeys([*scheme.notes, *(str(warning.message) for warning in caught)]):
        say(f"Note: {note}", error=True)
    if report:
        tollgym.write_report(scheme, report)
        say(f"Wrote {report}", error=True)
    if scheme.interrupted:
        raise SystemExit(130)
