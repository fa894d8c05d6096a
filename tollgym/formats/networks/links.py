"""The one way from a table of links to roads, whatever format the table came from."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from tollgym.formats.networks import directions
from tollgym.formats.networks.capacities import has_no_lane
from tollgym.formats.networks.link_table import LinkRow, LinkTable
from tollgym.formats.networks.nodes import Nodes
from tollgym.formats.networks.uses import Uses
from tollgym.formats.tables.fields import as_node, is_blank, is_zero, read_node
from tollgym.formats.tables.text import Text
from tollgym.network.arguments import MAX_LINKS
from tollgym.network.trips import Node, Pair
from tollgym.support.errors import InputError, first_few


@dataclass(frozen=True)
class Roads:
    """The links that cars may use. Each list has an entry for each link."""

    links: list[Pair]
    rows: list[LinkRow]
    ids: list[Node]  # "" where there is none
    is_against: list[bool]  # whether its shape runs from its head to its tail
    closed: list[Node]  # the ids of the rows that were left out


def check_size(text: Text) -> None:
    """Refuse a file of too many links before reading them."""
    if len(text.lines) > MAX_LINKS and sum(map(bool, text.lines)) > MAX_LINKS + 100:
        raise InputError(
            f"{text.path} has {len(text.lines):,} lines, and a network is limited to "
            f"{MAX_LINKS:,} links"
        )


def read_roads(links: LinkTable, nodes: Nodes, uses: Uses) -> Roads:
    """A two-way row gives two links, the reverse one right after the other."""
    table, text = links.table, links.text
    deciding = directions.direction_columns(table)
    kept, closed = [], defaultdict(list)

    def sort_row(line: int, fields: Mapping[str, str]) -> None:
        tail, head = (read_node(table.label(end), fields[end]) for end in ("from", "to"))
        for node in (tail, head) if links.is_gmns and nodes.names else ():
            if node not in nodes.names:
                raise InputError(f"node {node!r} is not in {nodes.source}")
        row = LinkRow(fields)
        row.line, row.is_connector = line, "connector" in row["road_type"].lower()
        if not nodes.is_final and nodes.centroids.intersection((tail, head)):
            row.is_connector |= is_zero(row["capacity"]) and not row["road_type"]
        if not uses.admit_cars(text, line, row["allowed_uses"], row["road_type"]):
            closed["are for walking, cycling, transit or other traffic than cars"].append(row)
        elif has_no_lane(links, row):
            closed["have no lane for cars"].append(row)
        else:
            ways = directions.ways_of(deciding, row)
            kept.append((row, (line, (tail, head), row["link_id"], ways)))

    text.each_row(table.rows(), sort_row)
    if not kept:
        raise text.error(table.header_line, "no link is open to motor vehicles")
    for reason, rows in closed.items():
        text.warn(rows[0].line, f"{len(rows):,} links {reason}, and are left out")

    roads = Roads([], [], [], [], [_id(row) for rows in closed.values() for row in rows])
    all_ways = directions.without_repeats(table, [listed for _, listed in kept])
    for (row, (_, ends, *_)), ways in zip(kept, all_ways, strict=True):
        for is_reversed in ways:
            roads.links.append(ends[::-1] if is_reversed else ends)
            roads.rows.append(row.replaced("_ba") if is_reversed else row)
            roads.ids.append(_id(row))
            roads.is_against.append(is_reversed != row["dir_flag"].startswith("-1"))
    _check_names(links, (node for link in roads.links for node in link), nodes)
    return roads


def _id(row: LinkRow) -> Node:
    return "" if is_blank(row["link_id"]) else as_node(row["link_id"])


def _check_names(links: LinkTable, names: Iterable[Node], nodes: Nodes) -> None:
    """Refuse names that differ only in case, accents, spaces or leading zeros, as typing does."""
    alike = defaultdict(list)
    for node in dict.fromkeys(names):
        name = str(node)
        if isinstance(node, str):
            letters = unicodedata.normalize("NFKD", node.casefold())
            name = re.sub(r"[\s\u0300-\u036f]|^0+(?=\d+$)", "", letters)
        alike[name].append(node)
    twins = [
        " and ".join(map(repr, group))
        for group in alike.values()
        if len(group) > 1 and not nodes.names.issuperset(group)
    ]
    if twins:
        raise links.text.error(
            links.table.header_line,
            f"{first_few(twins)} may be one node. If so, spell it one way. If not, list both in "
            "a table of nodes, such as nodes.csv with the column node",
        )
