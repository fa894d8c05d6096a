"""Checking the day that a simulator gives."""

from typing import Any, NamedTuple

import numpy as np

from tollgym.network.network import Network, link_label
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError


class SimulatedDay(NamedTuple):
    """A day that has been checked."""

    flows: Floats  # (links,)
    latencies: Floats  # (links,)
    travel_time: float
    untolled_time: float = 0.0  # of the twin, if there is one


def check_day(network: Network, day: Any) -> SimulatedDay:
    """Raise unless `day` is as `Simulator` describes it."""
    if not isinstance(day, tuple | list) or len(day) not in (2, 3):
        raise InputError(
            f"a day must be (flows, latencies) or (flows, latencies, travel_time); got {day!r:.60}"
        )
    flows = _numbers(network, "flow", day[0], (network.num_links,))
    latencies = _numbers(network, "latency", day[1], (network.num_links,))
    time = _numbers(network, "travel time", day[2] if len(day) == 3 else flows @ latencies, ())
    return SimulatedDay(flows, latencies, float(time))


def _numbers(network: Network, name: str, given: Any, shape: tuple[int, ...]) -> Floats:
    try:
        values = np.array(given, np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"each {name} must be a number: {error}") from None
    if values.shape != shape:
        wanted = f"one {name} for each of the {shape[0]} links" if shape else f"one {name}"
        raise InputError(f"it must give {wanted}; got shape {values.shape}")
    if len(bad := np.flatnonzero(~(np.isfinite(values) & (values >= 0)))):
        link = int(bad[0])
        where = f" of link {link_label(network, link)}" if shape else ""
        raise InputError(
            f"the {name}{where} must be finite and at least 0; got {values.flat[link]}"
        )
    return values
