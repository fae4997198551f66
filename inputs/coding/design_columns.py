"""The columns that describe Sample A's design, with the rules that each must meet."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveyblend.errors import suggestion
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.coding.recoding import Recoder
from surveyblend.inputs.coding.rules import LARGEST, Rule
from surveyblend.inputs.study import ProbabilitySample
from surveyblend.inputs.table import match_name, match_pattern
from surveyblend.inputs.values import Categories, as_categories


@dataclass(frozen=True)
class DesignColumns:
    """By the names in the study. A column that could not be read is absent, and a rule says why."""

    numbers: dict[str, Floats]
    codes: dict[str, Categories]
    replicates: tuple[str, ...]


def read_design_columns(design: ProbabilitySample, recoder: Recoder) -> DesignColumns:
    replicates = _replicate_names(design, recoder)
    weights = (0.0, LARGEST, "a negative weight", "Weights must be zero or more.")
    wanted = dict.fromkeys(filter(None, (design.weight, design.base_weight, *replicates)), weights)
    fpc = (1e-300, LARGEST, "zero or less", "Give the population count, or the sampling fraction.")
    chance = (1e-300, 1.0, "a value that is no probability", "It must be above 0 and at most 1.")
    wanted |= dict.fromkeys(design.fpc, fpc) | dict.fromkeys(design.inclusion_probabilities, chance)
    numbers, codes = {}, {}
    for name, (low, high, problem, advice) in wanted.items():
        if reading := recoder.stored(name):
            reading = recoder.numeric(reading, every_row=True)
            numbers[name] = values = reading.numbers
            fill = "Every row needs one." + (" A weight of 0 leaves a row out." if name == design.weight else "")
            recoder.rules += [
                Rule("present", reading.place, values, "a missing value", fill, (), reading.refused, every_row=True),
                Rule("between", reading.place, values, problem, advice, (low, high), np.isinf(values), every_row=True),
            ]
    for name in filter(None, (design.strata, *design.clusters)):
        if reading := recoder.stored(name):
            column = reading.column
            if isinstance(column.values, Categories) and not column.words.any():
                column = column.without(np.isnan(column.numbers()))
            codes[name] = as_categories(column.values)
            advice = "Every row needs its stratum and cluster."
            recoder.rules.append(Rule("present", reading.place, codes[name], "a missing value", advice, every_row=True))
    return DesignColumns(numbers, codes, replicates)


def _replicate_names(design: ProbabilitySample, recoder: Recoder) -> tuple[str, ...]:
    """In the order listed, and within a pattern in the file's order. The weight itself is no replicate."""
    table, names = recoder.table, []
    weight = match_name(design.weight, table.header, table.file)
    for pattern in design.replicates.columns if design.replicates else ():
        if not (matches := [name for name in match_pattern(pattern, table.header) if name != weight]):
            advice = suggestion(pattern, table.header)
            recoder.say("error", f'{table.file} has no column like "{pattern}" for the replicate weights.{advice}')
        names += matches
    return tuple(dict.fromkeys(names))
