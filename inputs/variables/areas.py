"""Reads what the study's `[areas]` file knows of each area, and gives it to every row that lies in that area.

The file has one row for each area. Its column `by` names the area, and any other column is an *area variable*, such as
the region or a past result. An area variable is a variable of both samples and of the census cells, like any other.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from surveyblend.errors import Finding, InputError, first_few
from surveyblend.estimators.numerics.arrays import Bools, Ints
from surveyblend.inputs.population.margins import spelled_as_in_samples
from surveyblend.inputs.readers.formats import read_table
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.table import Column, Table, Wanted
from surveyblend.inputs.study.keys import Origin, Study
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.validation_rules import Rule
from surveyblend.inputs.values.categories import Categories, as_categories, level_key
from surveyblend.inputs.variables.reading import read_variables
from surveyblend.inputs.variables.recoding import Recoder


@dataclass(frozen=True)
class AreaTable:
    """The file of areas, in the study's terms."""

    recoder: Recoder  # with the rules that the file must meet
    area_variable: str
    names: Column | None  # of the areas, as the file spells them; None if they cannot be read
    variables: Mapping[str, Column]  # on the file's rows

    def joined_to(self, variables: Mapping[str, Column]) -> dict[str, Column]:
        """Return another file's variables with the area variables added, if that file tells each row's area."""
        if self.names is None or self.area_variable not in variables:
            return dict(variables)
        areas = as_categories(variables[self.area_variable].values)
        rows = np.append(self._rows_of(areas, variables[self.area_variable]), -1)[areas.codes]
        return dict(variables) | {name: _on_rows(column, rows) for name, column in self.variables.items()}

    def rules_for(self, variables: Mapping[str, Column], file: str, excused: Bools | None = None) -> list[Rule]:
        """Return the rule that this file lists the area of every row of another, which has these variables."""
        if self.names is None or self.area_variable not in variables:
            return []
        areas = as_categories(variables[self.area_variable].values)
        is_listed = self._rows_of(areas, variables[self.area_variable]) >= 0
        rule = Rule(
            "in_set",
            place=f'{file}, variable "{self.area_variable}"',
            values=areas,
            problem=f"an area that {self.recoder.table.file} does not list",
            advice="Add it there, match its spelling with recode, or leave its rows out with keep.",
            allowed=np.flatnonzero(is_listed).tolist(),
            excused=excused,
            column=self.area_variable,
        )
        return [rule]

    def _rows_of(self, areas: Categories, column: Column) -> Ints:
        """Return the file's row for each of these levels, or −1."""
        assert self.names is not None
        listed = spelled_as_in_samples(self.names, column)
        row_of_key = {
            level_key(listed.levels[code]): row for row, code in enumerate(listed.codes.tolist()) if code >= 0
        }
        return np.array([row_of_key.get(level_key(level), -1) for level in areas.levels], dtype=np.intp)


def read_area_file(study: Study, sources: Mapping[str, Source]) -> Table | None:
    """Return every column of the file of areas; None if the study has none."""
    if study.areas is None or study.areas.path is None:
        return None
    wanted = Wanted(names=(study.areas.by,), everything=True)
    return read_table(sources["areas"], study.areas, wanted, sources.get("areas.catalog"))


def area_table(plan: Plan, table: Table) -> AreaTable:
    """Return the areas and their variables. What is wrong with them is left as rules and findings."""
    assert plan.area_variable is not None
    recoder = Recoder(table, plan.expressions, findings=list(table.findings))
    names = _read_names(plan, plan.area_variable, recoder)

    # The variables are typed and checked as the samples' are, with this file standing for both.
    settings = {}
    for name in plan.from_areas:
        variable = plan.variables[name]
        origins = {"probability": variable.population, "nonprobability": variable.population}
        policy = "level" if plan.study.variables.get(name, variable).missing == "level" else "error"
        settings[name] = variable.model_copy(update={**origins, "missing": policy})
    of_areas = replace(plan, variables={name: settings[name] for name in sorted(settings)}, from_areas=frozenset())
    variables, _ = read_variables(of_areas, [recoder, Recoder(table, plan.expressions)])
    for name, column in variables.items():
        variable = plan.variables[name]
        if not variable.type and not variable.source and _mixes_numbers_and_words(column):
            message = (
                f'{table.file}: "{name}" holds both numbers and other text, so it is taken as categories. Set '
                f'variables.{name}.type = "numeric" to see the rows at fault, or "categorical" to end this warning.'
            )
            recoder.findings.append(Finding("warning", message, code="area_variable_is_mixed", subject=name))
    return AreaTable(recoder, plan.area_variable, names, variables)


def _mixes_numbers_and_words(column: Column) -> bool:
    """One stray cell would make each area a category of its own, and the model would lose the variable."""
    if not isinstance(column.values, Categories) or column.missing_level:
        return False
    return bool(column.level_is_word.any() and not column.level_is_word.all())


def _read_names(plan: Plan, area_variable: str, recoder: Recoder) -> Column | None:
    """Return the file's column of areas: the one named as the variable, or else as in the population table."""
    origin = Origin() if recoder.table.find(area_variable) else plan.variables[area_variable].population or Origin()
    if not recoder.table.find(origin.column or area_variable) and not origin.expression:
        raise InputError(f'{recoder.table.file} has no column "{area_variable}", which areas.by names.')
    reading = recoder.read(area_variable, origin, f"variables.{area_variable}.population")
    if reading is None:
        return None

    names = as_categories(reading.column.values)
    recoder.rules.append(Rule("present", reading.place, names, "a missing area", "Every row needs one."))
    merged = names.renamed([level_key(level) for level in names.levels])
    repeated = [level for level, count in zip(merged.levels, merged.counts(), strict=True) if count > 1]
    if repeated:
        message = f"{reading.place}: an area has more than one row. Keep one row for each."
        recoder.findings.append(Finding("error", message, values=f"found: {first_few(repeated)}"))
    return reading.column


def _on_rows(column: Column, rows: Ints) -> Column:
    """Return the column's value in each of these rows, and a missing value where the row is −1."""
    if isinstance(column.values, Categories):
        codes = np.append(column.values.codes, -1)[rows]
        return replace(column, values=Categories(codes, column.values.levels))
    return replace(column, values=np.append(column.values, np.nan)[rows])
