"""Takes out of a run's tables what must not leave the archive, by the rule that each table declares.

`withheld.py` decides which figures those are, and `schema.Disclosure` describes the rules. A blanked row keeps its
labels and its counts of rows, and loses its numbers and its reasons.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import assert_never

import pandas as pd

from surveyblend.estimators.methods.sample_a import HAJEK
from surveyblend.estimators.numerics.arrays import Bools
from surveyblend.estimators.reasons import Code
from surveyblend.outputs.tables.declarations import FIT_KEYS, declaration_of
from surveyblend.outputs.tables.fits import fits_behind, whole_population_cells
from surveyblend.outputs.tables.schema import CELL, ESTIMATE, Disclosure, TableDeclaration
from surveyblend.outputs.tables.withheld import Withheld, is_among
from surveyblend.outputs.tables.withheld_sums import WithheldSums

# These numbers say nothing of anybody's answers.
_STILL_SHOWN = {"size", "bootstrap_failed"}
# These columns of a difference name the estimate that is subtracted.
_SECOND_SIDE = ["outcome", "minus", "minus_estimator"]


def withhold(tables: Mapping[str, pd.DataFrame], suppressed: bool) -> dict[str, pd.DataFrame]:
    """Return the tables as they may leave the archive. A table that is not declared is refused.

    The estimates that rest on a few answers are always blank. With `suppressed`, so is every cell with that flag.
    """
    withheld = Withheld(tables, suppressed_too=suppressed)
    return {name: _disclosed(declaration_of(name), table, withheld) for name, table in tables.items()}


def _disclosed(declaration: TableDeclaration, table: pd.DataFrame, withheld: Withheld) -> pd.DataFrame:
    """Return what the table's rule lets out."""
    match declaration.disclosure:
        case Disclosure.BLANK_WITHHELD_CELLS:
            return _blanked(declaration, table, is_among(table, withheld.cells, CELL))

        case Disclosure.BLANK_WITHHELD_ESTIMATES:
            return _blanked(declaration, table, is_among(table, withheld.estimates, ESTIMATE))

        case Disclosure.BLANK_IF_EITHER_SIDE_IS_WITHHELD:
            shown = _blanked(declaration, table, _has_withheld_side(table, withheld))
            return _without_thin_direct_tests(shown, withheld)

        case Disclosure.BLANK_IF_A_BAND_IS_CONFIDENTIAL:
            return _blanked(declaration, table, WithheldSums(withheld).standardised(table))

        case Disclosure.BLANK_IF_A_POINT_IS_CONFIDENTIAL:
            sums = WithheldSums(withheld)
            shown = _blanked(declaration, table, sums.trends(table))
            return shown.assign(p_direct=shown["p_direct"].mask(sums.trends(table.assign(estimator=HAJEK.name))))

        case Disclosure.BLANK_OUTCOMES_WITH_FEW_ANSWERS:
            return _blanked(declaration, table, table["outcome"].isin(withheld.outcomes).to_numpy())

        case Disclosure.KEEP_WHOLE_POPULATION_FITS:
            shown_fits = fits_behind(whole_population_cells(withheld.tables))
            return table[table.set_index(FIT_KEYS).index.isin(shown_fits)]

        case Disclosure.LEAVES_WHOLE:
            return table

        case Disclosure.NEVER_LEAVES:
            return table[:0]

        case unknown_rule:
            assert_never(unknown_rule)


def _has_withheld_side(differences: pd.DataFrame, withheld: Withheld) -> Bools:
    first_side = is_among(differences, withheld.estimates, ESTIMATE)
    second_side = is_among(differences, withheld.estimates, ESTIMATE, own_keys=_SECOND_SIDE)
    is_withheld = first_side | second_side

    is_standardised = differences["standardised"].to_numpy()
    if is_standardised.any():
        sums = WithheldSums(withheld)
        second_sides = differences.assign(domain=differences["minus"], estimator=differences["minus_estimator"])
        is_withheld |= is_standardised & (sums.standardised(differences) | sums.standardised(second_sides))
    return is_withheld


def _without_thin_direct_tests(differences: pd.DataFrame, withheld: Withheld) -> pd.DataFrame:
    """`p_direct` is the test of Sample A's own estimates, which may be withheld where the model's are not."""
    if "p_direct" not in differences:  # as in runs by 0.3.0 and earlier
        return differences
    from_sample_a = differences.assign(estimator=HAJEK.name, minus_estimator=HAJEK.name)
    return differences.assign(p_direct=differences["p_direct"].mask(_has_withheld_side(from_sample_a, withheld)))


def _blanked(declaration: TableDeclaration, table: pd.DataFrame, is_withheld: Bools) -> pd.DataFrame:
    """Return the table without the numbers and the reasons of the withheld rows."""
    # A row with no estimate has nothing to hide, and keeps the reason why it has none.
    to_blank = is_withheld & table["estimate"].notna().to_numpy()

    # The table's own types decide, so that a column that nobody declared is blanked too.
    number_columns = [name for name in table if table[name].dtype == float and name not in _STILL_SHOWN]
    numbers = {name: table[name].mask(to_blank) for name in number_columns}

    # A reason such as "no cases" would tell the number.
    remark_columns = [name for name in declaration.remark_columns if name in table]
    remarks = {name: table[name].mask(to_blank, Code.WITHHELD.value) for name in remark_columns}
    return table.assign(**numbers, **remarks)
