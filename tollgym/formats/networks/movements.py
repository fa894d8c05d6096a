"""GMNS's movement.csv: the turns that a junction allows."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import product

from tollgym.formats.networks.uses import Uses
from tollgym.formats.tables.delimited import expect_table
from tollgym.formats.tables.fields import as_node, read_node
from tollgym.formats.tables.text import Text
from tollgym.network.network import LinkIndex
from tollgym.network.trips import Node, Pair
from tollgym.support.errors import InputError

_COLUMNS = {
    "node": ["node_id"],
    "in": ["ib_link_id", "from_link_id"],
    "out": ["ob_link_id", "to_link_id"],
    "type": ["type"],
    "allowed_uses": ["allowed_uses", "allowed_use"],
}
_BANS = r"prohibit|forbid|restrict|(?<![a-z])(ban|banned|no(?!_control)|only|closed)(?![a-z])"
_MAY_MATTER = (
    rf"penalty|delay|cost|toll|capacity|allow|^active|^enabled|^status|time|period|{_BANS}"
)


def banned_turns(
    text: Text, links: Sequence[Pair], ids: Sequence[Node], closed: Collection[Node], uses: Uses
) -> list[tuple[LinkIndex, LinkIndex]]:
    """At a node that lists movements between roads, every turn that is not listed for cars.

    Args:
        ids: each link's id. The two links of a two-way row share theirs, and the node tells which.
        closed: the ids of the rows that were left out, such as paths.
    """
    table = expect_table(text, _COLUMNS, ["node", "in", "out"], "a table of movements")
    table.log_columns(_MAY_MATTER)
    by_id, entering, leaving = (defaultdict[Node, list[int]](list) for _ in range(3))
    for link, ((tail, head), link_id) in enumerate(zip(links, ids, strict=True)):
        by_id[link_id].append(link)
        entering[head].append(link)
        leaving[tail].append(link)
    allowed: dict[Node, set[tuple[int, int]]] = {}

    def allow(line: int, row: Mapping[str, str]) -> None:
        node = read_node("node_id", row["node"])
        first, second = as_node(row["in"]), as_node(row["out"])
        for link_id in (first, second):
            if link_id == "" or (link_id not in by_id and link_id not in closed):
                raise InputError(f"no link has the link_id {link_id!r:.40}")
        if re.search(_BANS, row["type"].lower()):
            raise InputError(f"the type is {row['type']!r:.30}. List only the allowed turns")
        if first not in by_id or second not in by_id:
            return
        is_open = uses.admit_cars(text, line, row["allowed_uses"])
        pairs = product(by_id[first], by_id[second])
        if turns := {(a, b) for a, b in pairs if links[a][1] == node == links[b][0]}:
            allowed.setdefault(node, set()).update(turns if is_open else ())
        elif is_open and not (first in closed or second in closed):
            raise InputError(
                f"link {first!r} must enter node {node!r}, and link {second!r} leave it"
            )

    text.each_row(table.rows(), allow)
    banned = sorted(
        (LinkIndex(before), LinkIndex(after))
        for node, turns in allowed.items()
        for before in entering[node]
        for after in leaving[node]
        if (before, after) not in turns
    )
    text.log.facts["turns"] = (
        f"{len(banned):,} are banned, at {len(allowed):,} nodes with movements"
    )
    return banned
