"""`tollgym appraise`."""

from functools import partial
from typing import Any

import click

from tollgym.cli import schemes
from tollgym.cli.options import resolve
from tollgym.support.errors import InputError


@click.command()
@click.argument("target", metavar="NETWORK")
@click.option("--tolls", metavar="FILE", help="A CSV file of links, with the column toll.")
@click.option("--charge", metavar="X[,X,...]", help="The amount, or one for each period or price.")
@click.option("--csv", "csv_path", metavar="FILE", help="Write every link's toll and flows.")
@schemes.scheme_options
def appraise(target: str, tolls: str | None, charge: str | None, **options: Any) -> None:
    """Find what given tolls, or a charge at a cordon, would do."""
    import tollgym
    from tollgym.formats.schemes.link_names import in_every_period

    outputs, cordon = schemes.take_outputs(options), schemes.take_cordon(options)
    how = {name: options.pop(name) for name in ("value_of_time", "prices")}
    usage = "pass either --tolls FILE, or --cordon INSIDE with --charge X"
    if (tolls is None) == (charge is None) or (tolls and (cordon or how["prices"] is not None)):
        raise InputError(usage)
    levels = None if charge is None else _amounts(charge)
    counts = options.pop("counts")
    network, keywords = resolve(target, options)
    how = in_every_period(network, how)
    how |= {name: keywords[name] for name in schemes.TRAVELLERS if name in keywords}
    if cordon:
        if isinstance(levels, list) and not network.periods:
            raise InputError(
                f"--charge takes one amount, since {network.name} has no periods; got {charge!r}. "
                "Write decimals with a point"
            )
        how["prices"] = schemes.cordon_prices(network, **cordon, is_flat=isinstance(levels, float))
    elif tolls is None and how["prices"] is None:
        if (own := keywords.get("prices")) is None:
            raise InputError(usage)
        how["prices"] = own
    network = schemes.calibrated(network, counts, how["value_of_time"])
    make = partial(tollgym.appraise, network, levels if tolls is None else tolls, **how)
    schemes.publish(make, chooses_links=False, every_link=True, **outputs)


def _amounts(charge: str) -> float | list[float]:
    try:
        amounts = [float(part) for part in charge.split(",")]
    except ValueError:
        raise InputError(
            f"--charge is the amount, as a plain number; got {charge!r:.40}. For {schemes.KINDS}, "
            "use --cordon-kind"
        ) from None
    return amounts if len(amounts) > 1 else amounts[0]
