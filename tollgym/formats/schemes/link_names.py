"""From the ways in which people name a link to its index.

An integer is an index, a string is an id, and a pair is (from, to). On a network with periods, an
id or the ends name a road in every period, and "7@peak" names it in one.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tollgym.formats.tables.fields import as_node
from tollgym.network.named_index import NamedIndex, named_indices
from tollgym.network.network import LinkIndex, Network, link_label
from tollgym.network.periods import count_periods, roads_of
from tollgym.support.errors import InputError, first_few, suggest

LINK_KEYWORDS = ("tollable", "candidates", "sensors", "prices")


def name_key(name: Any) -> str:
    """A node or an id, however a file spells it. Our writer guards text with an apostrophe."""
    return str(as_node(" ".join(str(name).removeprefix("'").split())))


class Names:
    """Looks up what a name stands for. Letter case counts only where it tells two names apart."""

    def __init__(self, entries: Iterable[tuple[Any, Any]]) -> None:
        self.exact: dict[str, list[Any]] = defaultdict(list)
        for name, value in entries:
            self.exact[name_key(name)].append(value)

    @cached_property
    def _by_lower_case(self) -> dict[str, list[str]]:
        spellings = defaultdict(list)
        for name in self.exact:
            spellings[name.casefold()].append(name)
        return spellings

    def get(self, name: Any) -> list[Any]:
        """All that has this name, which may be nothing."""
        if (key := name_key(name)) in self.exact:
            return self.exact[key]
        spellings = self._by_lower_case.get(key.casefold(), [])
        return self.exact[spellings[0]] if len(spellings) == 1 else []


def period_place(network: Network, name: Any) -> int | None:
    """Which period this is, if any. "am peak" will do for "AM_Peak"."""

    def letters(text: Any) -> str:
        return re.sub(r"[\W_]+", "", name_key(text)).casefold()

    if name in network.periods:
        return network.periods.index(name)
    fits = [at for at, period in enumerate(network.periods) if letters(period) == letters(name)]
    return fits[0] if len(fits) == 1 else None


def check_period(network: Network, name: Any) -> int:
    """`period_place`, or an error."""
    if not network.periods:
        raise InputError(
            f"{network.name} has no periods, so nothing can hold only in {name!r:.40}. Leave out "
            "the period, or add periods with tollgym.with_periods (--periods)"
        )
    if (place := period_place(network, name)) is None:
        raise InputError(f"unknown period {name!r:.40}. {suggest(name, network.periods)}")
    return place


class LinkFinder:
    """Looks up the links of one network. Errors start with `name`, unless that is empty."""

    def __init__(self, network: Network, name: str = "") -> None:
        self.network, self.roads, self.name = network, roads_of(network), name

    @cached_property
    def _ids(self) -> Names:
        ids = enumerate(self.roads.link_ids or ())
        return Names((link_id, road) for road, link_id in ids if link_id != "")

    @cached_property
    def _ends(self) -> Names:
        return Names((_joined(*ends), road) for road, ends in enumerate(self.roads.links))

    def find(self, reference: Any) -> list[int]:
        """The links that one reference names. The id of a two-way road names both its links."""
        if isinstance(reference, NamedIndex):
            is_same = self.roads.links[reference.road : reference.road + 1] == (reference.ends,)
            roads = [reference.road] if is_same else self.only(self.with_ends(*reference.ends))
            return self._in_period(roads, reference.period)
        if (index := as_index(reference, self.network)) is not None:
            return [self.check_index(index, is_typed=type(reference) is int)]
        if isinstance(reference, str):
            link_id, period = (reference, None) if self._ids.get(reference) else _split(reference)
            return self._in_period(self.with_id(link_id), period)
        if isinstance(reference, tuple | list | np.ndarray) and len(reference) == 2:
            (tail, period), (head, other) = map(_split, reference)
            if period != other or self.has_link(*reference):
                (tail, head), period = reference, None
            return self._in_period(self.only(self.with_ends(tail, head)), period)
        raise self._no_index(reference)

    def check_index(self, index: int, is_typed: bool = False) -> int:
        """An index. One that a user typed is refused if it could be another link's id."""
        if not 0 <= index < self.network.num_links:
            raise self._no_index(index)
        others = self._ids.get(index) if is_typed else []
        if others and index % self.roads.num_links not in others:
            raise self._error(
                f"{index} may be the id of {self._labels(others)}, or the index from 0 of "
                f"{self._labels([index % self.roads.num_links])}. Write '{index}' for the id "
                f"(id={index}, or the column link_id), or 'index={index}' for the index (the "
                "column link_index)"
            )
        return int(index)

    def with_id(self, link_id: str) -> list[int]:
        """The roads of this id. A two-way road has first the way that its file states."""
        if found := self._ids.get(link_id):
            return found
        advice = "" if self._ids.exact else ". Its links have only indices"
        raise self._error(f"{self.network.name} has no link with the id {link_id!r:.40}{advice}")

    def with_ends(self, tail: Any, head: Any) -> list[int]:
        """The roads from one node to another."""
        if found := self._ends.get(_joined(tail, head)):
            return found
        raise self._error(f"{self.network.name} has no link from {tail!s:.40} to {head!s:.40}")

    def has_link(self, tail: Any, head: Any) -> bool:
        """Whether a road leads from one node to another."""
        return bool(self._ends.get(_joined(tail, head)))

    def only(self, parallel: list[int]) -> list[int]:
        """Refuse ends that fit several roads."""
        if len(parallel) > 1:
            raise self._error(
                f"from and to fit the parallel links {self._labels(parallel)}. Name each that you "
                f"mean by {'its id, or by ' if self._ids.exact else ''}its index: "
                f"{first_few(map(str, parallel))}"
            )
        return parallel

    def links(self, roads: Sequence[int], periods: Iterable[int] | None = None) -> list[int]:
        """These roads in these periods, or in all."""
        places = range(count_periods(self.network)) if periods is None else periods
        return [place * self.roads.num_links + road for place in places for road in roads]

    def _in_period(self, roads: Sequence[int], period: str | None) -> list[int]:
        try:
            places = None if period is None else [check_period(self.network, period)]
        except InputError as error:
            raise self._error(str(error)) from None
        return self.links(roads, places)

    def _no_index(self, reference: Any) -> InputError:
        problem = (
            f"expected link indices from 0 to {self.network.num_links - 1}, ids as strings, or "
            f"(from, to); got {reference!r:.60}"
        )
        if isinstance(reference, int) and self._ids.get(reference):
            problem += f". For the link with this id, write '{reference}' (id={reference})"
        return self._error(problem)

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self.name}: {problem}" if self.name else problem)

    def _labels(self, roads: Iterable[int]) -> str:
        return first_few(link_label(self.roads, road) for road in roads)


def _joined(tail: Any, head: Any) -> str:
    return f"{name_key(tail)}\0{name_key(head)}"


def _split(name: Any) -> tuple[str, str | None]:
    """A name, and the period after its "@"."""
    before, mark, period = str(name).partition("@")
    return before, period if mark else None


def as_index(reference: Any, network: Network) -> int | None:
    """The index that a reference is, if it is one.

    JSON turns a mapping's indices into text. So where links have no ids, digits are an index.
    """
    if isinstance(reference, str):
        digits = re.fullmatch(r"(index=)?([0-9]{1,18})", reference)
        return int(digits[2]) if digits and (digits[1] or not network.link_ids) else None
    is_integer = isinstance(reference, int | np.integer) and not isinstance(reference, bool)
    return int(reference) if is_integer else None


def link_entries(values: Any) -> list[tuple[Any, Any]] | None:
    """(link, value) from a mapping or a list of such pairs, or None for anything else."""
    if isinstance(values, Mapping):
        return list(values.items())
    if not isinstance(values, list | tuple) or not all(
        isinstance(entry, list | tuple) and len(entry) == 2 for entry in values
    ):
        return None
    # [index, value] is the form in which tollgym writes JSON.
    return [
        (LinkIndex(entry[0]), entry[1])
        if isinstance(entry, list) and type(entry[0]) is int
        else (entry[0], entry[1])
        for entry in values
    ]


def replace_links(keyword: str, value: Any, replace: Callable[[Any], Any]) -> Any:
    """The value of one of `LINK_KEYWORDS`, with `replace` applied to each link that it lists."""
    if keyword != "prices":
        is_list = isinstance(value, list | tuple | range | np.ndarray)
        return list(map(replace, value)) if is_list else value
    if not isinstance(value, Mapping):
        return value
    replaced = {}
    for name, weights in value.items():
        entries = link_entries(weights) or []
        new = [[replace(link), weight] for link, weight in entries]
        is_same = all(entry[0] is link for entry, (link, _) in zip(new, entries, strict=True))
        replaced[name] = weights if is_same else new
    return replaced


def in_every_period(day: Network, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of someone who gave the roads and the periods apart.

    Their indices count roads, which are then meant in every period. But if one index of a keyword
    is past the roads, all of that keyword's count the links of the whole day.
    """
    result, roads = dict(keywords), roads_of(day)

    def as_road(link: Any) -> Any:
        if isinstance(link, NamedIndex) or as_index(link, roads) is None:
            return link
        return named_indices(roads, finder.find(link))[0]

    finder = LinkFinder(roads)
    for keyword in result.keys() & LINK_KEYWORDS if day.periods else ():
        try:
            result[keyword] = replace_links(keyword, result[keyword], as_road)
        except InputError:  # the day then takes it, or says what is wrong
            continue
    return result
