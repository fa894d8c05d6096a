"""Tolls as money. Solvers count them as time, so they are converted on the way in and out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tollgym.assignment.classes import TravellerClass
from tollgym.network.network import Network, with_toll_weight
from tollgym.support.errors import InputError, check_number

IN_AN_HOUR = {"second": 3600, "minute": 60, "hour": 1}
_PLAUSIBLE = 2.0  # the mean class's multiple of value_of_time; further from 1, it may be money


@dataclass(frozen=True)
class Money:
    """The rate between a user's tolls and the solvers'. Without a value of time it is 1."""

    value_of_time: float | None = None  # money an hour
    rate: float = 1.0  # money for a unit of the network's time

    def weigh_tolls(self, network: Network) -> Network:
        """The network in which any tolls that its files give in money are felt at this rate."""
        return network if self.value_of_time is None else with_toll_weight(network, 1 / self.rate)

    def from_time(self, tolls: Any) -> Any:
        """Tolls or revenue as users see them, rounded so that a round trip changes nothing."""
        if self.value_of_time is None:
            return tolls
        money = np.array([float(f"{own * self.rate:.15g}") for own in np.ravel(tolls)])
        return money.reshape(np.shape(tolls)) if np.ndim(tolls) else float(money[0])


def check_money(
    network: Network, value_of_time: Any, classes: Sequence[TravellerClass] = ()
) -> Money:
    """The keyword `value_of_time`, of which the classes' values are then multiples."""
    if value_of_time is None:
        return Money()
    value = check_number("value_of_time", value_of_time, 1e-9, 1e12)
    if network.time_unit is None:
        raise InputError(
            f"value_of_time is money an hour, and the unit of the times of {network.name} is "
            'unknown. Pass time_unit="second", "minute" or "hour" to load_network or Network '
            "(--time-unit)"
        )
    mean = sum(group.share * group.value_of_time for group in classes)
    if classes and value != 1 and not 1 / _PLAUSIBLE <= mean <= _PLAUSIBLE:
        raise InputError(
            f"the classes' values of time are multiples of value_of_time={value:g}, so the mean "
            f"traveller's would be {mean * value:g} an hour. If they are money already, divide "
            f"them by {value:g}. If not, divide them by {mean:g}, and pass "
            f"value_of_time={mean * value:g}"
        )
    return Money(value, value / IN_AN_HOUR[network.time_unit])
