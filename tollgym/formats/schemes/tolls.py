"""The tolls that a user proposes: by link, in a file, or as the levels of prices."""

import numbers
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.formats.schemes.link_lists import LinkRows, read_link_table
from tollgym.formats.schemes.link_names import LinkFinder, period_place
from tollgym.formats.schemes.prices import link_values
from tollgym.formats.schemes.row_limits import Row
from tollgym.formats.schemes.toll_units import (
    Unit,
    amount_factor,
    combined,
    distance,
    parse_unit,
    unit_words,
)
from tollgym.formats.tables.fields import column_name, is_blank
from tollgym.network.network import Network, link_label
from tollgym.network.prices import Prices
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError, check_array, check_choice, check_number, first_few

_HIGHEST = 1e100
_TOLL = r"(toll|charge|price|fee|rate|tariff|amount)s?"
_UNIT_COLUMN = rf"({_TOLL}_?)?(units?|currency)"
_NUMBER = re.compile(r"[-+−]?[.,]?\d(?:[\d.,'’\s]*\d)?\.?(?:[eE][-+]?\d+)?")


def read_tolls(network: Network, tolls: Any, unit: str) -> Floats:
    """A toll for each link, (links,), from an array, a mapping or a CSV file.

    Args:
        unit: "money", "time" or a unit of time. A file may state its own.
    """
    if isinstance(tolls, str | os.PathLike):
        by_link = _read_file(Path(tolls), network, unit)
    elif isinstance(tolls, Mapping):
        by_link = link_values(LinkFinder(network, "tolls"), tolls, "toll")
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


@dataclass(frozen=True)
class _TollColumn:
    """What a header such as "toll_AM_ba ($/km)" says of the tolls below it."""

    period: int | None
    direction: str
    unit: Unit


def _toll_column(header: str, network: Network) -> _TollColumn | None:
    """None for a column that holds no tolls."""
    words, period = unit_words(header), None
    spans = [(at, at + size) for size in range(len(words[:9]), 0, -1) for at in range(9 - size)]
    for start, end in spans:  # the longest run of words that names a period
        if (period := period_place(network, " ".join(words[start:end]))) is not None:
            del words[start:end]
            break
    rest = [word for word in words if not re.fullmatch(f"{_TOLL}|ab|ba", word)]
    unit = parse_unit(rest)
    if unit is None or (period is None and not any(re.fullmatch(_TOLL, word) for word in words)):
        return None
    return _TollColumn(period, "BA" if "ba" in words else "AB" if "ab" in words else "", unit)


def _read_file(path: Path, network: Network, wanted: str) -> dict[int, float]:
    table, columns = read_link_table(path, "tolls"), dict[str, _TollColumn]()
    is_export = "untolled_flow" in table.header

    def is_read(header: str) -> bool:
        if column := _toll_column(header, network):
            columns[header] = column
        elif re.fullmatch(_TOLL, column_name(header)):
            problem = f"the unit or period of {header!r:.40} is unknown. Write, say, toll ($/km)"
            raise table.text.error(table.header_line, problem)
        # In a scheme's own file, `tolled` only repeats the toll, which may have been edited since.
        is_repeat = is_export and column_name(header) == "tolled"
        return bool(column or is_repeat or re.fullmatch(_UNIT_COLUMN, column_name(header)))

    rows = LinkRows(table, network, is_read)
    if not columns:
        raise table.text.error(table.header_line, "the header needs the column toll beside links")
    for header, column in columns.items():  # beside toll_ba, toll is for the other way
        others = (other for other in columns.values() if other.period == column.period)
        if not column.direction and any(other.direction == "BA" for other in others):
            columns[header] = replace(column, direction="AB")
    cells = [_split_cell(field)[0] for header in columns for field in rows.columns[header]]
    numbers, by_link, currencies = rows.numbers(cells), dict[int, float](), set[str | None]()

    def add_tolls(line: int, row: Row) -> None:
        for header, column in columns.items():
            number, written_unit = _split_cell(row.fields[header])
            toll = row.factor * numbers.read(line, header, number)
            if not toll and (len(columns) > 1 or is_blank(row.fields[header])):
                rows.links(row)  # which must exist all the same
                continue
            unit = _unit_of(row, column.unit, written_unit)
            currencies.add(unit.currency)
            toll *= amount_factor(unit, wanted)
            if not toll <= _HIGHEST:
                raise InputError(f"{header} must be at most {_HIGHEST:g}; found {number}")
            for link in rows.links(row, column.direction, column.period):
                if link in by_link:
                    raise InputError(f"the link {link_label(network, link)} comes a second time")
                by_link[link] = toll * distance(network, link, unit)

    table.text.each_row(rows.read(takes_factors=True), add_tolls)
    if len(named := sorted(filter(None, currencies))) > 1:
        raise InputError(f"{path} has tolls in {' and '.join(named)}. Convert them to one currency")
    table.text.log.warn()
    return by_link


def _split_cell(field: str) -> tuple[str, str]:
    """The number and the unit of a cell such as "$2.50". A blank cell is no toll."""
    if is_blank(field) or re.fullmatch(r"(?i)free|[$€£]?\s*[-–—]\s*[$€£]?", field):
        return "0", ""
    if not (number := _NUMBER.search(field)):
        return field, ""
    before, after = field[: number.start()], field[number.end() :]
    if parse_unit(unit_words(f"{before} {after}")) is None:
        return field, ""  # which is refused as no number
    is_negative = re.search(r"[-−(]", before)  # as in -$2, or an accountant's ($2)
    return f"-{number[0]}" if is_negative else number[0], f"{before} {after}".strip()


def _unit_of(row: Row, in_header: Unit, in_cell: str) -> Unit:
    """All that the header, the cell and the row's columns of units say."""
    stated = {"": in_cell} | {
        name: field
        for header, field in row.fields.items()
        if re.fullmatch(_UNIT_COLUMN, name := column_name(header)) and not is_blank(field)
    }
    units = [in_header]
    for name, text in stated.items():
        if (unit := parse_unit(unit_words(text))) is None:
            raise InputError(f"unknown unit {text!r:.40}. Write, say, $, cents, minutes or $/km")
        units.append(unit)
        if name.endswith("currency") and unit.amount == "money":  # of which cents are a part
            units[-1] = replace(unit, amount=None)
    unit = combined(units)
    return replace(unit, amount="money") if unit.currency and not unit.amount else unit
