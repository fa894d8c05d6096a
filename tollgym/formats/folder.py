"""Which file of a folder holds the links, the demand, the nodes and the units."""

import re
from dataclasses import dataclass
from pathlib import Path

from tollgym.support.errors import InputError, first_few

_SUFFIXES = (".tntp", ".csv", ".tsv", ".txt")
_WORDS = {
    "links": ("net", "network", "link", "links", "edges"),
    "demand": ("trips", "trip", "demand", "od"),
    "nodes": ("node", "nodes"),
    "config": ("config",),
    "results": ("flow", "flows", "performance"),
}


@dataclass(frozen=True)
class Files:
    """A network's files."""

    links: Path
    demand: Path | None
    nodes: Path | None
    config: Path | None


def find_files(path: Path, needs_demand: bool) -> Files:
    """The files in a folder, or around one file, which settles any choice of its kind."""
    folder, given = (path, None) if path.is_dir() else (path.parent, path)
    try:
        listed = sorted(file for file in folder.iterdir() if file.suffix.lower() in _SUFFIXES)
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}") from None
    # Hidden files and an office program's lock files carry the names of the real ones.
    listed = [file for file in listed if file.is_file() and file.name[0] not in ".~"]

    def choose(kind: str, near: Path | None, required: bool = False) -> Path | None:
        if given and (_kind(given) or "links") == kind:
            return given
        found = [file for file in listed if _kind(file) == kind]
        if near:
            found = [file for file in found if _is_tntp(file) == _is_tntp(near)] or found
            found = _relatives(found, near, listed)
        found = [file for file in found if file.stem.lower() in _WORDS[kind]] or found
        if len(found) == 1:
            return found[0]
        if required:
            raise _no_single_file(folder, kind, found)
        return None

    links = choose("links", given, required=True)
    assert links is not None
    demand = choose("demand", links, required=True) if needs_demand else None
    return Files(links, demand, choose("nodes", links), choose("config", links))


def _is_tntp(file: Path) -> bool:
    return ".tntp" in file.name.lower()


def _family(file: Path) -> list[str]:
    """What stands before and after the telling word: "foo" and "2030" in "Foo_links_2030"."""
    telling = "|".join(word for words in _WORDS.values() for word in words)
    parts = re.split(rf"[_ .-]?(?:{telling})(?![a-z])[_ .-]?", file.stem.lower())
    return [parts[0], parts[-1]]


def _relatives(found: list[Path], near: Path, listed: list[Path]) -> list[Path]:
    """Those of `found` that go with `near`, where a folder holds several networks or years."""
    start = _family(near)[0]
    others = {_family(file)[0] for file in listed if _kind(file) == _kind(near)} - {start}
    return (
        [file for file in found if _family(file) == _family(near)]
        or [file for file in found if _family(file)[0] == start]
        or [file for file in found if _family(file)[0] not in others - {""}]
    )


def _kind(file: Path) -> str | None:
    """The last telling word of the name decides, as in "my_network_trips"."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", file.stem).lower())
    kinds = [kind for word in words for kind, telling in _WORDS.items() if word in telling]
    return kinds[-1] if kinds else None


def _no_single_file(folder: Path, kind: str, found: list[Path]) -> InputError:
    how = "its path" if kind == "links" else "it as demand (--demand)"
    if found:
        names = first_few(file.name for file in found)
        return InputError(
            f"{folder} has several files of {kind}: {names}. Choose one and pass {how}"
        )
    usual = "*_net.tntp, link.csv or links.csv" if kind == "links" else "*_trips.tntp or demand.csv"
    return InputError(
        f"{folder} has no file of {kind} ({usual}). If it has another name, pass {how}"
    )
