"""The street plan of a generated town.

Places are drawn in units of a block, then snapped to whole numbers, on which geometry is exact.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from random import Random
from typing import Literal, TypeAlias

import numpy as np

from tollgym.compiled.jit import compiled, inner
from tollgym.support.arrays import Floats, Integers

Kind: TypeAlias = Literal["ring", "arterial", "side"]
Point: TypeAlias = tuple[float, float]
Streets: TypeAlias = dict[tuple[int, int], Kind]

BLOCK = 1000  # a central block's length, in the units of `StreetPlan.places`


@dataclass(frozen=True)
class StreetPlan:
    """Junctions, and streets between them that do not cross. Junction 0 is the town's middle."""

    places: Integers  # (junctions, 2)
    streets: Streets
    gates: list[int]  # where the arterials leave town


class PortableRandom(Random):
    """Draws made of `random()` alone, the one method whose stream Python promises to keep."""

    def between(self, low: float, high: float) -> float:
        """A uniform number."""
        return low + (high - low) * self.random()

    def whole(self, low: int, high: int) -> int:
        """A whole number from `low` to `high`, both included."""
        return low + int((high - low + 1) * self.random())

    def order(self, count: int) -> list[int]:
        """The numbers below `count`, shuffled."""
        return sorted(range(count), key=lambda _: self.random())


def draw_plan(rng: PortableRandom, junctions: int) -> StreetPlan:
    """Arterials from the middle, a ring road or a river or both, and side streets between."""
    radius, feature = math.sqrt(junctions / 3), rng.random()
    points, streets, gates = _main_roads(rng, radius, has_ring=feature < 0.7)
    _fill_in(rng, points, radius, junctions)

    x, y = np.array(points).T
    far_bank = np.zeros(len(x), bool)
    if feature > 0.5:
        along, slope, bend = x / radius, rng.between(-0.5, 0.5), rng.between(-0.4, 0.4)
        far_bank = y > 0.5 + radius * (rng.between(0, 0.2) + along * (slope + bend * along))
    # Blocks grow toward the outskirts, and the river pushes its banks apart.
    growth = BLOCK * (1 + rng.between(0.1, 0.6) * np.sqrt(x * x + y * y) / radius)
    stretched = [x * growth * rng.between(0.85, 1.25), y * growth + 0.9 * BLOCK * far_bank]
    plan = StreetPlan(np.rint(stretched).astype(np.int64).T, streets, gates)
    _add_side_streets(rng, plan, np.array(points), far_bank.tolist())
    return plan


@inner
def _side(places: Integers, start: int, end: int, point: int) -> int:
    """1 if the point lies to the left of the line, −1 if to the right, and 0 if on it."""
    x, y = places[end, 0] - places[start, 0], places[end, 1] - places[start, 1]
    u, v = places[point, 0] - places[start, 0], places[point, 1] - places[start, 1]
    return np.sign(x * v - y * u)


@compiled
def _crosses(places: Integers, a: int, b: int, others: Integers) -> bool:
    """Whether the street from a to b crosses any of the (n, 2) `others`, away from their ends."""
    for c, d in others:
        straddled = _side(places, a, b, c) * _side(places, a, b, d) < 0
        if straddled and _side(places, c, d, a) * _side(places, c, d, b) < 0:
            return True
    return False


def _polar(radius: float, turns: float) -> Point:
    """By Taylor series, since the last bits of `sin` and `cos` vary by machine."""
    angle = math.tau * (turns % 1.0 - 0.5)
    x, y, term_x, term_y = 0.0, 0.0, radius, 0.0
    for order in range(1, 16):
        x, y = x + term_x, y + term_y
        term_x, term_y = -term_y * angle / order, term_x * angle / order
    return x, y


def _main_roads(
    rng: PortableRandom, radius: float, has_ring: bool
) -> tuple[list[Point], Streets, list[int]]:
    count, steps = rng.whole(3, 4) + int(radius / 3), max(2, round(radius))
    ring_step, first = max(1, round(steps * rng.between(0.55, 0.9))), rng.random()
    points, gates, on_ring = [(0.0, 0.0)], [], []
    streets: Streets = {}
    for arterial in range(count):
        turns, last = first + (arterial + rng.between(-0.18, 0.18)) / count, 0
        bend = rng.between(-0.08, 0.08) / count
        for step in range(1, steps + 1):
            turns += bend + rng.between(-0.02, 0.02) / step
            reach = 1.05 * (step + rng.between(-0.15, 0.15))
            streets[last, len(points)], last = "arterial", len(points)
            points.append(_polar(reach, turns))
            if step == ring_step:
                on_ring.append((last, reach, turns))
        gates.append(last)
    if has_ring:
        on_ring.append((on_ring[0][0], on_ring[0][1], on_ring[0][2] + 1))
        for (last, reach, turns), (end, _, end_turns) in pairwise(on_ring):
            pieces = round(math.tau * reach * (end_turns - turns) / 1.4)
            for piece in range(1, pieces):
                streets[last, len(points)], last = "ring", len(points)
                heading = turns + (end_turns - turns) * piece / pieces
                points.append(_polar(reach + rng.between(-0.15, 0.15), heading))
            streets[last, end] = "ring"
    return points, streets, gates


def _fill_in(rng: PortableRandom, points: list[Point], radius: float, junctions: int) -> None:
    """Scatter junctions, none close to another, over an area that grows until they fit."""
    x, y = np.full((2, max(junctions, len(points))), np.inf)
    x[: len(points)], y[: len(points)] = np.array(points).T
    while len(points) < junctions:
        radius *= 1.0005
        east, north = rng.between(-radius, radius), rng.between(-radius, radius)
        inside = east * east + north * north < radius * radius
        if inside and (np.square(x - east) + np.square(y - north)).min() > 0.55:
            x[len(points)], y[len(points)] = east, north
            points.append((east, north))


def _add_side_streets(
    rng: PortableRandom, plan: StreetPlan, points: Floats, far_bank: list[bool]
) -> None:
    """Join near junctions first, with no crossing, no sharp corner and few bridges."""
    places, streets = plan.places.tolist(), plan.streets
    neighbours: list[list[int]] = [[] for _ in places]
    for a, b in streets:
        neighbours[a].append(b)
        neighbours[b].append(a)

    def has_room(at: int, new: int) -> bool:
        x, y = places[new][0] - places[at][0], places[new][1] - places[at][1]
        for old in neighbours[at]:
            u, v = places[old][0] - places[at][0], places[old][1] - places[at][1]
            if abs(x * v - y * u) < x * u + y * v:  # under 45°
                return False
        return len(neighbours[at]) < 4

    bridges = rng.whole(2, 3) - sum(far_bank[a] != far_bank[b] for a, b in streets)
    across, up = np.square(points[:, None] - points).T
    near = np.argwhere(np.triu(across + up < 4.5, 1))
    built = np.array(list(streets))
    for a, b in near[np.argsort((across + up)[tuple(near.T)], kind="stable")].tolist():
        is_bridge = far_bank[a] != far_bank[b]
        fits = (bridges > 0 or not is_bridge) and has_room(a, b) and has_room(b, a)
        if fits and not _crosses(plan.places, a, b, built):
            streets[a, b] = "arterial" if is_bridge else "side"
            built, bridges = np.vstack([built, (a, b)]), bridges - is_bridge
            neighbours[a].append(b)
            neighbours[b].append(a)
