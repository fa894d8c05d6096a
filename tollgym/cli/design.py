"""`tollgym design`."""

from functools import partial
from typing import Any

import click

from tollgym.cli import schemes
from tollgym.cli.options import LINK_FORMS, Links, resolve
from tollgym.support.errors import InputError


@click.command()
@click.argument("target", metavar="NETWORK")
@click.option("--gantries", type=int, metavar="K", help="The most links that may have a toll.")
@click.option("--least", metavar="revenue|largest|gantries", help="Keep the saving, with less.")
@click.option("--candidates", type=Links(), help=f"Links that may be tolled: {LINK_FORMS}.")
@click.option("--max-toll", type=float, help="The highest toll or price.  [default: none]")
@click.option("--time-limit", default=60.0, show_default=True, help="Seconds for HiGHS.")
@click.option("--charge", metavar=schemes.KINDS, help="The same as --cordon-kind.")
@click.option("--flat", is_flag=True, help="One price for a cordon in all its periods.")
@click.option("--csv", "csv_path", metavar="FILE", help="Write the gantries, for --tollable.")
@click.option("--every-link", is_flag=True, help="List every link in --csv, as prices do.")
@schemes.scheme_options
def design(target: str, charge: str | None, flat: bool, every_link: bool, **options: Any) -> None:
    """Choose gantries and their tolls, or a cordon's price. Ctrl-C keeps the best scheme so far."""
    import tollgym
    from tollgym.design.money import check_money
    from tollgym.formats.schemes.link_names import in_every_period

    if charge is not None and charge not in schemes.KINDS.split("|"):
        raise InputError(
            f"design chooses the amount, so its --charge is {schemes.KINDS}; got {charge!r:.40}. "
            "To try an amount, use tollgym appraise"
        )
    if charge and options["cordon_kind"] not in (None, charge):
        raise InputError("--charge and --cordon-kind disagree: pass only one of them")
    options["cordon_kind"] = options["cordon_kind"] or charge
    outputs, cordon = schemes.take_outputs(options), schemes.take_cordon(options)
    if flat and not cordon:
        raise InputError("--flat describes a cordon: add --cordon INSIDE")
    own = ("gantries", "least", "time_limit", "value_of_time", "candidates", "max_toll", "prices")
    how = {name: options.pop(name) for name in own}
    counts = options.pop("counts")
    network, keywords = resolve(target, options)
    how = in_every_period(network, how)
    how |= {name: keywords[name] for name in schemes.TRAVELLERS if name in keywords}
    if cordon:
        how["prices"] = schemes.cordon_prices(network, **cordon, is_flat=flat)
    if how["prices"] is None and how["candidates"] is None:  # a task may say where tolls go
        how["candidates"] = keywords.get("tollable")
        if how["gantries"] is None and how["least"] is None:
            how["prices"] = keywords.get("prices")
    if how["max_toll"] is None and keywords.get("max_toll") is not None:
        how["max_toll"] = check_money(network, how["value_of_time"]).from_time(keywords["max_toll"])
    has_prices = how["prices"] is not None
    network = schemes.calibrated(network, counts, how["value_of_time"])
    make = partial(tollgym.design_tolls, network, **how)
    schemes.publish(
        make, chooses_links=not has_prices, every_link=every_link or has_prices, **outputs
    )
