"""From a file's bytes to its lines, however it was saved."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tollgym.formats.tables.containers import File, Sheet
from tollgym.formats.tables.read_log import ReadLog
from tollgym.support.errors import InputError, first_few

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


@dataclass(frozen=True)
class Dialect:
    """What the user has said about how files are written. None is "find out"."""

    encoding: str | None = None
    decimal: str | None = None
    log: ReadLog = field(default_factory=ReadLog)  # for what is found out


@dataclass(frozen=True)
class Text:
    """A file's lines. Line number n is `lines[n - 1]`."""

    path: Path
    lines: list[str]
    decimal: str | None
    log: ReadLog

    def error(self, line: int, problem: str) -> InputError:
        """An error that names this file and a line."""
        return InputError(f"{self.path}, line {line}: {problem}")

    def warn(self, line: int, doubt: str) -> None:
        """Note a doubt about a line of this file, which becomes a warning."""
        self.log.doubts.append(f"{self.path}, line {line}: {doubt}")

    def refuse(self, line: int, problem: str, column: str) -> None:
        """Refuse a column when the reading ends, with the advice to ignore it."""
        others = (used for file, (used, _) in self.log.columns.items() if file != self.path.name)
        if any(column.lower() in map(str.lower, used) for used in others):
            column = f"{self.path.name}:{column}"
        self.log.refuse(f"{self.path}, line {line}: {problem}", column)

    def note(self, guess: str) -> None:
        """Note a reading that the file settles."""
        if (entry := f"{self.path.name}: {guess}") not in self.log.guesses:
            self.log.guesses.append(entry)

    @contextmanager
    def row_errors(self) -> Iterator["_RowErrors"]:
        """Read each row `with` the result, called with its line. Bad rows are refused together."""
        yield (collected := _RowErrors())
        if len(collected.errors) == 1:
            raise next(iter(collected.errors.values()))
        if collected.errors:
            first, lines = next(iter(collected.errors.values())), map(str, collected.errors)
            raise InputError(
                f"{first}. In all, {len(collected.errors):,} rows are bad, on the lines "
                f"{first_few(lines)}: mend them all, and run again"
            )

    def first_line(self) -> int:
        """The number of the first line that is not blank."""
        return next(number for number, line in enumerate(self.lines, 1) if line.strip())

    def last_line(self) -> int:
        """The number of the last line that is not blank."""
        return next(n for n in range(len(self.lines), 0, -1) if self.lines[n - 1].strip())


class _RowErrors:
    def __init__(self) -> None:
        self.errors: dict[int, InputError] = {}

    def __call__(self, line: int) -> "_RowErrors":
        self._line = line
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: Any, error: Any, trace: Any) -> bool:
        return isinstance(error, InputError) and bool(self.errors.setdefault(self._line, error))


def read_text(file: File, dialect: Dialect) -> Text:
    """A file's lines."""
    return decode(file, file.read(), dialect)


def decode(file: File, data: bytes, dialect: Dialect) -> Text:
    """Decode a file by its byte-order mark, else as UTF-8, else as a Windows code page."""
    path = file.path
    dialect.log.files_read.add(path.absolute())
    if data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path} is a workbook or an archive. Name it .xlsx or .zip")
    if data.startswith(b"\x89HDF"):
        raise InputError(f"{path} is an OMX matrix, which can only hold the demand")
    encoding = _marked_encoding(data)
    try:
        content = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding:
            problem = f"not valid {encoding}: the file is damaged or cut off"
            raise InputError(f"{path}, line {line}: {problem}") from None
        content = _decode_code_page(data, dialect, f"{path}, line {line}")
    if not content.isascii() or "\x1a" in content:
        content = unicodedata.normalize("NFC", content.translate(_INVISIBLE))
    if "\0" in content:
        line = content.count("\n", 0, content.index("\0")) + 1
        raise InputError(f"{path}, line {line}: a NUL byte, so this is not a text file")
    if not content.strip():
        raise InputError(f"{path}, line 1: the file is empty")
    return Text(
        path,
        re.split(r"\r*\n|\r", content) if "\r" in content else content.split("\n"),
        "." if isinstance(file, Sheet) else dialect.decimal,
        dialect.log,
    )


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each Latin letter and digit.
    head = data[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(head) // 4:
            return encoding
    return None


def _decode_code_page(data: bytes, dialect: Dialect, where: str) -> str:
    encoding = dialect.encoding
    advice = "pass encoding (--encoding), or save the file as UTF-8"
    try:
        content = data.decode(encoding or "cp1252")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; an example is 'cp1250'") from None
    except UnicodeError:
        raise InputError(f"{where}: neither UTF-8 nor {encoding or 'cp1252'}; {advice}") from None
    if not encoding:
        # Code pages differ only in letters, so a wrong guess changes names and no number.
        word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", content)
        assert word is not None
        doubt = f"not UTF-8, so read as Windows-1252. If {word[0]!r} is wrong, {advice}"
        dialect.log.doubts.append(f"{where}: {doubt}")
    return content
