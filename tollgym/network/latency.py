"""Latency functions. Each is s(x) = constant + coefficient·(x/capacity)^power, link by link."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tollgym.compiled.elementary import all_equal, exp, log, maximum
from tollgym.compiled.jit import inner
from tollgym.support.arrays import Floats, frozen
from tollgym.support.errors import InputError, check_array

LEAST_LOAD = 1e-12  # slopes are taken at no less, since a power below 1 is vertical at zero
_USUAL_ALPHA = 0.15
_REAL_ALPHAS = (0.01, 20.0)  # beyond these, alpha has the capacity folded into it


class Curves(NamedTuple):
    """The four parameters of every link's latency, each (links,)."""

    constant: Floats
    coefficient: Floats
    capacity: Floats
    power: Floats

    def delay(self, flows: ArrayLike) -> Floats:
        """The part of s(x) that grows with the flow."""
        return self.coefficient * (np.maximum(flows, 0.0) / self.capacity) ** self.power

    def latency(self, flows: ArrayLike) -> Floats:
        """s(x)."""
        return self.constant + self.delay(flows)

    def marginal_toll(self, flows: ArrayLike) -> Floats:
        """x·s'(x): the delay that one more traveller causes all the others."""
        return self.power * self.delay(flows)

    def integral(self, flows: ArrayLike) -> Floats:
        """∫ s from 0 to x."""
        return np.asarray(flows) * (self.constant + self.delay(flows) / (self.power + 1))

    def marginal(self) -> "Curves":
        """The curves of s + x·s', whose equilibrium is the social optimum."""
        return self._replace(coefficient=self.coefficient * (self.power + 1))

    def plus(self, tolls: Floats) -> "Curves":
        """The curves of s + tolls, which is what travellers feel."""
        return self._replace(constant=self.constant + tolls)

    def copy(self) -> "Curves":
        """Writable, contiguous arrays: the one form for which solvers are compiled."""
        return Curves(*np.array(self))


@inner
def link_delay(curves: Curves, link: int, flow: Any) -> Any:
    """`Curves.delay` for one link, in compiled code."""
    load = flow / curves.capacity[link]
    power = curves.power[link]
    if all_equal(power, 1.0):
        growth = load
    elif all_equal(power, 4.0):
        growth = (load * load) * (load * load)
    else:
        growth = exp(power * log(load))
    return curves.coefficient[link] * growth


@inner
def link_slope(curves: Curves, link: int, flow: float) -> float:
    """s'(x) for one link, in compiled code."""
    flow = maximum(flow, LEAST_LOAD * curves.capacity[link])
    return curves.power[link] * link_delay(curves, link, flow) / flow


@dataclass(frozen=True, eq=False)
class Latency:
    """The base of `Affine` and `BPR`. A parameter is one number, or one for each link."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            array = check_array(name, value, low=0.0)
            if array.ndim > 1:
                raise InputError(f"{name} must be a number or a flat list; got shape {array.shape}")
            object.__setattr__(self, name, frozen(array))
        lengths = self._lengths()
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            raise InputError(f"latency parameters differ in length: {found}")

    def _lengths(self) -> dict[str, int]:
        return {name: len(array) for name, array in vars(self).items() if array.ndim}

    def _as_curves(self) -> Curves:
        raise NotImplementedError

    def _curves_for(self, num_links: int) -> Curves:
        for name, length in self._lengths().items():
            if length != num_links:
                raise InputError(f"{name} has length {length}, but there are {num_links} links")
        rows = [np.broadcast_to(row, num_links) for row in self._as_curves()]
        return Curves(*frozen(np.array(rows)))

    def __call__(self, flows: ArrayLike) -> Floats:
        """Each link's travel time s(x).

        Args:
            flows: (..., links) x.

        Returns:
            An array of the same shape, in units of time.
        """
        return self._as_curves().latency(flows)

    def marginal_toll(self, flows: ArrayLike) -> Floats:
        """x·s'(x), the delay that one more traveller causes all the others.

        Args:
            flows: (..., links) x.

        Returns:
            An array of the same shape, in units of time.
        """
        return self._as_curves().marginal_toll(flows)


@dataclass(frozen=True, eq=False)
class Affine(Latency):
    """The latency function s(x) = constant + slope·x, which is the paper's Assumption 1.

    Each parameter is one number, or one for each link. Call it on flows for their travel times.

    Args:
        constant: the travel time on an empty link.
        slope: the time that each trip adds.

    Attributes:
        constant, slope: the same, as read-only arrays.

    Example:
        >>> tollgym.Affine(constant=[1, 2], slope=0.5)([4, 4])
        array([3., 4.])
    """

    constant: Any
    slope: Any

    def _as_curves(self) -> Curves:
        return Curves(self.constant, self.slope, np.ones(()), np.ones(()))


@dataclass(frozen=True, eq=False)
class BPR(Latency):
    """The Bureau of Public Roads' latency function.

    s(x) = fixed_cost + free_flow_time·(1 + alpha·(x/capacity)^power). Each parameter is one number,
    or one for each link. Call it on flows for their travel times.

    Args:
        free_flow_time: the travel time on an empty link.
        capacity: in the unit of the demand, and above 0.
        alpha: the delay at capacity, as a share of the free-flow time.
        power: how steeply the delay grows.
        fixed_cost: a cost that does not depend on the flow, in units of time.

    Attributes:
        free_flow_time, capacity, alpha, power, fixed_cost: the same, as read-only arrays.

    Example:
        >>> tollgym.BPR(free_flow_time=10, capacity=100)([0, 100, 200]).round(3).tolist()
        [10.0, 11.5, 34.0]
    """

    free_flow_time: Any
    capacity: Any
    alpha: Any = 0.15
    power: Any = 4.0
    fixed_cost: Any = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.capacity.all():
            index = np.argwhere(self.capacity == 0)[0].tolist()
            raise InputError(f"capacity{index or ''} must be above 0; got 0")

    def _as_curves(self) -> Curves:
        with np.errstate(over="ignore", invalid="ignore"):  # Network reports what overflows
            coefficient = self.free_flow_time * self.alpha
            # With a power of 0 the second term is a constant too.
            is_flat = self.power == 0
            constant = self.fixed_cost + self.free_flow_time + np.where(is_flat, coefficient, 0.0)
        coefficient = np.where(is_flat, 0.0, coefficient)
        power = np.where(coefficient == 0, 1.0, self.power)
        return Curves(constant, coefficient, self.capacity, power)


def curves_for(latency: Latency, num_links: int) -> Curves:
    """The curves of so many links."""
    return latency._curves_for(num_links)


def about_capacity(latency: Latency, curves: Curves) -> Curves:
    """The same curves, written so that each `capacity` is a real one, about which a power can vary.

    Some files give every link the capacity 1, and fold the real one into alpha. Such a link's
    capacity is taken to be the flow at which its delay is 15% of its free-flow time.
    """
    if not isinstance(latency, BPR):
        return curves
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        ratio = _USUAL_ALPHA / latency.alpha
        capacity = curves.capacity * np.float_power(ratio, 1 / curves.power)
        coefficient = curves.coefficient * ratio
    is_folded = (latency.alpha < _REAL_ALPHAS[0]) | (latency.alpha > _REAL_ALPHAS[1])
    is_folded = is_folded & (curves.coefficient > 0) & (capacity > 0) & np.isfinite(capacity)
    return curves._replace(
        coefficient=np.where(is_folded, coefficient, curves.coefficient),
        capacity=np.where(is_folded, capacity, curves.capacity),
    )
