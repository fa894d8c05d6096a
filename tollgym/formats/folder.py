"""Which file of a folder or an archive holds the links, the demand, the nodes and the rest."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tollgym.formats.containers import File, Sheet, contents, is_container, on_disk
from tollgym.formats.headers import kind_by_header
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
_SETTINGS = re.compile(r"settings?\.(csv|ya?ml)")
# The names of other tables that assignment programs take as input.
_OTHER_INPUT = re.compile(
    r"(mode|agent|vehicle|link)_?types?|settings?|periods?|signals?|timing|scenarios?|vdf|pce"
    r"|link_tolls?|closures?|(turn|movement)s?"
)


@dataclass(frozen=True)
class Files:
    """A network's files."""

    links: File
    demand: File | None
    nodes: File | None
    config: File | None
    uses: list[File]  # GMNS's use_definition and use_group
    unread: list[File]  # that could change the answer
    other_demand: list[File]  # that is not read either
    settings: list[File]  # of DTALite or Path4GMNS
    name: str
    geometry: File | None = None  # GMNS's shapes, to which links refer by geometry_id
    beside: Sequence[File] = ()  # all that lie with the links


def find_files(path: Path, needs_demand: bool) -> Files:
    """The files in a folder or an archive, or around one, which settles any choice of its kind."""
    listed = [] if path.is_dir() else contents(on_disk(path)) or [on_disk(path)]
    tables = [file for file in listed if _kind(file) in ("links", "demand", "nodes")]
    if len(tables) == 1 and isinstance(tables[0], Sheet):
        listed = tables  # the other sheets are notes, and the other tables lie beside the workbook
    given = listed[0] if len(listed) == 1 else None
    folder = path.parent if given else path
    if len(listed) <= 1:
        try:
            listed = [on_disk(file) for file in sorted(folder.iterdir()) if file.is_file()]
        except OSError as error:
            raise InputError(f"{folder} cannot be read: {error.strerror}") from None
    # Hidden files and an office program's lock files carry the names of the real ones.
    listed = [file for file in listed if file.path.name[0] not in ".~"]

    def candidates(kind: str, required: bool) -> list[File]:
        """Plain files if there are any, and only then what is packed."""
        plain = of_kind(listed, kind)
        packed = (
            f for f in listed if is_container(f) and _kind(f) in (kind, None if required else kind)
        )
        return plain or of_kind([inner for f in packed for inner in _unpacked(f, required)], kind)

    def choose(kind: str, near: File | None, required: bool = False) -> File | None:
        if given and (_kind(given) or "links") == kind:
            return given
        found = candidates(kind, required)
        found = [file for file in found if _kind_by_name(file)] or found
        if near:
            found = [file for file in found if _is_tntp(file) == _is_tntp(near)] or found
            found = [file for file in found if file.path.parent == near.path.parent] or found
            found = _of_same_network(found, near, listed)
        found = [file for file in found if file.name.suffix.lower() in _TEXT] or found
        found = [file for file in found if file.name.name == file.path.name] or found
        found = [file for file in found if file.name.stem.lower() in _WORDS[kind]] or found
        if len(found) == 1:
            return found[0]
        if required:
            raise _no_single_file(folder, kind, found, listed)
        return None

    links = choose("links", given, required=True)
    assert links is not None
    if given and links.name.suffix.lower() not in _SUFFIXES:
        links.read()  # names a file of another program for what it is
    if container := next((f for f in listed if f.path in links.path.parents), None):
        listed = [*listed, *contents(container)]
    beside = [file for file in listed if file.path.parent in (links.path.parent, folder)]
    demand = choose("demand", links, required=True) if needs_demand else None
    nodes, config = choose("nodes", links), choose("config", links)
    uses = [file for file in of_kind(beside, "uses") if "use" in file.name.stem.lower()]
    settings = [file for file in beside if _SETTINGS.fullmatch(file.name.name.lower())]
    read = [file.path for file in (links, demand, nodes, config, *uses, *settings) if file]
    rest = [
        file
        for file in beside
        if file.name.suffix.lower() in (*_SUFFIXES, ".xlsx", ".yml", ".yaml")
        if not any(file.path in (own, own.parent) for own in read)
    ]
    other_demand = []
    if demand and demand is not given:
        networks = [_family(file) for file in of_kind(rest, "links")]
        other_demand = [
            file
            for file in rest
            if (_kind(file) or kind_by_header(file)) == "demand" and not _is_other_input(file)
            if _family(file) == _family(demand) or _family(file) not in networks
        ]
    unread = [file for file in rest if _kind(file) == "unread" or _is_other_input(file)]
    geometry = next((file for file in rest if file.name.stem.lower() == "geometry"), None)
    name = _name(links, folder)
    return Files(
        links, demand, nodes, config, uses, unread, other_demand, settings, name, geometry, beside
    )


def _is_other_input(file: File) -> bool:
    name = re.sub(r"^input_|_?\d+$", "", file.name.stem.lower())
    return any(
        map(_OTHER_INPUT.fullmatch, (name, name.split("_")[0], name.removeprefix("demand_")))
    )


def _name(links: File, folder: Path) -> str:
    if links.name.suffix.lower() == ".graphml":
        return links.name.stem
    return (folder.resolve().name if folder.is_dir() else folder.stem) or "network"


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
    how = "its path" if kind == "links" else "it as demand (--demand)"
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
    return InputError(
        f"{folder} has no file of {kind} ({usual}). If it has another name, pass {how}"
        + made * (kind == "demand")
    )
