"""Lists of links, in Python or as a table whose rows name them."""

import os
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.formats.schemes.link_names import LinkFinder
from tollgym.formats.schemes.row_limits import Row, Rows
from tollgym.formats.tables.containers import contents, on_disk
from tollgym.formats.tables.delimited import Table, no_header, read_table
from tollgym.formats.tables.fields import as_node, column_name, is_blank
from tollgym.formats.tables.read_log import ReadLog
from tollgym.formats.tables.spellings import LINKS
from tollgym.formats.tables.text import read_text
from tollgym.network.network import LinkIndex, Network, link_label
from tollgym.support.arrays import Indices
from tollgym.support.errors import InputError
from tollgym.support.files import read_record

SCHEME_VERSION = 1  # of a scheme's JSON
_COLUMNS = {
    "link": ["link"],
    "link_index": ["link_index"],
    "link_id": LINKS["link_id"],
    "from": [*LINKS["from"], "a", "node_a", "i_node", "i"],
    "to": [*LINKS["to"], "b", "node_b", "j_node", "j"],
}


def link_indices(links: Any, network: Network, name: str) -> Indices:
    """The indices of the links in a list, a table or a scheme's JSON file, in that order."""
    is_path = isinstance(links, os.PathLike) or (isinstance(links, str) and links)
    if is_path and Path(links).suffix.lower() != ".json":
        found = _listed_links(Path(links), network, name)
    else:
        if is_path:
            record = read_record(Path(links), "scheme", SCHEME_VERSION, ["tollable"])
            links = np.array(record["tollable"])
        listed = list(links) if isinstance(links, list | tuple | range | np.ndarray) else []
        if not listed:
            raise InputError(
                f"{name} must be a list of at least one link index, id or (from, to), or a CSV "
                f"file; got {links!r}"
            )
        are_integers = all(type(link) is int for link in listed)
        if are_integers and sorted(listed) == list(range(network.num_links)):
            listed = list(map(LinkIndex, listed))  # every link, whatever the ids are
        finder = LinkFinder(network, name)
        found = [finder.find(reference) for reference in listed]
    indices = [link for named in found for link in named]
    link, count = Counter(indices).most_common(1)[0]
    if count > 1:
        raise InputError(f"{name} names link {link} more than once: {link_label(network, link)}")
    return np.array(indices, np.uint32)


def _listed_links(path: Path, network: Network, name: str) -> list[list[int]]:
    def is_toll(header: str) -> bool:  # a table of tolls serves as a list of their links
        return bool(re.fullmatch("toll|charge|price|unit|currency", column_name(header)))

    table = LinkRows(read_link_table(path, name), network, is_toll)
    if not (rows := table.read()):
        raise InputError(f"{name}: every row of {path} is switched off")
    found = table.table.text.each_row(rows, lambda _, row: table.links(row))
    table.table.text.log.warn()
    return found


def read_link_table(path: Path, name: str) -> Table:
    """A table that names links. The caller passes on the warnings in its text's log."""
    files = contents(on_disk(path.expanduser()))
    if len(files) != 1:
        raise InputError(f"{path} must hold one table of links; it holds {len(files)}")
    text = read_text(files[0], ReadLog())
    if table := read_table(text, _COLUMNS, ["from", "to"]):
        return table
    without_ends = {column: _COLUMNS[column] for column in ("link_id", "link", "link_index")}
    for column in without_ends:
        if table := read_table(text, without_ends, [column]):
            return table
    raise no_header(text, f"{name}, with link_id, or from,to, or link")


class LinkRows(Rows):
    """The rows of a table of links, and the links that each names within its limits."""

    def __init__(self, table: Table, network: Network, is_read: Callable[[str], bool]) -> None:
        super().__init__(table, network, is_read)
        self._finder = LinkFinder(network)
        self._are_ids = self._link_holds_ids()
        indices = [*self.columns.get("link_index", [])]
        indices += [] if self._are_ids else self.columns.get("link", [])
        numbers = (index for index in map(as_node, indices) if isinstance(index, int))
        self._counts_day = max(numbers, default=0) >= self._finder.roads.num_links

    def _link_holds_ids(self) -> bool:
        """The column `link` holds indices, unless only ids fit the network and other columns."""
        if "link" not in self.columns or not self._finder.network.link_ids:
            return False
        rows, readings = [dict(row) for _, row in self.table.rows()], {}
        for are_ids in (False, True):
            try:
                readings[are_ids] = [self._roads(row, are_ids) for row in rows]
            except InputError:
                continue
        if False not in readings:
            is_text = any(
                isinstance(as_node(field), str) for field in self.columns["link"] if field
            )
            return True in readings or is_text
        is_checked = "link_id" in self.columns or ("from" in self.columns and True not in readings)
        if not is_checked and readings.get(True) != readings[False]:
            typed = [
                (line, int(as_node(field))) for line, field in self.table.fields("link") if field
            ]
            self.table.text.each_row(typed, lambda _, index: self._finder.check_index(index, True))
        return False

    def _roads(self, fields: dict[str, str], are_ids: bool) -> list[int]:
        """The roads that fit every field of a row. Fields may be empty."""
        finder, fits = self._finder, []
        for column in ("link", "link_index", "link_id"):
            if is_blank(field := fields.get(column, "")):
                continue
            if column == "link_id" or (column == "link" and are_ids):
                fits.append(finder.with_id(field))
            else:
                index = as_node(field)
                if not isinstance(index, int):
                    raise InputError(f"{column} must be an index from 0; found {field!r:.40}")
                fits.append([finder.check_index(index) % finder.roads.num_links])
        tail, head = fields.get("from", ""), fields.get("to", "")
        if bool(tail) != bool(head) or not (fits or tail):
            raise InputError("a row needs a link, a link_id, or both from and to")
        if tail:
            fits.append(finder.with_ends(tail, head) if fits else self._between(tail, head))
        if not (found := [road for road in fits[0] if all(road in others for others in fits)]):
            labels = ", ".join(link_label(finder.roads, roads[0]) for roads in fits)
            raise InputError(
                f"the row names different links: {labels}. Was it made for another network?"
            )
        return found

    def _between(self, tail: Any, head: Any) -> list[int]:
        return self._finder.only(self._finder.with_ends(tail, head))

    def links(self, row: Row, direction: str = "", period: int | None = None) -> list[int]:
        """The links of a row. A column of values may limit them to a direction and a period too."""
        roads = self._in_direction(row, row.direction)
        if direction:
            limited = self._in_direction(row, direction)
            roads = [road for road in limited if road in roads or not row.direction]
        periods = row.periods
        index = row.fields.get("link_index") or ("" if self._are_ids else row.fields.get("link"))
        if periods is None and index and self._counts_day:
            periods = [int(as_node(index)) // self._finder.roads.num_links]
        if period is not None:
            periods = [period] if periods is None or period in periods else []
        return self._finder.links(roads, periods)

    def _in_direction(self, row: Row, direction: str) -> list[int]:
        """AB is the way from `from` to `to`, or else the way that the network's file states."""
        roads, network = self._roads(row.fields, self._are_ids), self._finder.roads
        first, (tail, head) = roads[0], network.links[roads[0]]
        forward = [road for road in roads if network.links[road] != (head, tail)] or roads
        if direction == "heading" and forward != roads:
            raise InputError(
                f"{link_label(network, first)} is a two-way road, and tollgym cannot tell which "
                "way is meant. Add from and to, or write the direction as AB or BA"
            )
        if direction in ("", "heading"):
            return roads
        if direction == "AB":
            return forward
        link_id = network.link_ids[first] if network.link_ids else ""
        same_id = self._finder.with_id(str(link_id)) if link_id != "" else []
        back = [road for road in same_id if network.links[road] == (head, tail)]
        if direction == "BA":
            return back or self._between(head, tail)
        if not back and row.fields.get("from") and self._finder.has_link(head, tail):
            back = self._between(head, tail)
        return forward + [road for road in back if road not in forward]
