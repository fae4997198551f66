"""Reads the outlines of areas from a GeoJSON file.

A feature is one area, or a part of one. Its outline is a list of rings, and a ring is an array of points by (x, y).
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from surveyblend.errors import InputError, first_few
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.table import match_name
from surveyblend.inputs.values.categories import spell

_FEWEST_POINTS = 3


class Feature(NamedTuple):
    """An area's name, as the file spells it, and its rings."""

    name: str
    rings: list[Floats]


def read_features(source: Source, name_property: str) -> list[Feature]:
    """Return the features that have polygons. Raise `InputError` if the file is no GeoJSON, or lacks the property."""
    try:
        collection = json.loads(source.content)
        features = [(feature.get("properties") or {}, feature["geometry"]) for feature in collection["features"]]
        outlines = [(dict(properties), list(_rings(geometry))) for properties, geometry in features]
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        raise InputError(
            f"{source.name} is not a GeoJSON FeatureCollection of polygons. "
            "Convert it, as with ogr2ogr -f GeoJSON, or sf::st_write in R."
        ) from None

    outlines = [(properties, rings) for properties, rings in outlines if rings]
    known = list(dict.fromkeys(key for properties, _ in outlines for key in properties))
    key = match_name(name_property, known, source.name)
    if key is None:
        raise InputError(
            f'{source.name} has no polygon with the property "{name_property}", which areas.by names. '
            f"Its properties are: {first_few(known) or 'none'}."
        )
    return [Feature(spell(properties.get(key, "")), rings) for properties, rings in outlines]


def _rings(geometry: Any) -> Iterator[Floats]:
    """Yield the rings of a geometry's polygons. Points and lines have none."""
    if geometry is None:
        return
    if geometry["type"] == "GeometryCollection":
        for member in geometry["geometries"]:
            yield from _rings(member)
        return

    polygons_by_type = {"Polygon": [geometry["coordinates"]], "MultiPolygon": geometry["coordinates"]}
    for polygon in polygons_by_type.get(geometry["type"], []):
        for ring in polygon:
            points = np.array([point[:2] for point in ring], dtype=float).reshape(-1, 2)
            if not np.isfinite(points).all():
                raise ValueError
            if len(points) >= _FEWEST_POINTS:
                yield points
