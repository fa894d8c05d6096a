"""All that a folder says of its roads: links, nodes, lanes, turns, units and tolls."""

from dataclasses import replace
from typing import Any, NamedTuple

from tollgym.formats.networks import graphml, tntp
from tollgym.formats.networks.dtalite_settings import Settings
from tollgym.formats.networks.lanes import with_lanes
from tollgym.formats.networks.latencies import LatencyReader
from tollgym.formats.networks.link_table import (
    AEQUILIBRAE,
    GMNS,
    OSM2GMNS,
    OSMNX,
    PLAIN,
    TNTP,
    LinkOptions,
    LinkTable,
)
from tollgym.formats.networks.links import check_size, read_roads
from tollgym.formats.networks.movements import banned_turns
from tollgym.formats.networks.nodes import Nodes, read_nodes
from tollgym.formats.networks.shapes import with_shapes
from tollgym.formats.networks.units import (
    MINUTES,
    Stated,
    check_speeds,
    find_units,
    is_in_cents,
    read_config,
    read_lengths,
    stated_time_unit,
)
from tollgym.formats.networks.uses import Uses
from tollgym.formats.tables.containers import File
from tollgym.formats.tables.delimited import Table, expect_table
from tollgym.formats.tables.folder import Folder
from tollgym.formats.tables.read_log import ReadLog
from tollgym.formats.tables.spellings import LINKS
from tollgym.formats.tables.text import Text, read_text
from tollgym.network.geography import Geography
from tollgym.network.latency import Latency
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError


class PeriodCosts(NamedTuple):
    """A link's toll is either in time or, where its weight is unknown, in money."""

    latency: Latency
    tolls: Floats  # (links,)
    money_tolls: Floats  # (links,)


class RoadFiles:
    """Reads a folder's roads.

    Attributes:
        keywords: those of `Network` that are the same in every period.
    """

    def __init__(
        self, folder: Folder, settings: Settings, options: LinkOptions, log: ReadLog
    ) -> None:
        self._folder, self._log = folder, log
        table, nodes, kind, weights = self._read_tables()
        if first := settings.first_through_node:
            below = {node for node in nodes.names if isinstance(node, int) and 0 < node < first}
            nodes = replace(nodes, centroids=nodes.centroids | below)
        has_config = kind != TNTP and ("length" in table.columns or "node_id" in nodes.header)
        config = folder.optional("config") if has_config else None
        stated = {**settings.units, **(read_config(read_text(config, log)) if config else {})}
        uses = Uses(self._texts(r"(.*_)?use_?(definition|group)s?"), "is_centroid" in nodes.header)
        settings.modes.pce = uses.pce | settings.modes.pce
        has_letters = uses.are_letters(table.columns.get("allowed_uses", ()))
        if kind == GMNS and table.header.keys() & {"osm_way_id", "free_speed_raw"}:
            kind = OSM2GMNS
        elif kind == GMNS and "directed" in table.columns and not config and has_letters:
            kind = AEQUILIBRAE
        self._log.facts["format"] = kind
        table = with_shapes(table, next(iter(folder.named("geometry")), None), log)
        for text in self._texts("lanes?"):
            table = with_lanes(table, text, uses)
        options = replace(options, weights=weights | options.weights)
        self.table = LinkTable(table, kind, options, has_periods=bool(settings.periods))
        self._roads = roads = read_roads(self.table, nodes, uses)
        self.links, self.nodes = roads.links, nodes

        lengths = read_lengths(self.table, roads.rows)
        units = find_units(self.table, stated, roads, lengths, nodes.coordinates)
        first_hours = next((p.hours for p in settings.periods if p.number == 1), None) or 1.0
        self._reader = reader = LatencyReader(self.table, roads.rows, units, first_hours)
        self._hourly, self.has_speeds = reader.read(), bool(reader.rows_with_speeds)
        if self.has_speeds:
            check_speeds(self.table, reader.rows_with_speeds, units)
            self._log.facts["units"] = f"times in minutes; {units}"
        else:
            unit = f", in {reader.time_unit}s" if reader.time_unit else ""
            self._log.facts["units"] = f"times are as the file gives them{unit}"
        self._stated: Stated = stated
        self.keywords: dict[str, Any] = {
            "link_ids": roads.ids if set(roads.ids) != {""} else None,
            "generalised": bool(options.weights.get("length")),
            "time_unit": reader.time_unit,
            "lengths": lengths,
            "length_unit": units.length if lengths else None,
        }
        for text in self._texts("movements?")[:1]:
            turns = banned_turns(text, roads.links, roads.ids, set(roads.closed), uses)
            self.keywords["banned_turns"] = turns
        shapes = [row["geometry"] for row in roads.rows] if "geometry" in table.columns else []
        system = nodes.coordinate_system or (stated["crs"][2] if "crs" in stated else None)
        self.geography = Geography(shapes, roads.is_against, system)

    def costs(self, hours: float, number: int | None) -> PeriodCosts:
        """Those of a period of these hours, whose own columns end in `number`."""
        is_read = (hours, number or 1) == (1, 1)
        latency, tolls = self._hourly if is_read else self._reader.read(hours, number or 1)
        weight, time_unit = self.table.options.weights.get("toll"), self._reader.time_unit
        if weight is None and (unit := stated_time_unit(self.table.table.label("toll"))):
            if not time_unit and tolls.any():
                problem = f"the tolls are in {unit}s, and the unit of the times is unknown"
                raise InputError(f"{self.table.text.path}: {problem}. Pass time_unit (--time-unit)")
            weight = MINUTES[unit] / MINUTES[time_unit or unit]
        if weight == 0 and tolls.any():
            self._log.notes.append(
                "The files' tolls count for nothing, as their <TOLL FACTOR> says."
            )
        if weight is not None:
            return PeriodCosts(latency, weight * tolls, 0 * tolls)
        if tolls.any() and is_in_cents(self.table, self._stated):
            self._log.notes.append("The files' tolls are in cents, and count as a hundredth each.")
            tolls = tolls / 100
        return PeriodCosts(latency, 0 * tolls, tolls)

    def what_was_closed(self) -> str:
        """Sentences that may explain why trips have no route."""
        closed = len(self._roads.closed)
        advice = f". {closed:,} links are closed to cars, and were left out" if closed else ""
        if self.keywords.get("banned_turns"):
            advice += ". At a node that movement.csv lists, only its turns are allowed"
        return advice

    def _texts(self, names: str) -> list[Text]:
        """Those with a header alone say nothing."""
        texts = (read_text(file, self._log) for file in self._folder.named(names))
        return [text for text in texts if text.first_line() < text.last_line()]

    def _read_tables(self) -> tuple[Table, Nodes, str, dict[str, float]]:
        """The links, what is known of the nodes, the format, and any weights that it states."""
        folder = self._folder
        text = read_text(folder.links, self._log)
        if graphml.is_graphml(text):
            return *graphml.read_graphml(text), OSMNX, {}
        check_size(text)
        node_file = folder.optional("nodes")
        if tntp.is_tntp(text) or folder.links.name.suffix.lower() == ".tntp":
            table, nodes, weights = tntp.read_links(text)
            points = self._optional_nodes(node_file).coordinates
            return table, replace(nodes, coordinates=points), TNTP, weights
        table = expect_table(text, LINKS, ["from", "to"], "a table of links")
        has_gmns_names = "to_node_id" in table.header and (
            "from_node_id" in table.header or table.label("from").lower() == "from_node_"  # cut
        )
        if has_gmns_names and not table.columns.keys() & {"free_flow_time", "slope"}:
            if node_file is None:
                raise InputError(f"{text.path} is a GMNS file, and needs one node.csv beside it")
            return table, read_nodes(read_text(node_file, self._log)), GMNS, {}
        nodes = self._optional_nodes(node_file)
        return table, nodes, GMNS if has_gmns_names and "node_id" in nodes.header else PLAIN, {}

    def _optional_nodes(self, file: File | None) -> Nodes:
        """Where only pictures need them, a bad file does not stop the network from loading."""
        if file is None:
            return Nodes()
        text = read_text(file, self._log)
        try:
            if ".tntp" in file.name.name.lower():
                return Nodes(file.path.name, coordinates=tntp.read_coordinates(text))
            return read_nodes(text)
        except InputError as error:
            header = " ".join(text.lines[:3]).lower()
            if any(word in header for word in ("centroid", "zone", "taz", "node_type")):
                raise
            self._log.doubts.append(f"{error}. Going on without coordinates")
            return Nodes()
