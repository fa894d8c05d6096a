"""A link's capacity: that of a lane or of the link, stated or else a planning figure."""

import re
from collections.abc import Sequence
from contextlib import suppress

from tollgym.formats.networks.link_table import (
    AEQUILIBRAE,
    OSM2GMNS,
    PLAIN,
    TNTP,
    LinkRow,
    LinkTable,
)
from tollgym.formats.networks.uses import road_defaults
from tollgym.formats.tables.fields import is_blank, is_zero
from tollgym.support.errors import InputError

_MOST_IN_A_LANE = 2700.0  # vehicles an hour
_OF_CONNECTORS = 100_000.0  # which no demand fills


def has_no_lane(links: LinkTable, row: LinkRow) -> bool:
    """Whether a road has 0 lanes, and no capacity that is stated for the whole link."""
    if not is_zero(row["lanes"]) or links.is_affine or row.is_connector:
        return False
    whole = row["VDF_cap1"] or row["link_capacity"]
    if not whole and links.kind in (PLAIN, TNTP, AEQUILIBRAE):
        whole = row["capacity"]
    return is_blank(whole) or is_zero(whole)


class Capacities:
    """Reads the capacities of one table's rows."""

    def __init__(self, links: LinkTable, rows: Sequence[LinkRow]) -> None:
        self._links, self._default = links, links.options.default_capacity
        self._is_per_lane = self._find_meaning(rows)

    def read(self, row: LinkRow, hours: float, share: float) -> float:
        """The capacity for `hours`. VDF_cap1 is a whole period's, and `share` of it counts."""
        links = self._links
        # Agencies write 0 for "not given", and others for "closed". A default settles which.
        zero_is_blank = row.is_connector or self._default
        for name in ("VDF_cap1", "link_capacity", "lane_capacity", "capacity"):
            if is_blank(row[name]) or (zero_is_blank and is_zero(row[name])):
                continue
            if is_zero(row[name]):
                raise InputError(
                    f"{links.table.label(name)} must be above 0. Remove a closed link, or pass "
                    "default_capacity (--default-capacity) if 0 means that none is given",
                )
            capacity = links.read(row, name, positive=True)
            if name == "lane_capacity" or (name == "capacity" and self._is_per_lane):
                capacity *= self._lanes(row, 1)
            return capacity * (share if name == "VDF_cap1" else hours)
        if row.is_connector:
            links.filled_in(row, "capacity", f"connector {_OF_CONNECTORS:g}")
            return hours * _OF_CONNECTORS
        if self._default:
            links.text.note(f"a blank capacity is {self._default:g} a lane, from default_capacity")
            return hours * self._default * self._lanes(row, 1)
        if defaults := road_defaults(row["road_type"], links.is_map):
            links.filled_in(row, "capacity", f"{row['road_type']} {defaults.capacity:g} a lane")
            return hours * defaults.capacity * self._lanes(row, defaults.lanes)
        name = "VDF_cap1" if "capacity" not in links.table.columns else "capacity"
        label = links.table.written.get(name, "capacity")
        problem = "is empty. Fill it in, or pass default_capacity (--default-capacity)"
        raise InputError(f"{label} {problem}")

    def _lanes(self, row: LinkRow, default: int) -> float:
        if row.is_connector and is_zero(row["lanes"]):
            return 1.0
        if not is_blank(row["lanes"]):
            return self._links.read(row, "lanes", positive=True)
        if "lanes" in self._links.table.columns:
            self._links.filled_in(row, "count of lanes", f"{row['road_type']} {default}".strip())
        return default

    def _find_meaning(self, rows: Sequence[LinkRow]) -> bool:
        """Whether `capacity` is a lane's. It is in GMNS, but some writers give the link's."""
        links, choice, wide = self._links, self._links.options.capacity, []
        if unit := re.search(
            r"[(\[].*(lane|ln|pl\b|(total))", links.table.label("capacity").lower()
        ):
            choice = choice or ("total" if unit[2] else "lane")
        for row in rows:
            if row["lanes"] and row["capacity"] and is_blank(row["VDF_cap1"]):
                with suppress(InputError):  # it is reported with the other bad rows
                    if (lanes := links.read(row, "lanes")) > 1 and not row.is_connector:
                        wide.append((row.line, links.read(row, "capacity"), lanes))
        too_high = [
            (line, capacity, lanes)
            for line, capacity, lanes in wide
            if _MOST_IN_A_LANE < capacity <= _MOST_IN_A_LANE * lanes
        ]
        is_per_lane = choice == "lane" if choice else links.is_gmns and links.kind != AEQUILIBRAE
        if wide and not choice and (too_high or not is_per_lane):
            line, capacity, lanes = (too_high or wide)[0]
            found = f"with lanes {lanes:g}, the capacity {capacity:g} is"
            if is_per_lane and len(too_high) > len(wide) / 2:
                if links.kind != OSM2GMNS:
                    raise links.text.error(
                        line,
                        f"{found} too high for one lane, which is what GMNS means by it. Pass "
                        "capacity='total' (--capacity total), or else capacity='lane'",
                    )
                is_per_lane = False
            reading, other = ("each lane", "total") if is_per_lane else ("all lanes", "lane")
            links.text.warn(
                line,
                f"{found} read as that of {reading}, as are the others. If that is wrong, pass "
                f"capacity={other!r} (--capacity {other})",
            )
        if wide:
            links.text.log.facts["capacity"] = "for each lane" if is_per_lane else "in total"
        return is_per_lane
