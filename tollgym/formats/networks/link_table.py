"""A table of links, with the program that wrote it and what the user has said of it."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

from tollgym.formats.tables.delimited import Table
from tollgym.formats.tables.fields import is_blank
from tollgym.formats.tables.spellings import NUMBER_COLUMNS
from tollgym.support.errors import first_few

# The writers of tables, whose habits settle what a table leaves unsaid.
PLAIN, TNTP, GMNS, OSM2GMNS = "a plain table", "TNTP", "GMNS", "GMNS from osm2gmns"
AEQUILIBRAE, OSMNX = "GMNS from AequilibraE", "GraphML"

_OF_A_PERIOD = re.compile(r"vdf_?(cap|fftt|alpha|beta|toll)(?:_?auto|_?sov)?_?(\d+)")
_FIRST_PERIODS = {"cap": "VDF_cap1", "fftt": "VDF_fftt1", "beta": "power"}
# Columns that could change the answer, and of those the ones that are known not to.
_MAY_MATTER = (
    r"^(?!ref_|obs_|vdf_(gamma|mu|length|free_speed|q|c[dp]\d*$|[ns]\d*$)|osm_|geometry|signal{})"
    r".*(alpha|beta|power|^vdf|preload|plf|phf|peak|^cap|capacity|fftt|penalty|delay|closed|cost"
    r"|toll|^pce|^access|^status|^active|^enabled|^b$|restrict|prohibit|forbid|allow|one_?way"
    r"|two_?way|reversib|^period|time_?(of_)?day|(?<![a-z])(turns?|bans?|banned|hov|uses|modes?"
    r"|fare|charge|price|factor|open|only)(?![a-z])(?!_lanes)"
    r"|^(n|n[obr]_|num_|number_of_|ab_|ba_)?lanes)"
)
_OTHER_TOLLS = r"|(vdf_)?toll_?(truck|trk|hgv|hov|bus|walk|bike)"


@dataclass(frozen=True)
class LinkOptions:
    """What the user has said about the links; see `load_network`."""

    weights: dict[str, float] = field(default_factory=dict)  # time for each unit of a column
    length_unit: str | None = None
    time_unit: str | None = None
    capacity: str | None = None
    default_capacity: float | None = None


class LinkRow(dict[str, str]):
    """A row's fields by column. A column that is absent is blank."""

    line: int
    is_connector: bool

    def __missing__(self, name: str) -> str:
        return ""

    def replaced(self, suffix: str) -> "LinkRow":
        """With any numbers of the columns that end in `suffix`, such as those of the other way."""
        row = LinkRow(self)
        row.line, row.is_connector = self.line, self.is_connector
        for name in NUMBER_COLUMNS:
            if not is_blank(self[name + suffix]):
                row[name] = self[name + suffix]
        return row


class LinkTable:
    """Reads the numbers of a table of links.

    Args:
        has_periods: whether to take up columns such as VDF_cap2, here called "VDF_cap1@2".
    """

    def __init__(self, table: Table, kind: str, options: LinkOptions, has_periods: bool) -> None:
        self.table, self.text, self.kind, self.options = table, table.text, kind, options
        self.is_gmns, self.is_map = kind.startswith(GMNS), kind in (OSM2GMNS, OSMNX)
        for name in list(table.unused) if has_periods else ():
            if (found := _OF_A_PERIOD.fullmatch(name)) and found[2] != "1":
                table.use(name, f"{_FIRST_PERIODS.get(found[1], found[1])}@{found[2]}")
        table.log_columns()
        numeric = (name for name in table.columns if re.sub("@.*|_ba$", "", name) in NUMBER_COLUMNS)
        self._numbers = table.number_reader(*numeric)
        self._filled: dict[str, dict[int, str]] = defaultdict(dict)
        self.is_affine = {"constant", "slope"} <= table.columns.keys()
        self._check_header()

    def _check_header(self) -> None:
        table, present = self.table, self.table.columns.keys()
        has_time = bool(present & {"VDF_fftt1", "free_flow_time", "travel_time"})
        has_time |= "length" in present and bool(present & {"free_speed", "road_type"})
        capacities = {"VDF_cap1", "link_capacity", "capacity", "lane_capacity", "road_type"}
        has_capacity = present & capacities or self.is_gmns or self.options.default_capacity
        problem = "the header needs either constant,slope or free_flow_time,capacity, and it has"
        if self.is_affine:
            if {"free_flow_time", "capacity"} <= present:
                raise self.text.error(table.header_line, f"{problem} both")
        elif self.is_gmns and not has_time:
            problem = "this GMNS file gives no times: it lacks free_speed with length, or VDF_fftt"
            raise self.text.error(table.header_line, problem)
        elif not (has_time and has_capacity):
            raise self.text.error(table.header_line, f"{problem} neither")
        for name in self.options.weights.keys() - {name.split("@")[0] for name in present}:
            weight = "distance_weight" if name == "length" else "toll_weight"
            problem = f"{weight} needs a {name} column, and there is none"
            if alike := [table.header[other] for other in table.unused if name in other]:
                problem += f". Rename the one that applies to cars: {first_few(alike)}"
            raise self.text.error(table.header_line, problem)

    def read(self, row: LinkRow, name: str, positive: bool = False) -> float:
        """A field as a number of at least 0, or above it."""
        read = self._numbers.read_positive if positive else self._numbers.read
        return read(row.line, self.table.label(name), "" if is_blank(row[name]) else row[name])

    def filled_in(self, row: LinkRow, what: str, figure: str) -> None:
        """Record that a planning figure stands for a blank."""
        self._filled[what][row.line] = figure

    def finish(self, has_other_vehicles: bool) -> None:
        """Warn of the planning figures, and refuse unread columns that could change the answer."""
        for what, figures in self._filled.items():
            listed = first_few(sorted(set(figures.values())))
            doubt = f"{len(figures):,} rows lack a {what}, and get a planning figure: {listed}"
            if what == "capacity":
                doubt += ". default_capacity (--default-capacity) gives roads another"
            self.text.warn(min(figures), doubt)
        self.table.log_columns(_MAY_MATTER.format("" if has_other_vehicles else _OTHER_TOLLS))
