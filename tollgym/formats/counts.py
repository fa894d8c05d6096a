"""Traffic counts, as people keep them: a table or a mapping whose rows name links."""

import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from tollgym.formats.networks.units import MINUTES, stated_time_unit
from tollgym.formats.schemes.link_lists import LinkRows, read_link_table
from tollgym.formats.schemes.link_names import LinkFinder, Names
from tollgym.formats.schemes.row_limits import Row
from tollgym.formats.tables.fields import as_flag, clock_span, column_name, is_blank
from tollgym.network.network import Network, link_label, provenance
from tollgym.network.periods import periods_of, roads_of
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError, check_number

# What a column holds, and its names without "_" or a unit.
_ROLES = {
    "count": r"(obs(erved)?|traffic|vehicle)?(counts?1?|volume|vol|flow)(vph|veh|vehicles)?|a?adt",
    "time": r"(obs(erved)?|journey|travel)*time(s|sec|seconds|min|minutes)?",
    "site": r"(count)?(site|station)(id|no|name)?",
    "screenline": r"screenlines?(id|no|name)?",
    "day": r"(count|survey)?(date|day)|weekday",
    "lane": r"lane(id|no|nr|number)?",
    "hours": r"(count)?(hours|minutes|duration)(h|hours|min|minutes)?",
    "start": r"(start|begin|from)(time|hour)",
    "end": r"(end|to|until)(time|hour)",
    "kind": r"measurementtype",
    "bound": r"upperboundflag1?",
    "origin": r"ozoneid",
    "destination": r"dzoneid",
}
_FILES = ("counts.csv", "measurement.csv", "link.csv")
_HOURLY = r"(?i:vph|veh\w*[ _]*(/|per)[ _]*h|hourly)"
_OTHER_SPAN = r"(?i:aadt|^adt|daily|/ *d|per.day|\d+[ _]*(h|min))"
_ODD_DAY = 3.0  # times above or below the median of a link's days


@dataclass(frozen=True, eq=False)
class Counts:
    """One count for each set of links, in an order that the rows' order does not change."""

    matrix: Any  # sparse (counts, links), which adds up the flows that each has seen
    values: Floats  # (counts,) over the same time as the demand
    hours: Floats  # (counts,) that time
    times: Floats  # (counts,) observed travel times, or NaN
    labels: Sequence[str] = ()
    sites: Sequence[str] = ()  # counts of one site are held out together
    screenlines: Sequence[str] = ()  # "" for none
    states_hours: bool = True  # whether the user has said how long the counts lasted
    notes: Sequence[str] = ()


@dataclass
class _Tally:
    """The rows of one set of links."""

    by_day: dict[str, dict[str, float]] = field(
        default_factory=lambda: defaultdict(dict)
    )  # by lane
    times: list[float] = field(default_factory=list)
    site: str = ""
    screenline: str = ""


def read_counts(network: Network, counts: Any) -> Counts:
    """The counts in a file, in a folder's usual file, or in a mapping from links."""
    tallies: dict[tuple[int, ...], _Tally] = defaultdict(_Tally)
    notes, states_hours = list[str](), False
    if isinstance(counts, str | os.PathLike):
        states_hours = _CountTable(_file_of(Path(counts).expanduser()), network).read(
            tallies, notes
        )
    elif isinstance(counts, Mapping):
        finder = LinkFinder(network, "counts")
        for link, count in counts.items():
            links = tuple(sorted(finder.find(link)))
            if links[-1] - links[0] >= finder.roads.num_links:
                raise InputError(
                    f"counts: {link!r:.40} needs a period, as in '7@{network.periods[0]}'"
                )
            if links in tallies:
                raise InputError(f"counts names {_label(network, links)} twice")
            if count is not None and count == count:  # a data frame has NaN for a blank
                tallies[links].by_day[""][""] = check_number(f"the count of {link!r:.40}", count)
    else:
        raise InputError(f"counts must be a table's path, or {{link: count}}; got {counts!r:.60}")
    if not (sets := sorted(tallies)):
        raise InputError("there is no count: every one is blank")
    roads, starts = roads_of(network).num_links, np.cumsum([0, *map(len, sets)])
    entries = np.ones(starts[-1]), np.concatenate(sets), starts
    labels = [_label(network, links) for links in sets]
    rows = [tallies[links] for links in sets]
    return Counts(
        sparse.csr_array(entries, (len(sets), network.num_links)),
        np.array([_mean_day(row, label, notes) for row, label in zip(rows, labels, strict=True)]),
        np.array([_hours(network, links) for links in sets]),
        np.array([np.median(row.times) if row.times else np.nan for row in rows]),
        labels,
        [row.site or f"#{links[0] % roads}" for row, links in zip(rows, sets, strict=True)],
        [row.screenline for row in rows],
        states_hours,
        notes,
    )


def _file_of(path: Path) -> Path:
    if not path.is_dir():
        return path
    if found := next((path / name for name in _FILES if (path / name).is_file()), None):
        return found
    raise InputError(f"{path} has none of {', '.join(_FILES)}. Pass the file of counts itself")


def _label(network: Network, links: tuple[int, ...]) -> str:
    roads = roads_of(network)
    periods, own = (sorted(set(part)) for part in np.divmod(links, roads.num_links))
    label = " and ".join(link_label(roads, int(road)) for road in own)
    return (
        f"{label} in {'+'.join(network.periods[at] for at in periods)}"
        if network.periods
        else label
    )


def _hours(network: Network, links: tuple[int, ...] | list[int]) -> float:
    if not (periods := periods_of(network)):
        return provenance(network).hours
    return float(periods.hours[sorted({link // periods.roads.num_links for link in links})].sum())


def _mean_day(tally: _Tally, label: str, notes: list[str]) -> float:
    totals = np.sort([sum(sorted(lanes.values())) for lanes in tally.by_day.values()])
    middle = np.median(totals) + 10
    is_usual = (totals + 10 < _ODD_DAY * middle) & (totals + 10 > middle / _ODD_DAY) | (
        len(totals) < 3
    )
    if not is_usual.all():
        odd = ", ".join(f"{total:,g}" for total in totals[~is_usual])
        notes.append(f"The days with {odd} on {label} are far from its others, and are left out.")
    return float(totals[is_usual].mean() if is_usual.any() else np.median(totals))


class _CountTable:
    """A file of counts. It may be DTALite's measurement.csv, or GMNS's links with obs_volume."""

    def __init__(self, path: Path, network: Network) -> None:
        self._network, self._table = network, read_link_table(path, "counts")
        names, self._headers = self._table.header, dict[str, str]()
        self._lists_roads = "obs_volume" in names and "capacity" in names
        self._rows = LinkRows(self._table, network, self._is_read)
        if "count" not in self._headers:
            raise self._refusal("the header needs the column count beside the links")
        if re.search(_OTHER_SPAN, header := self._headers["count"]):
            raise self._refusal(
                f"{header} is for another length of time than the demand. Scale the counts to the "
                "demand's hours, and call the column count"
            )
        # Counts are whole numbers as a rule, so 1,302 beside 704 has no decimals.
        counts = self._rows.columns[header]
        grouped = [re.fullmatch(r"\d{0,3}|[1-9]\d{0,2}([.,]\d{3})+", field) for field in counts]
        if all(grouped) and any(map(str.isdigit, counts)):
            self._rows.columns[header] = [re.sub("[.,]", "", field) for field in counts]
        numeric = (self._headers.get(role, "") for role in ("count", "time", "hours"))
        columns = (self._rows.columns.get(header, []) for header in numeric)
        self._numbers = self._rows.numbers([field for column in columns for field in column])

    def _refusal(self, problem: str) -> InputError:
        return self._table.text.error(self._table.header_line, problem)

    def _is_read(self, header: str) -> bool:
        name = column_name(header).replace("_", "")
        if self._lists_roads and name != "obsvolume":
            return True
        if re.match("count|volume|flow", name) and re.search(f"{_OTHER_SPAN}|{_HOURLY}", header):
            name = "count"
        role = next((role for role in _ROLES if re.fullmatch(_ROLES[role], name)), None)
        if role and self._headers.setdefault(role, header) != header:
            raise self._refusal(
                f"{self._headers[role]} and {header} may both be the {role}. Keep one"
            )
        return role is not None

    def read(self, tallies: dict[tuple[int, ...], _Tally], notes: list[str]) -> bool:
        """Add the rows to `tallies`. Returns whether the table says how long they lasted."""
        blanks = []

        def add(line: int, row: Row) -> None:
            said = defaultdict(
                str, {role: row.fields[name] for role, name in self._headers.items()}
            )
            if is_blank(said["count"]) or re.fullmatch(r"(?i)-|n/?a", said["count"]):
                blanks.append(line)
                return
            count = self._numbers.read(line, "the count", said["count"], -1.0 * self._lists_roads)
            if self._lists_roads and count <= 0:  # as such files mark a link without a count
                return
            links = self._links(row, said)
            tally, day = tallies[tuple(sorted(links))], said["day"].casefold()
            if not self._headers.keys() & {"day", "lane"}:
                day = str(line)  # rows that nothing tells apart are of several days
            if said["lane"] in tally.by_day[day]:
                raise InputError(
                    f"{_label(self._network, tuple(links))} comes a second time. Rows of one link "
                    "must differ in their date, to be averaged, or in their lane, to be added up"
                )
            scale = self._scale(line, said, _hours(self._network, links))
            tally.by_day[day][said["lane"]] = scale * row.factor * count
            tally.site = tally.site or said["site"].casefold()
            tally.screenline = tally.screenline or said["screenline"]
            if not is_blank(said["time"]):
                tally.times.append(self._time(line, said["time"]))

        self._table.text.each_row(self._rows.read(takes_factors=True), add)
        self._table.text.log.warn()
        if blanks and not self._lists_roads:
            notes.append(f"Rows with a blank count are left out: {len(blanks):,} of them.")
        is_hourly = re.search(_HOURLY, self._headers["count"])
        return bool(is_hourly or self._headers.keys() & {"hours", "start"})

    def _links(self, row: Row, said: Mapping[str, str]) -> list[int]:
        network, kind = self._network, said["kind"].lower()
        if as_flag(said["bound"]):
            raise InputError("this row is an upper bound, and no count. Delete it")
        if len(network.periods) > 1 and row.periods is None and not self._rows.has("period"):
            raise InputError(
                f"{network.name} has periods. Add a column period, with all for the day"
            )
        if not kind.startswith(("production", "attraction")):
            return self._rows.links(row)
        roads, end = roads_of(network), int(kind.startswith("attraction"))
        zone = said[("origin", "destination")[end]]
        if not (nodes := Names((node, node) for node in roads.end_only).get(zone)):
            raise InputError(
                f"zone {zone!r:.30} has no centroid whose {kind} links count. Delete it"
            )
        connectors = [road for road, ends in enumerate(roads.links) if ends[end] == nodes[0]]
        return LinkFinder(network).links(connectors, row.periods)

    def _scale(self, line: int, said: Mapping[str, str], hours: float) -> float:
        """What turns a count into one of the demand's `hours`."""
        if re.search(_HOURLY, self._headers["count"]):
            return hours
        lasted = hours
        if not is_blank(said["hours"]):
            is_minutes = "min" in self._headers["hours"].lower()
            lasted = self._numbers.read(line, "the duration", said["hours"]) / (
                60 if is_minutes else 1
            )
        elif said["start"] or said["end"]:
            if not (span := clock_span(f"{said['start']}-{said['end']}")):
                raise InputError("the start and the end must be times of day, such as 07:00")
            lasted = span[1] or 24.0
        if abs(lasted - hours) > 1e-3:
            raise InputError(
                f"this count lasted {lasted:g} hours, and the demand is that of {hours:g}. Traffic "
                f"is not even over time, so give the count of those {hours:g} hours"
            )
        return 1.0

    def _time(self, line: int, text: str) -> float:
        time = self._numbers.read_positive(line, "the observed time", text)
        unit, wanted = stated_time_unit(self._headers["time"]), self._network.time_unit
        if unit and not wanted:
            raise InputError(
                f"the times are {unit}s, and the network's unit is unknown. Pass time_unit"
            )
        return time * MINUTES[unit] / MINUTES[wanted] if unit and wanted else time
