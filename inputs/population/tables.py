"""Reads what the study's `[population]` section gives: a file of cells or of margins, and any further surveys.

Cells count the people in every combination of the variables. A margin counts them by one variable, or by a few. A
further survey estimates margins that the file lacks. All three end up here as a list of margins.

Cells that stand in for a missing Sample A are not read here, but as that sample's rows.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from surveyblend.errors import Finding, InputError, collecting
from surveyblend.estimators.designs.multistage import MultistageDesign
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.population.cells_file import read_cells
from surveyblend.inputs.population.further_surveys import read_survey
from surveyblend.inputs.population.margins import Margin, require_counts
from surveyblend.inputs.population.margins_file import MarginsFile, require_equal_totals
from surveyblend.inputs.readers.formats import read_table
from surveyblend.inputs.readers.sources import Source, survey_role
from surveyblend.inputs.readers.table import Column, Wanted
from surveyblend.inputs.study.column_lists import column_names
from surveyblend.inputs.study.keys import Reading as ReadingOptions
from surveyblend.inputs.study.keys import Survey
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.validation_rules import LARGEST, Rule
from surveyblend.inputs.variables.questions import Reference
from surveyblend.inputs.variables.recoding import Recoder


@dataclass
class Population:
    """What is known of the population. It is made from its first four fields, and `read` fills in the others."""

    plan: Plan
    sources: Mapping[str, Source]
    variables: Mapping[str, Column]  # Sample B's, whose levels are those of both samples
    references: dict[str, Reference] = field(default_factory=dict)  # how the samples code each variable

    size: float = np.nan  # NaN if the file could not be read
    margins: list[Margin] = field(default_factory=list)
    cells: Margin | None = None  # the counts by all the variables at once, if the file has cells
    surveys: list[MultistageDesign] = field(default_factory=list)  # the design of each further survey
    recoders: list[Recoder] = field(default_factory=list)  # one for each file, with the rules that it must meet
    findings: list[Finding] = field(default_factory=list)

    def read(self) -> Population:
        """Read every file, and return this object. What is wrong in one goes to `findings`, and the rest are read."""
        settings = self.plan.study.population
        assert settings is not None
        wanted = self.plan.wanted_in_tables("count") if settings.cells else Wanted(("variable", "level", "count"))
        recoder = self._open("population", settings, wanted)

        with collecting(self.findings):
            counts = _read_counts(recoder)
            if counts is not None:
                if settings.cells:
                    self._read_cells(recoder, counts)
                else:
                    self._read_margins(recoder, counts)
                require_counts(self.size, recoder.table.file)

        for number, survey in enumerate(settings.surveys, 1):
            with collecting(self.findings):
                self._read_survey(number, survey)

        for file_recoder in self.recoders:
            self.findings += file_recoder.findings
        return self

    def _open(self, role: str, options: ReadingOptions, wanted: Wanted) -> Recoder:
        table = read_table(self.sources[role], options, wanted, self.sources.get(f"{role}.catalog"))
        recoder = Recoder(table, self.plan.expressions, findings=list(table.findings), references=self.references)
        self.recoders.append(recoder)
        return recoder

    def _read_cells(self, recoder: Recoder, counts: Floats) -> None:
        cell_table = read_cells(self.plan, self.variables, recoder, counts)
        self.size = cell_table.population_size
        self.cells = cell_table.cells
        self.margins = cell_table.one_way_margins

    def _read_margins(self, recoder: Recoder, counts: Floats) -> None:
        """Take the population's size from the first margin of counts, and scale the others to it."""
        variable_column = recoder.read_column("variable", "Margins need it.")
        level_column = recoder.read_column("level", "Margins need it.")
        if variable_column is None or level_column is None:
            return

        people_by_margin = {}
        margins_file = MarginsFile(plan=self.plan, variables=self.variables, recoder=recoder)
        for margin, sum_of_counts in margins_file.margins(variable_column, level_column, counts):
            self.margins.append(margin)
            if not margin.is_total:
                people_by_margin[margin.name] = sum_of_counts
        if not people_by_margin:
            raise InputError(f"{recoder.table.file} has a margin for none of the study's variables.")

        self.size = next(iter(people_by_margin.values()))
        require_equal_totals(people_by_margin, recoder.table.file)
        self.margins = [margin.scaled_to(self.size) for margin in self.margins]

    def _read_survey(self, number: int, survey: Survey) -> None:
        wanted = self.plan.wanted_in_tables(*column_names(survey.weight), *column_names(survey.strata), survey.clusters)
        recoder = self._open(survey_role(number), survey, wanted)
        design, margins = read_survey(
            self.plan, self.variables, recoder, survey=survey, number=number, population_size=self.size
        )

        already_known = {name for margin in self.margins for name in margin.variables}
        for margin in margins:
            if margin.name in already_known:
                raise InputError(
                    f'Both {recoder.table.file} and another table give the totals of "{margin.name}". Keep one.'
                )
        self.surveys.append(design)
        self.margins += margins


def _read_counts(recoder: Recoder) -> Floats | None:
    """Return the file's column `count`; None if it is absent or has a bad value, which a rule then reports."""
    stored = recoder.read_column("count", "It holds the number of people.")
    if stored is None:
        return None

    reading = recoder.numeric(stored, every_row=True)
    place = reading.place
    counts = reading.numbers
    is_present = Rule(
        "present", place, counts, "a missing value", "Every row needs one.", excused=reading.refused, every_row=True
    )
    is_in_range = Rule(
        "between", place, counts, "a negative count", "Correct it.", allowed=(0, LARGEST), every_row=True
    )
    recoder.rules += [is_present, is_in_range]

    all_usable = ((counts >= 0) & (counts <= LARGEST)).all()
    return counts if all_usable else None
