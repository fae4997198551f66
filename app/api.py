"""`surveyblend.estimate`: the stages of `pipeline` in order, with no Prefect and no archive.

Sample A is the probability sample, and Sample B the nonprobability sample. A finding is a warning or a note about
the study or its data.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from surveyblend import pipeline
from surveyblend.errors import Finding, SurveyblendWarning
from surveyblend.inputs.readers.arrow_frames import ArrowFrame, as_pandas
from surveyblend.inputs.readers.sources import read_sources
from surveyblend.inputs.study.keys import Side
from surveyblend.inputs.study.loading import load_study
from surveyblend.results import Results


class ResultsAndFindings(NamedTuple):
    """A study's results, and every finding that the work gave."""

    results: Results
    findings: tuple[Finding, ...]


def estimate(
    study: str | os.PathLike[str] | Mapping[str, Any],
    *,
    probability: pd.DataFrame | ArrowFrame | None = None,
    nonprobability: pd.DataFrame | ArrowFrame | None = None,
) -> Results:
    """Estimate every outcome in every domain of a study.

    `study` is the path of a study file, or a dict of the same shape. A DataFrame takes the place of that sample's
    file. It may be of pandas, or of any library that speaks Arrow, such as Polars. Unusable input raises `InputError`,
    which lists every problem; doubts are issued as `SurveyblendWarning`.
    """
    frames: dict[Side, pd.DataFrame] = {}
    if probability is not None:
        frames["probability"] = as_pandas(probability, "the probability sample")
    if nonprobability is not None:
        frames["nonprobability"] = as_pandas(nonprobability, "the nonprobability sample")

    results, findings = estimate_quietly(study, frames)
    for finding in findings:
        if finding.severity == "warning":
            warnings.warn(finding.message, SurveyblendWarning, stacklevel=2)
    return results


def estimate_quietly(
    study: str | os.PathLike[str] | Mapping[str, Any], frames: Mapping[Side, pd.DataFrame]
) -> ResultsAndFindings:
    """Return a study's results and findings, and leave it to the caller to show the findings.

    `frames` holds the samples that are given as DataFrames. The other samples are read from the study's files.
    """
    study_file = load_study(study)
    sources = read_sources(study_file.study, study_file.folder, tuple(frames))
    validated = pipeline.validate(study_file.study, sources, frames)
    verdicts = validated.verdicts
    harmonised = pipeline.harmonise(validated)
    del sources, validated  # frees the files and the samples as they were read

    fitted = pipeline.fit(harmonised)
    cells = pipeline.estimate_cells(fitted)
    replicates = pipeline.resample(fitted)
    estimates = pipeline.combine(fitted, cells, replicates)
    result_tables = pipeline.build_tables(harmonised, estimates, lambda _domain: fitted.fits)

    # `Results.weights` puts Sample B's weights on this index.
    if "nonprobability" in frames:
        index_of_b = frames["nonprobability"].index
    else:
        index_of_b = pd.RangeIndex(harmonised.row_counts["nonprobability"]["read"])

    findings = fitted.findings + result_tables.findings
    fitted_with_findings = replace(fitted, findings=findings)
    results = Results(result_tables.tables, harmonised, fitted_with_findings, cells, verdicts, index_of_b)
    return ResultsAndFindings(results, findings)
