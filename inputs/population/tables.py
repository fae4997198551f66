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
from surveyblend.inputs.population.counting_once import (
    count_cells_once,
    read_population_file,
    rows_in_population_keep,
    set_aside,
)
from surveyblend.inputs.population.further_surveys import read_survey
from surveyblend.inputs.population.margin_checks import margin_checks
from surveyblend.inputs.population.margins import Margin, require_counts
from surveyblend.inputs.population.margins_file import MarginsFile
from surveyblend.inputs.population.overcounts import Overcount
from surveyblend.inputs.readers.formats import read_table
from surveyblend.inputs.readers.sources import Source, survey_role
from surveyblend.inputs.readers.table import Column, Table, Wanted
from surveyblend.inputs.study.column_lists import column_names
from surveyblend.inputs.study.keys import Survey
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.validation_rules import LARGEST, Rule
from surveyblend.inputs.variables.areas import AreaTable
from surveyblend.inputs.variables.questions import Reference
from surveyblend.inputs.variables.recoding import Recoder


@dataclass
class Population:
    """What is known of the population. It is made from its first six fields, and `read` fills in the others."""

    plan: Plan
    sources: Mapping[str, Source]
    variables: Mapping[str, Column]  # Sample B's, whose levels are those of both samples
    total_of_weights: float | None  # Sample A's, if there is one
    references: dict[str, Reference] = field(default_factory=dict)  # how the samples code each variable
    areas: AreaTable | None = None

    size: float = np.nan  # NaN if the file could not be read
    margins: list[Margin] = field(default_factory=list)
    cells: Margin | None = None  # the counts by all the variables at once, if the file has cells
    overcounts: tuple[Overcount, ...] = ()  # how those cells may count people more than once
    surveys: list[MultistageDesign] = field(default_factory=list)  # the design of each further survey
    recoders: list[Recoder] = field(default_factory=list)  # one for each file, with the rules that it must meet
    findings: list[Finding] = field(default_factory=list)

    def read(self) -> Population:
        """Read every file, and return this object. What is wrong in one goes to `findings`, and the rest are read."""
        settings = self.plan.study.population
        assert settings is not None
        wanted = self.plan.wanted_in_tables("count") if settings.cells else Wanted(("variable", "level", "count"))
        recoder = self._recoder_of(read_population_file(self.plan, self.sources, wanted))
        if settings.cells:
            known_totals = [self.plan.study.population_size, self.total_of_weights]
            self.overcounts = count_cells_once(self.plan, recoder, known_totals)
        else:
            recoder.table = set_aside(recoder.table, ~rows_in_population_keep(self.plan, recoder))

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

    def _recoder_of(self, table: Table) -> Recoder:
        recoder = Recoder(table, self.plan.expressions, findings=list(table.findings), references=self.references)
        self.recoders.append(recoder)
        return recoder

    def _read_cells(self, recoder: Recoder, counts: Floats) -> None:
        cell_table = read_cells(self.plan, self.variables, recoder, counts, self.areas)
        self.size = cell_table.population_size
        self.cells = cell_table.cells
        self.margins = cell_table.one_way_margins

    def _read_margins(self, recoder: Recoder, counts: Floats) -> None:
        """Take the population's size from the first margin of counts, and scale the others to it."""
        variable_column = recoder.read_column("variable", "Margins need it.")
        level_column = recoder.read_column("level", "Margins need it.")
        if variable_column is None or level_column is None:
            return

        margins_file = MarginsFile(plan=self.plan, variables=self.variables, recoder=recoder)
        published = list(margins_file.margins(variable_column, level_column, counts))
        margins_of_people = [entry for entry in published if not entry.margin.is_total]
        if not margins_of_people:
            raise InputError(f"{recoder.table.file} has a margin for none of the study's variables.")

        self.size = margins_of_people[0].people
        recoder.cross_checks += margin_checks(margins_of_people, recoder.table.file)
        self.margins = [entry.margin.scaled_to(self.size) for entry in published]

    def _read_survey(self, number: int, survey: Survey) -> None:
        wanted = self.plan.wanted_in_tables(*column_names(survey.weight), *column_names(survey.strata), survey.clusters)
        role = survey_role(number)
        recoder = self._recoder_of(read_table(self.sources[role], survey, wanted, self.sources.get(f"{role}.catalog")))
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
