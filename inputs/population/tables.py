"""The population's margins in the study's terms: from margins, from cells, or from further surveys."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from surveyblend.errors import Finding, InputError, Severity, collecting, first_few
from surveyblend.estimators.designs.multistage import MultistageDesign
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs.population.further_surveys import read_survey
from surveyblend.inputs.population.margins import Cell, Margin, read_variable, require_counts, scaled, spelled, tallied
from surveyblend.inputs.readers.formats import read_table
from surveyblend.inputs.readers.sources import Source, survey_role
from surveyblend.inputs.readers.table import Column, Wanted, match_name
from surveyblend.inputs.study.keys import Origin, Survey
from surveyblend.inputs.study.keys import Reading as Options
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.validation_rules import LARGEST, Rule
from surveyblend.inputs.values.categories import Categories, as_categories
from surveyblend.inputs.variables.conditions import evaluate_condition
from surveyblend.inputs.variables.recoding import Reading, Recoder

_AGREE = 0.005  # published margins are rounded


@dataclass
class Population:
    """Reading it fills `margins`, and each file's rules and findings."""

    plan: Plan
    sources: Mapping[str, Source]
    variables: Mapping[str, Column]  # Sample B's, whose levels are those of both samples
    size: float = np.nan
    margins: list[Margin] = field(default_factory=list)
    cells: Margin | None = None
    surveys: list[MultistageDesign] = field(default_factory=list)
    recoders: list[Recoder] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def read(self) -> Population:
        settings = self.plan.study.population
        assert settings is not None
        wanted = self.plan.wanted_in_tables("count") if settings.cells else Wanted(("variable", "level", "count"))
        recoder = self._opened("population", settings, wanted)
        with collecting(self.findings):
            if (counts := _counts(recoder)) is not None:
                self._read_cells(recoder, counts) if settings.cells else self._read_margins(recoder, counts)
                require_counts(self.size, recoder.table.file)
        for number, survey in enumerate(settings.surveys, 1):
            with collecting(self.findings):
                self._read_survey(number, survey)
        self.findings += [each for recoder in self.recoders for each in recoder.findings]
        return self

    def _opened(self, role: str, options: Options, wanted: Wanted) -> Recoder:
        table = read_table(self.sources[role], options, wanted, self.sources.get(f"{role}.catalog"))
        self.recoders.append(Recoder(table, self.plan.expressions, findings=list(table.findings)))
        return self.recoders[-1]

    def _read_cells(self, recoder: Recoder, counts: Floats) -> None:
        names = [name for name in self.variables if name != self.plan.wave_variable]
        readings = {name: found for name in names if (found := read_variable(self.plan, name, recoder))}
        if not readings:
            raise InputError(f"{recoder.table.file} has a column for none of the study's variables.")
        columns = {name: Column(spelled(each.column, self.variables[name])) for name, each in readings.items()}
        for name, column in columns.items():
            recoder.rules.append(Rule("present", readings[name].place, column.values, "a missing value", "Fill it in."))
        kept, keep = counts > 0, self.plan.study.keep
        if keep:
            names = [self.plan.spellings[name] for name in self.plan.expressions[keep].names]
            unknown = {name: Column(np.full(len(counts), np.nan)) for name in names if name not in columns}
            kept &= evaluate_condition(self.plan, keep, [columns | unknown], [len(counts)], [])[0] != 0
            if unknown:
                message = f'{recoder.table.file} lacks "{next(iter(unknown))}", which keep names.'
                severity: Severity = "note" if set(unknown) == set(names) else "warning"
                recoder.say(severity, f"{message} It is taken to count only the people who meet that part of keep.")
        self.size, self.cells = float(counts[kept].sum()), tallied(columns, counts, kept, recoder.table.file)
        grouped = (name for name in columns if isinstance(self.variables[name].values, Categories))
        self.margins = [tallied({name: columns[name]}, counts, kept, recoder.table.file) for name in grouped]

    def _read_margins(self, recoder: Recoder, counts: Floats) -> None:
        """Joint margins join their variables, and their levels, with colons."""
        file, found = recoder.table.file, [recoder.stored(name, "Margins need it.") for name in ("variable", "level")]
        if not (found[0] and found[1]):
            return
        names, levels = (as_categories(each.column.values) for each in (found[0], found[1]))
        recoder.rules.append(Rule("present", found[0].place, names, "a missing value", "Name the variable."))
        names = names.renamed(
            [
                ":".join(match_name(x.strip(), self.variables, "study") or x for x in each.split(":"))
                for each in names.levels
            ]
        )
        unused, totals = [], {}
        for code, written in enumerate(names.levels):
            variables = [match_name(each.strip(), self.variables, "study") for each in written.split(":")]
            rows = np.flatnonzero(names.codes == code)
            if not all(variables) or self.plan.wave_variable in variables:
                unused.append(written)
            elif (levels.codes[rows] < 0).all() and len(variables) == len(rows) == 1:
                self.margins.append(Margin((str(variables[0]),), {(): float(counts[rows[0]])}, file))
            else:
                texts = [levels.levels[at] if at >= 0 else "" for at in levels.codes[rows]]
                self.margins.append(self._margin(tuple(map(str, variables)), texts, counts[rows], recoder))
                totals[written] = float(counts[rows].sum())
        if unused:
            message = f"{file}: the study has no variable for {first_few(unused)}, whose margins are not used."
            recoder.say("warning", f"{message} To use one, declare it under [variables].")
        if not totals:
            raise InputError(f"{file} has a margin for none of the study's variables.")
        self.size = next(iter(totals.values()))
        if max(totals.values()) > (1 + _AGREE) * min(totals.values()):
            found_totals = first_few(
                f"{name} {total:,.6g}" if total < 1e6 else f"{name} {total:,.0f}" for name, total in totals.items()
            )
            raise InputError(f"{file}: the margins' totals disagree ({found_totals}). Each must count everyone once.")
        self.margins = [each if each.is_total else scaled(each, self.size) for each in self.margins]

    def _margin(self, variables: Cell, texts: list[str], counts: Floats, recoder: Recoder) -> Margin:
        cells, file = [text.split(":") if len(variables) > 1 else [text] for text in texts], recoder.table.file
        if any(len(cell) != len(variables) or not all(cell) for cell in cells) or len(set(texts)) < len(texts):
            raise InputError(f"{file}: each level of {':'.join(variables)} needs one row, with one part a variable.")
        columns = {}
        for name, own in zip(variables, zip(*cells, strict=True), strict=True):
            reading = Reading(
                Column(Categories(np.arange(len(own)), own).renamed([each.strip() for each in own])), file
            )
            if recode := (self.plan.variables[name].population or Origin()).recode:
                own_rules = Recoder(recoder.table, {})
                reading = own_rules.recoded(reading, recode, f"variables.{name}.population")
                if reading.refused is not None and reading.refused.any():
                    left = first_few(np.array(own)[reading.refused])
                    raise InputError(f"{file}: variables.{name}.population.recode does not list {left}.")
            columns[name] = Column(spelled(reading.column, self.variables[name]))
        return tallied(columns, counts, counts > 0, file)

    def _read_survey(self, number: int, survey: Survey) -> None:
        wanted = self.plan.wanted_in_tables(survey.weight, survey.strata, survey.clusters)
        recoder = self._opened(survey_role(number), survey, wanted)
        design, margins = read_survey(self.plan, self.variables, number, survey, recoder, self.size)
        for (name,) in (each.variables for each in margins):
            if any(name in each.variables for each in self.margins):
                raise InputError(f'Both {recoder.table.file} and another table give the totals of "{name}". Keep one.')
        self.surveys.append(design)
        self.margins += margins


def _counts(recoder: Recoder) -> Floats | None:
    if not (reading := recoder.stored("count", "It holds the number of people.")):
        return None
    reading = recoder.numeric(reading, every_row=True)
    values = reading.numbers
    recoder.rules += [
        Rule("present", reading.place, values, "a missing value", "Every row needs one.", (), reading.refused, True),
        Rule("between", reading.place, values, "a negative count", "Correct it.", (0, LARGEST), None, True),
    ]
    return values if ((values >= 0) & (values <= LARGEST)).all() else None
