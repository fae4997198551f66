"""Why an estimate needs review however precise it looks. Each text is written for the `caution` column."""

from __future__ import annotations

import numpy as np

from surveyblend.estimators.failures import listed
from surveyblend.estimators.inference.components import Components
from surveyblend.estimators.inference.reliability import REVIEW_UNDER_DF
from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints, Texts

FEW_IN_A = f"Sample A has under {REVIEW_UNDER_DF} degrees of freedom here"
FEW_IN_B = f"Sample B's clusters give under {REVIEW_UNDER_DF} degrees of freedom here"
SKEWED = "the outcome is too skewed for so few rows"
LUCKY = "it would be too imprecise to show had it come out at the whole population's prevalence"
ROWS_FOR_SKEWNESS = 25  # times its square: Cochran's rule


def cautions(cells: Components, uses_b: Bools, df_a: Floats, rows: Ints) -> Texts:
    """By estimator and cell."""
    with_b = np.array(list(map(listed, cells.caution, cells.caution_b)), dtype=object)
    add_caution(with_b, cells.df_of_clusters_b < REVIEW_UNDER_DF, FEW_IN_B)
    found = np.where(uses_b, with_b, cells.caution)
    add_caution(found, df_a < REVIEW_UNDER_DF, FEW_IN_A)
    add_caution(found, rows < ROWS_FOR_SKEWNESS * cells.skewness**2, SKEWED)
    return found


def add_caution(found: Texts, chosen: Bools, text: str) -> None:
    found[chosen] = [listed(each, text) for each in found[chosen].tolist()]
