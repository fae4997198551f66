"""The population's margins in the study's terms: from margins, from cells, or from further surveys."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from surveyblend.errors import Finding, InputError, Severity, collecting, first_few
from surveyblend.estimators.designs.multistage import MultistageDesign, nest
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.coding.conditions import evaluate_condition
from surveyblend.inputs.coding.design_columns import read_design_columns
from surveyblend.inputs.coding.recoding import Reading, Recoder
from surveyblend.inputs.coding.rules import LARGEST, Rule
from surveyblend.inputs.coding.variables import banded
from surveyblend.inputs.plan import Plan
from surveyblend.inputs.readers import read_table
from surveyblend.inputs.sources import Source, survey_role
from surveyblend.inputs.study import Origin, ProbabilitySample, Survey
from surveyblend.inputs.study import Reading as Options
from surveyblend.inputs.table import Column, Wanted, match_name
from surveyblend.inputs.values import Categories, as_categories, level_key, on_rows

_AGREE = 0.005  # published margins are rounded
Cell = tuple[str, ...]


@dataclass(frozen=True)
class Margin:
    """Counts by some variables' levels, spelled as in the samples; or, with one empty cell, a variable's total."""

    variables: tuple[str, ...]
    counts: dict[Cell, float]
    file: str
    errors: tuple[int, Floats] | None = None  # a survey's number, and each count's scores on its rows

    @property
    def is_total(self) -> bool:
        return () in self.counts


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

    def _spelled(self, name: str, column: Column) -> Categories:
        """A level that the samples lack keeps its own spelling."""
        own, theirs = as_categories(column.values), self.variables[name]
        known = {level_key(level): level for level in as_categories(theirs.values).levels}
        known = {code: known[key] for code, key in theirs.aliases.items() if key in known} | known
        labelled = [column.labels.get(level_key(level), level) for level in own.levels]
        pairs = zip(own.levels, labelled, strict=True)
        return own.renamed([known.get(level_key(label), known.get(level_key(code), label)) for code, label in pairs])

    def _column(self, name: str, recoder: Recoder, required: bool = False) -> Reading | None:
        variable = self.plan.variables[name]
        if variable.source and variable.bands and not variable.population and not recoder.table.find(name):
            source = self._column(self.plan.spellings[variable.source], recoder, required)
            return source and banded(name, variable.bands, recoder.numeric(source), recoder)
        if not (required or variable.population or recoder.table.find(name)):
            return None
        return recoder.read(name, variable.population or Origin(), f"variables.{name}.population")

    def _read_cells(self, recoder: Recoder, counts: Floats) -> None:
        names = [name for name in self.variables if name != self.plan.wave_variable]
        readings = {name: found for name in names if (found := self._column(name, recoder))}
        if not readings:
            raise InputError(f"{recoder.table.file} has a column for none of the study's variables.")
        columns = {name: Column(self._spelled(name, each.column)) for name, each in readings.items()}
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
        self.size, self.cells = float(counts[kept].sum()), _tallied(columns, counts, kept, recoder.table.file)
        grouped = (name for name in columns if isinstance(self.variables[name].values, Categories))
        self.margins = [_tallied({name: columns[name]}, counts, kept, recoder.table.file) for name in grouped]

    def _read_margins(self, recoder: Recoder, counts: Floats) -> None:
        """Joint margins join their variables, and their levels, with colons."""
        file, found = recoder.table.file, [recoder.stored(name, "Margins need it.") for name in ("variable", "level")]
        if not (found[0] and found[1]):
            return
        names, levels = (as_categories(each.column.values) for each in (found[0], found[1]))
        recoder.rules.append(Rule("present", found[0].place, names, "a missing value", "Name the variable."))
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
        self.margins = [each if each.is_total else _scaled(each, self.size) for each in self.margins]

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
            columns[name] = Column(self._spelled(name, reading.column))
        return _tallied(columns, counts, counts > 0, file)

    def _read_survey(self, number: int, survey: Survey) -> None:
        """Its shares and means, scaled to the population's size."""
        wanted = self.plan.wanted_in_tables(survey.weight, survey.strata, survey.clusters)
        recoder = self._opened(survey_role(number), survey, wanted)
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
            self.surveys.append(MultistageDesign(d, stages, [np.zeros(len(stages[0].group))]))
        except Unavailable as failure:
            raise InputError(f"{file}: {failure}. Merge it with another.") from None
        for written in survey.variables:
            if (name := match_name(written, self.variables, "study")) is None:
                raise InputError(f'{survey_role(number)}.variables names "{written}", which the study does not use.')
            if any(name in each.variables for each in self.margins):
                raise InputError(f'Both {file} and another table give the totals of "{name}". Keep one.')
            if (reading := self._column(name, recoder, required=True)) and d.any():
                cells, x, known = self._in_survey(name, reading, recoder)
                means = x @ (d * known) / (d @ known)
                scores = known * (x - means[:, None]) * self.size / (d @ known)
                counts = dict(zip(cells, (self.size * means).tolist(), strict=True))
                self.margins.append(Margin((name,), counts, file, (len(self.surveys) - 1, scores)))

    def _in_survey(self, name: str, reading: Reading, recoder: Recoder) -> tuple[list[Cell], Floats, Bools]:
        if not isinstance(self.variables[name].values, Categories):
            numbers = recoder.numeric(reading).numbers
            return [()], np.nan_to_num(numbers)[None], ~np.isnan(numbers)
        own = self._spelled(name, reading.column)
        present = np.flatnonzero(own.counts())
        return [(own.levels[at],) for at in present], 1.0 * (own.codes == present[:, None]), own.codes >= 0


def require_counts(size: float, file: str) -> None:
    if abs(size - 1) < 0.02 or abs(size - 100) < 2:
        raise InputError(
            f"{file}: the counts total {size:.4g}, so they are shares. Multiply them up to numbers of people."
        )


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


def _tallied(columns: Mapping[str, Column], counts: Floats, kept: Bools, file: str) -> Margin:
    tally: dict[Cell, float] = {}
    for cell, count in zip(_cells(columns, np.flatnonzero(kept)), counts[kept].tolist(), strict=True):
        tally[cell] = tally.get(cell, 0) + count
    return Margin(tuple(columns), tally, file)


def _cells(columns: Mapping[str, Column], rows: np.ndarray) -> Iterator[Cell]:
    own = [as_categories(on_rows(column.values, rows)) for column in columns.values()]
    return zip(*(np.array([*each.levels, ""], dtype=object)[each.codes] for each in own), strict=True)


def _scaled(margin: Margin, size: float) -> Margin:
    factor = size / sum(margin.counts.values())
    return Margin(margin.variables, {cell: count * factor for cell, count in margin.counts.items()}, margin.file)
