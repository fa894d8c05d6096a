"""The General Modeling Network Specification, with the delay columns that its users add.

Times come out in minutes.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

from tollgym.formats.delimited import Table, expect_table, read_table
from tollgym.formats.fields import Numbers, column_name, read_node
from tollgym.formats.roads import Roads
from tollgym.formats.tables import coordinates_in, fixed_costs
from tollgym.formats.text import Text
from tollgym.network.latency import BPR
from tollgym.network.network import Node, Pair
from tollgym.support.errors import InputError, check_choice, first_few

METRES = {"foot": 0.3048, "meter": 1.0, "kilometer": 1000.0, "mile": 1609.344}
_UNIT_SPELLINGS = {
    "foot": r"foot|feet|ft",
    "meter": r"met(er|re)s?|m",
    "kilometer": r"kilomet(er|re)s?|km",
    "mile": r"miles?|mi",
}
_METRES_AN_HOUR = {
    r"mph|mi(les?)?_(per_)?h(ou)?r?": 1609.344,
    r"km?ph|km_?h|k(ilo)?m(et(er|re)s?)?_(per_)?h(ou)?r?": 1000.0,
    r"mps|m(et(er|re)s?)?_(per_)?s(ec(ond)?)?": 3600.0,
}
_NUMBERS = {name: [name] for name in ("length", "free_speed", "capacity", "lanes", "toll")} | {
    f"VDF_{name}1": [f"vdf_{name}1", f"vdf_{name}"] for name in ("fftt", "cap", "alpha", "beta")
}
_ENDS = ["from_node_id", "to_node_id"]
_LINKS = {name: [name] for name in (*_ENDS, "directed", "allowed_uses")} | _NUMBERS
_NODES = {
    "node": ["node_id"],
    "x": ["x_coord"],
    "y": ["y_coord"],
    "zone": ["zone_id"],
    "type": ["node_type"],
}
_DIRECTED = {
    "": True,
    "true": True,
    "1": True,
    "1.0": True,
    "false": False,
    "0": False,
    "0.0": False,
}
_NOT_DRIVEN = {"walk", "bike", "ped", "pedestrian", "bicycle", "bus", "rail", "tram", "transit"}


@dataclass(frozen=True)
class Nodes:
    """What node.csv says."""

    text: Text
    names: set[Node]
    coordinates: dict[Node, tuple[float, float]]
    zones: dict[Node, list[Node]]
    centroids: set[Node]


def link_table(text: Text) -> Table | None:
    """The file's table if it is GMNS's link.csv, else None."""
    table = read_table(text, _LINKS, _ENDS)
    if table is None or not table.columns.keys() & {"free_speed", "VDF_fftt1"}:
        return None
    if table.header.keys() & {"free_flow_time", "slope"} and "VDF_fftt1" not in table.columns:
        return None  # a plain table, which happens to have speeds too
    table.warn_of_ignored("^(?!vdf).*(alpha|beta|power)", _LINKS)
    for name in ("length", "free_speed"):
        if re.search(r"[(\[]", written := table.header.get(name, "")):
            doubt = f"the unit in {written!r} is ignored: units come from config.csv or length_unit"
            text.warn(table.header_line, doubt)
    return _without_nan(table)


def _without_nan(table: Table) -> Table:
    """The specification lets "NaN" stand for a blank."""
    columns = {
        name: ["" if field == "NaN" else field for field in fields]
        for name, fields in table.columns.items()
    }
    return replace(table, columns=columns)


def read_nodes(text: Text) -> Nodes:
    """node.csv. A zone that is blank or 0 is none."""
    table = _without_nan(expect_table(text, _NODES, ["node"], "GMNS nodes"))
    names: set[Node] = set()
    zones, centroids = defaultdict(list), set()
    rows = zip(table.nodes("node"), table.fields("zone"), table.fields("type"), strict=True)
    for node, (line, field), (_, kind) in rows:
        if node in names:
            raise text.error(line, f"node_id {node!r} comes a second time")
        names.add(node)
        if field and (zone := read_node(text, line, "zone_id", field)) != 0:
            zones[zone].append(node)
        if kind.lower() == "centroid":
            centroids.add(node)
    return Nodes(text, names, coordinates_in(table), dict(zones), centroids)


def minutes_per_unit(config: Text | None, length_unit: str | None) -> float:
    """The minutes that a length of 1 takes at a speed of 1. `length_unit` overrides config.csv."""
    length = METRES[check_choice("length_unit", length_unit, METRES)] if length_unit else None
    speed = None
    units = {"long_length": ["long_length"], "speed": ["speed"]}
    if config and (
        table := read_table(config, units, ["speed"]) or read_table(config, units, ["long_length"])
    ):
        lengths = {pattern: METRES[unit] for unit, pattern in _UNIT_SPELLINGS.items()}
        length = length or _unit(table, "long_length", lengths)
        speed = _unit(table, "speed", _METRES_AN_HOUR)
    if length is None:
        return 60.0  # the speed is taken to be in lengths an hour
    is_metric = length in (METRES["meter"], METRES["kilometer"])
    return 60.0 * length / (speed or METRES["kilometer" if is_metric else "mile"])


def _unit(table: Table, column: str, sizes: Mapping[str, float]) -> float | None:
    line, field = table.fields(column)[0]
    for pattern, size in sizes.items():
        if re.fullmatch(pattern, column_name(field)):
            return size
    if field:
        known = ", ".join(METRES) if column == "long_length" else "mph, kph, m/s"
        raise table.text.error(line, f"unknown {column} unit {field!r:.30}. Known: {known}")
    return None


def read_links(table: Table, nodes: Nodes, minutes: float, weights: Mapping[str, float]) -> Roads:
    """link.csv. An undirected row gives two links, the reverse one right after the other."""
    text, numbers = table.text, table.number_reader(*_NUMBERS)
    links: list[Pair] = []
    parameters, unused = [], []
    ends = zip(*map(table.nodes, _ENDS), strict=True)
    costs = fixed_costs(table, numbers, weights)
    for index, (line, (tail, head), cost) in enumerate(zip(table.lines, ends, costs, strict=True)):
        row = defaultdict(str, {name: fields[index] for name, fields in table.columns.items()})
        for node in (tail, head):
            if node not in nodes.names:
                raise text.error(line, f"node {node!r} is not in {nodes.text.path.name}")
        uses = set(re.findall(r"\w+", row["allowed_uses"].lower()))
        if uses and uses <= _NOT_DRIVEN:
            unused.append(line)
            continue
        if (directed := _DIRECTED.get(row["directed"].lower())) is None:
            raise text.error(line, f"directed must be true or false; found {row['directed']!r:.30}")
        links += [(tail, head)] if directed else [(tail, head), (head, tail)]
        parameters += [(*_bpr(numbers, line, row, minutes), cost)] * (1 if directed else 2)
    if not links:
        raise text.error(table.header_line, "no link is open to motor vehicles")
    if unused:
        text.warn(
            unused[0],
            f"{len(unused):,} links are for walking, cycling or transit, and are left out",
        )
    centroids = nodes.centroids.intersection(node for link in links for node in link)
    return Roads(links, BPR(*zip(*parameters, strict=True)), list(centroids))


def _bpr(numbers: Numbers, line: int, row: Mapping[str, str], minutes: float) -> tuple[float, ...]:
    def value(name: str, default: float | None = None) -> float:
        if default is not None and not row[name]:
            return default
        is_positive = name in ("free_speed", "capacity", "lanes", "VDF_cap1")
        return (numbers.read_positive if is_positive else numbers.read)(line, name, row[name])

    time = (
        value("VDF_fftt1") if row["VDF_fftt1"] else minutes * value("length") / value("free_speed")
    )
    capacity = value("VDF_cap1") if row["VDF_cap1"] else value("capacity") * value("lanes", 1.0)
    return time, capacity, value("VDF_alpha1", BPR.alpha), value("VDF_beta1", BPR.power)


def zones_to_nodes(demand: Mapping[Pair, float], nodes: Nodes, source: Text) -> dict[Pair, float]:
    """Put demand between zones onto their nodes.

    A zone's node is its only one, or its only centroid. If some zone has no such node, but every
    name in the demand is a node's, the names are taken as nodes.
    """
    names = dict.fromkeys(name for pair in demand for name in pair)
    chosen = {}
    for name in names:
        members = nodes.zones.get(name, [])
        members = [node for node in members if node in nodes.centroids] or members
        if len(members) == 1:
            chosen[name] = members[0]
    if len(chosen) == len(names):
        return {(chosen[start], chosen[end]): trips for (start, end), trips in demand.items()}
    unclear = first_few(repr(name) for name in names if name not in chosen)
    problem = f"{nodes.text.path.name} has no node, or several, in zone {unclear}"
    if not nodes.names.issuperset(names):
        raise InputError(
            f"{source.path}: {problem}. Give each zone one node, or one whose node_type is centroid"
        )
    if nodes.zones:
        source.warn(source.first_line(), f"{problem}, so the demand's ids are read as node ids")
    return dict(demand)
