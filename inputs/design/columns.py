"""The columns that describe Sample A's design, with the rules that each must meet."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surveyblend.errors import first_few, suggestion
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.readers.table import Table, match_name, match_pattern
from surveyblend.inputs.study.keys import ProbabilitySample
from surveyblend.inputs.validation_rules import LARGEST, Rule
from surveyblend.inputs.values.categories import Categories, as_categories
from surveyblend.inputs.variables.recoding import Recoder

# Some surveys publish a few negative replicate weights. More than this share are missing codes.
_RARE = 0.02


@dataclass(frozen=True)
class DesignColumns:
    """By the names in the study. A column that could not be read is absent, and a rule says why."""

    numbers: dict[str, Floats]
    codes: dict[str, Categories]
    replicates: tuple[str, ...]


def read_design_columns(design: ProbabilitySample, recoder: Recoder, outside: Bools) -> DesignColumns:
    """Rows `outside` the population need no weights."""
    replicates = _replicate_names(design, recoder)
    weights = (0.0, LARGEST, "a negative weight", "Weights must be zero or more.")
    wanted = dict.fromkeys(filter(None, (design.weight, design.base_weight, *replicates)), weights)
    may_be_blank = set(wanted)
    fpc = (1e-300, LARGEST, "zero or less", "Give the population count, or the sampling fraction.")
    chance = (1e-300, 1.0, "a value that is no probability", "It must be above 0 and at most 1.")
    wanted |= dict.fromkeys(design.fpc, fpc) | dict.fromkeys(design.inclusion_probabilities, chance)
    numbers, codes = {}, {}
    for name, (low, high, problem, advice) in wanted.items():
        if reading := recoder.stored(name):
            reading = recoder.numeric(reading, every_row=True)
            values = reading.numbers
            if name in may_be_blank and outside.any():
                values = np.where(outside & np.isnan(values), 0, values)
            if name in replicates and (values < 0).sum() <= max(1, _RARE * len(values)):
                low = -LARGEST
            numbers[name] = values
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
        if strays := _strays(matches, table):
            message = (
                f'{table.file}: "{pattern}" also matches {first_few(strays)}, which is unlike the replicate weights'
            )
            recoder.say(
                "warning", f'{message} and is left out. Narrow probability.replicates.columns, as in "W[0-9]*".'
            )
        names += [name for name in matches if name not in strays]
    return tuple(dict.fromkeys(names))


def _strays(names: list[str], table: Table) -> list[str]:
    """Columns such as a flag: their total is far from the others', or they alone are constant and have no number."""
    if len(names) < 3 or not table.length:
        return []
    columns = [table.columns[name].numbers() for name in names]
    totals = np.array([np.abs(each[np.isfinite(each)]).sum() for each in columns])
    usual, unnumbered = np.median(totals), [name for name in names if not any(map(str.isdigit, name))]
    return [
        name
        for name, values, total in zip(names, columns, totals, strict=True)
        if (unnumbered == [name] and (values == values[0]).all())
        or (usual and np.isfinite(values).all() and not usual / 10 < total < usual * 10)
    ]
