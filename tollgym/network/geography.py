"""Where a network's links run on the map, as far as its source says."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tollgym.support.arrays import Floats

_LINE = re.compile(r"(?is)\s*(?:SRID=\d+;)?\s*(?:MULTI)?LINESTRING[\sZM]*(\(.*\))\s*")


@dataclass(frozen=True)
class Geography:
    """Shapes stay as they were given, since only maps need their points."""

    shapes: Sequence[Any] = ()  # for each link, well-known text (WKT) or what prints as that
    is_reversed: Sequence[bool] = ()  # whether the source says that it runs against the link
    coordinate_system: str | None = None  # as stated, such as "epsg:4326" or "3735"

    def points(self, link: int, ends: Floats | None) -> Floats | None:
        """The link's shape from its tail to its head, (points, 2), or None if it has none.

        Programs differ on the way in which a shape runs, so the places of the link's `ends`,
        (2, 2), decide where they can.
        """
        if not self.shapes or not (line := _LINE.fullmatch(str(self.shapes[link]))):
            return None
        pairs = (point.split()[:2] for point in re.sub("[()]", " ", line[1]).split(","))
        try:
            points = np.array([(float(x), float(y)) for x, y in pairs])
        except ValueError:
            return None
        if len(points) < 2 or not np.isfinite(points).all():
            return None
        is_reversed = self.is_reversed[link]
        if ends is not None:
            along, against = (
                np.hypot(*(points[order] - ends).T).sum() for order in ([0, -1], [-1, 0])
            )
            if min(along, against) < max(along, against) / 2:
                is_reversed = against < along
        return points[::-1] if is_reversed else points
