"""Areas as a GIS gives them, in the coordinates of a network."""

import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.errors import ShapelyError

from tollgym.network.network import Network, coordinate_system
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError, first_few, require, warn_input

LONGITUDE_LATITUDE = "EPSG:4326"
GIS_SUFFIXES = (".shp", ".gpkg", ".kml", ".kmz")
_WGS84 = re.compile(r"(?i)(.*\b4326|.*crs:?84|wgs ?_?(19)?84)\s*")
_WKT = re.compile(r"(?is)\s*(?:SRID=(\d+);)?\s*((?:MULTI|GEOMETRY)?(?:POLYGON|COLLECTION)\b.*\(.*)")


def is_area_text(text: str) -> bool:
    """Whether a text is GeoJSON or well-known text (WKT), and no list of nodes."""
    return text.lstrip().startswith(("{", "[")) or bool(_WKT.match(text))


def read_area(source: Any, name: str, roads: Network) -> Any:
    """The union of the polygons in `source`, as a Shapely geometry in the network's coordinates.

    Args:
        source: a GIS's file, GeoJSON, WKT, or an object with `__geo_interface__`.
        name: what errors call it.
    """
    if roads.coordinates is None:
        raise InputError(
            f"{roads.name} has no coordinates, so a polygon cannot pick its links. Add a file of "
            "nodes with node_id,x,y, or list the nodes inside the cordon"
        )
    try:
        shapes, system = _from_gis(source) if isinstance(source, Path) else _from_object(source)
        area = _union_of_polygons(shapes, name)
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, RecursionError, ShapelyError) as error:
        raise InputError(f"{name} is cut off, or is no area in GeoJSON or WKT: {error}") from None
    nodes = np.array(list(roads.coordinates.values()))
    target = coordinate_system(roads) or (LONGITUDE_LATITUDE if _are_degrees(nodes) else None)
    if system is None and not _are_degrees(nodes) and _are_degrees(shapely.get_coordinates(area)):
        system = LONGITUDE_LATITUDE  # GeoJSON's own rule
    if system and target:
        area = shapely.transform(area, reprojection(system, target))
    return area


def _are_degrees(points: Floats) -> bool:
    return bool((abs(points) <= [180, 90]).all())


def _from_object(source: Any) -> tuple[Any, str | None]:
    if isinstance(source, str) and (wkt := _WKT.match(source)):
        return shapely.from_wkt(wkt[2]), wkt[1]
    system = getattr(source, "crs", None)  # as GeoPandas has it
    if isinstance(source, str):
        source = json.loads(source)
    source = getattr(source, "__geo_interface__", source)
    if isinstance(source, Mapping) and isinstance(stated := source.get("crs"), Mapping):
        facts = stated.get("properties", {})
        system = facts.get("name") or facts.get("code") or stated
    return [shapely.geometry.shape(part) for part in _geometries(source)], system and str(system)


def _geometries(geojson: Any) -> list[Mapping[str, Any]]:
    """The geometries in a feature or a collection."""
    geojson = getattr(geojson, "__geo_interface__", geojson)
    if isinstance(geojson, Mapping):
        if members := {"features", "geometries"} & geojson.keys():
            return [part for member in geojson[members.pop()] for part in _geometries(member)]
        if "geometry" in geojson:
            return [] if geojson["geometry"] is None else _geometries(geojson["geometry"])
        if isinstance(geojson.get("type"), str) and "coordinates" in geojson:
            return [geojson]
    raise ValueError(
        f'expected {{"type": "Polygon", "coordinates": [[[x, y], ...]]}}; found {geojson!r:.60}'
    )


def _from_gis(path: Path) -> tuple[Any, str | None]:
    pyogrio, layers = require("pyogrio", "gis"), {}
    try:
        for layer, _ in pyogrio.list_layers(path):
            facts, _, shapes, _ = pyogrio.raw.read(path, layer=layer, columns=[], force_2d=True)
            if shapes is not None and (shapely.area(shapes := shapely.from_wkb(shapes)) > 0).any():
                layers[layer] = shapes, facts["crs"]
    except RuntimeError as error:
        raise InputError(f"{path} cannot be read: {error}") from None
    if len(layers) > 1:
        raise InputError(
            f"{path} has polygons in the layers {first_few(layers)}. Save the area's layer alone"
        )
    return next(iter(layers.values()), ([], None))


def _union_of_polygons(shapes: Any, name: str) -> Any:
    parts = shapely.get_parts(shapely.get_parts(shapes))
    if not abs(shapely.get_coordinates(parts)).max(initial=0) < 1e100:
        raise ValueError("a coordinate is not a finite number")
    is_polygon = shapely.get_dimensions(parts) == 2
    others = first_few(dict.fromkeys(part.geom_type for part in parts[~is_polygon]))
    area = shapely.union_all(shapely.make_valid(parts[is_polygon]))
    if not area.area:
        found = f", only {others}" if others else ""
        raise InputError(f"{name} holds no polygon{found}. Draw the area as a polygon")
    if others:
        warn_input(f"{name}: only its polygons count, and its {others} geometry is ignored")
    pieces = shapely.get_parts(shapely.get_parts(area))  # mending a polygon can leave lines
    return shapely.multipolygons(pieces[shapely.area(pieces) > 0])


def reprojection(source: str, target: str) -> Callable[[Floats], Floats]:
    """The map of points (points, 2) between two systems. Longitude comes before latitude."""
    systems = [_system_name(system) for system in (source, target)]
    if systems[0] == systems[1]:
        return lambda points: points
    pyproj = require("pyproj", "gis")
    try:
        transformer = pyproj.Transformer.from_crs(*systems, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"no way is known from the coordinate system {source:.80} to {target:.80}. Name each "
            "by its code, such as EPSG:25832"
        ) from None

    def move(points: Floats) -> Floats:
        moved = np.stack(transformer.transform(*points.T), axis=1)
        if not np.isfinite(moved).all():
            raise InputError(f"some coordinates cannot be in their stated system, {source:.80}")
        return moved

    return move


def _system_name(system: str) -> str:
    if _WGS84.fullmatch(system):
        return LONGITUDE_LATITUDE
    code = re.fullmatch(r"(?i)\s*(?:\+init=)?(?:[\w:]*epsg\D*)?(\d{4,6})\s*", system)
    return f"EPSG:{code[1]}" if code else system


def overlaps(area: Any, lines: list[Floats]) -> Floats:
    """Whether each line enters the area, whether it leaves it, and its share inside, (3, lines).

    The boundary belongs to the area.
    """
    shapes = np.array([shapely.linestrings(line) for line in lines])
    shapely.prepare(area)
    found = np.zeros((3, len(lines)))
    found[2] = shapely.covers(area, shapes)
    slack = 1e-9 * area.length  # a point that is computed on the boundary may fall beside it
    for place in np.flatnonzero(shapely.intersects(area, shapes) & (found[2] == 0)):
        line = shapes[place]
        met = shapely.points(shapely.get_coordinates(line.intersection(area.boundary)))
        cuts = np.unique([0, *shapely.line_locate_point(line, met), line.length])
        stops = np.r_[0, (cuts[:-1] + cuts[1:]) / 2, line.length]
        is_inside = shapely.distance(area, shapely.line_interpolate_point(line, stops)) <= slack
        steps, inside = np.diff(1 * is_inside), np.diff(cuts) @ is_inside[1:-1]
        found[:, place] = (steps > 0).any(), (steps < 0).any(), inside / (line.length or 1)
    return found


def compare_extents(area: Any, roads: Network) -> str:
    """Where an area and a network lie, for an error that says that they do not fit."""

    def extent(shape: Any) -> str:
        left, bottom, right, top = shape.bounds
        return f"x from {left:.8g} to {right:.8g} and y from {bottom:.8g} to {top:.8g}"

    nodes = np.array(list((roads.coordinates or {}).values()))
    advice = "Draw it in the nodes' coordinate system, or state that as crs in config.csv"
    if system := coordinate_system(roads):
        advice = f"Draw it round part of the network, whose system is {system:.80}"
    is_inside, swapped = (shapely.intersects_xy(area, *xy) for xy in (nodes.T, nodes.T[::-1]))
    if swapped.any() and not is_inside.any():
        advice = "With x and y swapped it would hold some nodes: GeoJSON puts longitude first"
    spans = extent(area), extent(shapely.multipoints(nodes))
    return f"The polygon spans {spans[0]}, and the nodes span {spans[1]}. {advice}"
