"""Modes of travel, and how many cars a trip of each counts as."""

import re
from dataclasses import dataclass, field

from tollgym.formats.tables.fields import column_name

CARS = r"(auto(mobile)?|car|sov|da|passenger|private|motor_?vehicle|vehicle)s?|all|drive"
SHARED_CARS = r"taxis?|hov_?\d*"
OTHER_VEHICLES = r"(truck|trk|hgv|lgv|van|freight|motorcycle|emergency)s?|lorr(y|ies)"
WALKING_AND_TRANSIT = (
    r"(walk|bike|ped|pedestrian|foot|bicycle|cycle|bus|rail|railway|tram|train|subway|metro"
    r"|transit|pt|ferry)(s|es|ing)?|cycling|public_transport"
)
_LETTERS = {"a": "auto", "p": "passenger", "w": "walk", "b": "bike"}  # as in Path4GMNS


@dataclass
class Modes:
    """The names and the passenger-car equivalents (PCE) that the files state."""

    names: dict[str, str] = field(default_factory=lambda: dict(_LETTERS))  # by code
    pce: dict[str, float] = field(default_factory=dict)  # by code and by name

    def define(self, code: str, name: str, pce: float | None) -> None:
        """Add a mode, which demand may call by its code or by its name."""
        code, name = column_name(code), column_name(name)
        if name != code:
            self.names[code] = name
        if pce is not None:
            self.pce |= {code: pce, name: pce}

    def car_equivalents(self, mode: str, pce: float | None, is_alone: bool) -> float | None:
        """0 for walking and transit, and None if the files do not say.

        Args:
            pce: what the demand itself states for this mode.
            is_alone: whether the demand has no other mode, so that an unknown one stands for cars.
        """
        code = column_name(mode)
        name = self.names.get(code, code)
        if _has_word(WALKING_AND_TRANSIT, name) and (code not in _LETTERS or pce is None):
            return 0.0
        if pce is not None or code in self.pce:
            return self.pce[code] if pce is None else pce
        if _has_word(OTHER_VEHICLES, name):
            return None
        return 1.0 if is_alone or not name or _has_word(f"{CARS}|{SHARED_CARS}", name) else None


def mode_in_name(name: str) -> str:
    """The mode other than cars that a file's name has as a word, if any."""
    return _has_word(f"{OTHER_VEHICLES}|{WALKING_AND_TRANSIT}", column_name(name))


def _has_word(pattern: str, name: str) -> str:
    found = re.search(rf"(?<![a-z])({pattern})(?![a-z])", name)
    return found[0] if found else ""
