"""Where nodes and links go in a picture."""

from collections import Counter

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from tollgym.network.network import Network, indexed, link_shape
from tollgym.support.arrays import Floats, Indices
from tollgym.support.cache import cached

_PIVOTS = 60
_MOST_RELAXED_NODES = 1000  # relaxing takes a dense matrix
_RELAXATIONS = 150
CURVE_POINTS = 21
_SHAPED_BOW = 0.2  # of a straight link's: just enough to part the two ways of a road


def node_positions(network: Network) -> Floats:
    """(nodes, 2): the network's coordinates, or else a layout that is the same every time."""
    if network.coordinates is not None:
        points = np.array(list(network.coordinates.values()))
        if np.ptp(points, axis=0).any():  # some files put every node at 0, 0
            return points
    graph = indexed(network).graph
    key = ("layout", indexed(network).fingerprint)
    return cached(key, lambda: _layout(graph.tail, graph.head_nodes, len(network.nodes)))


def _layout(tail: Indices, head: Indices, nodes: int) -> Floats:
    """Place nodes so that distances resemble hops: classical scaling, then stress majorisation."""
    is_small = nodes <= _MOST_RELAXED_NODES
    pivots = np.linspace(0, nodes - 1, nodes if is_small else _PIVOTS).astype(int)
    ends = tail.astype(np.int32), head.astype(np.int32)
    links = coo_array((np.ones(len(tail)), ends), shape=(nodes, nodes)).tocsr()
    hops = shortest_path(links, directed=False, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squares = hops**2 - (hops**2).mean(axis=0)
    left, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1)[:, None], full_matrices=False)
    points = left[:, :2] * np.sqrt(sizes[:2] / 2)
    points *= np.where(points[0] > 0, -1, 1)  # an eigenvector's sign is arbitrary
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)  # parts nodes that coincide
    if is_small:
        weights = 1 / np.maximum(hops, 1) ** 2 * (hops > 0)
        solve = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
        for _ in range(_RELAXATIONS):
            distances = np.hypot(*(column[:, None] - column for column in points.T))
            pull = weights * hops / np.maximum(distances, 1e-9)
            points = solve @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points


def link_curves(
    points: Floats, tails: Indices, heads: Indices, swings: Floats | float = 0.0
) -> Floats:
    """(links, CURVE_POINTS, 2). Links that share both ends bow apart, each to its own right.

    `swings` bows each link further, in the same unit: the gap between two parallel links.
    """
    ends = list(zip(tails.tolist(), heads.tolist(), strict=True))
    total, drawn, bows = Counter(ends), Counter[tuple[int, int]](), []
    for tail, head in ends:
        is_two_way = total[head, tail] > 0
        bows.append(drawn[tail, head] + (0.5 if is_two_way else (1 - total[tail, head]) / 2))
        drawn[tail, head] += 1
    start, along = points[tails], points[heads] - points[tails]
    length = np.hypot(*along.T)[:, None]
    typical = np.median(length) or 1.0
    right = along[:, ::-1] * [1, -1] / np.maximum(length, 1e-9 * typical)
    # Short links bow as far as typical ones, up to a point, so that wide lines still clear.
    gap = 0.22 if len(ends) < 50 else 0.16
    depth = gap * np.minimum(typical, 1.6 * length) * np.add(bows, swings)[:, None]
    t = np.linspace(0, 1, CURVE_POINTS)[None, :, None]
    return start[:, None] + t * along[:, None] + 4 * t * (1 - t) * (depth * right)[:, None]


def follow_shapes(network: Network, points: Floats, curves: Floats) -> None:
    """Lay `link_curves` along the shapes that the network's files give, in place."""
    if not np.array_equal(points, list((network.coordinates or {}).values())):
        return  # the picture has a layout of its own
    shares = np.linspace(0, 1, CURVE_POINTS)
    for link, curve in enumerate(curves):
        if (shape := link_shape(network, link)) is not None:
            along = np.r_[0, np.hypot(*np.diff(shape, axis=0).T).cumsum()]
            bow = curve - np.linspace(curve[0], curve[-1], CURVE_POINTS)
            curve[:] = np.transpose(
                [np.interp(shares * along[-1], along, axis) for axis in shape.T]
            )
            curve += _SHAPED_BOW * bow
