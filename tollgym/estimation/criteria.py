"""How well flows meet counts, by the measures that transport modellers use."""

from dataclasses import dataclass

import numpy as np

from tollgym.formats.counts import Counts
from tollgym.support.arrays import Floats

GEH_LIMIT, NEEDED = 5.0, 0.85


@dataclass(frozen=True)
class Agreement:
    """The agreement of some flows with the counts."""

    rmse: float  # the root mean square error, in percent of the mean count
    geh: float  # the share of counts whose GEH is below 5
    passing: float  # the share that meets that, or the flow criterion of TAG Unit M3.1


def geh(counts: Counts, flows: Floats) -> Floats:
    """√(2·(flow - count)² / (flow + count)) of each count, on hourly figures."""
    total = np.maximum(flows + counts.values, 1e-100) * counts.hours
    return np.asarray(np.sqrt(2 * (flows - counts.values) ** 2 / total))


def agreement(counts: Counts, flows: Floats) -> Agreement:
    """The measures of `flows`, (counts,)."""
    errors, is_near = flows - counts.values, geh(counts, flows) < GEH_LIMIT
    hourly = counts.values / counts.hours
    allowed = np.select([hourly < 700, hourly <= 2700], [100.0, 0.15 * hourly], 400.0)
    passes = is_near | (abs(errors) / counts.hours <= allowed)
    rmse = 100 * np.sqrt(np.mean(errors**2)) / (counts.values.mean() or 1.0)
    return Agreement(float(rmse), float(is_near.mean()), float(passes.mean()))
