"""The one way from a table of links to roads, whatever format the table came from."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tollgym.formats import directions
from tollgym.formats.delimited import Table
from tollgym.formats.fields import as_node, is_blank, read_node
from tollgym.formats.nodes import Nodes
from tollgym.formats.parameters import LatencyReader, LinkOptions
from tollgym.formats.spellings import NUMBER_COLUMNS
from tollgym.formats.text import Text
from tollgym.formats.units import stated_coordinate_system, unit_on_the_map
from tollgym.formats.uses import Uses
from tollgym.network.arguments import MAX_LINKS
from tollgym.network.geography import Geography
from tollgym.network.latency import BPR, Affine
from tollgym.network.trips import Node, Pair
from tollgym.support.errors import InputError, first_few

# Columns that could change the answer, and of those the ones that are known not to.
_MAY_MATTER = (
    r"^(?!ref_|obs_|vdf_(gamma|mu|length|free_speed)|osm_|geometry)"
    r".*(alpha|beta|power|^vdf|preload|plf|phf|peak|^cap|capacity|fftt|penalty|delay|closed|cost"
    r"|toll|^pce|^access|^status|^active|^enabled|^b$|restrict|prohibit|forbid|allow|one_?way"
    r"|two_?way|reversib|signal|(?<![a-z])(turns?|bans?|banned|hov|uses|modes?|fare|charge|price"
    r"|factor|open|only)(?![a-z])(?!_lanes)|^(n|n[obr]_|num_|number_of_|ab_|ba_)?lanes)"
)


@dataclass(frozen=True)
class Roads:
    """A network without its demand."""

    links: list[Pair]
    latency: Affine | BPR
    has_speeds: bool  # whether any time comes from a length and a speed
    left_out: int
    keywords: dict[str, Any] = field(default_factory=dict)  # for `Network`, such as the tolls
    geography: Geography = field(default_factory=Geography)


def check_size(text: Text) -> None:
    """Refuse a file of too many links before reading them."""
    if len(text.lines) > MAX_LINKS and sum(map(bool, text.lines)) > MAX_LINKS + 100:
        raise InputError(
            f"{text.path} has {len(text.lines):,} lines, and a network is limited to "
            f"{MAX_LINKS:,} links"
        )


def read_links(
    table: Table, nodes: Nodes, uses: Uses, config: Text | None, options: LinkOptions, kind: str
) -> Roads:
    """A two-way row gives two links, the reverse one right after the other.

    `kind` names the program that wrote the table, whose habits settle what it leaves unsaid.
    """
    text, reader = table.text, LatencyReader(table, config, options, kind)
    table.log_columns(_MAY_MATTER)
    deciding = directions.direction_columns(table)
    kept, closed, unknown = [], defaultdict(list), defaultdict(list)
    with text.row_errors() as row_of:
        for line, row in table.rows():
            with row_of(line):
                tail, head = (read_node(text, line, table.label(e), row[e]) for e in ("from", "to"))
                ends = tail, head
                for node in ends if reader.is_gmns and nodes.names else ():
                    if node not in nodes.names:
                        raise text.error(line, f"node {node!r} is not in {nodes.source}")
                if (is_open := uses.admit_cars(row["allowed_uses"], row["road_type"])) is None:
                    unknown[row["allowed_uses"]].append(line)
                if is_open is False:
                    closed["are for walking, cycling, transit or other traffic than cars"].append(
                        line
                    )
                elif reader.has_no_lane(row):
                    closed["have no lane for motor vehicles"].append(line)
                else:
                    kept.append((line, ends, row, directions.ways_of(table, deciding, line, row)))
    if not kept:
        raise text.error(table.header_line, "no link is open to motor vehicles")
    for reason, lines in closed.items():
        text.warn(lines[0], f"{len(lines):,} links {reason}, and are left out")
    if unknown:
        text.warn(
            min(lines[0] for lines in unknown.values()),
            f"the uses {first_few(map(repr, unknown))} are unknown, and their "
            f"{sum(map(len, unknown.values())):,} links are taken as open to cars. Define them in "
            "use_group.csv, in terms of auto, walk, bike and bus",
        )

    listed = [(line, ends, row["link_id"], ways) for line, ends, row, ways in kept]
    links: list[Pair] = []
    rows, is_against = [], []
    for (line, ends, row, _), ways in zip(
        kept, directions.without_repeats(table, listed), strict=True
    ):
        for is_reversed in ways:
            links.append(ends[::-1] if is_reversed else ends)
            rows.append((line, _other_way(row) if is_reversed else row))
            is_against.append(is_reversed != row["dir_flag"].startswith("-1"))
    latency = reader.latency(rows)
    _check_units(table, reader, links, nodes)
    _check_names(table, (node for link in links for node in link))
    ids = ["" if is_blank(row["link_id"]) else as_node(row["link_id"]) for _, row in rows]
    keywords = {
        "link_ids": ids if set(ids) != {""} else None,
        "tolls": reader.tolls,
        "generalised": "length" in options.weights,
    }
    shapes = [row["geometry"] for _, row in rows] if "geometry" in table.columns else []
    system = nodes.coordinate_system or stated_coordinate_system(config)
    left_out, geography = sum(map(len, closed.values())), Geography(shapes, is_against, system)
    return Roads(links, latency, reader.has_speeds, left_out, keywords, geography)


def _check_names(table: Table, nodes: Iterable[Node]) -> None:
    """Warn of nodes whose names differ only in case, accents, spaces or leading zeros."""
    alike = defaultdict(list)
    for node in dict.fromkeys(nodes):
        name = str(node)
        if isinstance(node, str):
            letters = unicodedata.normalize("NFKD", node.casefold())
            name = re.sub(r"[\s\u0300-\u036f]|^0+(?=\d+$)", "", letters)
        alike[name].append(node)
    if twins := [" and ".join(map(repr, own)) for own in alike.values() if len(own) > 1]:
        doubt = f"{first_few(twins)} are read as different nodes. If they are one, spell it one way"
        table.text.warn(table.header_line, doubt)


def _other_way(row: Mapping[str, str]) -> Mapping[str, str]:
    own = {name: row[f"{name}_ba"] for name in NUMBER_COLUMNS if not is_blank(row[f"{name}_ba"])}
    return defaultdict(str, {**row, **own})


def _check_units(table: Table, reader: LatencyReader, links: list[Pair], nodes: Nodes) -> None:
    text, units = table.text, reader.units
    if not reader.has_speeds:
        text.log.facts["units"] = "times are as the file gives them"
        return
    text.log.facts["units"] = f"times in minutes; {units}"
    if units.length:
        text.log.kilometres = [length * units.length / 1000 for length in reader.lengths]
    mapped = unit_on_the_map(links, reader.lengths, nodes.coordinates)
    is_short = mapped in ("foot", "meter")
    if mapped and not re.search(f"in {mapped},", str(units)) and (units.length or is_short):
        text.warn(
            table.header_line,
            f"by the nodes' coordinates, lengths are in {mapped}, but the units are: {units}. "
            f"Pass length_unit (--length-unit {mapped})",
        )
    elif not units.length and (typical := float(np.median(reader.times))) > 60:
        text.warn(
            table.header_line,
            f"no unit is stated, and the typical link takes an implausible {typical:,.0f} minutes. "
            "If lengths are in feet or meters, pass length_unit (--length-unit meter)",
        )
