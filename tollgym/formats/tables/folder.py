"""Which file of a folder or an archive holds the links, the demand, the nodes and the rest."""

import re
from collections.abc import Sequence
from pathlib import Path

from tollgym.formats.tables.containers import File, Sheet, contents, is_container, on_disk
from tollgym.formats.tables.headers import kind_by_header
from tollgym.formats.tables.read_log import ReadLog
from tollgym.support.errors import InputError, first_few

_TEXT = (".tntp", ".csv", ".tsv", ".txt")
_SUFFIXES = (*_TEXT, ".omx", ".graphml")
_FOREIGN = (
    ".sqlite",
    ".db",
    ".gpkg",
    ".xml",
    ".osm",
    ".pbf",
    ".shp",
    ".geojson",
    ".xls",
    ".parquet",
)
_WORDS = {
    "links": ("net", "network", "link", "links", "edges"),
    "demand": ("trips", "trip", "demand", "od"),
    "nodes": ("node", "nodes"),
    "config": ("config",),
    "uses": ("definition", "group"),
    "unread": ("tod", "segment", "movement", "turn", "turns", "restrictions", "penalties"),
    "results": ("flow", "flows", "performance", "skim", "skims"),
}
# The names of other tables that assignment programs take as input, and of those that no static
# assignment needs.
_OTHER_INPUT = re.compile(
    r"(mode|agent|vehicle|link)_?types?|settings?|periods?|scenarios?|vdf|pce|link_tolls?"
    r"|closures?|(turn|movement|restriction)s?|preloads?"
)
_NO_EFFECT = re.compile(r"signal|timing|segment|curb|location|geometry|time_set|counts?$|volumes?$")


class Folder:
    """The files in a folder or an archive, or around one file, which settles its kind's choice."""

    def __init__(self, path: Path, log: ReadLog) -> None:
        listed = [] if path.is_dir() else contents(on_disk(path)) or [on_disk(path)]
        tables = [file for file in listed if _kind(file) in ("links", "demand", "nodes")]
        if len(tables) == 1 and isinstance(tables[0], Sheet):
            listed = tables  # the other sheets are notes, and the other tables lie beside the file
        self._log, self._given = log, listed[0] if len(listed) == 1 else None
        self.path = folder = path.parent if self._given else path
        if len(listed) <= 1:
            try:
                listed = [on_disk(file) for file in sorted(folder.iterdir()) if file.is_file()]
            except OSError as error:
                raise InputError(f"{folder} cannot be read: {error.strerror}") from None
        self._listed = self._wanted(listed)
        self.names_demand = self._given is not None and _kind(self._given) == "demand"
        self.links = links = self.choose("links")
        if self._given and links.name.suffix.lower() not in _SUFFIXES:
            links.read()  # names a file of another program for what it is
        if container := next((f for f in self._listed if f.path in links.path.parents), None):
            self._listed += self._wanted(contents(container))
        self.beside = [f for f in self._listed if f.path.parent in (links.path.parent, folder)]

    @property
    def name(self) -> str:
        """What the network is called."""
        if self.links.name.suffix.lower() == ".graphml":
            return self.links.name.stem
        return (self.path.resolve().name if self.path.is_dir() else self.path.stem) or "network"

    def choose(self, kind: str) -> File:
        """The one file of "links" or of "demand"."""
        if len(found := self._candidates(kind, True)) != 1:
            raise _no_single_file(self.path, kind, found, self._listed)
        return found[0]

    def optional(self, kind: str) -> File | None:
        """The one file of "nodes" or the "config", if there is any."""
        found = self._candidates(kind, False)
        if len(found) > 1 and not _is_tntp(found[0]):  # whose nodes only have places
            raise _no_single_file(self.path, kind, found, self._listed)
        return found[0] if len(found) == 1 else None

    def named(self, pattern: str) -> list[File]:
        """The tables and settings beside the links whose names, without their suffix, match."""
        files = [
            inner
            for file in self.beside
            if re.fullmatch(pattern, file.name.stem.lower())
            for inner in contents(file)
        ]
        return [file for file in files if file.name.suffix.lower() in (*_TEXT, ".yml", ".yaml")]

    def check_unread(self, takes_demand: bool) -> None:
        """Refuse the files that have not been read, and that could change the answer.

        Args:
            takes_demand: whether the demand is the folder's, and not one that the user has chosen.
        """
        log = self._log
        read = {*log.files_read, *(path.parent for path in log.files_read)}
        rest = [
            file
            for file in self.beside
            if file.name.suffix.lower() in (*_SUFFIXES, ".xlsx", ".yml", ".yaml")
            if file.path.absolute() not in read and _kind(file) != "results"
        ]
        other_networks = [_family(file) for file in of_kind(rest, "links")]
        families = [_family(file) for file in self.beside if file.path.absolute() in read]
        no_effect = []
        for file in rest:
            stem = re.sub(r"^input_|_?\d+$", "", file.name.stem.lower())
            names = stem, stem.split("_")[0], stem.removeprefix("demand_")
            if _NO_EFFECT.search(stem):
                no_effect.append(file.path.name)
            elif _kind(file) == "unread" or any(map(_OTHER_INPUT.fullmatch, names)):
                log.refuse(f"{file.path} could change the answer, and is not read", file.path.name)
            elif (
                takes_demand
                and not self.names_demand
                and (_kind(file) or kind_by_header(file)) == "demand"
                and (_family(file) in families or _family(file) not in other_networks)
            ):
                problem = (
                    f"{file.path} is more demand, of a mode and a period that no settings state. "
                    "Choose one file with demand (--demand), or list them in settings.yml"
                )
                log.refuse(problem, file.path.name)
        if no_effect:
            log.facts["without effect"] = ", ".join(no_effect)

    def _wanted(self, files: list[File]) -> list[File]:
        """Hidden files and an office program's lock files carry the names of the real ones."""
        return [f for f in files if f.path.name[0] not in ".~" and not self._log.ignores(f.path)]

    def _candidates(self, kind: str, is_needed: bool) -> list[File]:
        """Plain files if there are any, and only then what is packed."""
        if self._given and (_kind(self._given) or "links") == kind:
            return [self._given]
        kinds = (kind, None if is_needed else kind)
        packed = (f for f in self._listed if is_container(f) and _kind(f) in kinds)
        found = of_kind(self._listed, kind) or of_kind(
            self._wanted([inner for file in packed for inner in _unpacked(file, is_needed)]), kind
        )
        found = [file for file in found if _kind_by_name(file)] or found
        if near := self._given if kind == "links" else self.links:
            found = [file for file in found if _is_tntp(file) == _is_tntp(near)] or found
            found = [file for file in found if file.path.parent == near.path.parent] or found
            found = _of_same_network(found, near, self._listed)
        found = [file for file in found if file.name.suffix.lower() in _TEXT] or found
        found = [file for file in found if file.name.name == file.path.name] or found
        return [file for file in found if file.name.stem.lower() in _WORDS[kind]] or found


def _unpacked(container: File, is_needed: bool) -> list[File]:
    try:
        return contents(container)
    except (InputError, ImportError):
        if is_needed and _kind(container):
            raise
        return []


def of_kind(files: Sequence[File], kind: str) -> list[File]:
    """Those whose names say that they hold the "links", the "demand" or another kind."""
    return [f for f in files if f.name.suffix.lower() in _SUFFIXES and _kind(f) == kind]


def _is_tntp(file: File) -> bool:
    return ".tntp" in file.name.name.lower()


def _family(file: File) -> list[str]:
    """What stands before and after the keyword: "foo" and "2030" in "Foo_links_2030"."""
    keywords = "|".join(
        word for kind in ("links", "demand", "nodes", "config") for word in _WORDS[kind]
    )
    parts = re.split(rf"[_ .-]?(?:{keywords})(?![a-z])[_ .-]?", file.name.stem.lower())
    return [parts[0], parts[-1]]


def _of_same_network(found: list[File], near: File, listed: list[File]) -> list[File]:
    """Those of `found` that go with `near`, where a folder holds several networks or years."""
    start = _family(near)[0]
    others = {_family(file)[0] for file in of_kind(listed, _kind(near) or "links")} - {start}
    return (
        [file for file in found if _family(file) == _family(near)]
        or [file for file in found if _family(file)[0] == start]
        or [file for file in found if _family(file)[0] not in others - {""}]
    )


def _kind(file: File) -> str | None:
    """By its name or, for one of several sheets whose name says nothing, by its first rows."""
    if (kind := _kind_by_name(file)) or not isinstance(file, Sheet):
        return kind
    recorder = File(file.path.parent, file.open)
    if not is_container(recorder):
        return None
    return kind_by_header(
        file,
        may_be_matrix=_kind_by_name(recorder) == "demand" or "matri" in recorder.name.stem.lower(),
    )


def _kind_by_name(file: File) -> str | None:
    """The last keyword of the name decides, as in "my_network_trips"."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", file.name.stem).lower())
    kinds = [kind for word in words for kind, keywords in _WORDS.items() if word in keywords]
    if file.name.suffix.lower() == ".omx":
        return "results" if "results" in kinds else "demand"
    if file.name.suffix.lower() == ".graphml":
        return "links"
    if kinds[-1:] in (["uses"], ["unread"]) and len(kinds) > 1 and words[-2:] != ["link", "tod"]:
        kinds.pop()  # as in "demand_group_a"
    return kinds[-1] if kinds else None


def _no_single_file(folder: Path, kind: str, found: list[File], listed: list[File]) -> InputError:
    how = "it as demand (--demand)" if kind == "demand" else "its path"
    if found:
        names = first_few(str(file.path.relative_to(folder)) for file in found)
        return InputError(
            f"{folder} has several files of {kind}: {names}. Choose one and pass {how}"
        )
    for file in listed:
        if file.name.suffix.lower() in _FOREIGN and (kind == "links" or _kind(file) == kind):
            file.read()  # raises if it knows what this is
    if isinstance(next(iter(listed), None), Sheet):
        names = first_few(file.name.stem for file in listed)
        advice = "Call that sheet links" if kind == "links" else f"Name one so, or pass {how}"
        return InputError(f"{folder} has the sheets {names}, and none of {kind}. {advice}")
    usual = "*_net.tntp, link.csv or links.csv" if kind == "links" else "*_trips.tntp or demand.csv"
    made = '. To make trips from the map alone, pass demand="gravity" (--demand gravity)'
    problem = f"{folder} has no file of {kind} ({usual}). If it has another name, pass {how}"
    return InputError(problem + made if kind == "demand" else problem)
