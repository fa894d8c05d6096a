"""What a network remembers of the files that it was read from."""

from dataclasses import dataclass
from typing import Any

from tollgym.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Provenance:
    """A network that was made in Python has the defaults."""

    ignored: tuple[str, ...] = ()  # the files and the FILE:COLUMN that the user went on without
    notes: tuple[str, ...] = ()  # sentences, such as how the demand was added up
    money_tolls: Floats | None = None  # (links,) tolls whose worth in time is not known yet
    hours: float = 1.0  # that the capacities and the trips cover
    demand_reader: Any = None  # which maps the files' zones to the nodes
    scenario: Any = None  # of SUMO, to which the curves are fitted

    def sentences(self) -> list[str]:
        """What every report says of the input."""
        ignored = [f"Ignored in the files: {', '.join(self.ignored)}."] if self.ignored else []
        return [*ignored, *self.notes]

    def to_dict(self) -> dict[str, list[str]]:
        """The same for JSON."""
        return {"ignored": list(self.ignored), "input_notes": list(self.notes)}
