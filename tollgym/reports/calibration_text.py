"""A calibration in words and tables, the same in the terminal, a notebook and its report."""

from collections.abc import Iterator

import numpy as np

from tollgym.estimation.calibration import Calibrated
from tollgym.estimation.criteria import NEEDED, geh
from tollgym.network.network import indexed, provenance, time_name
from tollgym.network.pair_order import sorted_pairs
from tollgym.support.arrays import Floats
from tollgym.support.plain_text import amount, counted
from tollgym.support.tables import Block, Rows

_PRINTED_SITES = 5
LEGEND = (
    "%RMSE is the root mean square error over the mean count. A count passes if its GEH is below "
    "5, or if the hourly flow is within 100 of a count below 700, within 15% of one up to 2,700, "
    "or within 400 of a higher one (the UK's TAG Unit M3.1)."
)


def summary(fit: Calibrated) -> Iterator[Block]:
    """What is printed."""
    yield from (verdict(fit), measure_rows(fit), LEGEND, movement_rows(fit))
    yield from filter(None, [screenline_rows(fit), worst_rows(fit, _PRINTED_SITES)])
    yield from provenance(fit.network).sentences()
    yield from (f"Note: {note}" for note in fit.notes)


def verdict(fit: Calibrated) -> str:
    """Whether the model passes, and whether the fit has beaten its yardsticks."""
    held_out, counts = fit.held_out, counted(len(fit.counts.values), "held-out count")
    outcome = "passes" if fit.is_valid else "does not pass"
    sentence = (
        f"The calibrated model of {fit.network.name} {outcome}: {held_out.passing:.0%} of its "
        f"{counts} meet the criteria, where more than {NEEDED:.0%} must."
    )
    if held_out.rmse > 1.01 * min(fit.before.rmse, fit.scaled.rmse) + 0.1:
        better = (
            "one factor on all trips" if fit.scaled.rmse < fit.before.rmse else "the given model"
        )
        sentence += f" On those counts, {better} does better than the fit."
    return sentence


def measure_rows(fit: Calibrated) -> Rows:
    """The two yardsticks, and the fit on the counts that it saw and on those that it did not."""
    rows = {
        "as given": fit.before,
        f"trips times {fit.factor:.3g}": fit.scaled,
        "fitted": fit.fitted,
        "fitted, on held-out counts": fit.held_out,
    }
    return [
        {"model": name, "%RMSE": f"{row.rmse:.1f}", "GEH below 5": f"{row.geh:.0%}"}
        | {"passing": f"{row.passing:.0%}"}
        for name, row in rows.items()
    ]


def zone_changes(fit: Calibrated) -> Floats:
    """The relative change in the trips that leave each zone, and in those that reach each."""
    ends, pair_of = sorted_pairs(fit.original)
    before, after = (
        np.concatenate([np.bincount(zones, indexed(network).trips) for zones in ends[pair_of].T])
        for network in (fit.original, fit.network)
    )
    return np.asarray(after[before > 0] / before[before > 0] - 1)


def movement_rows(fit: Calibrated) -> Rows:
    """How far the trip table has moved."""
    totals, zones = (
        [indexed(own).trips.sum() for own in (fit.original, fit.network)],
        zone_changes(fit),
    )
    figures = {"trips": totals, f"mean trip's {time_name(fit.network)}": list(fit.trip_times)}
    rows = [
        {"trip table": name, "before": amount(old), "after": amount(new)}
        | {"change": f"{new / (old or 1) - 1:+z.1%}"}
        for name, (old, new) in figures.items()
    ]
    changes = {
        "a zone's total, the median move": f"{np.median(abs(zones)):.1%}",
        "a zone's total, the extremes": f"{zones.min():+z.0%} to {zones.max():+z.0%}",
    }
    return rows + [
        {"trip table": name, "before": "", "after": "", "change": change}
        for name, change in changes.items()
    ]


def screenline_totals(fit: Calibrated) -> dict[str, dict[str, float]]:
    """For each screenline, the sum of its counts and of each model's flows."""
    names, figures = np.array(fit.counts.screenlines), {"count": fit.counts.values} | fit.flows
    return {
        name: {kind: float(values[names == name].sum()) for kind, values in figures.items()}
        for name in sorted(set(fit.counts.screenlines) - {""})
    }


def screenline_rows(fit: Calibrated) -> Rows:
    """How far each screenline's flows lie from its counts."""
    columns = {"as given": "before", "fitted": "fitted", "held out": "held_out"}
    return [
        {"screenline": name, "count": amount(sums["count"])}
        | {head: f"{sums[kind] / (sums['count'] or 1) - 1:+z.1%}" for head, kind in columns.items()}
        for name, sums in screenline_totals(fit).items()
    ]


def worst_rows(fit: Calibrated, most: int) -> Rows:
    """The counts whose held-out GEH is highest."""
    errors = geh(fit.counts, fit.flows["held_out"])
    return [
        {
            "worst counts": fit.counts.labels[place],
            "count": amount(fit.counts.values[place]),
            "as given": amount(fit.flows["before"][place]),
            "fitted": amount(fit.flows["fitted"][place]),
            "held out": amount(fit.flows["held_out"][place]),
            "its GEH": f"{errors[place]:.1f}",
        }
        for place in np.argsort(-errors, kind="stable")[:most]
    ]
