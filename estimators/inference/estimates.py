"""Makes the table of estimates: a row for each estimator in each cell, with its interval and any objection to it.

A cell is one outcome in one domain. The work is done on a grid, whose arrays have a row for each estimator and a column
for each cell. `estimate_grid` builds it, `objections` judges it, and this module lays it out as a table.

A is the probability sample and B the nonprobability sample. docs/results.md explains the table's columns.
"""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.catalogue import CELL_BY_CELL, FROM_A, POSITION
from surveyblend.estimators.failures import SAMPLING_ERROR_ALONE
from surveyblend.estimators.inference.cautions import cautions
from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.inference.estimate_grid import estimate_grid
from surveyblend.estimators.inference.intervals import Interval, confidence_interval
from surveyblend.estimators.inference.objections import judge
from surveyblend.estimators.inference.reliability import REVIEW_UNDER_DF
from surveyblend.estimators.linearisation import needs
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints, Table, texts
from surveyblend.estimators.reasons import Code, add_reason, with_code

# By estimator, in the order of the grid's rows. Each flag is in a list of its own, so that it applies across the cells.
_NAMES = np.array([estimator.name for estimator in CELL_BY_CELL], dtype=object)
_USES_B = np.array([[estimator.name not in FROM_A] for estimator in CELL_BY_CELL])
_NEEDS_ANSWERS_IN_A = np.array([[needs.ANSWERS_IN_A in estimator.needs] for estimator in CELL_BY_CELL])
_NEEDS_SIZE = np.array([[needs.SIZE in estimator.needs] for estimator in CELL_BY_CELL])
# The position of a method itself, or of a combination's part that uses Sample B.
_LAST_PART = [POSITION[estimator.parts[-1]] for estimator in CELL_BY_CELL]

# The grid's arrays that become columns as they are.
_COPIED_COLUMNS = (
    *("estimate", "df", "rows_used", "reason", "objection", "disagreement_p", "share_of_b"),
    *("weight", "covariance", "eta", "g", "efficiency_vs_a", "efficiency_vs_dr"),
)


@np.errstate(all="ignore")
def estimates_of(cells: Components, interval: Interval = "t", level: float = 0.95) -> Table:
    """Return a row for each estimator that the study allows in a cell. Rows run by outcome, domain, then estimator.

    An estimator that is allowed but failed keeps its row, with the status `unavailable` and the reason.
    """
    cells = _grouped_by_outcome(cells)
    grid = estimate_grid(cells)
    judge(grid, cells)

    # With few clusters, Satterthwaite's rule gives the most just when Sample A's variance came out too small.
    few_clusters = cells.design_df < REVIEW_UNDER_DF
    grid.df[:, few_clusters] = np.minimum(grid.df, grid.df_a)[:, few_clusters]

    # Where Sample A lacks the outcome, nothing tests Sample B for bias.
    has_estimate = ~np.isnan(grid.estimate)
    add_reason(grid.reason, has_estimate & ~cells.asked_in_a, SAMPLING_ERROR_ALONE)

    caution = cautions(cells, _USES_B, grid.df_a, grid.rows_used)
    caution[~has_estimate] = None

    # The grid's column and row for each row of the table. Transposing makes the estimator vary fastest.
    cell, estimator = _is_allowed(cells).T.nonzero()

    table = {name: getattr(grid, name)[estimator, cell] for name in _COPIED_COLUMNS}
    table |= _columns_of_the_cell(cells, cell)
    table["estimator"] = _NAMES[estimator]
    table["se"] = np.sqrt(grid.variance[estimator, cell])
    table["caution"] = caution[estimator, cell]
    table["status"] = texts(len(cell), "unavailable")
    table["status"][has_estimate[estimator, cell]] = "ok"

    low, high = confidence_interval(
        interval,
        level,
        estimate=table["estimate"],
        se=table["se"],
        df=table["df"],
        rows=table["rows_used"].astype(float),
        prevalence=cells.prevalence[cell],
    )
    if np.isfinite(grid.own_ci_low).any():
        low = _preferring_own_limit(grid.own_ci_low[estimator, cell], low, table["estimate"])
        high = _preferring_own_limit(grid.own_ci_high[estimator, cell], high, table["estimate"])
    return table | {"ci_low": low, "ci_high": high}


def _grouped_by_outcome(cells: Components) -> Components:
    """Return the cells with each outcome's together. Outcomes, and the domains within each, keep their order."""
    outcomes = cells.outcome.tolist()
    rank = {name: position for position, name in enumerate(dict.fromkeys(outcomes))}
    if len(rank) <= 1:
        return cells
    return cells.take(np.argsort([rank[name] for name in outcomes], kind="stable"))


def _is_allowed(cells: Components) -> Bools:
    """Return, by estimator and cell, whether the study asks for the estimator and has what it needs in principle."""
    not_asked = with_code(cells.failure, Code.NOT_ASKED)[_LAST_PART]
    lacks_outcome_in_a = _NEEDS_ANSWERS_IN_A & ~cells.asked_in_a
    lacks_size = _NEEDS_SIZE & ~cells.size_known
    return np.asarray(~(not_asked | lacks_outcome_in_a | lacks_size))


def _columns_of_the_cell(cells: Components, cell: Ints) -> Table:
    """Return the columns that all of a cell's estimators share. `cell` holds the cell of each row of the table."""
    # If Sample A lacks the outcome, its rows still give their covariates.
    rows_in_a = np.where(cells.asked_in_a, cells.respondents_a, cells.rows_a)
    return {
        "outcome": cells.outcome[cell],
        "domain": cells.domain[cell],
        "family": cells.family[cell],
        "n_probability": rows_in_a[cell],
        "n_nonprobability": cells.rows_b[cell],
    }


def _preferring_own_limit(own_limit: Floats, usual_limit: Floats, estimate: Floats) -> Floats:
    """Return the limit that a method gave itself, as for a quantile, where it has one and its estimate stands."""
    return np.where(np.isnan(own_limit) | np.isnan(estimate), usual_limit, own_limit)
