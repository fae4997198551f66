"""Gives each area's domain an outline to draw, from the study's file of shapes.

Outlines are put on one square grid, with y running down as on a page. Detail finer than the grid is dropped, which
keeps the report small.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from surveyblend.errors import Finding, InputError, counted, first_few
from surveyblend.estimators.analysis import Domain
from surveyblend.estimators.numerics.arrays import Floats, Ints
from surveyblend.inputs.readers.geojson import Feature, read_features
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.values.categories import level_key

Outlines = dict[str, list[Ints]]  # the rings of each domain, by its label

_GRID = 2000  # steps along the map's longer side


def outlines_of(samples: Samples, domains: Sequence[Domain], findings: list[Finding]) -> Outlines:
    """Return the outline of each area that is a domain, if the study has shapes. Warn of areas with none."""
    plan = samples.plan
    areas = plan.study.areas
    if areas is None or areas.shapes is None:
        return {}
    source = samples.sources["areas.shapes"]
    label_of_key = _labels_of_areas(samples, domains)

    features = [feature for feature in read_features(source, areas.by) if level_key(feature.name) in label_of_key]
    if not features:
        raise InputError(f'No shape in {source.name} has the name of an area. Spell its "{areas.by}" as the data does.')

    outlines: Outlines = {}
    for feature, rings in zip(features, _on_grid(features), strict=True):
        outlines.setdefault(label_of_key[level_key(feature.name)], []).extend(rings)

    without_shape = [label for label in dict.fromkeys(label_of_key.values()) if label not in outlines]
    if without_shape:
        areas_left_out = f"{counted(len(without_shape), 'area')}, which the maps leave out"
        message = f"{source.name} has no shape for {areas_left_out}: {first_few(without_shape)}."
        findings.append(Finding("warning", message, code="area_without_shape"))
    return outlines


def _labels_of_areas(samples: Samples, domains: Sequence[Domain]) -> dict[str, str]:
    """Return each area's domain, by the key of its level or of the code behind that level."""
    plan = samples.plan
    for number, entry in enumerate(plan.study.domains, start=1):
        if not entry.where and [plan.spellings[name] for name in entry.by] == [plan.area_variable]:
            labels = [domain.label for domain in domains if domain.grouping_number == number]
            by_level = {level_key(label.removeprefix(f"{entry.by[0]}=")): label for label in labels}
            codes = samples.b.variables[plan.spellings[entry.by[0]]].label_key_of_code
            return {code: by_level[level] for code, level in codes.items() if level in by_level} | by_level
    raise InputError(f'areas.shapes has no figures to draw. Add [[domains]] with by = "{plan.area_variable}".')


def _on_grid(features: Sequence[Feature]) -> list[list[Ints]]:
    """Return each feature's rings in steps of the grid, without the points that then repeat."""
    rings = [ring for feature in features for ring in feature.rings]
    points = _projected(np.concatenate(rings)) * [1, -1]
    points -= points.min(axis=0)
    steps = np.round(points * _GRID / (points.max() or 1)).astype(np.intp)

    on_grid = iter(np.split(steps, np.cumsum([len(ring) for ring in rings])[:-1]))
    return [[_without_repeats(next(on_grid)) for _ in feature.rings] for feature in features]


def _projected(points: Floats) -> Floats:
    """Return degrees as a flat map that is true to scale at its middle latitude. Other units are already flat."""
    longitude, latitude = points.T
    if np.abs(longitude).max() > 360 or np.abs(latitude).max() > 90:
        return points

    # The globe is cut at the widest gap between the points, so that a country across the date line stays whole.
    around = np.unique(longitude % 360)
    western_edge = around[(np.diff(around, prepend=around[-1] - 360)).argmax()]
    eastward = (longitude % 360 - western_edge) % 360
    middle_latitude = (latitude.min() + latitude.max()) / 2
    return np.column_stack([eastward * np.cos(np.radians(middle_latitude)), latitude])


def _without_repeats(ring: Ints) -> Ints:
    is_new = np.append(True, np.diff(ring, axis=0).any(axis=1))
    return np.asarray(ring[is_new])
