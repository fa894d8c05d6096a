"""The tolls that a user proposes: by link, in a file, or as the levels of prices."""

import numbers
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.formats.delimited import Table
from tollgym.formats.fields import is_blank
from tollgym.formats.link_lists import read_link_rows
from tollgym.formats.prices import link_values
from tollgym.network.network import Network, link_label
from tollgym.network.prices import Prices
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError, check_array, check_choice, check_number, first_few

_COLUMNS = {"toll": ["toll", "charge", "price"], "toll_unit": ["toll_unit"]}
_HIGHEST = 1e100
# How a header may name a unit, as in "toll (min)", and the name that `Scheme.save` writes for it.
_UNITS = {
    r"[$€£¥]|usd|eur|gbp|money|dollars?|euros?": "money",
    r"s|sec|seconds?": "second",
    r"min|mins|minutes?": "minute",
    r"h|hrs?|hours?": "hour",
}


def read_tolls(network: Network, tolls: Any, unit: str) -> Floats:
    """A toll for each link, (links,), from an array, a mapping or a CSV file.

    Args:
        unit: "money", "time" or a unit of time. A file that states another is refused.
    """
    if isinstance(tolls, str | os.PathLike):
        by_link = _read_file(Path(tolls), network, unit)
    elif isinstance(tolls, Mapping):
        by_link = link_values(network, tolls, "tolls", "toll")
    elif hasattr(tolls, "to_dict"):
        raise InputError(
            "tolls is a pandas object, whose index may or may not name links. Pass "
            "tolls.to_dict() if it does, or tolls.to_numpy() for one toll a link in their order"
        )
    elif tolls is None or isinstance(tolls, numbers.Real):
        raise InputError(
            f"tolls must be a toll for each link, a mapping from links to tolls, or a CSV file; "
            f"got {tolls!r}. For one charge at a cordon, pass its weights as prices too"
        )
    else:
        listed = check_array("tolls", tolls, (network.num_links,), low=0.0)
        check_number("the highest toll", listed.max(), high=_HIGHEST)
        return listed
    result = np.zeros(network.num_links)
    result[list(by_link)] = list(by_link.values())
    return result


def check_levels(prices: Prices, levels: Any) -> Floats:
    """A level for each price, (prices,), from a mapping by name, a list, or one number."""
    names = prices.names or ()
    if isinstance(levels, numbers.Real):
        levels = [levels] * len(names)
    elif isinstance(levels, Mapping):
        given = {check_choice("price", name, names): own for name, own in levels.items()}
        if missing := [repr(name) for name in names if name not in given]:
            raise InputError(f"tolls has no level for the price {first_few(missing)}. 0 is none")
        levels = [given[name] for name in names]
    levels = levels.tolist() if isinstance(levels, np.ndarray) else levels
    if not isinstance(levels, list | tuple) or len(levels) != len(names):
        raise InputError(
            f"with prices, tolls (--charge) is one level for all, or one for each of "
            f"{first_few(names)}; got {levels!r:.60}"
        )
    by_name = zip(names, levels, strict=True)
    return np.array([check_number(f"the price {n!r}", own, high=_HIGHEST) for n, own in by_name])


def _read_file(path: Path, network: Network, unit: str) -> dict[int, float]:
    table, found = read_link_rows(path, network, "tolls", _COLUMNS)
    text, by_link = table.text, dict[int, float]()
    if "toll" not in table.columns:
        raise text.error(table.header_line, "the header needs the column toll beside the links")
    _check_unit(table, unit)
    reader = table.number_reader("toll")
    with text.row_errors() as row_of:
        for (line, field), links in zip(table.fields("toll"), found, strict=True):
            with row_of(line):
                toll = 0.0 if is_blank(field) else reader.read(line, "toll", field)
                if toll > _HIGHEST:
                    raise text.error(line, f"toll must be at most {_HIGHEST:g}; found {field}")
                if again := [link_label(network, link) for link in links if link in by_link]:
                    raise text.error(line, f"the link {again[0]} comes a second time")
                by_link |= dict.fromkeys(links, toll)
    if blank := [line for line, field in table.fields("toll") if is_blank(field)]:
        text.warn(
            blank[0], f"toll is blank here, and in all {len(blank):,} such rows it is taken as 0"
        )
    text.log.warn()
    return by_link


def _check_unit(table: Table, wanted: str) -> None:
    in_header = re.sub(r"(?i)toll|charge|price|[\s()\[\]_]", "", table.label("toll"))
    for line, field in [(table.header_line, in_header), *dict.fromkeys(table.fields("toll_unit"))]:
        stated = next((own for n, own in _UNITS.items() if re.fullmatch(n, field.lower())), field)
        if stated == wanted or stated not in ("time", *_UNITS.values()):
            continue
        if stated == "money":
            advice = "Pass value_of_time (--value-of-time), which is money an hour"
        elif wanted == "money":
            advice = "Leave out value_of_time (--value-of-time), or convert them"
        elif "time" in (stated, wanted):
            continue
        else:
            advice = "Convert them"
        found, needed = (own + "s" * (own not in ("money", "time")) for own in (stated, wanted))
        raise table.text.error(line, f"the tolls are in {found}, and not in {needed}. {advice}")
