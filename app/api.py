"""`surveyblend.estimate`: the flow's stages in order, with no Prefect and no archive."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from surveyblend import pipeline
from surveyblend.errors import SurveyblendWarning
from surveyblend.inputs.readers.sources import read_sources
from surveyblend.inputs.study.keys import SIDES
from surveyblend.inputs.study.loading import load_study
from surveyblend.results import Results


def estimate(
    study: str | os.PathLike[str] | Mapping[str, Any],
    *,
    probability: pd.DataFrame | None = None,
    nonprobability: pd.DataFrame | None = None,
) -> Results:
    """Estimate every outcome in every domain of a study.

    `study` is the path of a study file, or a dict of the same shape. A DataFrame takes the place of that sample's
    file. Unusable input raises `InputError`, which lists every problem; doubts are issued as `SurveyblendWarning`.
    """
    file = load_study(study)
    frames = {
        side: frame for side, frame in zip(SIDES, (probability, nonprobability), strict=True) if frame is not None
    }
    validated = pipeline.validate(file.study, read_sources(file.study, file.folder, tuple(frames)), frames)
    harmonised, verdicts = pipeline.harmonise(validated), validated.verdicts
    del validated  # frees the samples as read
    fitted = pipeline.fit(harmonised)
    cells, replicates = pipeline.estimate_cells(fitted), pipeline.resample(fitted)
    concluded = pipeline.build_tables(harmonised, pipeline.combine(fitted, cells, replicates), lambda _: fitted.fits)
    fitted = replace(fitted, findings=fitted.findings + concluded.findings)
    for finding in fitted.findings:
        if finding.severity == "warning":
            warnings.warn(finding.message, SurveyblendWarning, stacklevel=2)
    rows_b = harmonised.row_counts["nonprobability"]["read"]
    index = pd.RangeIndex(rows_b) if nonprobability is None else nonprobability.index
    return Results(concluded.tables, harmonised, fitted, cells, verdicts, index)
