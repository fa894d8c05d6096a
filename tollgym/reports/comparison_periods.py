"""The part of a comparison's page on the times of day."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from tollgym.plots.days import plot_by_period
from tollgym.reports import comparison_text
from tollgym.reports.comparison import Comparison
from tollgym.reports.html import figure, section, table
from tollgym.scores.policy_result import PolicyResult
from tollgym.support.arrays import Floats
from tollgym.support.plain_text import amount


def periods_section(comparison: Comparison, policy: PolicyResult) -> Iterator[str]:
    """Tolls and trips by period, without tolls and under `policy`. Nothing if there are none."""
    names, untolled = comparison.network.periods, comparison.untolled
    if untolled.period_trips is None or policy.period_trips is None:
        return
    last = slice(-max(comparison.days // 10, 1), None)

    def by_period(values: Floats) -> Floats:
        """From (days, links) to the last days' means, (periods, roads)."""
        return np.asarray(values[last].mean(axis=0).reshape(len(names), -1))

    before, after = (
        trips[last].mean(axis=0) for trips in (untolled.period_trips, policy.period_trips)
    )
    revenue = by_period(policy.flows * policy.tolls).sum(axis=1)
    paid = np.divide(revenue, after, np.zeros(len(names)), where=after > 0)
    yield section(
        "Times of day",
        f"Without tolls and under {comparison_text.title(policy)}, as means over the last tenth of "
        "the first episode. Trips count the whole of each period, and tolls are in the network's "
        "unit of time.",
        [
            figure("Tolls by period", partial(plot_by_period, names, "toll a trip", paid), 2.8),
            figure("Trips by period", partial(plot_by_period, names, "trips", after, before), 2.8),
        ],
    )
    columns = {
        "highest toll": by_period(policy.tolls).max(axis=1),
        "toll a trip": paid,
        "revenue": revenue,
        "trips before": before,
        "trips after": after,
    }
    yield table(
        [
            {"period": name}
            | {column: amount(values[t]) for column, values in columns.items()}
            | {"change": f"{after[t] / before[t] - 1:+z.1%}" if before[t] else ""}
            for t, name in enumerate(names)
        ]
    )
