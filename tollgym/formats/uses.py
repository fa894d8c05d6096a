"""Which links are open to cars: by their allowed uses, and by their type of road."""

import re
from collections import defaultdict
from collections.abc import Iterable

from tollgym.formats.delimited import expect_table, read_table
from tollgym.formats.fields import column_name, is_blank
from tollgym.formats.text import Text

_CARS = re.compile(
    r"(auto(mobile)?|car|sov|da|passenger|private|motor_?vehicle|vehicle)s?|all|drive"
)
_OTHERS = re.compile(
    r"(walk|bike|ped|pedestrian|foot|bicycle|cycle|bus|rail|railway|tram|train|subway|transit|pt"
    r"|ferry|truck|hgv|freight|taxi|motorcycle|hov_?\d*|emergency|none)(s|es|ing)?"
)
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
MINOR_ROAD = ROAD_TYPES["living_street|service|track"]  # for the odd types of a map


def road_defaults(road_type: str) -> tuple[float, float, int] | None:
    """The speed, the capacity of a lane and the lanes of a type of road, if it is a known one."""
    name = column_name(road_type)
    return next((own for kinds, own in ROAD_TYPES.items() if re.fullmatch(kinds, name)), None)


class Uses:
    """GMNS's use definitions and use groups. AequilibraE writes each use as one letter."""

    def __init__(self, texts: Iterable[Text], is_aequilibrae: bool) -> None:
        self._groups: dict[str, list[str]] = defaultdict(list)
        self._letters: dict[str, str] = {}
        self._not_motorised: set[str] = set()
        for text in texts:
            if table := read_table(
                text, {"group": ["use_group"], "uses": ["uses"]}, ["group", "uses"]
            ):
                for _, row in table.rows():
                    self._groups[column_name(row["group"])] += _words(row["uses"])
            else:
                names = {name: [name] for name in ("use", "mode_id", "pce")}
                table = expect_table(text, names, ["use"], "use definitions")
                for _, row in table.rows():
                    if row["mode_id"]:
                        self._letters[row["mode_id"]] = row["use"]
                    if re.fullmatch(r"0[.,]?0*", row["pce"]):
                        self._not_motorised.add(column_name(row["use"]))
            table.log_columns()
        self.is_aequilibrae = is_aequilibrae or bool(self._letters)
        if is_aequilibrae and not self._letters:
            self._letters = _AEQUILIBRAE

    def admit_cars(self, field: str, road_type: str) -> bool | None:
        """Whether cars may use a link, or None if its uses are unknown ones."""
        if is_blank(field):
            return not _NO_ROAD.fullmatch(column_name(road_type))
        return self._any(_words(field), set())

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
        if _OTHERS.fullmatch(name) or name in self._not_motorised:
            return False
        is_spelt = set(word) <= self._letters.keys() or (len(word) < 5 and "c" in word)
        if self._letters and is_spelt and word not in seen:
            seen.add(word)
            return self._any([self._letters.get(letter, "?") for letter in word], seen)
        return None


def _words(field: str) -> list[str]:
    return re.findall(r"\w+", field)
