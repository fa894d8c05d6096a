"""`tollgym calibrate`."""

from typing import Any

import click

from tollgym.cli.options import loading_options, resolve
from tollgym.cli.output import print_blocks, say
from tollgym.support.files import check_writable, to_json


@click.command()
@click.argument("target", metavar="NETWORK")
@click.option("--counts", metavar="FILE", required=True, help="Links, with the column count.")
@click.option("--out", metavar="FOLDER", help="Write the corrected network, as plain tables.")
@click.option("--report", metavar="FILE.html", help="Write a page with plots and a map of GEH.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the tables.")
@click.option("--value-of-time", type=float, help="Money an hour, if the files charge tolls.")
@loading_options
def calibrate(
    target: str, counts: str, out: str | None, report: str | None, as_json: bool, **options: Any
) -> None:
    """Correct a network's trips by traffic counts, and test it on held-out counts."""
    import tollgym
    from tollgym.formats.saved import check_folder
    from tollgym.reports.calibration_text import summary

    if out:
        check_folder(out)
    if report:
        check_writable(report)
    value_of_time = options.pop("value_of_time")
    fit = tollgym.calibrate(resolve(target, options)[0], counts, value_of_time=value_of_time)
    if as_json:
        click.echo(to_json(fit.to_dict()), nl=False)
    else:
        print_blocks(summary(fit))
    if out:
        fit.save(out)
    if report:
        tollgym.write_report(fit, report)
    for path in filter(None, (out, report)):
        say(f"Wrote {path}", error=True)
