"""What was found, guessed and doubted while a network was read. `tollgym inspect` shows it."""

import warnings
from dataclasses import dataclass, field

from tollgym.support.errors import InputWarning


@dataclass
class ReadLog:
    """Doubts wait here until the reading ends, so that a refusal is the first thing to be seen."""

    facts: dict[str, str] = field(default_factory=dict)  # such as the format and the units
    columns: dict[str, tuple[list[str], list[str]]] = field(default_factory=dict)  # used, ignored
    guesses: list[str] = field(default_factory=list)  # what the files settle
    doubts: list[str] = field(default_factory=list)  # and what they do not
    kilometres: list[float] | None = None  # of each link, where times are minutes

    def warn(self) -> None:
        """Pass the doubts on."""
        for doubt in self.doubts:
            message = f"{doubt}. `tollgym inspect` shows what was read"
            warnings.warn(message, InputWarning, stacklevel=3)
