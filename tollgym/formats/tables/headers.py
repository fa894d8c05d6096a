"""What a table holds, judged by its first rows, where its name does not say."""

import re

from tollgym.formats.tables.containers import File
from tollgym.formats.tables.delimited import HEADER_ROWS, Spellings, comparable_name
from tollgym.formats.tables.read_log import ReadLog
from tollgym.formats.tables.spellings import LINKS, NODES, NUMBER_COLUMNS, PAIRS
from tollgym.formats.tables.text import decode
from tollgym.support.errors import InputError

_FIRST_BYTES = 20_000
_MOST_DEMAND_COLUMNS = 5  # lists of routes and of skims also have an origin and a destination


def kind_by_header(file: File, may_be_matrix: bool = False) -> str | None:
    """The kind of table, "links", "demand" or "nodes", or None for any other."""
    try:
        with file.open() as stream:
            text = decode(file, stream.read(_FIRST_BYTES), ReadLog(encoding="latin_1"))
    except (OSError, RuntimeError, InputError):  # it may be locked, and nothing needs it
        return None
    lines = text.lines[:HEADER_ROWS]
    rows = [[field for field in re.split("[,;\t|]", line) if field.strip()] for line in lines]
    for row in rows:
        names = {comparable_name(field[:200]) for field in row}
        links, pairs, nodes = (_columns(names, own) for own in (LINKS, PAIRS, NODES))
        if {"from", "to"} <= links and links.intersection(NUMBER_COLUMNS):
            return "links"
        if (
            pairs >= {"origin", "destination", "demand"}
            and len(row) <= _MOST_DEMAND_COLUMNS
            and "link" not in names
        ):
            return "demand"
        if "node" in nodes and nodes & {"x", "zone"}:
            return "nodes"
    numeric = [row for row in rows if len(row) > 1 and all(own[0].isdigit() for own in row[1:])]
    is_matrix = len(numeric) > 1 and max(map(len, numeric)) > 2
    return "demand" if may_be_matrix and is_matrix else None


def _columns(names: set[str], spellings: Spellings) -> set[str]:
    return {
        column for column, own in spellings.items() if names.intersection(map(comparable_name, own))
    }
