"""A .sumocfg and its files, as SUMO itself reads them, without anything that would write."""

import gzip
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from tollgym.simulators.sumo.programs import run, scratch
from tollgym.support.errors import InputError

_KEPT_SECTIONS = ("input", "time", "processing", "mesoscopic")  # the others write, listen or route
_FILE_LISTS = ("route-files", "additional-files")
# With these, some trips would be cut short or never start, and tolls could win by causing that.
_DROPPED = (
    "max-depart-delay", "max-num-teleports", "time-to-teleport.remove", "end", "scale",
    "weight-files", "weight-attribute", "threads",
)  # fmt: skip
_SHARED = ("net-file", "begin", "end", "scale", "junction-taz", *_FILE_LISTS)  # with duarouter
# duarouter's output holds all of the first kind. The second only write.
_DEMAND = (
    "vehicle", "trip", "flow", "vType", "vTypeDistribution", "person", "personFlow", "container",
    "containerFlow", "interval",
)  # fmt: skip
_OUTPUTS = ("edgeData", "laneData", "timedEvent", "vTypeProbe")
_READERS = ("variableSpeedSign", "rerouter")  # whose file is an input


@dataclass(frozen=True)
class Files:
    """All that a day needs."""

    options: dict[str, str]  # of sumo
    additional: str  # XML: signals, stops, detectors and the like
    demand: list[Element]  # types, and then each single vehicle with its route, by departure
    hours: float  # in which they depart
    notes: list[str]


def read_files(path: Path) -> Files:
    """SUMO spells out the options, and duarouter turns flows and trips into vehicles."""
    with scratch() as folder:
        run("sumo", folder, {"configuration-file": path, "save-configuration": folder / "all.xml"})
        sections = {part.tag: part for part in _parsed(folder / "all.xml")}
        given = {
            option.tag: unquote(option.get("value", ""))
            for name in _KEPT_SECTIONS
            for option in sections.get(name, ())
        }
        if "net-file" not in given or "load-state" in given:
            problem = "loads a saved state" if "load-state" in given else "names no net-file"
            raise InputError(f"{path} {problem}, so its day cannot be played from the start")
        expanding = {name: given[name] for name in _SHARED if name in given}
        expanding |= {"ignore-errors": given.get("ignore-route-errors", "false")}
        outputs = {"output-file": "demand.xml", "alternatives-output": "NUL", "precision": "4"}
        run("duarouter", folder, expanding | outputs | {"skip-new-routes": "true"})
        demand = list(_parsed(folder / "demand.xml"))
    additional = Element("additional")
    for name in filter(None, given.get("additional-files", "").split(",")):
        additional.extend(list(_without_outputs(Path(name))))
    options = {"mesosim": "true", "meso-junction-control": "true"}
    options |= {name: given[name] for name in given.keys() - {*_DROPPED, *_FILE_LISTS}}
    notes = [f"SUMO's option {name} is not applied." for name in _DROPPED[:3] if name in given]
    if any(part.tag in ("person", "container") for part in demand):
        notes.append("Pedestrians, passengers and containers are left out.")
    if any("rerouting" in option.tag for option in sections.get("routing", ())):
        notes.append("Drivers choose their routes from day to day, and not on the way.")
    types = [part for part in demand if part.tag.startswith("vType")]
    vehicles, hours = _departing(path, demand, given)
    text = ElementTree.tostring(additional, "unicode")
    return Files(dict(sorted(options.items())), text, types + vehicles, hours, notes)


def _departing(
    path: Path, demand: list[Element], given: dict[str, str]
) -> tuple[list[Element], float]:
    from sumolib.miscutils import parseTime

    begin, end = parseTime(given.get("begin", "0")), parseTime(given.get("end", "-1"))
    vehicles, last = [], begin
    for vehicle in (part for part in demand if part.tag == "vehicle"):
        if (time := parseTime(depart := vehicle.get("depart", "").replace("begin", "0"))) is None:
            raise InputError(
                f"{path}: the vehicle {vehicle.get('id')!r} departs when it is {depart}, and "
                "tollgym plays vehicles without their passengers. Give it a time of departure"
            )
        if end < 0 or time < end:
            vehicles.append(vehicle)
            last = max(last, time)
    return vehicles, ((end if 0 <= end < 1.2 * last - 0.2 * begin else last + 1) - begin) / 3600


def _parsed(path: Path) -> Element:
    try:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
            return ElementTree.parse(file).getroot()
    except (OSError, ElementTree.ParseError) as error:
        raise InputError(f"{path} cannot be read: {error}") from None


def _without_outputs(path: Path) -> Iterator[Element]:
    """An additional file's elements. Detectors stay, since signals may read them."""
    for part in _parsed(path):
        if part.tag == "include":
            yield from _without_outputs(path.parent / part.get("href", ""))
        elif part.tag == "calibrator":
            raise InputError(
                f"{path} has the calibrator {part.get('id')!r}, which adds and removes vehicles to "
                "meet counts, and so would undo any toll. Take it out of the scenario"
            )
        elif part.tag not in (*_DEMAND, *_OUTPUTS):
            for element in part.iter():
                for name in element.attrib.keys() & {"file", "href"}:
                    is_input = name == "href" or element.tag in _READERS
                    element.set(
                        name, str(path.parent / element.attrib[name]) if is_input else "NUL"
                    )
                if element.tag == "param" and element.get("key") == "file":
                    element.set("value", "NUL")
            yield part
