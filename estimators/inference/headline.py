"""Each cell's headline and its flag. It follows from the table of estimates alone, so a rerun can make it again."""

from __future__ import annotations

import math

import numpy as np

from surveyblend.estimators.inference.ladder import Candidate, Ladder, choose, disagreement
from surveyblend.estimators.inference.reliability import reliability
from surveyblend.estimators.numerics.arrays import Bools, Table

_OF_THE_CELL = ("outcome", "domain", "family", "n_probability", "n_nonprobability", "computed_by")
_OF_THE_ESTIMATOR = ("estimate", "se", "ci_low", "ci_high", "df", "weight", "rows_used")
_BOOTSTRAP = ("bootstrap_se", "bootstrap_failed")


def headlines(estimates: Table, ladder: Ladder) -> Table:
    """A cell's rows of `estimates` must stand together."""
    outcome, domain = estimates["outcome"], estimates["domain"]
    starts = np.append(True, (outcome[1:] != outcome[:-1]) | (domain[1:] != domain[:-1]))
    table = {name: estimates[name][starts] for name in _OF_THE_CELL if name in estimates}
    cells = _candidates(estimates, starts, ladder)
    overall = {table["outcome"][at]: disagreement(ladder, cells[at]) for at in np.flatnonzero(table["domain"] == "all")}
    choices = [choose(ladder, cell, overall.get(y, math.nan)) for y, cell in zip(table["outcome"], cells, strict=True)]
    chosen = np.array(
        [cell[each.estimator].row if each.estimator else -1 for cell, each in zip(cells, choices, strict=True)]
    )
    for name in (*_OF_THE_ESTIMATOR, *_BOOTSTRAP):
        if name in estimates:
            table[name] = np.where(chosen < 0, np.nan, estimates[name][chosen])
    for name in ("estimator", "status", "reason"):
        table[name] = np.array([getattr(choice, name) for choice in choices], dtype=object)
    table["disagreement_p"] = np.array([choice.disagreement_p for choice in choices])
    table["reliability"] = reliability(
        table["estimate"], table["se"], table["df"], table["rows_used"], table["family"] == "binomial"
    )
    return table


def _candidates(estimates: Table, starts: Bools, ladder: Ladder) -> list[dict[str, Candidate]]:
    consulted, cell_of_row = ladder.consulted, starts.cumsum() - 1
    rows = np.array([row for row, name in enumerate(estimates["estimator"].tolist()) if name in consulted], dtype=int)
    cells: list[dict[str, Candidate]] = [{} for _ in range(int(starts.sum()))]
    columns = (estimates[name][rows].tolist() for name in Candidate._fields[1:])
    for cell, candidate in zip(cell_of_row[rows].tolist(), map(Candidate, rows.tolist(), *columns), strict=True):
        cells[cell][candidate.estimator] = candidate
    return cells


def disputed_outcomes(headline: Table, fall_back_below: float) -> list[str]:
    """Those on which the samples disagree in the whole population."""
    clashes = (headline["disagreement_p"] < fall_back_below) & (headline["domain"] == "all")
    return list(headline["outcome"][clashes])


def a_stands_alone(headline: Table, fall_back_below: float) -> Bools:
    """The cells in which a disagreement, there or in the whole population, shuts Sample B out."""
    disputed = set(disputed_outcomes(headline, fall_back_below))
    overall = np.array([outcome in disputed for outcome in headline["outcome"]], dtype=bool)
    return np.asarray(overall | (headline["disagreement_p"] < fall_back_below))
