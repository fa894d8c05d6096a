"""Demand as a matrix in delimited text, with origins down and destinations across."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

from tollgym.formats.tables.delimited import DELIMITERS, HEADER_ROWS, Row, split_rows
from tollgym.formats.tables.fields import (
    Numbers,
    as_node,
    column_name,
    is_blank,
    read_node,
    sum_trips,
)
from tollgym.formats.tables.text import Text
from tollgym.network.trips import Node, Pair
from tollgym.support.errors import InputError

_TOTALS = ("total", "totals", "sum", "all", "grand_total")

Matrix = tuple[list[Node], list[Row]]  # the destinations, and rows that start with their origin


def read_matrix(
    text: Text, zones: Sequence[Node], nodes: set[Node]
) -> tuple[dict[Pair, float], list[Node]] | None:
    """The trips and all labels, or None if the file is no matrix."""
    for delimiter in DELIMITERS:
        known = nodes.union(zones)
        if matrix := _bare(text, delimiter, zones, nodes) or _labelled(text, delimiter, known):
            labels = [*matrix[0], *(as_node(fields[0]) for _, fields in matrix[1])]
            return _trips(text, delimiter, *matrix), labels
    return None


def implied_labels(size: int, zones: Sequence[Node], nodes: set[Node]) -> list[Node] | None:
    """What the rows of a square matrix without labels stand for: the zones, or nodes 1 to n."""
    if len(zones) == size and all(isinstance(zone, int) for zone in zones):
        return sorted(zones)
    labels: list[Node] = list(range(1, size + 1))
    return labels if nodes.issuperset(labels) and 0 not in nodes and not zones else None


def _rows(text: Text, delimiter: str, strict: bool = True) -> Iterator[Row]:
    """The rows without the empty columns to the left of the matrix."""
    top = islice(split_rows(text, delimiter, strict=False), HEADER_ROWS)
    filled = ([place for place, field in enumerate(fields) if field] for _, fields in top)
    margin = min([places[0] for places in filled if len(places) > 1][-2:], default=0)
    rows = ((line, fields[margin:]) for line, fields in split_rows(text, delimiter, strict))
    return (row for row in rows if any(row[1]))


def _bare(text: Text, delimiter: str, zones: Sequence[Node], nodes: set[Node]) -> Matrix | None:
    """Numbers alone. A first row that repeats the first column holds labels, and no trips."""
    lines = _rows(text, delimiter, strict=False)
    first = next(lines, (0, [""]))
    if len(first[1]) < 2 or not all(field[:1].isdigit() for field in first[1][1:]):
        return None
    rows, size = [first, *islice(lines, len(first[1]))], len(first[1])
    if (
        any(len(fields) != size for _, fields in rows)
        or len(rows) != size
        or not first[1][0][:1].isdigit()
    ):
        return None
    across, down = first[1][1:], [fields[0] for _, fields in rows[1:]]
    if len(set(across)) == len(across) > 1 and set(across) == set(down):
        return None
    if not (labels := implied_labels(size, zones, nodes)):
        return None
    doubt = (
        f"the matrix has no labels, so its rows are read as the origins {labels[0]} to {labels[-1]}"
    )
    text.warn(first[0], doubt)
    return labels, [
        (line, [str(own), *fields]) for own, (line, fields) in zip(labels, rows, strict=True)
    ]


def _labelled(text: Text, delimiter: str, known: set[Node]) -> Matrix | None:
    """The first row of distinct labels above a row whose label is one of them, or a known one."""
    top = list(islice(_rows(text, delimiter, strict=False), HEADER_ROWS))
    for (line, header), (_, below) in pairwise(top):
        corner, *labels = _trimmed(header)
        if len(_trimmed(below)) == len(labels) + 2:  # R leaves the corner out
            corner, labels = "", [corner, *labels]
        names = _in_known_case(list(map(as_node, labels)), known)
        is_square = len(names) > 1 and as_node(below[0]) in names
        is_known = not corner[:1].isdigit() and known.issuperset([as_node(below[0]), *names[:1]])
        if not (
            labels and all(labels) and len(set(names)) == len(names) and (is_square or is_known)
        ):
            continue
        rows = [row for row in _rows(text, delimiter) if row[0] > line]
        if column_name(rows[-1][1][0]) in _TOTALS and as_node(rows[-1][1][0]) not in known:
            rows.pop()
            text.note("the matrix's last row holds totals, and is left out")
        origins = [as_node(fields[0]) for _, fields in rows]
        while (
            names
            and names[-1] not in known.union(origins)
            and (column_name(str(names[-1])) in _TOTALS or _holds_no_number(rows, len(names)))
        ):
            text.note(f"the matrix's column {names.pop()!r} holds no trips, and is left out")
            rows = [(number, fields[: len(names) + 1]) for number, fields in rows]
        if set(origins) != set(names) or len(origins) != len(names):
            if corner[:1].isdigit() or (_holds_no_number(rows, 1) and not is_known) or not rows:
                return None  # some other table
            if len(set(origins)) < len(origins) or origins == names[: len(origins)]:
                raise text.error(
                    rows[-1][0],
                    f"the matrix has {len(names)} columns and {len(rows)} rows, and its origins "
                    "repeat or stop early. Is the file cut off? If not, add rows of zeros",
                )
        if column_name(corner).split("_")[0] in ("d", "dest", "destination", "to"):
            raise text.error(line, f"the corner says {corner!r}, but rows must be the origins")
        return names, rows
    return None


def _in_known_case(names: list[Node], known: set[Node]) -> list[Node]:
    """A header may be in another letter case than the one node that each label can mean."""
    spellings = defaultdict(list)
    for node in () if known.issuperset(names) else known:
        spellings[str(node).casefold()].append(node)
    found = (spellings[str(name).casefold()] for name in names)
    return [own[0] if len(own) == 1 else name for name, own in zip(names, found, strict=True)]


def _trips(
    text: Text, delimiter: str, destinations: list[Node], rows: list[Row]
) -> dict[Pair, float]:
    numbers = Numbers(text, (field for _, fields in rows for field in fields[1:]), delimiter)
    entries, blanks, width = [], [], len(destinations)

    def add_origin(line: int, row: list[str]) -> None:
        origin, fields = read_node("the origin", row[0]), row[1:]
        missing = destinations[len(fields) :]
        if any(fields[width:]) or missing not in ([], [origin]):
            hint = ". Is the file cut off?" if missing and line == rows[-1][0] else ""
            raise InputError(f"{len(fields)} numbers for {width} destinations{hint}")
        for end, field in zip(destinations, fields, strict=False):
            if not (is_blank(field) or field == "-"):
                trips = numbers.read(line, f"the demand to {end!r}", field)
                entries.append((line, (origin, end), trips))
            elif end != origin:
                blanks.append(line)

    text.each_row(rows, add_origin)
    if blanks:
        text.note(f"{len(blanks):,} blank cells of the matrix count as no trips")
    return sum_trips(text, entries)


def _holds_no_number(rows: list[Row], column: int) -> bool:
    return not any("".join(fields[column : column + 1])[:1].isdigit() for _, fields in rows)


def _trimmed(fields: list[str]) -> list[str]:
    return fields[: max(place for place, field in enumerate(fields) if field) + 1]
