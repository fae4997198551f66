"""Sets up the raking of weights to the population's margins, and refuses margins that the rows cannot meet.

Raking multiplies each weight d by exp(λ'x), with λ such that the totals of x are the margins'. Here x is a constant,
whose total is the population's size, and then a column for each count of each margin: the indicator of its cell, or
for a numeric variable's total the variable itself. Each wave stands for the whole population, so is raked on its own.

A "problem" here is one such set of equations. The rows are Sample A's, or in a study without it, a copy of Sample B's.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from surveyblend.errors import Finding, InputError, first_few
from surveyblend.estimators.designs.calibrated import raked
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.models.columns import independent_columns
from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix
from surveyblend.inputs.domains.waves import wave_label
from surveyblend.inputs.population.margins import Cell, Margin
from surveyblend.inputs.population.tables import Population
from surveyblend.inputs.samples import InUse, Samples
from surveyblend.inputs.values.categories import Categories, Values, as_categories, on_rows

# A total may differ by this part from what the other margins imply, since published margins are rounded.
_TOLERANCE = 0.005
_SMALLEST_BASE = 0.01  # a total under this share of the population gets the tolerance of one that large


@dataclass(frozen=True)
class RakingProblem:
    """One wave's rows, and the totals that their weights must meet."""

    rows: Ints  # in the file
    x: Matrix  # on those rows, without the columns that the others imply
    totals: Floats  # of x, so the first is the population's size
    kept_columns: Ints  # which of all the columns x has

    def solve(self, weights: Floats, sample_name: str) -> Floats:
        """Return the raked weights of this wave's rows, from `weights`, which span the whole file."""
        wave_weights = weights[self.rows]
        population_size = self.totals[0]
        try:
            return raked(self.x, wave_weights * population_size / wave_weights.sum(), self.totals)
        except Unavailable:
            raise InputError(
                f"{sample_name} cannot be raked to the population's margins: no weights above zero meet them all. "
                "Merge rare levels with recode."
            ) from None


def raking_problems(samples: Samples, sample_name: str) -> list[RakingProblem]:
    """Return a problem for each wave of the rows on Sample A's side. Messages call those rows `sample_name`."""
    population = samples.population
    assert population is not None
    if not population.margins:
        raise InputError("The population table has no categorical variable of the study to rake to.")

    in_use = samples.a.in_use
    wave_of_row = samples.waves(samples.a)[in_use.rows]
    problems = []
    for wave in np.unique(wave_of_row):
        label = wave_label(samples, samples.a, wave)
        rows_name = f"{sample_name} in {label}" if label else sample_name
        problems.append(_problem(population, in_use, np.flatnonzero(wave_of_row == wave), rows_name))
    return problems


def _problem(population: Population, in_use: InUse, positions: Ints, rows_name: str) -> RakingProblem:
    """Return the problem for the rows at these `positions` among those in use."""
    names = dict.fromkeys(name for margin in population.margins for name in margin.variables)
    variables = {name: on_rows(in_use.variables[name].values, positions) for name in names}
    x = _margin_matrix(population.margins, variables, rows_name)

    margin_counts = [count for margin in population.margins for count in margin.counts.values()]
    totals = np.array([population.size, *margin_counts])

    # A column that is a combination of the others has its total fixed by theirs. The margins must agree with that.
    gram = x.plain_gram
    kept_columns = independent_columns(gram)
    combinations = np.linalg.solve(gram[kept_columns][:, kept_columns], gram[kept_columns])
    implied_totals = combinations.T @ totals[kept_columns]
    tolerance = _TOLERANCE * np.maximum(np.abs(totals), _SMALLEST_BASE * population.size)
    if (np.abs(implied_totals - totals) > tolerance).any():
        raise InputError(f"The margins contradict each other, given the combinations that {rows_name} has.")

    return RakingProblem(
        rows=in_use.rows[positions], x=x.columns(kept_columns), totals=totals[kept_columns], kept_columns=kept_columns
    )


def _margin_matrix(margins: Sequence[Margin], variables: Mapping[str, Values], rows_name: str) -> Matrix:
    """Return x with all its columns. Rows repeat few patterns of the variables, so each pattern is stored once."""
    frame = pd.DataFrame(
        {name: values.codes if isinstance(values, Categories) else values for name, values in variables.items()}
    )
    pattern_of_row = frame.groupby(list(variables), sort=True).ngroup().to_numpy()
    first_rows = np.unique(pattern_of_row, return_index=True)[1]
    patterns = {name: on_rows(values, first_rows) for name, values in variables.items()}

    constant = np.ones((1, len(first_rows)))
    margin_columns = [_columns_of_margin(margin, patterns, rows_name) for margin in margins]
    return Matrix(np.concatenate([constant, *margin_columns]), pattern_of_row)


def _columns_of_margin(margin: Margin, patterns: Mapping[str, Values], rows_name: str) -> Floats:
    """Return a line for each of the margin's counts, with its value in each pattern."""
    if margin.is_total:
        values = patterns[margin.name]
        if isinstance(values, Categories):
            raise InputError(f'{margin.file}: "{margin.name}" is categorical, so each of its rows needs a level.')
        return values[None]

    levels_by_variable = []
    for name in margin.variables:
        categories = as_categories(patterns[name])
        levels_by_variable.append([categories.levels[code] for code in categories.codes])
    cell_of_pattern = list(zip(*levels_by_variable, strict=True))
    _require_same_cells(margin, set(cell_of_pattern), rows_name)

    line_by_cell = {cell: line for line, cell in enumerate(margin.counts)}
    line_of_pattern = np.array([line_by_cell[cell] for cell in cell_of_pattern])
    lines = np.arange(len(margin.counts))
    return np.asarray(line_of_pattern == lines[:, None], dtype=float)


def _require_same_cells(margin: Margin, sampled_cells: set[Cell], rows_name: str) -> None:
    """Refuse a margin that counts people in a cell which has no rows, or that lacks a cell which has some."""
    place = f'{margin.file}, margin "{margin.name}"'
    problems = []

    unsampled = [cell for cell in margin.counts if cell not in sampled_cells]
    if unsampled:
        opening = f"{place}: {rows_name} has no row with"
        advice = "Match or merge levels with recode. The margins must count only the people that keep leaves."
        # A survey's levels are somebody's answers, so they go in `values`, which is never stored or logged.
        if margin.survey_scores is None:
            problems.append(Finding("error", f"{opening} {_quoted(unsampled)}. {advice}"))
        else:
            problems.append(Finding("error", f"{opening} some of its levels. {advice}", values=_quoted(unsampled)))

    uncounted = sorted(sampled_cells - set(margin.counts))
    if uncounted:
        advice = "Add their counts, match them with recode, or leave their rows out with keep."
        message = f"{place}: {rows_name} has levels that it does not count. {advice}"
        problems.append(Finding("error", message, values=_quoted(uncounted)))

    if problems:
        raise InputError(*problems)


def _quoted(cells: Sequence[Cell]) -> str:
    return first_few(f'"{":".join(cell)}"' for cell in cells)
