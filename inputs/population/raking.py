"""Weights that meet the population's margins: Sample A's, or those of Sample B's rows where they carry the margins."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np
import pandas as pd

from surveyblend.errors import Finding, InputError, first_few
from surveyblend.estimators.designs.base import Design, QuadraticDesign
from surveyblend.estimators.designs.calibrated import CalibratedDesign, raked
from surveyblend.estimators.designs.replicates import ReplicateDesign
from surveyblend.estimators.designs.table import TableDesign
from surveyblend.estimators.failures import Unavailable
from surveyblend.estimators.models.columns import independent_columns
from surveyblend.estimators.numerics.arrays import Floats, Ints, Matrix
from surveyblend.estimators.numerics.newton import solve_linear
from surveyblend.inputs.population.margins import Margin
from surveyblend.inputs.population.tables import Population
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.values.categories import Categories, as_categories, on_rows


@dataclass(frozen=True)
class _Part:
    """One wave's rows, and the margins' columns on them, without those that the others imply."""

    rows: Ints
    x: Matrix
    totals: Floats
    kept: Ints

    def raked(self, weights: Floats, sample: str) -> Floats:
        own = weights[self.rows]
        try:
            return raked(self.x, own * self.totals[0] / own.sum(), self.totals)
        except Unavailable:
            message = f"{sample} cannot be raked to the population's margins: no weights above zero meet them all."
            raise InputError(f"{message} Merge rare levels with recode.") from None


def rake(samples: Samples, design: Design) -> Design:
    parts, weights = _parts(samples, "Sample A"), design.weights.copy()
    for part in parts:
        weights[part.rows] = part.raked(design.weights, "Sample A")
    result = copy(design)
    result.weights = weights
    if isinstance(result, ReplicateDesign):
        result.replicates = result.replicates.copy()
        for part in parts:
            for number, replicate in enumerate(result.replicates, 1):
                replicate[part.rows] = part.raked(replicate, f"Replicate {number} of Sample A")
        return result
    assert isinstance(result, QuadraticDesign)
    x = np.concatenate([_on_every_row(part.x.dense(), part.rows, len(weights)) for part in parts])
    return CalibratedDesign(result, x, design.weights)


def carrying_margins(samples: Samples) -> TableDesign:
    """A total over these rows is known only through its regression on the margins, which passes a survey's error on."""
    population, counts = samples.population, samples.design.numbers["count"]
    assert population is not None
    of_totals, weights = _errors_of_totals(population), np.zeros(len(counts))
    root = np.zeros((len(of_totals), len(counts)))
    for part in _parts(samples, "Sample B"):
        weights[part.rows] = part.raked(counts, "Sample B")
        if len(root):
            root[:, part.rows] = part.x.dot(solve_linear(part.x.gram(weights[part.rows]), of_totals[:, part.kept].T).T)
    df = [each.degrees_of_freedom(np.arange(len(each.weights))) for each in population.surveys]
    return TableDesign(weights, root, min(df, default=np.inf))


def _errors_of_totals(population: Population) -> Floats:
    """Independent errors of variance 1, by what each does to the size and to every count."""
    ends, lines = np.cumsum([1, *(len(each.counts) for each in population.margins)]), []
    for number, design in enumerate(population.surveys):
        scores = np.zeros((ends[-1], len(design.weights)))
        for margin, end in zip(population.margins, ends[1:], strict=True):
            if margin.errors and margin.errors[0] == number:
                scores[end - len(margin.counts) : end] = margin.errors[1]
        values, vectors = np.linalg.eigh(design.covariance(np.arange(scores.shape[1]), scores, [None] * len(scores)))
        lines.append((vectors * np.sqrt(values.clip(0))).T[values > 0])
    return np.concatenate(lines) if lines else np.zeros((0, ends[-1]))


def _parts(samples: Samples, sample: str) -> list[_Part]:
    population, used, parts = samples.population, samples.a.in_use, []
    assert population is not None
    if not population.margins:
        raise InputError("The population table has no categorical variable of the study to rake to.")
    names = list(dict.fromkeys(name for margin in population.margins for name in margin.variables))
    waves, totals = (
        samples.waves(samples.a)[used.rows],
        [count for m in population.margins for count in m.counts.values()],
    )
    for wave in np.unique(waves):
        own, where = np.flatnonzero(waves == wave), sample
        if name := samples.plan.wave_variable:
            where = f"{sample} in {name}={as_categories(used.variables[name].values).levels[wave]}"
        values = {name: on_rows(used.variables[name].values, own) for name in names}
        keys = pd.DataFrame(
            {name: each.codes if isinstance(each, Categories) else each for name, each in values.items()}
        )
        pattern = keys.groupby(names, sort=True).ngroup().to_numpy()
        first = np.unique(pattern, return_index=True)[1]
        distinct = {name: Column(on_rows(each, first)) for name, each in values.items()}
        lines = np.concatenate(
            [np.ones((1, len(first))), *(_lines(each, distinct, where) for each in population.margins)]
        )
        x, wanted = Matrix(lines, pattern), np.array([population.size, *totals])
        kept = independent_columns(x.plain_gram)
        implied = np.linalg.solve(x.plain_gram[kept][:, kept], x.plain_gram[kept]).T @ wanted[kept]
        if (np.abs(implied - wanted) > 0.005 * np.maximum(np.abs(wanted), 0.01 * population.size)).any():
            raise InputError(f"The margins contradict each other, given the combinations that {where} has.")
        parts.append(_Part(used.rows[own], x.columns(kept), wanted[kept], kept))
    return parts


def _lines(margin: Margin, rows: dict[str, Column], sample: str) -> Floats:
    name = ":".join(margin.variables)
    if margin.is_total:
        if isinstance(rows[name].values, Categories):
            raise InputError(f'{margin.file}: "{name}" is categorical, so each of its rows needs a level.')
        return rows[name].numbers()[None]
    own = [as_categories(rows[each].values) for each in margin.variables]
    cells = list(zip(*([each.levels[code] for code in each.codes] for each in own), strict=True))
    _require_same(margin, set(cells), sample)
    position = {cell: at for at, cell in enumerate(margin.counts)}
    return np.asarray(1.0 * (np.array([position[cell] for cell in cells]) == np.arange(len(position))[:, None]))


def _require_same(margin: Margin, found: set[tuple[str, ...]], sample: str) -> None:
    def quoted(cells: Sequence[tuple[str, ...]]) -> str:
        return first_few(f'"{":".join(cell)}"' for cell in cells)

    problems, place = [], f'{margin.file}, margin "{":".join(margin.variables)}"'
    if lacking := [cell for cell in margin.counts if cell not in found]:
        advice = "Match or merge levels with recode. The margins must count only the people that keep leaves."
        # A survey's levels are somebody's answers, and a published table's are not.
        named, values = ("some of its levels", quoted(lacking)) if margin.errors else (quoted(lacking), "")
        problems.append(Finding("error", f"{place}: {sample} has no row with {named}. {advice}", values))
    if extra := sorted(found - set(margin.counts)):
        advice = "Add their counts, match them with recode, or leave their rows out with keep."
        problems.append(
            Finding("error", f"{place}: {sample} has levels that it does not count. {advice}", quoted(extra))
        )
    if problems:
        raise InputError(*problems)


def _on_every_row(x: Floats, rows: Ints, length: int) -> Floats:
    whole = np.zeros((len(x), length))
    whole[:, rows] = x
    return whole
