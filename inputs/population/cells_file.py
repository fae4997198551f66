"""Reads a file of population cells that serves beside Sample A.

Each row is a cell: a level of each variable, and the `count` of people who have those levels. The file need not have
all of the study's variables. The study's `keep` condition, which defines the target population, applies to it too.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from surveyblend.errors import Finding, InputError, Severity
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.population.margins import Margin, read_variable, spelled_as_in_samples, tally
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.validation_rules import Rule
from surveyblend.inputs.values.categories import Categories
from surveyblend.inputs.variables.areas import AreaTable
from surveyblend.inputs.variables.conditions import evaluate_condition
from surveyblend.inputs.variables.recoding import Recoder


@dataclass(frozen=True)
class CellTable:
    """What a file of cells says of the target population."""

    population_size: float
    cells: Margin  # the counts by all of the file's variables at once
    one_way_margins: list[Margin]  # the counts by each categorical variable, which weights can be raked to


def read_cells(
    plan: Plan, variables: Mapping[str, Column], recoder: Recoder, counts: Floats, areas: AreaTable | None
) -> CellTable:
    """Return the file's cells, with their levels spelled as in `variables`, which are the samples'."""
    file = recoder.table.file
    columns = _read_columns(plan, variables, recoder, is_empty=counts == 0)
    categorical_names = [name for name in columns if isinstance(variables[name].values, Categories)]
    if areas is not None:
        columns = areas.joined_to(columns)

    kept = counts > 0
    if plan.study.keep:
        kept &= _may_meet_keep(plan, plan.study.keep, columns, recoder)
    if areas is not None:
        recoder.rules += areas.rules_for(columns, file, excused=~kept)

    return CellTable(
        population_size=float(counts[kept].sum()),
        cells=tally(columns, counts, kept, file),
        one_way_margins=[tally({name: columns[name]}, counts, kept, file) for name in categorical_names],
    )


def _read_columns(plan: Plan, variables: Mapping[str, Column], recoder: Recoder, is_empty: Bools) -> dict[str, Column]:
    """Return those of the study's variables that the file has. One table serves every wave, so the wave is not read."""
    names = [name for name in variables if name != plan.wave_variable and name not in plan.from_areas]
    readings = {name: read_variable(plan, name, recoder) for name in names}

    columns = {}
    for name, reading in readings.items():
        if reading is not None:
            levels = spelled_as_in_samples(reading.column, variables[name])
            recoder.rules.append(
                Rule("present", reading.place, levels, "a missing value", "Fill it in.", excused=is_empty)
            )
            columns[name] = Column(levels)

    if not columns:
        raise InputError(f"{recoder.table.file} has a column for none of the study's variables.")
    return columns


def _may_meet_keep(plan: Plan, keep: str, columns: dict[str, Column], recoder: Recoder) -> Bools:
    """Return the cells of which `keep` is not false. A variable that the file lacks is unknown in every cell."""
    cell_count = recoder.table.row_count
    names = [plan.spellings[name] for name in plan.expressions[keep].names]
    absent_names = [name for name in names if name not in columns]
    unknown_columns = {name: Column(np.full(cell_count, np.nan)) for name in absent_names}
    truth = evaluate_condition(plan, keep, [columns | unknown_columns], [cell_count], [])[0]

    if absent_names:
        # A file with none of keep's variables was probably made for the target population. With some, that is unclear.
        severity: Severity = "note" if absent_names == names else "warning"
        message = (
            f'{recoder.table.file} lacks "{absent_names[0]}", which keep names. '
            "It is taken to count only the people who meet that part of keep."
        )
        recoder.findings.append(Finding(severity, message, code="cells_lack_keep_variable", subject=absent_names[0]))
    return np.asarray(truth != 0)
