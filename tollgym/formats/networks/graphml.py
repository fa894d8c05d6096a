"""GraphML, as OSMnx saves it, as a table of links and its nodes."""

import re
from statistics import fmean
from xml.parsers import expat

from tollgym.formats.networks.nodes import Nodes
from tollgym.formats.networks.units import KPH, MPH
from tollgym.formats.tables.delimited import Table, match_columns
from tollgym.formats.tables.fields import as_flag, as_node
from tollgym.formats.tables.spellings import LINKS
from tollgym.formats.tables.text import Text
from tollgym.network import osmnx

Element = tuple[int, dict[str, str]]  # its line, and its attributes and data


def is_graphml(text: Text) -> bool:
    """Whether the file starts as GraphML does."""
    return "<graphml" in "\n".join(text.lines[:30])[:5000]


def read_graphml(text: Text) -> tuple[Table, Nodes]:
    """Every edge is one row. Its travel_time is in seconds, and becomes minutes."""
    edges, vertices, graphs = _elements(text)
    if not edges:
        raise text.error(text.last_line(), "the graph has no edges")
    for name in {name for _, edge in edges for name in edge} - {"source", "target", "directed"}:
        for _, edge in edges if text.log.ignores(text.path, name) else ():
            edge.pop(name, None)
    _settle_directions(text, edges)
    for _, edge in edges:
        _from_openstreetmap(edge)
    header = list(dict.fromkeys(name for _, edge in edges for name in edge))
    places = match_columns(text, edges[0][0], header, LINKS)
    lines = [line for line, _ in edges]
    fields = [[edge.get(name, "") for name in header] for _, edge in edges]
    table = Table.of(text, lines[0], header, list(zip(lines, fields, strict=True)), places, ",")
    points = {}
    for _, vertex in vertices:
        if place := osmnx.node_place(vertex):
            points[as_node(vertex.get("id", ""))] = place
    system = graphs[0][1].get(osmnx.COORDINATE_SYSTEM) if graphs else None
    names = {as_node(vertex.get("id", "")) for _, vertex in vertices}
    return table, Nodes(text.path.name, names, points, coordinate_system=system)


def _settle_directions(text: Text, edges: list[Element]) -> None:
    """An undirected graph keeps its one-way streets if `from` and `to` say which way they run."""
    listed = {(edge["source"], edge["target"]) for _, edge in edges}
    unknown, unpaired = [], []
    for line, edge in edges:
        ends, stated = (edge["source"], edge["target"]), (edge.get("from"), edge.get("to"))
        oneway, has_way = as_flag(edge.get("oneway", "")), stated in (ends, ends[::-1])
        if as_flag(edge["directed"]) is not False:
            if oneway is False and ends[::-1] not in listed:
                unpaired.append(line)
            elif oneway and has_way and stated != ends:
                unknown.append(line)
        elif has_way:
            edge["source"], edge["target"] = edge["from"], edge["to"]
            edge["directed"] = str(bool(oneway))
        elif oneway:
            unknown.append(line)
        if has_way:
            del edge["from"], edge["to"]
    if unknown:
        problem = (
            f"{len(unknown):,} edges are oneway, and the graph has them in both directions. Save "
            "the directed graph that it was made from"
        )
        text.refuse(unknown[0], problem, "oneway")
    if unpaired:
        doubt = (
            f"{len(unpaired):,} edges are not oneway but have no reverse, and are read as one-way"
        )
        text.warn(unpaired[0], doubt)


def _from_openstreetmap(edge: dict[str, str]) -> None:
    """Tags are text, and lists where OSMnx has merged ways. Lanes count both directions."""
    is_two_way = as_flag(edge.pop("oneway", "")) is False  # the reverse is another edge
    if edge.pop("access", "") in ("no", "private"):
        edge["allowed_uses"] = "none"
    if "railway" in edge and not edge.get("highway"):
        edge["highway"] = "railway"
    if "highway" in edge:
        edge["highway"] = "".join(re.findall(r"\w+", edge["highway"])[:1])
    if lanes := [
        int(own) for own in re.findall(r"(?<![\d.])[0-9]{1,2}(?!\d)", edge.pop("lanes", ""))
    ]:
        edge["lanes"] = str(max(min(lanes) / (1 + is_two_way), 1))
    limits = re.findall(r"([1-9][0-9]{0,2})[.\d]*\s*(mph)?", edge.pop("maxspeed", ""))
    if limits and "speed_kph" not in edge:
        edge["speed_kph"] = str(fmean(int(own) * (MPH / KPH if mph else 1) for own, mph in limits))
    if isinstance(seconds := osmnx.as_number(edge.get(osmnx.TRAVEL_TIME)), float):
        edge.setdefault("fftt", str(seconds / 60))
        del edge[osmnx.TRAVEL_TIME]


def _elements(text: Text) -> tuple[list[Element], list[Element], list[Element]]:
    """The edges, the nodes and the graphs."""
    parser, names, defaults = expat.ParserCreate("utf-8"), {}, dict[str, str]()
    found: dict[str, list[Element]] = {"edge": [], "node": [], "graph": []}
    stack: list[tuple[str, dict[str, str]]] = []
    content: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        content.clear()
        if tag == "key":
            names[attributes.get("id")] = attributes.get("attr.name", "")
        elif tag == "edge":
            graph = next((own for name, own in stack if name == "graph"), {})
            directed = attributes.get("directed", str(graph.get("edgedefault") != "undirected"))
            ends = {end: attributes.get(end, "") for end in ("source", "target")}
            attributes = defaults | ends | {"directed": directed}
        if tag in found:
            found[tag].append((parser.CurrentLineNumber, attributes))
        stack.append((tag, attributes))

    def end(tag: str) -> None:
        (_, own), value = stack.pop(), "".join(content).strip()
        if (
            tag == "data"
            and stack
            and (name := names.get(own.get("key"))) not in ("source", "target", None)
        ):
            stack[-1][1][name] = value
        elif tag == "default" and stack and stack[-1][1].get("for") == "edge":
            defaults[stack[-1][1].get("attr.name", "")] = value

    def refuse(*_: object) -> None:
        raise text.error(parser.CurrentLineNumber, "GraphML has no use for entities of its own")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = content.append, refuse
    try:
        parser.Parse("\n".join(text.lines).encode(errors="replace"), True)
    except expat.ExpatError as error:
        problem = f"not valid XML: {expat.ErrorString(error.code)}. Is the file cut off?"
        raise text.error(error.lineno, problem) from None
    return found["edge"], found["node"], found["graph"]
