"""From a file's bytes to its lines, however it was saved."""

import codecs
import re
import unicodedata
import warnings
from dataclasses import dataclass
from pathlib import Path

from tollgym.support.errors import InputError, InputWarning

MAX_FILE_BYTES = 200_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89HDF")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


@dataclass(frozen=True)
class Dialect:
    """What the user has said about how files are written. None is "find out"."""

    encoding: str | None = None
    decimal: str | None = None


@dataclass(frozen=True)
class Text:
    """A file's lines. Line number n is `lines[n - 1]`."""

    path: Path
    lines: list[str]
    decimal: str | None

    def error(self, line: int, problem: str) -> InputError:
        """An error that names this file and a line."""
        return InputError(f"{self.path}, line {line}: {problem}")

    def warn(self, line: int, doubt: str) -> None:
        """Warn about a line of this file."""
        warnings.warn(f"{self.path}, line {line}: {doubt}", InputWarning, stacklevel=2)

    def first_line(self) -> int:
        """The number of the first line that is not blank."""
        return next(number for number, line in enumerate(self.lines, 1) if line.strip())

    def last_line(self) -> int:
        """The number of the last line that is not blank."""
        return next(n for n in range(len(self.lines), 0, -1) if self.lines[n - 1].strip())


def read_text(path: Path, dialect: Dialect) -> Text:
    """Decode a file by its byte-order mark, else as UTF-8, else as a Windows code page."""
    data = _read_bytes(path)
    encoding = _marked_encoding(data)
    try:
        content = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding:
            problem = f"not valid {encoding}: the file is damaged or cut off"
            raise InputError(f"{path}, line {line}: {problem}") from None
        content = _decode_code_page(data, dialect.encoding, f"{path}, line {line}")
    if not content.isascii() or "\x1a" in content:
        content = unicodedata.normalize("NFC", content.translate(_INVISIBLE))
    if "\0" in content:
        line = content.count("\n", 0, content.index("\0")) + 1
        raise InputError(f"{path}, line {line}: a NUL byte, so this is not a text file")
    if not content.strip():
        raise InputError(f"{path}, line 1: the file is empty")
    return Text(path, re.split(r"\r*\n|\r", content), dialect.decimal)


def _read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path}: there is no such file")
        if (size := path.stat().st_size) > MAX_FILE_BYTES:
            raise InputError(
                f"{path} has {size / 1e6:,.0f} MB, and a file is limited to "
                f"{MAX_FILE_BYTES / 1e6:.0f} MB. Drop unused columns, or merge zones"
            )
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    if data.startswith(_ARCHIVES):
        raise InputError(f"{path} is a workbook or an archive. Unpack it, or save it as CSV")
    return data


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


def _decode_code_page(data: bytes, encoding: str | None, where: str) -> str:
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
        warnings.warn(f"{where}: {doubt}", InputWarning, stacklevel=2)
    return content
