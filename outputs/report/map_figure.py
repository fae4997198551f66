"""Draws one outcome's two maps with matplotlib, for `Results.map`. `maps.py` chooses their colours."""

from __future__ import annotations

import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path

from surveyblend.errors import printable
from surveyblend.outputs.report.forest_figure import NotebookFigure
from surveyblend.outputs.report.maps import Atlas, OutcomeMaps
from surveyblend.outputs.tables.shapes import rings_of

_SIZE_IN_INCHES = (10, 6)


def map_figure(atlas: Atlas, outcome: OutcomeMaps) -> Figure:
    """Return a figure with the map of the estimates beside the map of their margins of error."""
    paths = [_path(outline) for outline in atlas.outlines]
    figure = NotebookFigure(figsize=_SIZE_IN_INCHES, layout="constrained")
    # Without `parse_math=False`, a name with dollar signs would be read as a formula.
    figure.suptitle(printable(outcome.name), parse_math=False)

    for axes, drawn in zip(figure.subplots(ncols=2), outcome.maps, strict=True):
        axes.add_collection(PathCollection(paths, facecolors=drawn.colours, edgecolors="white", linewidths=0.3))
        axes.set(xlim=(0, atlas.width), ylim=(atlas.height, 0), aspect="equal", title=drawn.title)
        axes.set_axis_off()
        keys = [Patch(color=key.colour, label=key.words) for key in drawn.legend]
        axes.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
    return figure


def _path(outline: str) -> Path:
    closed_rings = [Path(np.vstack([ring, ring[:1]]), closed=True) for ring in rings_of(outline)]
    return Path.make_compound_path(*closed_rings)
