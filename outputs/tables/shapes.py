"""Keeps the areas' outlines as a table, so that a run's maps can be drawn from its archive alone.

An outline is held as the text of an SVG path, such as `M0 0 10 0 10 10Z`: each ring is an M, its points, and a Z.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from surveyblend.estimators.numerics.arrays import Ints
from surveyblend.outputs.tables.declarations import SHAPES
from surveyblend.outputs.tables.frames import frame_from_rows


def shapes_table(outlines: Mapping[str, Sequence[Ints]]) -> pd.DataFrame:
    """Return a row for each domain that has an outline."""
    rows = [{"domain": label, "outline": "".join(map(_as_path, rings))} for label, rings in outlines.items()]
    return frame_from_rows(SHAPES, rows)


def rings_of(outline: str) -> list[Ints]:
    """Return the rings of an outline, each as an array of points by (x, y)."""
    return [np.array(ring.rstrip("Z").split(), dtype=np.intp).reshape(-1, 2) for ring in outline.split("M")[1:]]


def _as_path(ring: Ints) -> str:
    return f"M{' '.join(map(str, ring.ravel().tolist()))}Z"
