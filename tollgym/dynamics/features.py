"""The settings behind the keywords `shocks`, `blind`, `classes` and `rogue`.

Users give them as plain dictionaries, so that a task is JSON.
"""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, fields, replace
from typing import Any, TypeVar

from tollgym.support.errors import InputError, check_choice, check_count, check_number, check_range

T = TypeVar("T")

MAX_DEMAND_FACTOR = 3.0  # drift never takes a pair further from its nominal demand, either way


def _check(settings: Any, name: str, check: Callable[..., Any], *limits: Any, **how: Any) -> None:
    label = f"{settings.keyword}[{name!r}]"
    object.__setattr__(settings, name, check(label, getattr(settings, name), *limits, **how))


@dataclass(frozen=True)
class Shocks:
    """Demand that drifts, and incidents."""

    keyword = "shocks"

    drift: float = 0.2  # the long-run standard deviation of each pair's log demand
    drift_days: int = 5  # demand moves once in so many days
    memory_days: float = 50.0  # a deviation decays by a factor of e in so many days
    incident_rate: float = 0.05  # incidents a day, in the whole network
    incident_days: tuple[float, float] = (10.0, 30.0)
    incident_capacity: tuple[float, float] = (0.3, 0.6)  # the share of capacity that is left
    notice_days: int = 0  # incidents are announced so many days ahead; 0 is not at all
    per_links: int | None = None  # incident_rate is for each so many links, not for the network

    def __post_init__(self) -> None:
        _check(self, "drift", check_number, 0, 1)
        _check(self, "drift_days", check_count)
        _check(self, "memory_days", check_number, above=True)
        _check(self, "incident_rate", check_number, 0, 100)
        _check(self, "incident_days", check_range, 1, 1e6)
        _check(self, "incident_capacity", check_range, 0.01, 1)
        _check(self, "notice_days", check_count, 0, 1000)
        if self.per_links is not None:
            _check(self, "per_links", check_count)

    def on(self, links: int) -> "Shocks":
        """The same settings, with the incident rate of a whole network of so many links."""
        if self.per_links is None:
            return self
        rate = self.incident_rate * links / self.per_links
        return replace(self, incident_rate=rate, per_links=None)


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

    def __post_init__(self) -> None:
        for name, most in (("time", 9), ("capacity", 9), ("power", 1), ("beta", 99), ("noise", 1)):
            _check(self, name, check_number, 0, most)


@dataclass(frozen=True)
class TravellerClass:
    """Travellers who make their own choices, and feel a toll P as the time P / value_of_time."""

    keyword = "classes"

    share: float
    value_of_time: float = 1.0

    def __post_init__(self) -> None:
        _check(self, "share", check_number, 0, 1)
        _check(self, "value_of_time", check_number, 1e-6, 1e6)


@dataclass(frozen=True)
class Rogue:
    """A hidden share of travellers who do not answer to tolls."""

    keyword = "rogue"

    share: tuple[float, float] = (0.0, 0.2)  # drawn uniformly for each episode
    behaviour: str = "either"  # "ignore" tolls, "harm" others, or "either" by an even draw

    def __post_init__(self) -> None:
        _check(self, "share", check_range, 0, 1)
        _check(self, "behaviour", check_choice, ("ignore", "harm", "either"))


def parse_feature(kind: type[T], value: Any) -> T | None:
    """None or False switches a feature off, True takes its defaults, a dictionary changes some."""
    if value is None or value is False:
        return None
    return _from_mapping(kind, {} if value is True else value)


def parse_classes(value: Any) -> tuple[TravellerClass, ...]:
    """None is the paper's single class."""
    if value is None:
        return (TravellerClass(1.0),)
    if not isinstance(value, list | tuple) or not value:
        raise InputError(
            f'classes must be a list like [{{"share": 1, "value_of_time": 1}}]; got {value!r}'
        )
    classes = tuple(_from_mapping(TravellerClass, item) for item in value)
    total = sum(group.share for group in classes)
    if abs(total - 1) > 1e-9:
        raise InputError(f"the shares in classes must add up to 1; got {total:.10g}")
    return classes


def _from_mapping(kind: Any, value: Any) -> Any:
    names = [field.name for field in fields(kind)]
    if not isinstance(value, Mapping):
        raise InputError(f"{kind.keyword} takes a dictionary of {', '.join(names)}; got {value!r}")
    for name in value:
        check_choice(f"{kind.keyword} setting", name, names)
    for field in fields(kind):
        if field.default is MISSING and field.name not in value:
            raise InputError(f"{kind.keyword} needs a {field.name!r}; got {value!r}")
    return kind(**value)
