"""A toll scheme, as `design_tolls` and `appraise` give it."""

import math
import os
from dataclasses import asdict, dataclass
from typing import Any

from tollgym.design.outcome import Outcome
from tollgym.formats.schemes.link_lists import SCHEME_VERSION
from tollgym.network.network import provenance, time_name
from tollgym.reports.scheme_files import load_columns, write_geojson, write_links
from tollgym.reports.scheme_text import display
from tollgym.support.files import stamp
from tollgym.support.tables import as_html, as_text


@dataclass(frozen=True, eq=False, repr=False)
class Scheme(Outcome):
    """Constant tolls on some links, and the equilibrium that they bring.

    The net benefit, tolls, prices and revenue are in `toll_unit`. All else is in the network's own
    units. A scheme shows as tables when it is printed, and in a notebook.

    Attributes:
        net_benefit: the gain to everyone, with revenue counted as a transfer.
        net_benefit_range: its 90% range over plausible networks, for a `Calibration`; else None.
        is_valid, validation: whether that calibration passes, and the same in words.
        assumptions: how travellers are taken to respond, in words.
        tollable: the links that have a toll, for the environments' keyword.
        tolls: (links,) on top of the network's own.
        prices, weights: for each named price, its level and its `{link: weight}`.
        score: the share of the possible saving of social cost that is won. It is None if
            `value_of_time` and `classes` are both given, since the best possible is then unknown.
        time_saved: the share of the untolled travel time that is saved.
        revenue, untolled_revenue: with and without these tolls. The network's own tolls count.
        crossings, untolled_crossings: the flow over the charged links, with and without the tolls.
        vehicle_distance, untolled_vehicle_distance: Σ flow × length, or None without lengths.
        assignment, untolled: the equilibria with and without the tolls, on the same routes. Their
            own `tolls` are as `equilibrium` takes them, so they are not converted to money.
        by_period: the totals of each period, if the network has periods.
        who_pays: the change for each class and each origin.
        toll_unit: "money", the network's `time_unit`, or "time" if that is unknown.
        value_of_time: money an hour, if it was given.
        cost_terms: what the social cost adds up, in words.
        scores: the best score that was found, by number of gantries.
        notes: how far to trust the scheme.
        bound: if HiGHS ran out of time, no scheme has less than this of what `least` named.
        interrupted: whether Ctrl-C stopped the search, so that this is the best scheme so far.
        network: the links and the demand.

    Example:
        >>> roads = tollgym.Network([(1, 2), (1, 2)], tollgym.Affine([1, 2], 1), {(1, 2): 3})
        >>> scheme = tollgym.appraise(roads, [0.5, 0])
        >>> round(scheme.untolled_crossings, 3), round(scheme.crossings, 3)
        (2.0, 1.75)
        >>> scheme.save("links.csv", every_link=True)
    """

    def __repr__(self) -> str:
        return as_text(display(self))

    def _repr_html_(self) -> str:
        return as_html(display(self))

    def to_dict(self) -> dict[str, Any]:
        """What `tollgym design` and `tollgym appraise` print with `--json`."""
        beta, ids = self.assignment.beta, self.network.link_ids
        return stamp("scheme", SCHEME_VERSION) | {
            "network": self.network.name,
            "beta": "inf" if beta == math.inf else beta,
            "routes": self.assignment.routes,
            "tollable": self.tollable,
            "tollable_ids": None if ids is None else [ids[link] for link in self.tollable],
            "tolls": self.tolls.tolist(),
            "toll_unit": self.who_pays.toll_unit,
            "net_benefit": self.net_benefit,
            "net_benefit_range": self.net_benefit_range,
            "is_valid": self.is_valid,
            "validation": self.validation,
            "assumptions": self.assumptions,
            "score": self.score,
            "time_saved": self.time_saved,
            "revenue": self.revenue,
            "untolled_revenue": self.untolled_revenue,
            "social_cost": self.assignment.social_cost,
            "untolled_social_cost": self.untolled.social_cost,
            "cost_terms": list(self.cost_terms),
            "time_name": time_name(self.network),
            "travel_time": self.assignment.travel_time,
            "untolled_travel_time": self.untolled.travel_time,
            "scores": [{"gantries": count, "score": own} for count, own in self.scores.items()],
            "bound": self.bound,
            "interrupted": self.interrupted,
            "notes": list(self.notes),
            **provenance(self.network).to_dict(),
            "who_pays": self.who_pays.to_dict(),
            "time_unit": self.network.time_unit,
            "value_of_time": self.value_of_time,
            "prices": self.prices,
            "weights": {
                name: [[int(link), weight] for link, weight in own.items()]
                for name, own in self.weights.items()
            },
            "crossings": self.crossings,
            "untolled_crossings": self.untolled_crossings,
            "trips": float(self.assignment.trips.sum()),
            "untolled_trips": float(self.untolled.trips.sum()),
            "flows": self.assignment.flows.tolist(),
            "untolled_flows": self.untolled.flows.tolist(),
            "length_unit": self.network.length_unit,
            "vehicle_distance": self.vehicle_distance,
            "untolled_vehicle_distance": self.untolled_vehicle_distance,
            **{name: ratios.tolist() for name, ratios in load_columns(self).items()},
            "by_period": [{"period": name} | asdict(own) for name, own in self.by_period.items()],
        }

    def save(self, path: str | os.PathLike[str], *, every_link: bool = False) -> None:
        """Write links as CSV, with their ids, tolls, and flows and times before and after.

        Args:
            path: the file. `tollable` reads it as the tolled links, and `appraise` as tolls.
            every_link: whether to list the links that have no toll too.
        """
        write_links(self, path, range(self.network.num_links) if every_link else self.tollable)

    def save_geojson(self, path: str | os.PathLike[str]) -> None:
        """Write every link as GeoJSON, with the CSV's columns as properties.

        A link keeps the shape that the network's files gave it, and is otherwise a straight line.
        Coordinates in a stated system become longitude and latitude, which needs the extra `gis`.
        Others are written as they are, with a warning unless they look like those.

        Args:
            path: the file.
        """
        write_geojson(self, path)
