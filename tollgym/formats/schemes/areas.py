"""Areas in GeoJSON, and the points that lie in them."""

import json
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError, InputWarning, first_few

Polygon = list[Floats]  # its outer ring and then its holes, each (points, 2) and closed

_MEMBERS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}


def parse_geojson(content: str | bytes, name: str) -> Any:
    """The object in a GeoJSON text, which errors call `name`."""
    try:
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is cut off, or is not GeoJSON: {error}") from None


def read_polygons(area: Any, name: str) -> list[Polygon]:
    """Every polygon in a GeoJSON geometry, feature or collection."""
    polygons, others = [], list[str]()
    for geometry in _geometries(area, name):
        kind, points = geometry["type"], geometry.get("coordinates")
        if kind == "Polygon":
            polygons.append(_polygon(points, name))
        elif kind == "MultiPolygon":
            polygons += [_polygon(own, name) for own in _listed(points, name, "polygons")]
        else:
            others.append(f"{kind!s:.30}")
    kinds = first_few(dict.fromkeys(others))
    if not polygons:
        raise InputError(
            f"{name} holds no polygon{f', only {kinds}' * bool(others)}. Draw the area as a "
            "GeoJSON Polygon or MultiPolygon"
        )
    if others:
        message = f"{name}: only its polygons count, and its {kinds} geometry is ignored"
        warnings.warn(message, InputWarning, stacklevel=4)
    return polygons


def _geometries(area: Any, name: str) -> Iterator[Mapping[str, Any]]:
    waiting = [area]
    while waiting:
        item = waiting.pop()
        item = getattr(item, "__geo_interface__", item)
        if not isinstance(item, Mapping) or not isinstance(kind := item.get("type"), str):
            raise InputError(
                f'{name} must be GeoJSON, such as {{"type": "Polygon", "coordinates": [[[x, y], '
                f"...]]}}; found {item!r:.60}"
            )
        if kind in _MEMBERS:
            waiting += _listed(item.get(_MEMBERS[kind]), name, _MEMBERS[kind])[::-1]
        elif kind != "Feature":
            yield item
        elif item.get("geometry") is not None:
            waiting.append(item["geometry"])


def _listed(value: Any, name: str, what: str) -> list[Any]:
    if not isinstance(value, list | tuple | np.ndarray):
        raise InputError(f"{name}: expected a list of {what}; found {value!r:.60}")
    return list(value)


def _polygon(rings: Any, name: str) -> Polygon:
    polygon = []
    for ring in _listed(rings, name, "rings") or [[]]:
        try:
            points = np.array([(x, y) for x, y, *_ in ring], np.float64)
        except (TypeError, ValueError, OverflowError):
            points = np.zeros((0, 2))
        if points.ndim != 2 or len(np.unique(points, axis=0)) < 3 or not abs(points).max() < 1e100:
            raise InputError(
                f"{name}: a polygon's coordinates are a list of rings, each of at least three "
                f"points [x, y]; found the ring {ring!r:.60}"
            )
        is_closed = (points[0] == points[-1]).all()
        polygon.append(points if is_closed else np.concatenate([points, points[:1]]))
    return polygon


def contains(polygons: list[Polygon], points: Floats) -> Any:
    """Whether each of `points`, (points, 2), lies in any polygon or on its boundary."""
    order = np.argsort(points[:, 1])
    x, y = points[order].T
    found = np.zeros(len(points), bool)
    for polygon in polygons:
        is_odd = np.zeros(len(points), bool)  # whether a ray toward +x meets an odd number of sides
        for ring in polygon:
            for (x0, y0), (x1, y1) in zip(ring[:-1].tolist(), ring[1:].tolist(), strict=True):
                level = slice(y.searchsorted(min(y0, y1)), y.searchsorted(max(y0, y1), "right"))
                across, up = x[level], y[level]
                side = (x1 - x0) * (up - y0) - (across - x0) * (y1 - y0)
                found[level] |= (side == 0) & (min(x0, x1) <= across) & (across <= max(x0, x1))
                is_odd[level] ^= ((y0 > up) != (y1 > up)) & ((side > 0) == (y1 > y0))
        found |= is_odd
    return found[np.argsort(order)]
