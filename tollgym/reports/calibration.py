"""A calibrated network, as `calibrate` gives it."""

import os
from dataclasses import asdict, dataclass
from typing import Any

from tollgym.estimation.calibration import Calibrated
from tollgym.formats.saved import save_network
from tollgym.network.network import indexed, provenance
from tollgym.reports.calibration_text import screenline_totals, summary, verdict, zone_changes
from tollgym.support.files import stamp
from tollgym.support.tables import as_html, as_text

VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Calibrated):
    """A network that has been corrected by counts. It shows as tables when it is printed.

    Each of the four measures has `rmse`, in percent of the mean count, `geh`, the share of counts
    whose GEH is below 5, and `passing`, the share that meets the UK's criteria.

    Attributes:
        network: the corrected `Network`, which everything takes.
        original: the network as it was given.
        before, scaled, factor: the measures of the given model, and of its trips times `factor`.
        fitted: those of `network`, on the counts that it was fitted to.
        held_out: those of each count under a fit that did not see its site.
        is_valid: whether more than 85% of the held-out counts pass.
        notes: the counts that were left out, and why.
        counts, flows: the counts' `labels` and `values`, and the flows on them under each measure.
        trip_times: the mean trip's time, before and after.

    Example:
        >>> roads = tollgym.Network([(1, 2), (2, 3)], tollgym.Affine(5, 0.01), {(1, 3): 1000})
        >>> fit = tollgym.calibrate(roads, {(1, 2): 1190, (2, 3): 1210})
        >>> round(fit.before.rmse), round(fit.held_out.rmse) < 5
        (17, True)
        >>> fit.save("calibrated")
    """

    def __repr__(self) -> str:
        return as_text(summary(self))

    def _repr_html_(self) -> str:
        return as_html(summary(self))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the corrected network as plain tables, which `load_network` reads back exactly.

        Args:
            folder: a new or empty one, or one that holds a network that was saved in this way.
        """
        save_network(self.network, folder)

    def to_dict(self) -> dict[str, Any]:
        """What `tollgym calibrate` prints with `--json`."""
        zones, columns = zone_changes(self), {"count": self.counts.values} | self.flows
        return stamp("calibration", VERSION) | {
            "network": self.network.name,
            "is_valid": self.is_valid,
            "verdict": verdict(self),
            **{name: asdict(getattr(self, name)) for name in self.flows},
            "factor": self.factor,
            "trips": [float(indexed(each).trips.sum()) for each in (self.original, self.network)],
            "mean_trip_time": list(self.trip_times),
            "zone_changes": [float(zones.min()), float(zones.max())],
            "screenlines": screenline_totals(self),
            "counts": [
                {"links": label} | {name: float(values[place]) for name, values in columns.items()}
                for place, label in enumerate(self.counts.labels)
            ],
            "notes": list(self.notes),
            **provenance(self.network).to_dict(),
        }
