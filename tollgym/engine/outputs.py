"""What a batch's step gives, and the one output of the days of a review."""

from collections.abc import Iterator

import numpy as np

from tollgym.engine.kernel import TOTALS
from tollgym.support.arrays import Flags, Floats, Singles

# The observations and the report, flat, as `step_blocks` fills them, and any more fields of `info`.
Output = tuple[Singles, Floats, dict[str, Floats]]
_POSTED = ("tolls", "prices")  # of a review, those of its last day are shown, and not their mean


def by_environment(output: Output, size: int) -> tuple[Singles, dict[str, Floats]]:
    """Views of the observations, and of `info` and the reward. Each is (envs, ...)."""
    observations, report, more = output
    by_link = len(report) - size * len(TOTALS)
    flows, tolls = report[:by_link].reshape(2, size, -1)
    info = {"flows": flows, "tolls": tolls}
    info.update(zip(TOTALS, report[by_link:].reshape(-1, size), strict=True))
    return observations.reshape(size, -1), info | more


def mean_of_days(days: Iterator[Output], size: int, links: int) -> Output:
    """The days' mean readings, flows, costs and reward, with the last day's tolls and notices."""
    readings, sums, count = np.zeros((size, 2 * links)), dict[str, Floats](), 0
    for day in days:
        observations, info = by_environment(day, size)
        readings, count = readings + observations[:, : 2 * links], count + 1
        sums = {name: sums.get(name, 0.0) + info[name] for name in info if name not in _POSTED}
    mean = copied(day)
    observations, info = by_environment(mean, size)
    observations[:, : 2 * links] = readings / count
    for name, total in sums.items():
        info[name][:] = total / count
    return mean


def copied(output: Output) -> Output:
    """An output that shares no memory with this one."""
    observations, report, more = output
    return observations.copy(), report.copy(), {name: more[name].copy() for name in more}


def overwrite(output: Output, other: Output, envs: Flags) -> None:
    """Give some environments what they have in another output."""
    observations, info = by_environment(output, len(envs))
    seen, known = by_environment(other, len(envs))
    observations[envs] = seen[envs]
    for name, values in info.items():
        values[envs] = known[name][envs]
