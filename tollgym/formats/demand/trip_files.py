"""Demand from a file of any kind: TNTP trips, a list of pairs, a matrix, or OMX."""

import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from tollgym.formats.demand import matrices, omx
from tollgym.formats.demand.tntp_trips import read_tntp_trips
from tollgym.formats.networks import tntp
from tollgym.formats.tables.containers import File, contents, on_disk
from tollgym.formats.tables.delimited import Table, comparable_name, no_header, read_table
from tollgym.formats.tables.fields import as_node, is_blank, read_node, sum_trips
from tollgym.formats.tables.folder import of_kind
from tollgym.formats.tables.read_log import ReadLog
from tollgym.formats.tables.spellings import LINKS, PAIRS
from tollgym.formats.tables.text import Text, decode
from tollgym.network.trips import Node, Pair
from tollgym.support.errors import InputError, first_few

_MORE_TRIPS = r"truck|hgv|freight|sov|hov|auto|car|bus|trips|volume|demand|factor|pce"
# Columns by which the rows may belong to different days or hours, and so do not add up.
_WHEN = r"year|scenario|day|date|hour|depart|start|interval|period|mode|^unit"


@dataclass(frozen=True)
class Trips:
    """Trips by (origin, destination), under the names that the file uses."""

    path: Path
    by_pair: Mapping[Pair, float]
    labels: Sequence[Node] = ()  # of a matrix, also those that have no trips
    names: str = ""  # "node" or "zone", if the header says which its ids are
    period: str = ""
    mode: str = ""
    pce: float | None = None  # the cars that a trip counts as
    factor: float = 1.0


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
    file: File, part: str | None, log: ReadLog, zones: Sequence[Node], nodes: set[Node]
) -> list[Trips]:
    """The trips of each period and mode. `zones` and `nodes` are the names that it may use."""
    log.files_read.add(file.path.absolute())
    log.demand_files.append(file.path)
    data, facts = file.read(), log.facts
    if data.startswith(omx.SIGNATURE):
        facts["demand"] = f"{file.path.name}, an OMX matrix"
        return [Trips(file.path, *omx.read_matrix(file.path, data, part, zones, nodes, log))]
    text = decode(file, data, log)
    if not tntp.is_tntp(text) and (table := read_table(text, PAIRS, ["origin", "destination"])):
        facts["demand"] = f"{file.path.name}, a list of pairs"
        return _read_pairs(table, part)
    if part:
        raise InputError(f"{file.path} has no parts, and so none called {part!r}")
    if tntp.is_tntp(text):
        facts["demand"] = f"{file.path.name}, TNTP"
        return [Trips(file.path, read_tntp_trips(text))]
    if matrix := matrices.read_matrix(text, zones, nodes):
        facts["demand"] = f"{file.path.name}, a matrix"
        return [Trips(file.path, *matrix)]
    raise _not_demand(text)


def _not_demand(text: Text) -> InputError:
    return no_header(
        text,
        "a demand table, with origin,destination,demand, or of a matrix whose first column names "
        "the origins and whose first row names the destinations",
    )


def _read_pairs(table: Table, part: str | None) -> list[Trips]:
    """`part` is the column of trips, or else the period or the mode to take."""
    text, wanted = table.text, comparable_name(part or "")
    column = next((name for name in table.unused if comparable_name(name) == wanted), None)
    if column:
        table.use(column, "demand")
    elif "demand" not in table.columns:
        _guess_column(table, part)
    is_chosen = comparable_name(table.label("demand")) == wanted
    table.log_columns("" if is_chosen else _MORE_TRIPS)
    for name, fields in table.unused.items():
        if re.search(_WHEN, name) and len(values := sorted(set(fields))) > 1:
            problem = f"the rows differ in {name}, as in {first_few(values, 3)}, so may not add up"
            text.refuse(table.header_line, problem, table.header[name])
    numbers, blanks = table.number_reader("demand", "pce", "factor"), []
    groups: dict[tuple[str, str, float | None], list[tuple[int, Pair, float]]] = defaultdict(list)

    def add_trips(line: int, row: Mapping[str, str]) -> None:
        pair = read_node("origin", row["origin"]), read_node("destination", row["destination"])
        pce = None if is_blank(row["pce"]) else numbers.read(line, "pce", row["pce"])
        entries = groups[str(as_node(row["period"])), row["mode"], pce]
        if is_blank(row["demand"]) or row["demand"] == "-":
            blanks.append(line)
            return
        trips = numbers.read(line, "demand", row["demand"])
        if not is_blank(row["factor"]):
            trips *= numbers.read(line, table.label("factor"), row["factor"])
        entries.append((line, pair, trips))

    text.each_row(table.rows(), add_trips)
    if blanks:
        text.warn(blanks[0], f"{len(blanks):,} rows have no number of trips, and count as none")
    names = "".join(re.findall("node|zone", table.label("origin").lower())[:1])
    parts = [
        Trips(text.path, sum_trips(text, entries), (), names, period, mode, pce)
        for (period, mode, pce), entries in groups.items()
        if not part or is_chosen or wanted in (comparable_name(period), comparable_name(mode))
    ]
    if not parts:
        raise text.error(table.header_line, f"there is no column, period or mode {part!r:.40}")
    return parts


def _guess_column(table: Table, part: str | None) -> None:
    """A table with one other column has its trips there."""
    text, others = table.text, list(table.unused)
    of_links = {comparable_name(name) for names in LINKS.values() for name in names}
    if not others or of_links.intersection(map(comparable_name, others)):
        raise _not_demand(text)
    if part or len(others) > 1:
        problem = f"which column holds the trips: {first_few(others)}? Pass {text.path}:COLUMN"
        raise text.error(table.header_line, f"{problem} as demand (--demand)")
    text.note(f"the column {others[0]!r} is read as the trips")
    table.use(others[0], "demand")
