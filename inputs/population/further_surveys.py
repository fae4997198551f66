"""Margins from a further reference survey, with the scores that carry its sampling error."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from surveyblend.errors import InputError
from surveyblend.estimators.designs.multistage import MultistageDesign, nest
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.design.columns import read_design_columns
from surveyblend.inputs.population.margins import Cell, Margin, read_variable, spelled
from surveyblend.inputs.readers.sources import survey_role
from surveyblend.inputs.readers.table import Column, match_name
from surveyblend.inputs.study.keys import ProbabilitySample, Survey
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.values.categories import Categories
from surveyblend.inputs.variables.recoding import Reading, Recoder


def read_survey(
    plan: Plan, variables: Mapping[str, Column], number: int, survey: Survey, recoder: Recoder, size: float
) -> tuple[MultistageDesign, list[Margin]]:
    """Its shares and means, scaled to the population's size."""
    settings = ProbabilitySample(
        weight=survey.weight, strata=survey.strata, clusters=list(filter(None, [survey.clusters]))
    )
    file, rows = recoder.table.file, np.arange(recoder.table.length)
    columns = read_design_columns(settings, recoder, rows < 0)
    codes = [
        columns.codes[name].codes + 1 if name in columns.codes else None
        for name in (survey.strata or "", survey.clusters or "")
    ]
    stages = nest(0 * rows if codes[0] is None else codes[0], [rows if codes[1] is None else codes[1]])
    d = np.nan_to_num(columns.numbers.get(survey.weight, 0.0 * rows))
    try:
        design, margins = MultistageDesign(d, stages, [np.zeros(len(stages[0].group))]), []
    except Unavailable as failure:
        raise InputError(f"{file}: {failure}. Merge it with another.") from None
    for written in survey.variables:
        if (name := match_name(written, variables, "study")) is None:
            raise InputError(f'{survey_role(number)}.variables names "{written}", which the study does not use.')
        if (reading := read_variable(plan, name, recoder, required=True)) and d.any():
            cells, x, known = _in_survey(variables[name], reading, recoder)
            means = x @ (d * known) / (d @ known)
            scores = known * (x - means[:, None]) * size / (d @ known)
            counts = dict(zip(cells, (size * means).tolist(), strict=True))
            margins.append(Margin((name,), counts, file, (number - 1, scores)))
    return design, margins


def _in_survey(like: Column, reading: Reading, recoder: Recoder) -> tuple[list[Cell], Floats, Bools]:
    if not isinstance(like.values, Categories):
        numbers = recoder.numeric(reading).numbers
        return [()], np.nan_to_num(numbers)[None], ~np.isnan(numbers)
    own = spelled(reading.column, like)
    present = np.flatnonzero(own.counts())
    return [(own.levels[at],) for at in present], 1.0 * (own.codes == present[:, None]), own.codes >= 0
