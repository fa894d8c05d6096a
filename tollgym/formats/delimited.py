"""Tables in delimited text: the delimiter, the header row and the columns."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from tollgym.formats.fields import Numbers, column_name, read_node
from tollgym.formats.text import Text
from tollgym.network.network import Node
from tollgym.support.errors import InputError, first_few

DELIMITERS = (",", ";", "\t", "|")
HEADER_ROWS = 30  # a title and notes may stand above the header
_MAX_FIELD = 10_000_000  # a link's geometry can pass the csv module's default

Spellings = Mapping[str, Sequence[str]]  # for each column, the names that it goes by
Row = tuple[int, list[str]]  # the line on which a row starts, and its fields


def split_rows(text: Text, delimiter: str, strict: bool = True) -> Iterator[Row]:
    """The rows that are not empty, with their fields trimmed."""
    csv.field_size_limit(max(csv.field_size_limit(), _MAX_FIELD))
    lines = (line + "\n" for line in text.lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            # An unclosed quote swallows the rows after it, up to the next quote or the end.
            if strict and any(field.count(delimiter) > 1 and "\n" in field for field in raw):
                _check_quotes(text, line, delimiter)
            fields = [field.strip() for field in raw]
            if any(fields):
                yield line, fields
            line = reader.line_num + 1
    except csv.Error as error:
        raise text.error(line, f"not valid CSV: {error}") from None


def _check_quotes(text: Text, line: int, delimiter: str) -> None:
    try:
        source = islice(text.lines, line - 1, None)
        next(csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise text.error(line, "a quote opens here and is not closed properly") from None


@dataclass(frozen=True)
class Table:
    """The known columns of a table. Methods return one value for each row."""

    text: Text
    header_line: int
    lines: list[int]
    columns: dict[str, list[str]]
    delimiter: str
    header: dict[str, str]  # every header field as written, by its `column_name`

    def warn_of_ignored(self, pattern: str, known: Spellings) -> None:
        """Warn of columns that are not read, although their names match `pattern`."""
        read = {name for options in known.values() for name in options}
        names = [name for name in self.header if name not in read and re.search(pattern, name)]
        if names:
            self.text.warn(self.header_line, f"this format ignores the column {first_few(names)}")

    def nodes(self, name: str) -> list[Node]:
        """A column of node names."""
        return [read_node(self.text, line, name, field) for line, field in self.fields(name)]

    def fields(self, name: str) -> list[tuple[int, str]]:
        """(line, field). A column that is absent is blank."""
        blank = [""] * len(self.lines)
        return list(zip(self.lines, self.columns.get(name, blank), strict=True))

    def number_reader(self, *names: str) -> Numbers:
        """A reader that has looked at these columns to learn the decimal mark."""
        fields = (field for name in names for field in self.columns.get(name, ()))
        return Numbers(self.text, fields, self.delimiter)


def read_table(text: Text, spellings: Spellings, required: Sequence[str]) -> Table | None:
    """The table whose header has the `required` columns, or None if there is no such header."""
    for delimiter in DELIMITERS:
        for line, header in islice(split_rows(text, delimiter, strict=False), HEADER_ROWS):
            names = [column_name(field) for field in header]
            found = {
                column: next((name for name in options if name in names), None)
                for column, options in spellings.items()
            }
            if all(found[column] for column in required):
                for name in found.values():
                    if name and names.count(name) > 1:
                        raise text.error(line, f"the header has two columns called {name}")
                places = {column: names.index(name) for column, name in found.items() if name}
                return _read_body(text, delimiter, (line, header), places)
    return None


def expect_table(text: Text, spellings: Spellings, required: Sequence[str], what: str) -> Table:
    """`read_table`, or an error that says what the header should hold."""
    table = read_table(text, spellings, required)
    if table is None:
        raise no_header(text, f"{what}, with {','.join(spellings[name][0] for name in required)}")
    return table


def no_header(text: Text, wanted: str) -> InputError:
    """The error for a file that is not the table that its name promises."""
    line = text.first_line()
    return text.error(
        line,
        f"expected the header of {wanted}; found {text.lines[line - 1].strip()!r:.70}. "
        "Are its columns named otherwise, or the files swapped?",
    )


def _read_body(text: Text, delimiter: str, header: Row, places: dict[str, int]) -> Table:
    header_line, names = header
    rows = [row for row in split_rows(text, delimiter) if row[0] > header_line]
    rows = [(line, fields) for line, fields in rows if fields != names and not _is_note(fields)]
    if not rows:
        raise text.error(header_line, "there are no rows below the header")
    width = max(place for place, name in enumerate(names) if name) + 1
    for line, fields in rows:
        if len(fields) > len(names) and any(fields[len(names) :]):
            hint = ". A field with a comma in it needs quotes" if delimiter == "," else ""
            raise text.error(line, f"{len(fields)} fields, but the header has {len(names)}{hint}")
    # Some programs drop empty fields from the end of a row, but then seldom from the last alone.
    if short := [(line, len(fields)) for line, fields in rows if len(fields) < width]:
        line, problem = short[0][0], f"{short[0][1]} fields, but the header has {width}"
        if line == rows[-1][0]:
            raise text.error(line, f"{problem}. Is the file cut off?")
        text.warn(line, f"{problem}. In all {len(short):,} short rows, the last are taken as blank")
    columns = {
        column: [fields[place] if place < len(fields) else "" for _, fields in rows]
        for column, place in places.items()
    }
    written = {column_name(field): field for field in names}
    return Table(text, header_line, [line for line, _ in rows], columns, delimiter, written)


def _is_note(fields: list[str]) -> bool:
    return fields[0].startswith("#") and not any(fields[1:])
