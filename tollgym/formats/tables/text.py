"""From a file's bytes to its lines, however it was saved."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from charset_normalizer import from_bytes

from tollgym.formats.tables.containers import File, Sheet
from tollgym.formats.tables.read_log import ReadLog
from tollgym.support.errors import InputError, first_few

Fields = TypeVar("Fields")
Result = TypeVar("Result")

_UNICODE = ("utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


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

    def each_row(
        self, rows: Iterable[tuple[int, Fields]], read: Callable[[int, Fields], Result]
    ) -> list[Result]:
        """`read(line, fields)` of each row. Bad rows are refused together, with their lines."""
        results, errors = [], dict[int, InputError]()
        for line, fields in rows:
            try:
                results.append(read(line, fields))
            except InputError as error:
                has_line = str(error).startswith(f"{self.path}, line")
                errors.setdefault(line, error if has_line else self.error(line, str(error)))
        for first in errors.values():
            count = f"{len(errors):,} rows are bad, on the lines {first_few(map(str, errors))}"
            advice = f". In all, {count}: mend them all, and run again" if len(errors) > 1 else ""
            raise InputError(f"{first}{advice}")
        return results

    def first_line(self) -> int:
        """The number of the first line that is not blank."""
        return next(number for number, line in enumerate(self.lines, 1) if line.strip())

    def last_line(self) -> int:
        """The number of the last line that is not blank."""
        return next(n for n in range(len(self.lines), 0, -1) if self.lines[n - 1].strip())


def read_text(file: File, log: ReadLog) -> Text:
    """A file's lines."""
    return decode(file, file.read(), log)


def decode(file: File, data: bytes, log: ReadLog) -> Text:
    """Read a file as Unicode, or in the user's code page, which is Windows-1252 by default."""
    path, code_page = file.path, log.encoding or "cp1252"
    log.files_read.add(path.absolute())
    if data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path} is a workbook or an archive. Name it .xlsx or .zip")
    if data.startswith(b"\x89HDF"):
        raise InputError(f"{path} is an OMX matrix, which can only hold the demand")
    advice = "pass encoding (--encoding), or save the file as UTF-8"
    readings = from_bytes(
        data, threshold=99, cp_isolation=[*_UNICODE, code_page], preemptive_behaviour=False
    )
    if not readings:
        raise InputError(f"{path} is neither Unicode nor {code_page}; {advice}")
    reading = max(readings, key=lambda reading: _share_of_digits(str(reading)))
    content = str(reading)
    if not content.isascii() or "\x1a" in content:
        content = unicodedata.normalize("NFC", content.translate(_INVISIBLE))
    lines = re.split(r"\r*\n|\r", content) if "\r" in content else content.split("\n")
    text = Text(path, lines, "." if isinstance(file, Sheet) else log.decimal, log)
    if "\0" in content:
        line = content.count("\n", 0, content.index("\0")) + 1
        raise text.error(line, "a NUL byte, so the file is damaged, cut off, or not text")
    if not content.strip():
        raise text.error(1, "the file is empty")
    is_guess = not (log.encoding or content.isascii() or reading.encoding in _UNICODE)
    if word := is_guess and re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", content):
        # Code pages differ only in letters, so a wrong guess changes names and no number.
        line = content.count("\n", 0, word.start()) + 1
        text.warn(line, f"not UTF-8, so read as Windows-1252. If {word[0]!r} is wrong, {advice}")
    return text


def _share_of_digits(content: str) -> float:
    """With separators. The library ranks readings as prose, and so misreads some short tables."""
    return sum(map(content.count, "0123456789,;\t\n ")) / (len(content) or 1)
