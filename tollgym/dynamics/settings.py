"""The settings behind the keywords `shocks`, `blind`, `classes` and `rogue`.

Users give them as plain dictionaries, so that a task is JSON.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

from tollgym.support.errors import InputError, check_choice, check_count, check_number, check_range
from tollgym.support.settings import check_field

MAX_DEMAND_FACTOR = 3.0  # drift never takes a pair further from its nominal demand, either way


@dataclass(frozen=True)
class Shocks:
    """Demand that drifts, and incidents."""

    keyword = "shocks"
    stated = None  # the settings of which `on` made these

    drift: float = 0.2  # the long-run standard deviation of each pair's log demand
    drift_days: int = 5  # demand moves once in so many days
    memory_days: float = 50.0  # a deviation decays by a factor of e in so many days
    incident_rate: float = 0.05  # incidents a day, in the whole network
    incident_days: tuple[float, float] = (10.0, 30.0)
    incident_capacity: tuple[float, float] = (0.3, 0.6)  # the share of capacity that is left
    notice_days: int = 0  # incidents are announced so many days ahead; 0 is not at all
    per_links: int | None = None  # incident_rate is for each so many links, not for the network

    def __post_init__(self) -> None:
        check_field(self, "drift", check_number, 0, 1)
        check_field(self, "drift_days", check_count)
        check_field(self, "memory_days", check_number, above=True)
        check_field(self, "incident_rate", check_number, 0, 100)
        check_field(self, "incident_days", check_range, 1, 1e6)
        check_field(self, "incident_capacity", check_range, 0.01, 1)
        check_field(self, "notice_days", check_count, 0, 1000)
        if self.per_links is not None:
            check_field(self, "per_links", check_count)

    def on(self, links: int) -> "Shocks":
        """The same settings, with the incident rate of a whole network of so many links."""
        if self.per_links is None:
            return self
        rate = self.incident_rate * links / self.per_links
        resolved = replace(self, incident_rate=rate, per_links=None)
        object.__setattr__(resolved, "stated", self)
        return resolved


@dataclass(frozen=True)
class Blind:
    """A hidden truth, and noisy sensors.

    A spread s multiplies the nominal value by a factor that is log-uniform on [1/(1+s), 1+s].
    """

    keyword = "blind"

    time: float = 0.2  # the spread of each link's whole latency
    capacity: float = 0.4  # the spread of each link's capacity, or of 1/slope
    power: float = 0.25  # the spread of each BPR link's power
    beta: float = 1.0  # the spread of β
    noise: float = 0.05  # the standard deviation of a reading, relative to the truth
    demand: float = 0.0  # the spread of three factors on a pair's trips: its ends' and its own
    slope: float = 0.0  # the spread of each BPR link's power, about its usual flow
    speed: float = 0.0  # the spread of K
    value_of_time: float = 0.0  # the spread of one factor on every class's

    def __post_init__(self) -> None:
        most = {"power": 1, "beta": 99, "noise": 1, "slope": 3, "speed": 99}
        for field in fields(self):
            check_field(self, field.name, check_number, 0, most.get(field.name, 9))


@dataclass(frozen=True)
class Rogue:
    """A hidden share of travellers who do not answer to tolls."""

    keyword = "rogue"

    share: tuple[float, float] = (0.0, 0.2)  # drawn uniformly for each episode
    behaviour: str = "either"  # "ignore" tolls, "harm" others, or "either" by an even draw

    def __post_init__(self) -> None:
        check_field(self, "share", check_range, 0, 1)
        check_field(self, "behaviour", check_choice, ("ignore", "harm", "either"))


def parse_memory(value: Any) -> tuple[float, float] | None:
    """The range from which each episode draws its travellers' memory, or None if they have none."""
    least, most = (0.0, 0.0) if value is None else check_range("memory", value, 0, 1)
    if most == 1:
        raise InputError(f"memory must stay below 1, or nobody would learn anything; got {value!r}")
    return (least, most) if most else None
