"""Checking the day that a simulator gives."""

from typing import Any, NamedTuple

import numpy as np

from tollgym.network.network import Network, link_label
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError

# A first day is refused if its flows or its times are so many times those of the nominal model,
# or if neither follows the model's from link to link.
_FLOW_RATIO, _TIME_RATIO, _LEAST_CORRELATION = 3.0, 5.0, 0.2
_FEWEST_LINKS, _LEAST_VARIATION = 12, 0.2  # for a correlation to mean anything


class SimulatedDay(NamedTuple):
    """A day that has been checked."""

    flows: Floats  # (links,)
    latencies: Floats  # (links,)
    travel_time: float
    teleports: float = 0.0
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
    if len(day) == 3 and (isinstance(day[2], bool | np.bool_) or time < flows @ latencies / 2):
        raise InputError(
            f"a day's third entry is its whole travel time, which cannot be {day[2]!r:.20} where "
            f"flows times latencies make {flows @ latencies:.6g}. Give only (flows, latencies)"
        )
    return SimulatedDay(flows, latencies, float(time))


def check_first_day(network: Network, usual_flows: Floats, day: SimulatedDay) -> None:
    """Raise if an untolled day is so unlike the nominal model that no toll from that would fit."""
    advice = "Policies plan on the network, so give both the same"
    if not 1 / _FLOW_RATIO <= (ratio := day.flows.sum() / usual_flows.sum()) <= _FLOW_RATIO:
        raise InputError(
            f"its flows add up to {ratio:.3g} times those of {network.name} at equilibrium. "
            f"{advice} demand, and return (flows, latencies) in that order"
        )
    least, usual = network.latency(0 * usual_flows), network.latency(usual_flows)
    expected = day.latencies.clip(least, np.maximum(usual, network.latency(day.flows)))
    is_read = (day.latencies > 0) & (expected > 0)
    ratio = np.median((day.latencies[is_read] / expected[is_read]).tolist() or 1.0)
    if not 1 / _TIME_RATIO <= ratio <= _TIME_RATIO:
        raise InputError(
            f"its latencies are typically {ratio:.3g} times those of {network.name}. {advice} "
            f"unit of time{f', which is the {network.time_unit}' if network.time_unit else ''}"
        )
    correlations = [
        np.corrcoef(np.sqrt(seen), np.sqrt(model))[0, 1]
        for seen, model in ((day.flows, usual_flows), (day.latencies, usual))
        if min(seen.std() / (seen.mean() or 1), model.std() / (model.mean() or 1))
        > _LEAST_VARIATION
    ]
    if len(usual) >= _FEWEST_LINKS and max(correlations, default=1.0) < _LEAST_CORRELATION:
        raise InputError(
            f"from link to link, neither its flows nor its latencies follow those of "
            f"{network.name}. {advice} links, in the order of network.links"
        )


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
