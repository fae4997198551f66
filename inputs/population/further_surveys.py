"""Estimates population margins from a further reference survey, for covariates that the published margins lack.

The survey gives a categorical variable's shares and a numeric one's mean, which are scaled to the population's size.
Unlike published counts they have sampling error, so each margin keeps the scores from which its variance follows.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from surveyblend.errors import InputError
from surveyblend.estimators.designs.multistage import MultistageDesign, nest
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.design.columns import read_design_columns
from surveyblend.inputs.population.margins import (
    TOTAL,
    Cell,
    Margin,
    SurveyScores,
    read_variable,
    spelled_as_in_samples,
)
from surveyblend.inputs.readers.sources import survey_role
from surveyblend.inputs.readers.table import Column, match_name
from surveyblend.inputs.study.keys import ProbabilitySample, Survey
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.values.categories import Categories
from surveyblend.inputs.variables.recoding import Reading, Recoder


class FurtherSurvey(NamedTuple):
    """A survey's design, and a margin for each variable that it supplies."""

    design: MultistageDesign
    margins: list[Margin]


class _EncodedVariable(NamedTuple):
    """One variable on the survey's rows, as numbers whose means are wanted."""

    cells: list[Cell]
    x: Floats  # a line for each cell: the indicator of a level, or a numeric variable itself
    answered: Bools


def read_survey(
    plan: Plan,
    variables: Mapping[str, Column],
    recoder: Recoder,
    *,
    survey: Survey,
    number: int,
    population_size: float,
) -> FurtherSurvey:
    """Return the study's `number`th further survey, counted from 1. `variables` are the samples'.

    With d the weights and N the population's size, each count is N times the weighted mean x̄ among the rows that
    answered. Its score is that ratio's linearisation, N (x − x̄) / Σ d on those rows and 0 on the others.
    """
    design = _read_design(survey, recoder)
    d = design.weights

    margins = []
    for written_name in survey.variables:
        name = match_name(written_name, variables, "study")
        if name is None:
            raise InputError(f'{survey_role(number)}.variables names "{written_name}", which the study does not use.')
        reading = read_variable(plan, name, recoder, required=True)
        if reading is None or not d.any():
            continue

        cells, x, answered = _encode(reading, variables[name], recoder)
        answered_weight = d @ answered
        means = x @ (d * answered) / answered_weight
        scores = answered * (x - means[:, None]) * population_size / answered_weight
        margin = Margin(
            variables=(name,),
            counts=dict(zip(cells, (population_size * means).tolist(), strict=True)),
            file=recoder.table.file,
            survey_scores=SurveyScores(survey=number - 1, scores=scores),
        )
        margins.append(margin)
    return FurtherSurvey(design=design, margins=margins)


def _read_design(survey: Survey, recoder: Recoder) -> MultistageDesign:
    """Return the survey's design: one stage, drawn with replacement.

    The recoder's rules report absent columns and missing values. Defaults take their place here, so that the survey's
    other faults can be reported at the same time.
    """
    row_count = recoder.table.row_count
    cluster_names = [survey.clusters] if survey.clusters else []
    settings = ProbabilitySample(weight=survey.weight, strata=survey.strata, clusters=cluster_names)
    outside_population = np.zeros(row_count, dtype=bool)
    columns = read_design_columns(settings, recoder, outside_population)

    # Adding 1 gives the missing code, −1, a place.
    codes = {name: groups.codes + 1 for name, groups in columns.codes.items()}
    strata = np.zeros(row_count, dtype=int) if columns.strata is None else columns.strata.codes + 1
    clusters = codes.get(survey.clusters or "", np.arange(row_count))
    weights = np.zeros(row_count) if columns.weights_if_read is None else np.nan_to_num(columns.weights_if_read)

    stages = nest(strata, [clusters])
    sampling_fractions = [np.zeros(len(stages[0].group))]
    try:
        return MultistageDesign(weights, stages, sampling_fractions)
    except Unavailable as lonely_cluster:
        raise InputError(f"{recoder.table.file}: {lonely_cluster}. Merge it with another.") from None


def _encode(reading: Reading, sample_column: Column, recoder: Recoder) -> _EncodedVariable:
    """Return the variable as numeric or as categorical, whichever it is in the samples."""
    if not isinstance(sample_column.values, Categories):
        numbers = recoder.numeric(reading).numbers
        return _EncodedVariable(cells=[TOTAL], x=np.nan_to_num(numbers)[None], answered=~np.isnan(numbers))

    categories = spelled_as_in_samples(reading.column, sample_column)
    present_codes = np.flatnonzero(categories.counts())
    return _EncodedVariable(
        cells=[(categories.levels[code],) for code in present_codes],
        x=(categories.codes == present_codes[:, None]).astype(float),
        answered=categories.codes >= 0,
    )
