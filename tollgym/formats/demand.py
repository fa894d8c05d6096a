"""Demand from a file of any kind: TNTP trips, a list of pairs, or a square matrix."""

from collections.abc import Iterator
from itertools import islice, pairwise

from tollgym.formats import tntp
from tollgym.formats.delimited import (
    DELIMITERS,
    HEADER_ROWS,
    Row,
    no_header,
    read_table,
    split_rows,
)
from tollgym.formats.fields import Numbers, column_name, read_node, sum_trips
from tollgym.formats.text import Text
from tollgym.network.network import Node, Pair

_PAIRS = {
    "origin": ["origin", "o_zone_id", "orig_taz", "from"],
    "destination": ["destination", "d_zone_id", "dest_taz", "to"],
    "demand": ["demand", "volume", "total", "trips"],
}


def read_demand(text: Text, nodes: set[Node]) -> dict[Pair, float]:
    """Trips by (origin, destination), under the names that the file uses."""
    if tntp.is_tntp(text):
        return tntp.read_trips(text)
    if table := read_table(text, _PAIRS, list(_PAIRS)):
        numbers = table.number_reader("demand")
        pairs = zip(table.nodes("origin"), table.nodes("destination"), strict=True)
        trips = [numbers.read(line, "demand", field) for line, field in table.fields("demand")]
        return sum_trips(text, zip(table.lines, pairs, trips, strict=True))
    for delimiter in DELIMITERS:
        if matrix := _labelled_matrix(text, delimiter) or _bare_matrix(text, delimiter, nodes):
            return sum_trips(text, _matrix_entries(text, delimiter, *matrix))
    raise no_header(
        text,
        "a demand table, with origin,destination,demand, or of a square matrix whose first row "
        "and first column name the same nodes",
    )


def _labelled_matrix(text: Text, delimiter: str) -> tuple[list[Node], list[Row]] | None:
    """The destinations and the rows below them, where the first row's label is one of them."""
    top = list(islice(split_rows(text, delimiter, strict=False), HEADER_ROWS))
    for (line, header), (_, below) in pairwise(top):
        corner, *labels = _trimmed(header)
        if len(_trimmed(below)) == len(labels) + 2:  # R leaves the corner out
            corner, labels = "", [corner, *labels]
        if not (all(labels) and 2 <= len(set(labels)) == len(labels) and below[0] in labels):
            continue
        rows = [row for row in split_rows(text, delimiter) if row[0] > line]
        origins = [fields[0] for _, fields in rows]
        while labels[-1] not in origins and _holds_no_number(rows, len(labels)):  # remarks
            labels.pop()
            rows = [(number, fields[: len(labels) + 1]) for number, fields in rows]
        if sorted(origins) != sorted(labels):
            if corner[:1].isdigit() or _holds_no_number(rows, 1):
                return None  # some other table
            raise text.error(
                rows[-1][0],
                f"the matrix has {len(labels)} columns and {len(rows)} rows, which must name the "
                "same nodes, once each. Is the file cut off, or does it hold totals?",
            )
        if column_name(corner).split("_")[0] in ("d", "dest", "destination", "to"):
            raise text.error(line, f"the corner says {corner!r}, but rows must be the origins")
        return [read_node(text, line, "a label", label) for label in labels], rows
    return None


def _bare_matrix(
    text: Text, delimiter: str, nodes: set[Node]
) -> tuple[list[Node], list[Row]] | None:
    """A matrix without labels is clear only where the nodes are 1 to n, and all are in it."""
    labels: list[Node] = list(range(1, len(nodes) + 1))
    rows = list(islice(split_rows(text, delimiter, strict=False), len(labels) + 1))
    is_square = all(len(fields) == len(rows) == len(labels) for _, fields in rows)
    if not (rows and is_square and nodes == set(labels) and rows[0][1][0][:1].isdigit()):
        return None
    text.warn(rows[0][0], "the matrix has no labels, so row i is read as the trips from node i")
    return labels, [(line, [str(i), *fields]) for i, (line, fields) in enumerate(rows, 1)]


def _matrix_entries(
    text: Text, delimiter: str, destinations: list[Node], rows: list[Row]
) -> Iterator[tuple[int, Pair, float]]:
    numbers = Numbers(text, (field for _, fields in rows for field in fields[1:]), delimiter)
    for line, (label, *fields) in rows:
        origin = read_node(text, line, "the origin", label)
        if any(fields[len(destinations) :]):
            raise text.error(line, f"{len(fields)} numbers for {len(destinations)} destinations")
        fields += [""] * (len(destinations) - len(fields))
        for destination, field in zip(destinations, fields, strict=False):
            if origin != destination or field not in ("", "-"):
                trips = numbers.read(line, f"the demand to {destination!r}", field)
                yield line, (origin, destination), trips


def _holds_no_number(rows: list[Row], column: int) -> bool:
    return not any("".join(fields[column : column + 1])[:1].isdigit() for _, fields in rows)


def _trimmed(fields: list[str]) -> list[str]:
    return fields[: max(place for place, field in enumerate(fields) if field) + 1]
