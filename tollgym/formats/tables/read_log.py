"""What became of a user's input: read, guessed, ignored on request, or refused.

Whatever would change the answer and cannot be applied is passed to `ReadLog.refuse`. The user
goes on without it by naming its column or its file in `ignore`.
"""

import re
import shlex
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tollgym.support.errors import InputError, InputWarning, first_few


@dataclass
class ReadLog:
    """Refusals and warnings wait here until the reading ends, so that all are seen at once."""

    ignore: Sequence[str] = ()  # columns, files, or FILE:COLUMN
    encoding: str | None = None  # these two are None unless the user has stated them
    decimal: str | None = None
    facts: dict[str, str] = field(default_factory=dict)  # such as the format and the units
    columns: dict[str, tuple[list[str], list[str]]] = field(default_factory=dict)  # used, unused
    guesses: list[str] = field(default_factory=list)  # what the files settle
    doubts: list[str] = field(default_factory=list)  # which become warnings
    notes: list[str] = field(default_factory=list)  # sentences that every report repeats
    ignored: set[str] = field(default_factory=set)
    files_read: set[Path] = field(default_factory=set)
    demand_files: list[Path] = field(default_factory=list)
    _refused: dict[str, str] = field(default_factory=dict)  # the reason, by what to ignore
    _found: set[str] = field(default_factory=set)  # of `ignore`

    def empty(self) -> "ReadLog":
        """A new log, for more files that are read with the same keywords."""
        return ReadLog(self.ignore, self.encoding, self.decimal)

    def ignores(self, path: Path, column: str | None = None) -> bool:
        """Whether the user has asked to go on without this file, or without its column."""
        name, found = _file_key(path.name), set[str]()
        for entry in self.ignore:
            file, _, wanted = entry.rpartition(":")
            if column is None:
                is_named = _file_key(Path(entry).name) == name
            else:
                is_named = _file_key(file) in ("", name) and _key(wanted) in _keys(column)
            if is_named:
                found.add(entry)
        if found:
            self._found |= found
            self.ignored.add(path.name if column is None else f"{path.name}:{column}")
        return bool(found)

    def refuse(self, problem: str, name: str) -> None:
        """Have `check` refuse the input, with the advice to ignore the column or file `name`."""
        self._refused.setdefault(name, problem)

    def check(self) -> None:
        """Raise for all that has been refused."""
        if names := sorted(self._refused):
            problems = ". ".join(dict.fromkeys(self._refused[name] for name in names))
            raise InputError(
                f"{problems}. To go on without {'them' if names[1:] else 'it'}, pass "
                f"ignore={names} (--ignore {shlex.quote(','.join(names))}) to load_network"
            )

    def check_ignore(self) -> None:
        """Raise if `ignore` has a name that was met nowhere, as a misspelt one is."""
        if unknown := [repr(entry) for entry in self.ignore if entry not in self._found]:
            raise InputError(
                f"ignore names {first_few(unknown)}, and the network has no such column or file"
            )

    def warn(self) -> None:
        """Pass the doubts on."""
        for doubt in dict.fromkeys(self.doubts):
            message = f"{doubt}. `tollgym inspect` shows what was read"
            warnings.warn(message, InputWarning, stacklevel=3)


def _file_key(name: str) -> str:
    return name.casefold().removesuffix(".gz")


def _key(column: str) -> str:
    return re.sub(r"\([^()]*\)|\[[^\[\]]*\]|[\W_]", "", column.casefold())


def _keys(column: str) -> set[str]:
    """A column of DTALite also goes by its plain name: "toll" for "VDF_toll_auto1"."""
    plain = re.sub(r"^vdf|(?<=toll)(auto|sov|car)|\d+$", "", _key(column))
    return {_key(column), re.sub("^(modes|allowedus|alloweduse)$", "alloweduses", plain)} - {""}
