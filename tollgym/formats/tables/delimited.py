"""Tables in delimited text: the delimiter, the header row and the columns."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from tollgym.formats.tables.fields import Numbers, column_name, is_blank
from tollgym.formats.tables.text import Text
from tollgym.support.errors import InputError, first_few

DELIMITERS = (",", ";", "\t", "|")
HEADER_ROWS = 30  # a title and notes may stand above the header
_UNIT = re.compile(
    r"(?<=[a-z]{3})_(m|km|mi|ft|meters|miles|feet|kph|kmh|mph|mps|m_s|vph"
    r"|s|sec|seconds|min|minutes|hours)$"
)
_SHAPEFILE_LETTERS = 10  # to which a shapefile cuts the names of columns
_MAX_FIELD = 10_000_000  # a link's geometry can pass the csv module's default
_NAMES_AND_COUNTS = {"from", "to", "link_id", "node", "origin", "destination", "demand", "lanes"}
# Columns in which a 1 changes nothing, and what says 1 and 0 in words.
_FACTORS = "plf|phf|factor|pce|lanes|^active|^enabled|open|^status|^access|^allowed$"
_ONES = {"", "1", "true", "yes", "open", "active"}
_ZEROS = {"", "0", "false", "no", "none", "bpr"}

Spellings = dict[str, list[str]]  # for each column, the names that it goes by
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
    """The columns of a table. Methods return one value for each row."""

    text: Text
    header_line: int
    lines: list[int]
    columns: dict[str, list[str]]  # the known ones
    written: dict[str, str]  # how the header spells each of those
    unused: dict[str, list[str]]  # the others, by their `column_name`
    header: dict[str, str]  # every header field as written, by its `column_name`
    delimiter: str

    @classmethod
    def of(
        cls,
        text: Text,
        line: int,
        header: list[str],
        rows: list[Row],
        places: dict[str, int],
        delimiter: str,
    ) -> "Table":
        """The table whose known columns stand at these `places` of the header and the rows."""

        def column(place: int) -> list[str]:
            return [fields[place] if place < len(fields) else "" for _, fields in rows]

        ignored = {place for place, name in enumerate(header) if text.log.ignores(text.path, name)}
        places = {name: place for name, place in places.items() if place not in ignored}
        names = {column_name(field): field for field in header}
        others = {
            column_name(field): place
            for place, field in enumerate(header)
            if field and place not in places.values() and place not in ignored
        }
        return cls(
            text,
            line,
            [line for line, _ in rows],
            {name: column(place) for name, place in places.items()},
            {name: header[place] for name, place in places.items()},
            {name: column(place) for name, place in others.items()},
            names,
            delimiter,
        )

    def use(self, name: str, column: str) -> None:
        """Take up the unused column `name` as a known one."""
        self.columns[column], self.written[column] = self.unused.pop(name), self.header[name]

    def log_columns(self, may_matter: str = "") -> None:
        """Note which columns are read. Refuse others that match `may_matter` and say something."""
        unused = [self.header[name] for name in self.unused]
        self.text.log.columns[self.text.path.name] = list(self.written.values()), unused
        suspects = {
            name: values
            for name, fields in self.unused.items()
            if may_matter and re.search(may_matter, name)
            if set(values := _as_numbers(fields)) - (_ONES if re.search(_FACTORS, name) else _ZEROS)
        }
        # A copy of a column that is read changes nothing, but names and counts agree by chance.
        copied = self.columns.keys() - _NAMES_AND_COUNTS if suspects else set()
        read = [_as_numbers(self.columns[name]) for name in copied]
        names = [self.header[name] for name, values in suspects.items() if values not in read]
        for name in names:
            problem = f"the column {first_few(names, 12)} could change the answer, and is not read"
            self.text.refuse(self.header_line, problem, name)

    def label(self, name: str) -> str:
        """What messages call a column."""
        return self.written.get(name, name)

    def rows(self) -> Iterator[tuple[int, Mapping[str, str]]]:
        """(line, fields by column). A column that is absent is blank."""
        for line, *fields in zip(self.lines, *self.columns.values(), strict=True):
            yield line, defaultdict(str, zip(self.columns, fields, strict=True))

    def fields(self, name: str) -> list[tuple[int, str]]:
        """(line, field). A column that is absent is blank."""
        blank = [""] * len(self.lines)
        return list(zip(self.lines, self.columns.get(name, blank), strict=True))

    def number_reader(self, *names: str) -> Numbers:
        """A reader that has looked at these columns to learn the decimal mark."""
        fields = (field for name in names for field in self.columns.get(name, ()))
        return Numbers(self.text, fields, self.delimiter)


def _as_numbers(fields: list[str]) -> list[str]:
    """The fields, such that "4.0" equals "4"."""
    plain = {
        own: "" if is_blank(own) else re.sub(r"[.,]0*$", "", own.lower()) for own in set(fields)
    }
    return [plain[own] for own in fields]


def comparable_name(field: str) -> str:
    """A header field as it is compared: its `column_name`, without "_" or a unit at its end."""
    return _UNIT.sub("", column_name(field)).replace("_", "")


def _completions(field: str, spellings: Spellings) -> dict[str, str]:
    """For each column, the spelling that an unknown name would be if a shapefile has cut it."""
    if len(field) != _SHAPEFILE_LETTERS:
        return {}
    known = [(column, own) for column, options in spellings.items() for own in reversed(options)]
    if comparable_name(field) in {comparable_name(own) for _, own in known}:
        return {}
    return {column: own for column, own in known if own.startswith(field.lower())}


def _uncut(text: Text, line: int, field: str, spellings: Spellings) -> str:
    names = list(_completions(field, spellings).values())
    # A name that is cut before its "_ab" or "_ba" is taken for the first way's.
    names = [own for own in names if not own.endswith("_ba")] or names
    if len(names) > 1:
        text.refuse(line, f"{field} may be {' or '.join(names)}. Name it in full", field)
    elif names:
        text.note(f"the column {field} is read as {names[0]}, cut to ten letters")
        return names[0]
    return field


def match_columns(text: Text, line: int, header: list[str], spellings: Spellings) -> dict[str, int]:
    """Where each known column stands. Of look-alikes, the very spelling wins."""
    by_name, places = defaultdict(list), {}
    header = ["" if text.log.ignores(text.path, field) else field for field in header]
    header = [_uncut(text, line, field, spellings) for field in header]
    for place, field in enumerate(header):
        by_name[comparable_name(field)].append(place)
    for column, options in spellings.items():
        for option in options:
            if found := by_name.get(comparable_name(option)):
                exact = [place for place in found if header[place].lower() == option.lower()]
                plain = [place for place in found if column_name(header[place]) == option]
                if len(found := exact or plain or found) > 1:
                    raise text.error(line, f"the header has two columns called {option}")
                places[column] = found[0]
                break
    return places


def read_table(text: Text, spellings: Spellings, required: Sequence[str]) -> Table | None:
    """The table whose header has the `required` columns, or None if there is no such header."""
    wanted = [set(map(comparable_name, spellings[column])) for column in required]
    for delimiter in DELIMITERS:
        for line, header in islice(split_rows(text, delimiter, strict=False), HEADER_ROWS):
            names = {comparable_name(field[:200]) for field in header}
            names |= {
                comparable_name(n)
                for f in header[:200]
                for n in _completions(f, spellings).values()
            }
            if all(names & options for options in wanted):
                places = match_columns(text, line, header, spellings)
                if missing := [spellings[name][0] for name in required if name not in places]:
                    raise text.error(line, f"the table cannot do without the column {missing[0]}")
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
    # Some programs and people drop the empty fields from the end of a row.
    if short := [(line, fields) for line, fields in rows if len(fields) < width]:
        line, problem = short[0][0], f"{len(short[0][1])} fields, but the header has {width}"
        if line == rows[-1][0]:
            raise text.error(line, f"{problem}. Is the file cut off?")
        last = [fields[width - 1] for _, fields in rows if len(fields) >= width]
        is_odd_one = len(short) == 1 and len(last) > 1 and all(f[:1].isdigit() for f in last)
        if is_odd_one or not short[0][1][-1]:
            raise text.error(line, f"{problem}. Which is missing? Give it a field, even if empty")
        text.warn(line, f"{problem}. In all {len(short):,} short rows, the last are taken as blank")
    return Table.of(text, header_line, names, rows, places, delimiter)


def _is_note(fields: list[str]) -> bool:
    return fields[0].startswith("#") and not any(fields[1:])
