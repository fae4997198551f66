"""What a run did, as counts of cells. A cell is one outcome in one domain, and its headline is its chosen estimate.

Sample A is the probability sample, and Sample B the other. Where both give an estimate, a test between them gives the
cell's `disagreement_p`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from surveyblend.estimators import catalogue
from surveyblend.estimators.inference.headline import a_stands_alone
from surveyblend.estimators.linearisation import needs
from surveyblend.estimators.models.records import PENALISED
from surveyblend.estimators.reasons import Code
from surveyblend.outputs.tables.declarations import FIT_KEYS
from surveyblend.outputs.tables.frames import as_arrays
from surveyblend.outputs.tables.reason_columns import rows_with_code
from surveyblend.outputs.tables.schema import CELL


@dataclass(frozen=True)
class Summary:
    """The number of cells of each kind. A cell may be of several kinds."""

    cells: int
    reliable: int  # flagged `show`
    fallbacks: int  # the headline is not by the first choice of estimator
    unavailable: int
    guarded: int  # the samples disagree, and Sample A stands alone
    doubtful: int  # the samples may disagree
    untested: int  # Sample B is used, and Sample A has no estimate to test it against
    anchored: int  # the headline allows for a bias in Sample B
    penalised: int  # the headline rests on Firth's fit


def summarise(tables: Mapping[str, pd.DataFrame], inference: Mapping[str, Any]) -> Summary:
    """Return the counts, from tables in which nothing is withheld. `inference` is that section of the study."""
    headline = tables["headline"]
    p_values = headline["disagreement_p"]
    is_guarded = a_stands_alone(as_arrays(headline), inference["disagreement_fallback"])
    # The multilevel model too allows for a bias, unless Sample A has no answers and the study states none.
    is_anchored = headline["estimator"].isin(catalogue.POOLED) & ~rows_with_code(headline, Code.SAMPLING_ERROR_ALONE)
    uses_b = ~headline["estimator"].isin(["", *catalogue.FROM_A])

    is_doubtful = (p_values < inference["disagreement_flag"]) & ~is_guarded & ~is_anchored
    is_untested = p_values.isna() & uses_b & ~is_anchored
    return Summary(
        cells=len(headline),
        reliable=int((headline["reliability"] == "show").sum()),
        fallbacks=int((headline["status"] == "fallback").sum()),
        unavailable=int((headline["status"] == "unavailable").sum()),
        guarded=int(is_guarded.sum()),
        doubtful=int(is_doubtful.sum()),
        untested=int(is_untested.sum()),
        anchored=int(is_anchored.sum()),
        penalised=_count_penalised(tables),
    )


def untested_questions(headline: pd.DataFrame) -> list[str]:
    """Return the questions whose figure for the whole population rests on Sample B, with no test and no stated bias."""
    is_whole = headline.get("grouping", headline["domain"]) == "all"
    untested = headline[is_whole & rows_with_code(headline, Code.SAMPLING_ERROR_ALONE)]
    return list(untested["question"].unique())


def _count_penalised(tables: Mapping[str, pd.DataFrame]) -> int:
    """Return the number of headlines that use an outcome model which was fitted by Firth's penalised likelihood."""
    headline = tables["headline"]
    uses_outcome_fit = headline["estimator"].isin(catalogue.needing(needs.OUTCOME_FIT))
    cells = headline.loc[uses_outcome_fit, CELL].merge(tables["cells"])

    fits = tables["fits"]
    penalised_fits = fits.loc[fits["method"] == PENALISED, FIT_KEYS]
    return len(cells.merge(penalised_fits.rename(columns={"fit": "outcome_fit"})))
