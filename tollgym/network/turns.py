"""Turn bans: the argument `banned_turns`, and the graph on which no route can make such a turn."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from tollgym.network.arguments import LinkIndex
from tollgym.network.paths import Graph, group_by
from tollgym.network.trips import Node, Pair
from tollgym.support.errors import InputError, first_few

Turn = tuple[LinkIndex, LinkIndex]

_MAX_TURNS = 20_000_000  # at all the nodes that have a ban


def check_turns(turns: Any, links: Sequence[Pair], ids: Sequence[Node] | None) -> tuple[Turn, ...]:
    """The turns as sorted pairs of indices. A link is an index, an id as a string, or its ends."""
    if not isinstance(turns, Iterable) or isinstance(turns, str):
        raise InputError(f"banned_turns must be a list of (link, link); got {turns!r:.60}")
    if not (listed := list(turns)):
        return ()
    named: dict[Any, list[int]] = defaultdict(list)
    for link, ends in enumerate(links):
        named[ends].append(link)
    for link, link_id in enumerate(ids or ()):
        named[str(link_id)].append(link)

    def find(link: Any) -> list[int]:
        if isinstance(link, int | np.integer) and not isinstance(link, bool):
            if not isinstance(link, LinkIndex) and link not in named.get(str(link), [link]):
                raise InputError(
                    f"banned_turns: {link} is the id of a link whose index is not {link}. Write "
                    f"'{link}' for the link with this id, or name a link as (from, to)"
                )
            if 0 <= link < len(links):
                return [int(link)]
        elif isinstance(link, str) and link in named:
            return named[link]
        elif _is_two(link) and all(np.isscalar(end) for end in link) and tuple(link) in named:
            return named[tuple(link)]
        raise InputError(
            f"banned_turns: there is no link {link!r:.60}. Name a link by its index from 0 to "
            f"{len(links) - 1}, by its id as a string, or as (from, to)"
        )

    found = set()
    for turn in listed:
        if not _is_two(turn):
            raise InputError(f"banned_turns: a turn is (link in, link out); got {turn!r:.60}")
        entering, leaving = map(find, turn)
        fits = [(a, b) for a in entering for b in leaving if links[a][1] == links[b][0]]
        if not fits:
            raise InputError(
                f"banned_turns: {turn!r:.60} is no turn, since its second link does not start "
                "where its first one ends"
            )
        if len(fits) > 1:
            raise InputError(
                f"banned_turns: {turn!r:.60} fits several turns: {first_few(map(str, fits))}. "
                "Name the links of each that you mean by their ends, or else by ids of their own"
            )
        found.add(fits[0])
    return tuple((LinkIndex(a), LinkIndex(b)) for a, b in sorted(found))


def _is_two(value: Any) -> bool:
    return isinstance(value, tuple | list | np.ndarray) and len(value) == 2


def without_turns(graph: Graph, banned: Sequence[Turn]) -> Graph:
    """Copy each node that has a ban, once for each link that enters it.

    That link then leads to its copy, which only the allowed links leave. Trips still start at the
    node itself, which every link leaves, and they end at any of its copies.
    """
    nodes, links = len(graph.node), len(graph.tail)
    entering, leaving = np.array(banned, np.int64).reshape(-1, 2).T
    has_ban = np.isin(np.arange(nodes), graph.head[entering]) & ~graph.end_only
    if not has_ban.any():
        return graph
    copied = graph.in_links[has_ban[graph.head[graph.in_links]]].astype(np.int64)  # by their node
    original, head = graph.head[copied], graph.head.copy()
    head[copied] = nodes + np.arange(len(copied))
    exits = np.diff(graph.first_out).astype(np.int64)[original]
    if exits.sum() > _MAX_TURNS:
        raise InputError(
            f"the nodes with turn bans have {exits.sum():,} turns, and the limit is {_MAX_TURNS:,}"
        )
    before = copied.repeat(exits)
    first_exit = graph.first_out[original] - (np.cumsum(exits) - exits)
    after = graph.out_links[first_exit.repeat(exits) + np.arange(exits.sum())]
    is_allowed = ~np.isin(before * links + after, entering * links + leaving)
    tails = np.concatenate([graph.tail, head[before[is_allowed]]])
    all_links = np.concatenate([np.arange(links, dtype=np.uint32), after[is_allowed]])
    node = np.concatenate([graph.node, original])
    first_out, outward = group_by(tails, len(node))
    first_in, inward = group_by(head[all_links], len(node))
    return graph._replace(
        head=head,
        first_out=first_out,
        out_links=all_links[outward],
        first_in=first_in,
        in_links=all_links[inward],
        in_tails=tails[inward],
        end_only=graph.end_only[node],
        node=node,
        first_copy=group_by(original, nodes)[0] + np.uint32(nodes),
    )
