"""A link's free-flow time, delay curve and toll in a period, from whichever columns give them."""

import re
from collections.abc import Sequence

import numpy as np

from tollgym.formats.networks.capacities import Capacities
from tollgym.formats.networks.link_table import OSMNX, PLAIN, TNTP, LinkRow, LinkTable
from tollgym.formats.networks.units import KPH, MINUTES, MPH, Units, stated_time_unit
from tollgym.formats.networks.uses import road_defaults
from tollgym.formats.tables.fields import is_blank, is_zero
from tollgym.network.latency import BPR, Affine
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError

_TIMES = ("VDF_fftt1", "free_flow_time")


class LatencyReader:
    """Reads the costs of one table's rows.

    Args:
        first_hours: the length of the first period, whose capacity VDF_cap1 is.
    """

    def __init__(
        self, links: LinkTable, rows: Sequence[LinkRow], units: Units, first_hours: float
    ) -> None:
        self._links, self._rows, self._units, self._first_hours = links, rows, units, first_hours
        self._capacities = None if links.is_affine else Capacities(links, rows)
        self.rows_with_speeds = [r for r in rows if not (links.is_affine or self._time_column(r))]
        self.time_unit = self._find_time_unit()

    def read(self, hours: float = 1.0, number: int = 1) -> tuple[Affine | BPR, Floats]:
        """The latency and the tolls, as written, of a period whose own columns end in `number`."""
        links, weight = self._links, self._links.options.weights.get("length")
        has_toll = number == 1 or not re.fullmatch(r"(?i)vdf.*1", links.table.label("toll"))

        def costs(line: int, row: LinkRow) -> tuple[float, ...]:
            share = hours / self._first_hours if is_blank(row[f"VDF_cap1@{number}"]) else 1.0
            row = row if number == 1 else row.replaced(f"@{number}")
            toll = self._toll(row) if has_toll or row[f"toll@{number}"] else 0.0
            cost = weight * links.read(row, "length") if weight else 0.0
            if self._capacities is None:
                return toll, links.read(row, "constant") + cost, links.read(row, "slope") / hours
            time, capacity = self._time(row), self._capacities.read(row, hours, share)
            return toll, time, capacity, self._shape(row, "alpha"), self._shape(row, "power"), cost

        by_row = links.text.each_row(((row.line, row) for row in self._rows), costs)
        tolls, *columns = zip(*by_row, strict=True)
        return (Affine if links.is_affine else BPR)(*columns), np.array(tolls)

    def _shape(self, row: LinkRow, name: str) -> float:
        may_be_blank = self._links.is_gmns or name not in self._links.table.columns
        if may_be_blank and is_blank(row[name]):
            return float(getattr(BPR, name))
        return self._links.read(row, name)

    def _toll(self, row: LinkRow) -> float:
        if is_blank(row["toll"]) or row["toll"].lower() in ("0", "-", "no", "false", "free"):
            return 0.0
        row["toll"] = row["toll"].strip("$€£¥ \u00a0")
        try:
            return self._links.read(row, "toll")
        except InputError as error:
            advice = "To go on without the tolls, pass ignore=['toll'] (--ignore toll)"
            raise InputError(f"{error}. {advice}") from None

    def _time_column(self, row: LinkRow) -> str | None:
        """The column that gives the row's time, or None if its length and speed do."""
        present = self._links.table.columns
        if given := next((name for name in _TIMES if not is_blank(row[name])), None):
            return given
        if not is_blank(row["travel_time"]) and is_blank(row["free_speed"]):
            return "travel_time"
        # A file's own times are in its own unit, unless that is known to be minutes.
        if self._links.kind not in (PLAIN, TNTP) and "length" in present:
            return None
        other = None if "length" in present else "travel_time"
        return next((name for name in _TIMES if name in present), other)

    def _find_time_unit(self) -> str | None:
        """Times from speeds are minutes. Else the user's word counts, the header, or the format."""
        links, given = self._links, self._links.options.time_unit
        labels = map(links.table.label, (*_TIMES, "travel_time", "constant"))
        stated, self._scale = next(filter(None, map(stated_time_unit, labels)), None), 1.0
        if self.rows_with_speeds or links.kind == OSMNX:
            self._scale, stated = MINUTES[stated or "minute"], "minute"
        if given and stated not in (None, given):
            raise InputError(
                f"time_unit is {given!r}, but the times of {links.text.path} are {stated}s"
            )
        return given or stated or ("minute" if links.is_gmns else None)

    def _time(self, row: LinkRow) -> float:
        links, units = self._links, self._units
        if given := self._time_column(row):
            if row[given].lower() == "inf" and is_zero(row["length"]):
                links.text.note("a link of the length 0 and the time inf takes no time")
                return 0.0
            return self._scale * links.read(row, given)
        length, label = links.read(row, "length"), links.table.label("free_speed")
        if is_blank(row["free_speed"]) or (row.is_connector and is_zero(row["free_speed"])):
            road_type = "connector" if row.is_connector else row["road_type"]
            if defaults := road_defaults(road_type, links.is_map):
                if not units.length:
                    raise InputError(
                        f"{label} is empty, and a default needs length_unit (--length-unit)"
                    )
                links.filled_in(row, "speed", f"{road_type} {defaults.speed:g} km/h")
                return units.minutes(KPH) * length / defaults.speed
            if road_type:
                raise InputError(
                    f"{label} is empty, and the type of road {road_type!r:.30} has no default"
                )
        speed = links.read(row, "free_speed", positive=True)
        # osm2gmns copies the number of "35 mph" into a column of km/h.
        raw = re.fullmatch(r"(\d+)\s*mph", row["raw_speed"].lower())
        if is_mph := bool(raw and float(raw[1]) == speed and units.speed == KPH):
            links.text.note("speeds are in mph where free_speed_raw shows that they are")
        return units.minutes(MPH if is_mph else None) * length / speed
