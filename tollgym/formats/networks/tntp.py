"""The TNTP format of the Transportation Networks for Research collection."""

import functools
import math
import re
from collections import Counter
from dataclasses import dataclass

from tollgym.formats.networks.nodes import Nodes
from tollgym.formats.tables.delimited import Row, Table, comparable_name
from tollgym.formats.tables.fields import Numbers, column_name, read_node
from tollgym.formats.tables.spellings import LINKS
from tollgym.formats.tables.text import Text
from tollgym.network.trips import Node
from tollgym.support.errors import InputError

# The usual order of a network file's columns.
_COLUMNS = {
    "from": "init_node",
    "to": "term_node",
    "capacity": "capacity",
    "length": "length",
    "free_flow_time": "free_flow_time",
    "alpha": "b",
    "power": "power",
    "free_speed": "speed",
    "toll": "toll",
}
_KNOWN = {"a": "from"} | {
    comparable_name(spelling): "free_flow_time" if name in ("VDF_fftt1", "travel_time") else name
    for name in (*_COLUMNS, "VDF_fftt1", "travel_time", "lanes")
    for spelling in LINKS[name]
}
# How any line above the rows may state a column's unit.
_UNITS = {
    "free_flow_time": r"(?:time|fftt?|t0)(?: *[(\[]|_)(s|sec\w*|mins?|minutes|h|hrs?|hours?)\b",
    "length": r"length *[(\[](\w+)[)\]]",
    "toll": r"toll *[(\[](\w+)[)\]]",
}
_NEEDED = 7  # speed and toll may be absent
_PHRASES = re.compile(r"(?i)\w+ +node|free[ -]+flow(?: +travel)? +time|speed +limit|link +type|\S+")
_TAG = re.compile(r"<([^<>]*)>\s*([^\s;~]*)")
_SIGN = re.compile(r"(?i)\s*(<(number of|first thru|total od|end of) |origin\s+\d+\s*$|~[^,]*$)")
ORIGIN = re.compile(r"(?i)origin\s+([^\s:;]+)")
POINTS = ","  # the delimiter with which `Numbers` expects decimal points, as TNTP has


@dataclass(frozen=True)
class Sections:
    """The parts of any TNTP file."""

    tags: dict[str, tuple[int, str]]  # by name: line, value
    comments: list[tuple[int, str]]  # those above the first row
    rows: list[tuple[int, str]]


def is_tntp(text: Text) -> bool:
    """Whether the file starts as TNTP files do."""
    return any(map(_SIGN.match, text.lines[:30]))


def split_sections(text: Text) -> Sections:
    """Sort the lines into tags, comments and rows."""
    sections = Sections({}, [], [])
    for number, line in enumerate(text.lines, 1):
        content = line.strip()
        if content[:1].isdigit() and "~" not in content:  # as nearly all are
            sections.rows.append((number, line))
            continue
        if tag := _TAG.match(content):
            name = " ".join(tag[1].upper().split())
            if name == "END OF METADATA":
                if name in sections.tags:
                    raise text.error(number, "a second <END OF METADATA>. Are two files joined?")
                sections.rows.clear()  # a title
                content = content[tag.end(1) + 1 :].strip()  # the header can follow on this line
            sections.tags[name] = (number, tag[2])
        if content.startswith("~"):
            if not sections.rows:
                sections.comments.append((number, content[1:]))
        elif not tag and content.strip("; \t"):
            sections.rows.append((number, line.split("~")[0]))
    if not sections.rows:
        raise text.error(text.last_line(), "there are no rows. Is the file cut off?")
    return sections


def _whole_tag(text: Text, sections: Sections, name: str) -> int | None:
    line, value = sections.tags.get(name, (0, ""))
    if value and not re.fullmatch(r"-?[0-9]{1,18}", value):
        raise text.error(line, f"<{name}> must be a whole number; found {value!r:.40}")
    return int(value) if value else None


@functools.lru_cache(maxsize=1 << 16)
def whole_node(name: str, field: str) -> int:
    """A node, which in TNTP is a number."""
    if not isinstance(node := read_node(name, field.lstrip("0") or field[:1]), int):
        raise InputError(f"{name} must be a node's number; found {field!r:.40}")
    return node


def _header(comments: list[tuple[int, str]]) -> tuple[int, list[str], list[str | None]] | None:
    """The line, the fields and the columns of the last comment that reads as a header."""
    for line, comment in reversed(comments):
        comment = re.sub(r"\([^()]*\)", " ", comment).strip("; \t")
        cells = comment.split("\t") if comment.count("\t") > 3 else _PHRASES.findall(comment)
        cells = [cell.strip() for cell in cells if cell.strip()]
        # A unit may follow without brackets.
        names = [
            _KNOWN.get(comparable_name(c)) or _KNOWN.get(column_name(c).split("_")[0])
            for c in cells
        ]
        known = len(set(names) - {None})
        if known > 2 and {"from", "to"} <= set(names[:3]):
            return line, cells, names
        if known > 2 and "," not in comment and set(names[:2]) <= {None, "from", "to", "alpha"}:
            return line, cells, ["from", "to", *names[2:]]  # such as "A B"
    return None


def _link_rows(text: Text, rows: list[tuple[int, str]], named: int) -> list[Row]:
    """Split rows on white space, unless that would hide an empty field between tabs."""
    bare = [(line, row.rstrip().rstrip(";")) for line, row in rows]
    words = [(line, row.split()) for line, row in bare]
    usual = Counter(len(fields) for _, fields in words).most_common(1)[0][0]
    indent = min(len(row.removesuffix(row.lstrip()).replace(" ", "")) for _, row in bare)
    cells = [[cell.strip() for cell in row.rstrip().split("\t")[indent:]] for _, row in bare]
    if usual != named and len({len(row) for row in cells}) == 1 and len(cells[0]) > usual:
        usual = len(cells[0])  # the same field is empty in most rows
    for index, (line, fields) in enumerate(words):
        if len(fields) == usual:
            continue
        is_last = index == len(words) - 1
        if len(cells[index]) == usual or (
            not is_last and _NEEDED <= len(cells[index]) == len(fields) < usual
        ):
            words[index] = (line, cells[index] + [""] * (usual - len(cells[index])))
        else:
            hint = "Is the file cut off?" if is_last else "Is a field empty?"
            raise text.error(line, f"{len(fields)} fields, where other rows have {usual}. {hint}")
    return words


def read_links(text: Text) -> tuple[Table, Nodes, dict[str, float]]:
    """A network file as a table, its zones and centroids, and the weights that its tags state."""
    sections = split_sections(text)
    first_line, first_row = sections.rows[0]
    if ORIGIN.match(first_row.strip()):
        raise text.error(first_line, "expected links, but found trips. Are the files swapped?")
    usual = first_line, list(_COLUMNS.values()), list(_COLUMNS)
    header_line, cells, names = _header(sections.comments) or usual
    places = {name: names.index(name) for name in _COLUMNS if name in names}
    for place, (name, spelt) in enumerate(list(_COLUMNS.items())[:_NEEDED]):
        if name not in places and place not in places.values():
            places[name] = place
            if place < len(names):
                text.warn(
                    header_line, f"the header has no {spelt}, so column {place + 1} is read as that"
                )
    if "lanes" in names and names.index("lanes") not in places.values():
        places["lanes"] = names.index("lanes")
    rows = _link_rows(text, sections.rows, len(names))
    _check_link_count(text, sections, len(rows))
    width = len(rows[0][1])
    places = {
        name: place for name, place in places.items() if place < width and name != "free_speed"
    }
    for name in {"from", "to", "capacity", "free_flow_time", "alpha", "power"} - places.keys():
        raise text.error(
            header_line, f"there is no {_COLUMNS[name]} column. Is this the network file?"
        )
    header = [*cells, *(f"column {place + 1}" for place in range(len(cells), width))][:width]
    nodes = set()

    def number_ends(line: int, fields: list[str]) -> None:
        for end in ("from", "to"):
            nodes.add(node := whole_node(_COLUMNS[end], fields[places[end]]))
            fields[places[end]] = str(node)

    text.each_row(rows, number_ends)
    for name, place in places.items():
        header[place] = _COLUMNS.get(name, name)
        above = " ".join(text.lines[: first_line - 1]).lower()
        if name in _UNITS and (unit := re.search(_UNITS[name], above)):
            header[place] += f" ({unit[1]})"
    table, weights = Table.of(text, header_line, header, rows, places, POINTS), {}
    for tag, column in (("DISTANCE FACTOR", "length"), ("TOLL FACTOR", "toll")):
        line, value = sections.tags.get(tag, (0, ""))
        if value and column in table.columns and not text.log.ignores(text.path, tag):
            weights[column] = Numbers(text, [value], POINTS).read(line, f"<{tag}>", value)
    first_through = _whole_tag(text, sections, "FIRST THRU NODE") or 0
    stated = sections.tags.get("NUMBER OF ZONES", (0, ""))[1]
    last_zone = int(stated) if re.fullmatch("[0-9]{1,18}", stated) else first_through - 1
    zones: dict[Node, list[Node]] = {node: [node] for node in sorted(nodes) if node <= last_zone}
    centroids: set[Node] = {node for node in nodes if node < first_through}
    return table, Nodes(text.path.name, zones=zones, centroids=centroids, is_final=True), weights


def _check_link_count(text: Text, sections: Sections, found: int) -> None:
    stated = _whole_tag(text, sections, "NUMBER OF LINKS")
    if stated is None or stated == found:
        return
    mismatch = f"there are {found:,} links, but <NUMBER OF LINKS> says {stated:,}"
    if found < stated:
        raise text.error(text.last_line(), f"{mismatch}. Is the file cut off? If not, mend the tag")
    text.warn(sections.tags["NUMBER OF LINKS"][0], f"{mismatch}. All are read")


def read_coordinates(text: Text) -> dict[Node, tuple[float, float]]:
    """A node file: node, x and y, with or without a header."""
    rows = [(line, row.replace(";", " ").split()) for line, row in split_sections(text).rows]
    while rows and not "".join(rows[0][1])[:1].isdigit():
        rows.pop(0)
    numbers = Numbers(text, (field for _, fields in rows for field in fields), POINTS)

    def place(line: int, fields: list[str]) -> tuple[Node, tuple[float, float]]:
        if len(fields) < 3:
            raise InputError(f"expected a node, x and y; found {len(fields)} fields")
        x, y = (numbers.read(line, "a coordinate", field, -math.inf) for field in fields[1:3])
        return whole_node("the node", fields[0]), (x, y)

    return dict(text.each_row(rows, place))
