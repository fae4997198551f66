"""Finds the number of people in each domain, where it is known, and checks such numbers against the rest of the study.

A known size gives a domain its totals, and the estimators that divide by it. It may come from the study's
`[[domains]]` entry, as `size` or as a file of `sizes`, or else from the population table.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from surveyblend.errors import Finding, InputError
from surveyblend.estimators.analysis import Analysis
from surveyblend.estimators.numerics.arrays import Bools
from surveyblend.inputs.outcomes.answer_warnings import mix_findings
from surveyblend.inputs.population.margins import Margin
from surveyblend.inputs.population.sizes_file import LevelKeys, Levels, ListedSize, SizesFile, read_sizes
from surveyblend.inputs.population.tables import Population
from surveyblend.inputs.readers.sources import sizes_role
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.study.keys import Domains
from surveyblend.inputs.study.plan import Plan
from surveyblend.inputs.values.categories import Categories, level_key
from surveyblend.inputs.variables.conditions import evaluate_condition


@dataclass(frozen=True)
class KnownSizes:
    """The sizes of one entry's domains. They are keyed so that spellings such as `02` and `2` are one level."""

    entry: Domains
    from_file: dict[LevelKeys, ListedSize]  # empty if the entry names no file
    total_rows: list[ListedSize]  # the file's rows that only add up others
    from_table: dict[LevelKeys, ListedSize] | None  # None if no population table can count these domains
    table_adds_domains: bool  # whether the study can estimate a domain that only the population table has

    def size_of(self, levels: Levels, label: str) -> float | None:
        """Return the size of the domain with these levels; None if nothing gives it.

        A file or table that should count the domain, and does not, is refused.
        """
        keys = _keys(levels)
        size = self.from_file[keys].size if keys in self.from_file else self.entry.size
        if size:
            return size
        if self.entry.sizes:
            raise InputError(f'{self.entry.sizes} gives no size above zero for the domain "{label}". Add it.')
        if self.from_table is None:
            return None

        size = self.count_in_table(levels)
        if not size:
            raise InputError(f'The population table counts nobody in "{label}". Match its levels with recode.')
        return size

    def count_in_table(self, levels: Levels) -> float | None:
        """Return the population table's count of the domain with these levels; None if it gives none."""
        counted = self.from_table.get(_keys(levels)) if self.from_table else None
        return counted.size if counted else None

    def listed_apart_from(self, sampled: Iterable[Levels]) -> list[Levels]:
        """Return the levels of the domains that count somebody, other than the `sampled` ones."""
        from_table = (self.from_table or {}) if self.table_adds_domains else {}
        counted = self.from_file or from_table
        sampled_keys = set(map(_keys, sampled))
        return [listed.levels for keys, listed in counted.items() if listed.size and keys not in sampled_keys]


def known_sizes(samples: Samples, number: int, entry: Domains) -> KnownSizes:
    """Return the sizes for the study's `number`th entry of domains."""
    file = SizesFile(domains={}, totals=[])
    if entry.sizes:
        variables = {name: samples.a.in_use.variables[samples.plan.spellings[name]] for name in entry.by}
        file = read_sizes(samples.sources[sizes_role(number)], variables)

    from_table = _sizes_in_table(samples.population, entry) if samples.population else None
    return KnownSizes(
        entry=entry,
        from_file=file.domains,
        total_rows=file.totals,
        from_table=from_table,
        table_adds_domains=samples.plan.study.multilevel is not None,
    )


def defining_names(plan: Plan, entry: Domains) -> set[str]:
    """Return the variables that say who is in each of the entry's domains."""
    names_in_condition = plan.expressions[entry.where].names if entry.where else ()
    return {plan.spellings[name] for name in (*entry.by, *names_in_condition)}


def _keys(levels: Iterable[str]) -> LevelKeys:
    return tuple(map(level_key, levels))


def _sizes_in_table(population: Population, entry: Domains) -> dict[LevelKeys, ListedSize] | None:
    """Return the population's count in each domain; None unless one table of exact counts has all their variables."""
    table = _exact_table_with(population, defining_names(population.plan, entry))
    if table is None:
        return None

    by_positions = [table.variables.index(population.plan.spellings[name]) for name in entry.by]
    in_scope = _cells_where(population, table, entry.where)

    count_by_levels: dict[Levels, float] = {}
    for (cell, count), is_in_scope in zip(table.counts.items(), in_scope, strict=True):
        if is_in_scope:
            levels = tuple(cell[position] for position in by_positions)
            count_by_levels[levels] = count_by_levels.get(levels, 0) + count

    sizes: dict[LevelKeys, ListedSize] = {}
    for levels, count in count_by_levels.items():
        so_far = sizes.get(_keys(levels), ListedSize(levels, 0))
        sizes[_keys(levels)] = ListedSize(so_far.levels, so_far.size + count)
    return sizes


def _exact_table_with(population: Population, names: set[str]) -> Margin | None:
    """Return the first table of counts that has all these variables, and does not come from a survey."""
    tables = [population.cells] if population.cells else population.margins
    for table in tables:
        if not table.is_total and table.survey_scores is None and names <= set(table.variables):
            return table
    return None


def _cells_where(population: Population, table: Margin, condition: str | None) -> Bools:
    """Return whether each of the table's cells meets the condition. With no condition, all do."""
    cell_count = len(table.counts)
    if not condition:
        return np.ones(cell_count, dtype=bool)

    columns = {}
    for position, name in enumerate(table.variables):
        level_of_cell = [cell[position] for cell in table.counts]
        values = Categories(np.arange(cell_count), tuple(level_of_cell)).renamed(level_of_cell)  # merges equal levels
        columns[name] = Column(values, label_key_of_code=population.variables[name].label_key_of_code)

    truth = evaluate_condition(population.plan, condition, [columns], [cell_count], [])[0]
    return np.asarray(truth == 1)


def weights_against_table(samples: Samples, analysis: Analysis) -> Iterator[Finding]:
    """Yield a warning if Sample A's weights are not raked, and give domains other shares than the table does."""
    study = samples.plan.study
    # The multilevel model takes the domains' shares from the table itself.
    if samples.population and study.has_a and not study.probability.rake and study.multilevel is None:
        yield from mix_findings(analysis)
