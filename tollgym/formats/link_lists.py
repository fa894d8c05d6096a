"""From the ways in which people name links to the links' indices.

An integer is an index, a string is an id, and a pair is (from, to). A CSV file names them in the
columns `link`, `link_id`, or `from` and `to`. On a network with periods, an id or the ends of a
road name it in every period, unless a file's column `period` picks one. So does its name after
the id or both ends, as in "7@peak".
"""

import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tollgym.formats.containers import contents, on_disk
from tollgym.formats.delimited import Spellings, Table, no_header, read_table
from tollgym.formats.fields import as_node, is_blank
from tollgym.formats.spellings import LINKS
from tollgym.formats.text import Dialect, read_text
from tollgym.network.network import LinkIndex, Network, link_label
from tollgym.network.periods import roads_of
from tollgym.support.arrays import Indices
from tollgym.support.errors import InputError, InputWarning, check_choice, first_few

_COLUMNS = {name: LINKS.get(name, [name]) for name in ("link", "link_id", "from", "to", "period")}


class LinkFinder:
    """Looks up the links of one network. `name` is what errors call the list."""

    def __init__(self, network: Network, name: str) -> None:
        self._network, self._name = network, name
        self._by_id: dict[str, list[int]] = defaultdict(list)
        self._by_ends: dict[tuple[str, str], list[int]] = defaultdict(list)
        for link, own in enumerate(network.link_ids or ()):
            self._by_id[name_key(own)].append(link)
        self._roads = roads = roads_of(network)
        for period, name in enumerate(network.periods):
            for road, own in enumerate(roads.link_ids or ()):
                if own != "":
                    self._by_id[name_key(f"{own}@{name}")].append(period * roads.num_links + road)
        for named in (network.links, roads.links * len(network.periods)):
            for link, (tail, head) in enumerate(named):
                self._by_ends[name_key(tail), name_key(head)].append(link)

    def find(self, reference: Any) -> list[int]:
        """The link that one reference names. The id of a two-way road names both its links."""
        if isinstance(reference, str):
            return self._with_id(reference)
        if isinstance(reference, tuple | list | np.ndarray) and len(reference) == 2:
            return self._only(self._with_ends(*reference))
        is_index = isinstance(reference, int | np.integer) and not isinstance(reference, bool)
        if is_index and 0 <= reference < self._network.num_links:
            return [int(reference)]
        advice = f". For the link with this id, write '{reference}' (id={reference})"
        raise InputError(
            f"{self._name} holds link indices from 0 to {self._network.num_links - 1}, ids as "
            f"strings, or (from, to); got {reference!r:.60}"
            + advice
            * (is_index and name_key(reference) in self._by_id)
        )

    def find_row(self, link: Any, link_id: str, tail: str, head: str, period: str) -> list[int]:
        """The links that fit every field of a file's row. Fields may be empty."""
        if bool(tail) != bool(head) or (link == "" and not link_id and not tail):
            raise InputError("a row needs a link, a link_id, or both from and to")
        fits = [self.find(link)] if link != "" else []
        fits += [self._with_id(link_id)] if link_id else []
        fits += [self._with_ends(tail, head)] if tail else []
        if not (found := [own for own in fits[0] if all(own in others for others in fits)]):
            raise InputError(
                f"the row names different links: {self._labels(own[0] for own in fits)}"
            )
        if period and self._network.periods:
            names = [name_key(name) for name in self._network.periods]
            place = names.index(check_choice("period", name_key(period), names))
            if not (found := [own for own in found if own // self._roads.num_links == place]):
                raise InputError(f"the link {link} is not in the period {period!r:.40}")
        return found if link != "" or link_id else self._only(found)

    def confusion(self, indices: Iterable[int]) -> str | None:
        """A sentence on the first of these indices that is another link's id, if there is one."""
        for index in indices:
            if index not in (others := self._by_id.get(str(index), [index])):
                return (
                    f"{index} is read as an index from 0, which is the link "
                    f"{self._labels([index])}, and not as the id of {self._labels(others)}"
                )
        return None

    def _with_id(self, own: str) -> list[int]:
        if own and (found := self._by_id.get(name_key(own))):
            return found
        problem = f"{self._name}: {self._network.name} has no link with the id {own!r:.40}"
        raise InputError(problem + ". Its links have only indices" * (not self._by_id))

    def _with_ends(self, tail: Any, head: Any) -> list[int]:
        if found := self._by_ends.get((name_key(tail), name_key(head))):
            return found
        raise InputError(
            f"{self._name}: {self._network.name} has no link from {tail!s:.40} to {head!s:.40}"
        )

    def _only(self, parallel: list[int]) -> list[int]:
        if len({link % self._roads.num_links for link in parallel}) > 1:
            raise InputError(
                f"{self._name}: from and to fit the parallel links {self._labels(parallel)}. Name "
                f"each that you mean by {'its id, or by ' * bool(self._by_id)}its index: "
                f"{first_few(map(str, parallel))}"
            )
        return parallel

    def _labels(self, links: Iterable[int]) -> str:
        return first_few(link_label(self._network, link) for link in links)


def name_key(name: Any) -> str:
    """A node or an id, however a file spells it. Our writer guards text with an apostrophe."""
    return str(as_node(" ".join(str(name).removeprefix("'").split())))


def link_indices(links: Any, network: Network, name: str) -> Indices:
    """The indices of the links in a list or a CSV file, in its order. None may come twice.

    A scheme's file of every link marks those that it does not toll, and they are left out.
    """
    if isinstance(links, os.PathLike) or (isinstance(links, str) and links):
        table, found = read_link_rows(Path(links), network, name, {"tolled": ["tolled"]})
        found = [
            own
            for own, (_, mark) in zip(found, table.fields("tolled"), strict=True)
            if as_node(mark) != 0
        ]
        if not found:
            raise InputError(f"{name}: the column tolled of {links} is 0 for every link")
        table.text.log.warn()
    else:
        listed = list(links) if isinstance(links, list | tuple | range | np.ndarray) else []
        if not listed:
            raise InputError(
                f"{name} must be a list of at least one link index, id or (from, to), or a CSV "
                f"file; got {links!r}"
            )
        finder = LinkFinder(network, name)
        found = [finder.find(reference) for reference in listed]
        typed = (own for own in listed if isinstance(own, int) and not isinstance(own, LinkIndex))
        if not isinstance(links, range) and (doubt := finder.confusion(typed)):
            warnings.warn(
                f"{name}: {doubt}. Write ids as strings (id=7), and indices as a NumPy array "
                "(index=7)",
                InputWarning,
                stacklevel=3,
            )
    indices = [link for own in found for link in own]
    link, count = Counter(indices).most_common(1)[0]
    if count > 1:
        raise InputError(f"{name} names link {link} more than once: {link_label(network, link)}")
    return np.array(indices, np.uint32)


def read_link_rows(
    path: Path, network: Network, name: str, more: Spellings | None = None
) -> tuple[Table, list[list[int]]]:
    """A file's table, with any `more` columns, and the links that each of its rows names.

    The column `link` holds indices, unless only ids fit the network and the other columns.
    The caller passes on the warnings in the table's log.
    """
    files = contents(on_disk(path.expanduser()))
    if len(files) != 1:
        raise InputError(f"{path} must hold one table of links; it holds {len(files)}")
    text, spellings = read_text(files[0], Dialect()), _COLUMNS | (more or {})
    needs = (["from", "to"], ["link_id"], ["link"])
    table = next(filter(None, (read_table(text, spellings, own) for own in needs)), None)
    if table is None:
        raise no_header(text, f"{name}, with link_id, or from,to, or link")
    finder = LinkFinder(network, name)
    written = [field for _, field in table.fields("link")]
    try:
        found = _find_rows(table, finder, [as_node(field) for field in written])
    except InputError as error:
        try:
            return table, _find_rows(table, finder, written)
        except InputError:
            raise error from None
    if "link" in table.columns and "link_id" not in table.columns:
        try:
            is_ambiguous = _find_rows(table, finder, written) != found
        except InputError:  # from and to settle it; without them, one id is reason to ask
            is_ambiguous = "from" not in table.columns
        numbers = (own for own in map(as_node, written) if isinstance(own, int))
        if is_ambiguous and (doubt := finder.confusion(numbers)):
            text.warn(table.header_line, f"{doubt}. If these are ids, call the column link_id")
    return table, found


def _find_rows(table: Table, finder: LinkFinder, links: Sequence[Any]) -> list[list[int]]:
    found = []
    for (line, row), link in zip(table.rows(), links, strict=True):
        link_id = "" if is_blank(row["link_id"]) else row["link_id"]
        try:
            found.append(finder.find_row(link, link_id, row["from"], row["to"], row["period"]))
        except InputError as error:
            problem = f"{error}. Was this file made for another network?"
            raise table.text.error(line, str(error) if "parallel" in problem else problem) from None
    return found
