"""Demand from a file of any kind: TNTP trips, a list of pairs, a matrix, or OMX."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from tollgym.formats import matrices, omx, tntp
from tollgym.formats.containers import File, contents, on_disk
from tollgym.formats.delimited import Table, comparable_name, no_header, read_table
from tollgym.formats.fields import is_blank, read_node, sum_trips
from tollgym.formats.folder import of_kind
from tollgym.formats.spellings import LINKS, PAIRS
from tollgym.formats.text import Dialect, Text, decode
from tollgym.network.trips import Node, Pair
from tollgym.support.errors import InputError, first_few

_MORE_TRIPS = r"truck|hgv|freight|sov|hov|auto|car|bus|trips|volume|demand|factor|pce"


@dataclass(frozen=True)
class Trips:
    """Trips by (origin, destination), under the names that the file uses."""

    path: Path
    by_pair: Mapping[Pair, float]
    labels: Sequence[Node] = ()  # of a matrix, also those that have no trips
    names_nodes: bool = False  # whether the header says that its ids are nodes


def demand_file(path: str | os.PathLike[str]) -> tuple[File, str | None]:
    """The file that "FILE" or "FILE:PART" names, and that part: a matrix, a column or a sheet."""
    whole, part = Path(path).expanduser(), None
    if not os.path.exists(whole) and ":" in whole.name:
        name, _, part = whole.name.rpartition(":")
        whole = whole.with_name(name or whole.name)
    files = contents(on_disk(whole))
    if len(files) == 1:
        return files[0], part
    named = [file for file in files if part in (file.name.name, file.name.stem)]
    if len(found := named if part else of_kind(files, "demand")) != 1:
        listed = first_few(file.name.stem for file in files)
        raise InputError(f"{whole} holds {listed or 'nothing'}. Name the demand as {whole}:NAME")
    return found[0], None


def read_demand(
    file: File, part: str | None, dialect: Dialect, zones: Sequence[Node], nodes: set[Node]
) -> Trips:
    """`zones` and `nodes` are the names that it may use."""
    data, facts = file.read(), dialect.log.facts
    if data.startswith(omx.SIGNATURE):
        facts["demand"] = f"{file.path.name}, an OMX matrix"
        return Trips(file.path, *omx.read_matrix(file.path, data, part, zones, nodes, dialect.log))
    text = decode(file, data, dialect)
    spellings = PAIRS | {"demand": [part]} if part else PAIRS
    if not tntp.is_tntp(text) and (table := read_table(text, spellings, ["origin", "destination"])):
        facts["demand"] = f"{file.path.name}, a list of pairs"
        names_nodes = "node" in table.written["origin"].lower()
        return Trips(file.path, _read_pairs(table, part), names_nodes=names_nodes)
    if part:
        raise InputError(f"{file.path} has no parts, and so none called {part!r}")
    if tntp.is_tntp(text):
        facts["demand"] = f"{file.path.name}, TNTP"
        return Trips(file.path, tntp.read_trips(text))
    if matrix := matrices.read_matrix(text, zones, nodes):
        facts["demand"] = f"{file.path.name}, a matrix"
        return Trips(file.path, *matrix)
    raise _not_demand(text)


def _not_demand(text: Text) -> InputError:
    return no_header(
        text,
        "a demand table, with origin,destination,demand, or of a matrix whose first column names "
        "the origins and whose first row names the destinations",
    )


def _read_pairs(table: Table, part: str | None) -> dict[Pair, float]:
    text = table.text
    if "demand" not in table.columns:
        others, of_links = (
            list(table.unused),
            {comparable_name(n) for own in LINKS.values() for n in own},
        )
        if not others or of_links.intersection(map(comparable_name, others)):
            raise _not_demand(text)
        if part or len(others) > 1:
            problem = f"which column holds the trips: {first_few(others)}? Pass {text.path}:COLUMN"
            raise text.error(table.header_line, f"{problem} as demand (--demand)")
        text.warn(table.header_line, f"the column {others[0]!r} is read as the trips")
        table.columns["demand"], table.written["demand"] = table.unused.pop(others[0]), others[0]
    table.log_columns("" if part else _MORE_TRIPS)
    for name in table.unused.keys() & {"mode", "period", "time_period", "class", "agent_type"}:
        if len(kinds := set(table.unused[name])) > 1:
            text.warn(
                table.header_line,
                f"the trips of every {name} are added: {first_few(sorted(kinds))}",
            )
    numbers, entries, blanks = table.number_reader("demand"), [], []
    with text.row_errors() as row_of:
        for line, row in table.rows():
            with row_of(line):
                ends = (read_node(text, line, end, row[end]) for end in ("origin", "destination"))
                if is_blank(row["demand"]) or row["demand"] == "-":
                    blanks.append(line)
                else:
                    entries.append((line, tuple(ends), numbers.read(line, "demand", row["demand"])))
    if blanks:
        text.warn(blanks[0], f"{len(blanks):,} rows have no number of trips, and count as none")
    return sum_trips(text, entries)  # type: ignore[arg-type]
