"""An episode's readings, averaged over spans of days."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tollgym.support.arrays import Flags, Floats, Integers

_SPAN_GROWTH, _LONGEST_SPAN = 0.3, 20  # a span's days: as a share of those before it, and at most
_FIRST_NOISE = 0.05  # the guess at a simulator's, before there are days to tell it
_PEERS = 8.0  # a sensor's noise is that of all sensors, as if so many of its days said so


@dataclass(frozen=True, eq=False)
class History:
    """What was posted and read, from day 0. A reading is day 0's, or the mean of a review."""

    tolls: Floats  # (days, links)
    left: Floats  # (days, links) the share of the capacity that works leave
    links: Integers  # (sensors,) those that have one
    readings: Floats  # (2, readings, sensors) flows and latencies
    is_read: Flags  # the same shape: whether the sensor worked, and was within its range
    review_days: int
    noise: float | None  # relative, in a day's reading; None if it is unknown

    @cached_property
    def starts(self) -> Integers:
        """The first reading of each span. Spans grow, since traffic moves less as time goes on."""
        starts, longest = [0], _LONGEST_SPAN // self.review_days
        while (start := starts[-1]) < self.readings.shape[1]:
            starts.append(start + max(min(round(_SPAN_GROWTH * start), longest), 1))
        return np.array(starts[:-1])

    @cached_property
    def first_days(self) -> Integers:
        """The first day of each span, and then the number of days."""
        return np.r_[0, (self.starts[1:] - 1) * self.review_days + 1, len(self.tolls)]

    def by_reading(self, by_day: Floats) -> Floats:
        """Values (..., days, links) as readings show them."""
        if self.review_days == 1:
            return by_day
        firsts = np.r_[0, 1 : len(self.tolls) : self.review_days]
        return _means(by_day, firsts)

    def by_span(self, by_day: Floats) -> Floats:
        """The means of values (..., days, links) over each span."""
        return _means(by_day, self.first_days[:-1])

    def read_means(self, kind: int, by_reading: Floats) -> Floats:
        """Each span's mean of values (..., readings, sensors), where this kind was read."""
        sums = np.add.reduceat(by_reading * self.is_read[kind], self.starts, axis=-2)
        return np.asarray(sums / np.maximum(self._counts[kind], 1))

    @cached_property
    def _counts(self) -> Floats:
        return np.asarray(np.add.reduceat(1.0 * self.is_read, self.starts, axis=1))

    def variances(self, least: Floats) -> Floats:
        """The variance of the logarithm of each span's mean reading, (2, spans, sensors).

        `least`, (2,), is added to the readings first. Without a reading the result is infinite.
        """
        daily = self.daily_variances(least)[:, None]
        days = self._counts * np.where(self.starts > 0, self.review_days, 1)[:, None]
        return np.divide(daily, days, np.full(days.shape, np.inf), where=days > 0)

    def daily_variances(self, least: Floats) -> Floats:
        """The same for one day's reading, (2, sensors).

        Unknown noise shows in second differences, which a steady change in traffic leaves alone.
        """
        if self.noise is not None:
            return np.full((2, len(self.links)), self.noise**2)
        logs = np.log(self.readings + least[:, None, None])
        is_whole = self.is_read[:, 2:] & self.is_read[:, 1:-1] & self.is_read[:, :-2]
        squares = self.review_days * np.diff(logs, 2, axis=1) ** 2 / 6 * is_whole
        sums, counts = squares.sum(axis=1), is_whole.sum(axis=1)
        first = max(len(self.links), 1)
        pooled = ((sums.sum(1) + first * _FIRST_NOISE**2) / (counts.sum(1) + first))[:, None]
        return np.asarray((sums + _PEERS * pooled) / (counts + _PEERS))


def _means(values: Floats, firsts: Integers) -> Floats:
    counts = np.diff(firsts, append=values.shape[-2])
    return np.asarray(np.add.reduceat(values, firsts, axis=-2) / counts[:, None])
