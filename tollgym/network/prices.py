"""Prices: each tolls some links, and a link's toll is the sum of weight × price."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tollgym.support.arrays import Floats, Indices, Integers


@dataclass(frozen=True, eq=False)
class Prices:
    """A sparse matrix of weights, (prices, links). Tollable links are one price for each link."""

    names: tuple[str, ...] | None  # None where each price is the toll of one link
    num_links: int
    price_of: Indices  # (entries,) in rising order
    link_of: Indices  # (entries,)
    weights: Floats  # (entries,) above 0

    @classmethod
    def of_links(cls, links: Any, num_links: int) -> "Prices":
        """One price for each of these links."""
        order = np.arange(len(links), dtype=np.uint32)
        return cls(None, num_links, order, np.array(links, np.uint32), np.ones(len(links)))

    def __len__(self) -> int:
        return int(self.price_of[-1]) + 1

    @cached_property
    def links(self) -> Integers:
        """The links that can have a toll, in the order in which the prices name them."""
        return np.array(list(dict.fromkeys(self.link_of.tolist())), np.int64)

    @property
    def are_links(self) -> bool:
        """Whether each price is just the toll of a link of its own, whatever it is called."""
        return len(self) == len(self.links) == len(self.link_of) and bool((self.weights == 1).all())

    @cached_property
    def matrix(self) -> Any:
        """The weights as SciPy's sparse array, (prices, links)."""
        from scipy.sparse import csr_array  # slow to import, and tollable links do without

        places = self.price_of.astype(np.int64), self.link_of.astype(np.int64)
        return csr_array((self.weights, places), (len(self), self.num_links))

    @cached_property
    def fit_matrix(self) -> Any:
        """The sparse map, (prices, links), from tolls to the prices that come closest to them."""
        from scipy.sparse import csr_array

        if len(self.links) == len(self.link_of):  # no link has two prices
            return csr_array(self.matrix / np.bincount(self.price_of, self.weights**2)[:, None])
        return csr_array(np.linalg.pinv((self.matrix @ self.matrix.T).toarray())) @ self.matrix

    @cached_property
    def are_independent(self) -> bool:
        """Whether the links' tolls tell what each price is."""
        if len(self.links) == len(self.link_of):
            return True
        return np.linalg.matrix_rank((self.matrix @ self.matrix.T).toarray()) == len(self)

    @cached_property
    def link_order(self) -> Integers:
        """The prices' places, sorted by their links. No order of the keywords changes this one."""
        if self.names is None:
            return np.argsort(self.link_of)
        keys = [(sorted(entries), name) for name, entries in self.to_json().items()]
        return np.array(sorted(range(len(keys)), key=keys.__getitem__))

    def in_link_order(self) -> "Prices":
        """The same prices in `link_order`, each with its links sorted. It may be this object."""
        price_of = np.argsort(self.link_order).astype(np.uint32)[self.price_of]
        order = np.lexsort((self.link_of, price_of))
        if (order == np.arange(len(order))).all():
            return self
        names = self.names and tuple(self.names[place] for place in self.link_order)
        arrays = price_of[order], self.link_of[order], self.weights[order]
        return Prices(names, self.num_links, *arrays)

    def from_link_order(self, values: Floats) -> Floats:
        """Values in `link_order`, in this object's. The last axis holds a whole number of sets."""
        by_price = values.reshape(-1, len(self))[:, np.argsort(self.link_order)]
        return by_price.reshape(values.shape)

    def tolls(self, prices: Floats) -> Floats:
        """The links' tolls, (..., links), under prices (..., prices)."""
        if self.names is not None:
            return _times(self.matrix.T, prices)
        tolls = np.zeros((*prices.shape[:-1], self.num_links))
        tolls[..., self.links] = prices
        return tolls

    def sums(self, by_link: NDArray[Any]) -> Floats:
        """Σ weight × value over each price's links: of flows, the trips that pay the price."""
        return by_link[..., self.links] if self.names is None else _times(self.matrix, by_link)

    def fit(self, tolls: Floats) -> Floats:
        """The prices whose tolls come closest to `tolls`, (..., links), by least squares."""
        return tolls[..., self.links] if self.names is None else _times(self.fit_matrix, tolls)

    def to_json(self) -> dict[str, list[list[float]]]:
        """Named prices as the keyword `prices` takes them: [link index, weight] for each link."""
        if self.names is None:
            return {}
        listed: dict[str, list[list[float]]] = {name: [] for name in self.names}
        entries = (array.tolist() for array in (self.price_of, self.link_of, self.weights))
        for price, link, weight in zip(*entries, strict=True):
            listed[self.names[price]].append([link, weight])
        return listed


def _times(matrix: Any, values: Floats) -> Floats:
    """A sparse matrix times each row of `values`."""
    rows = np.asarray(values, np.float64).reshape(-1, matrix.shape[1])
    return np.asarray(matrix @ rows.T).T.reshape(*np.shape(values)[:-1], -1)
