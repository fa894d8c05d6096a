"""Which links are open to cars: by their allowed uses, and by their type of road."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from tollgym.formats.networks.modes import CARS, OTHER_VEHICLES, SHARED_CARS, WALKING_AND_TRANSIT
from tollgym.formats.tables.delimited import expect_table, read_table
from tollgym.formats.tables.fields import column_name, is_blank
from tollgym.formats.tables.text import Text

_CARS = re.compile(CARS)
_OTHERS = re.compile(f"{SHARED_CARS}|{OTHER_VEHICLES}|{WALKING_AND_TRANSIT}|none|parking|shoulder")
_AEQUILIBRAE = {"c": "car", "t": "transit", "w": "walk", "b": "bicycle"}  # its default modes
_NO_ROAD = re.compile(
    r"foot(way|path)|cycle(way|_?path|_?track)|bike_?(way|path)|path|steps|pedestrian|sidewalk"
    r"|crosswalk|bridleway|busway|bus_(guideway|stop)|shared_use_path|corridor|platform|elevator"
    r"|escalator|(\w+_|mono)?rail(way|road)?|subway|metro|tram(way)?|funicular|narrow_gauge"
    r"|aeroway|runway|taxiway|raceway|proposed|planned|abandoned|disused|razed"
)
# Type of road: (km/h, vehicles an hour on a lane, lanes). These are round planning figures.
ROAD_TYPES = {
    "motorway|freeway|interstate": (100.0, 2000.0, 2),
    "trunk|expressway|highway": (80.0, 1800.0, 2),
    "primary|(principal_|major_)?arterial": (60.0, 1400.0, 1),
    "secondary|minor_arterial": (50.0, 1200.0, 1),
    r"\w+_link|\w*ramp": (50.0, 1200.0, 1),
    "tertiary|collector": (40.0, 1000.0, 1),
    "residential|unclassified|local|road": (30.0, 600.0, 1),
    "living_street|service|track": (15.0, 300.0, 1),
    "(centroid_)?connector": (30.0, 100_000.0, 1),
}


class RoadDefaults(NamedTuple):
    """The planning figures of a type of road."""

    speed: float  # km/h
    capacity: float  # vehicles an hour on a lane
    lanes: int


def road_defaults(road_type: str, is_map: bool) -> RoadDefaults | None:
    """None for an unknown type, which on a map from OpenStreetMap counts as a service road."""
    name = column_name(road_type)
    for kinds, figures in ROAD_TYPES.items():
        if re.fullmatch(kinds, name):
            return RoadDefaults(*figures)
    return road_defaults("service", is_map) if is_map and name[:1].isalpha() else None


class Uses:
    """GMNS's use definitions and use groups. AequilibraE writes each use as one letter."""

    def __init__(self, texts: Iterable[Text], may_be_letters: bool) -> None:
        self._groups: dict[str, list[str]] = defaultdict(list)
        self._letters: dict[str, str] = {}
        self.pce: dict[str, float] = {}  # passenger-car equivalents, by use
        for text in texts:
            names = {name: [name] for name in ("use_group", "uses", "use", "mode_id", "pce")}
            table = read_table(text, names, ["use_group", "uses"])
            table = table or expect_table(text, names, ["use"], "use definitions")
            table.log_columns()
            numbers = table.number_reader("pce")
            for line, row in table.rows():
                if row["use_group"]:
                    self._groups[column_name(row["use_group"])] += _words(row["uses"])
                if row["mode_id"]:
                    self._letters[row["mode_id"]] = row["use"]
                if not is_blank(row["pce"]):
                    self.pce[column_name(row["use"])] = numbers.read(line, "pce", row["pce"])
        self._defines_letters = bool(self._letters)
        if may_be_letters and not self._letters:
            self._letters = _AEQUILIBRAE

    def are_letters(self, fields: Iterable[str]) -> bool:
        """Whether uses are defined as letters, or any of these allowed uses is spelt in them."""
        return self._defines_letters or any(
            "c" in field and set(field) <= self._letters.keys() for field in fields
        )

    def admit_cars(self, text: Text, line: int, field: str, road_type: str = "") -> bool:
        """Whether cars may use what has these allowed uses. Unknown ones are refused."""
        if is_blank(field):
            return not _NO_ROAD.fullmatch(column_name(road_type))
        if (is_open := self._any(_words(field), set())) is None:
            problem = (
                f"the use {field!r:.40} is unknown. Define it in use_group.csv, in terms of auto, "
                "walk, bike and bus"
            )
            text.refuse(line, problem, "allowed_uses")
        return is_open is not False

    def _any(self, words: Iterable[str], seen: set[str]) -> bool | None:
        answers = [self._admits(word, seen) for word in words]
        return any(answers) or (None if None in answers else False)

    def _admits(self, word: str, seen: set[str]) -> bool | None:
        name = column_name(word)
        if name in self._groups and name not in seen:
            seen.add(name)
            return self._any(self._groups[name], seen)
        if _CARS.fullmatch(name):
            return True
        if _OTHERS.fullmatch(name) or self.pce.get(name) == 0:
            return False
        is_spelt = set(word) <= self._letters.keys() or (len(word) < 5 and "c" in word)
        if self._letters and is_spelt and word not in seen:
            seen.add(word)
            return self._any([self._letters.get(letter, "?") for letter in word], seen)
        return None


def _words(field: str) -> list[str]:
    return re.findall(r"\w+", field)
