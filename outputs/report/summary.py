"""What a run did, as counts of cells. They are taken before any cell is withheld."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from surveyblend.estimators import catalogue
from surveyblend.estimators.inference.headline import a_stands_alone
from surveyblend.estimators.linearisation import needs
from surveyblend.estimators.models.records import PENALISED
from surveyblend.outputs.tables.estimates import CELL, as_arrays


@dataclass(frozen=True)
class Summary:
    cells: int
    reliable: int
    fallbacks: int
    unavailable: int
    guarded: int  # the samples disagree, and Sample A stands alone
    doubtful: int  # they may disagree
    untested: int  # Sample B is used, and Sample A has no estimate to test it against
    anchored: int
    penalised: int  # the headline rests on Firth's fit


def summarise(tables: Mapping[str, pd.DataFrame], inference: Mapping[str, Any]) -> Summary:
    headline, fits = tables["headline"], tables["fits"]
    p, names = headline["disagreement_p"], headline["estimator"]
    guarded = a_stands_alone(as_arrays(headline), inference["disagreement_fallback"])
    anchored = names.isin(catalogue.POOLED)
    firth = fits.loc[fits["method"] == PENALISED, ["fit", "computed_by"]].rename(columns={"fit": "outcome_fit"})
    modelled = headline.loc[names.isin(catalogue.needing(needs.OUTCOME_FIT)), CELL].merge(tables["cells"])
    return Summary(
        cells=len(headline),
        reliable=int((headline["reliability"] == "show").sum()),
        fallbacks=int((headline["status"] == "fallback").sum()),
        unavailable=int((headline["status"] == "unavailable").sum()),
        guarded=int(guarded.sum()),
        doubtful=int(((p < inference["disagreement_flag"]) & ~guarded & ~anchored).sum()),
        untested=int((p.isna() & ~names.isin(["", *catalogue.FROM_A]) & ~anchored).sum()),
        anchored=int(anchored.sum()),
        penalised=len(modelled.merge(firth)),
    )
