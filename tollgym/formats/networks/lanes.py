"""GMNS's lane.csv, which lists each link's lanes and who may use them."""

from collections import defaultdict
from dataclasses import replace

from tollgym.formats.networks.uses import Uses
from tollgym.formats.tables.delimited import Table, expect_table
from tollgym.formats.tables.fields import as_node, is_blank
from tollgym.formats.tables.text import Text
from tollgym.network.trips import Node

_COLUMNS = {name: [name] for name in ("link_id", "lane_num", "allowed_uses")}


def with_lanes(links: Table, text: Text, uses: Uses) -> Table:
    """The table of links, whose `lanes` counts those that cars may use.

    A link keeps its own count if the file lists fewer lanes for it.
    """
    table = expect_table(text, _COLUMNS, ["link_id"], "a table of lanes")
    table.log_columns("capacity|toll|closed")
    listed: dict[Node, list[bool]] = defaultdict(list)
    for line, row in table.rows():
        if not row["lane_num"].startswith("-"):  # which is a lane for turning left
            listed[as_node(row["link_id"])].append(uses.admit_cars(text, line, row["allowed_uses"]))
    counts = []
    for (_, link_id), (_, stated) in zip(
        links.fields("link_id"), links.fields("lanes"), strict=True
    ):
        lanes, count = listed.get(as_node(link_id), []), as_node(stated)
        if lanes and (
            is_blank(stated) or (isinstance(count, int) and sum(lanes) < count <= len(lanes))
        ):
            stated = str(sum(lanes))
        counts.append(stated)
    return replace(links, columns=links.columns | {"lanes": counts})
