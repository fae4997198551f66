"""Writes a methods paragraph for a publication, from what a run did.

It covers the data (`methods_data.py`), the models (`methods_models.py`), and here the estimators, the intervals and the
assumptions. Only the estimators that gave some cell its headline are described. A cell is one outcome in one domain.
`study` is the study as the manifest holds it, in which a key that was not set is absent.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import pandas as pd

from surveyblend.errors import counted
from surveyblend.estimators import catalogue
from surveyblend.estimators.linearisation import needs
from surveyblend.estimators.methods.anchored import ANCHORED
from surveyblend.estimators.methods.multilevel import MULTILEVEL
from surveyblend.estimators.reasons import Code
from surveyblend.outputs.report.methods_data import data_sentences
from surveyblend.outputs.report.methods_models import model_sentences
from surveyblend.outputs.report.summary import Summary
from surveyblend.outputs.tables.reason_columns import rows_with_code
from surveyblend.outputs.wording import listed

_SELECTION_FITS = (needs.SELECTION_FIT, needs.CALIBRATION_FIT)
_INTERVALS = {
    "t": "t intervals with Satterthwaite degrees of freedom",
    "wald": "Wald intervals",
    "korn-graubard": "Korn-Graubard intervals for prevalences, and t intervals for any means",
}


def methods_paragraph(manifest: Mapping[str, Any], headline: pd.DataFrame, summary: Summary) -> str:
    """Return the paragraph, as plain text."""
    study = manifest["study"]
    sentences = [
        *data_sentences(manifest),
        *model_sentences(manifest, headline),
        *_estimators(study, headline, summary),
        *_multilevel_model(study, headline),
        *_allowance_for_bias(study, headline),
        *_test_of_disagreement(study, headline, summary),
        *_comparisons(study),
        *_intervals(study, headline),
        *_assumptions(study, headline),
    ]
    return " ".join(sentences)


def _estimators(study: Mapping[str, Any], headline: pd.DataFrame, summary: Summary) -> Iterator[str]:
    for name, count in headline["estimator"].value_counts().items():
        cells = f"{count:,} of {counted(len(headline), 'cell')}"
        if name:
            yield f"In {cells}, the figure is {catalogue.ESTIMATORS[name].words}."
        else:
            yield f"No figure could be made in {cells}."

    if _rests_on_any(headline, needs.KH_FIT):
        yield "Kim and Haziza's method fits both models within the domain, each on the terms of both."

    may_borrow = any(grouping["fit_on"] != "domain" for grouping in study["domains"])
    domain_headlines = headline[headline["domain"] != "all"]
    if may_borrow and _rests_on_any(domain_headlines, *_SELECTION_FITS, needs.OUTCOME_FIT):
        yield "Except under Kim and Haziza's method, domains could borrow models fitted on wider groups."

    if summary.penalised:
        estimates = counted(summary.penalised, "estimate")
        yield f"Firth's penalised likelihood replaced a separated outcome model in {estimates}."


def _multilevel_model(study: Mapping[str, Any], headline: pd.DataFrame) -> Iterator[str]:
    if not (headline["estimator"] == MULTILEVEL.name).any():
        return
    terms = study["multilevel"].get("terms", "those of the outcome model, and any variables of the areas")
    yield f"The multilevel model's terms are {terms}, with the variables that define the domains."
    yield (
        "Each term has normal effects on the truth and, where Sample A has answers, on the bias of each source of "
        "Sample B. Their standard deviations were estimated by Laplace's approximation, and the predictions were "
        "poststratified to the population. Its intervals follow Sample A's design, and cover on average over the "
        "domains, and not in each."
    )


def _allowance_for_bias(study: Mapping[str, Any], headline: pd.DataFrame) -> Iterator[str]:
    is_anchored = (headline["estimator"] == ANCHORED.name).any()
    if is_anchored:
        yield (
            "The anchored estimator, surveyblend's own, takes Sample B's bias to vary around a common value in each "
            "grouping, on the logit scale for a prevalence, and estimates both. Its intervals cover on average over a "
            "grouping's domains, and not in each."
        )

    if is_anchored and "waves" in study:
        drift = study["waves"].get("drift")
        if isinstance(drift, float):
            steps = f"steps of standard deviation {drift:g}"
        else:
            steps = "steps that are stated or estimated"
        yield f"From wave to wave that bias follows a random walk, with {steps}."

    for name, outcome in study["outcomes"].items():
        if "bias" in outcome:
            yield f"Sample B's bias in {name} was stated to be {_stated_bias(outcome['bias'])}."


def _stated_bias(bias: Mapping[str, Any]) -> str:
    if bias["like"]:
        return f"like that in {listed(bias['like'])}"
    return f"{bias.get('mean', 0):g} (SD {bias['sd']:g})"


def _test_of_disagreement(study: Mapping[str, Any], headline: pd.DataFrame, summary: Summary) -> Iterator[str]:
    level = study["inference"]["disagreement_fallback"]
    # An anchored headline allows for a disagreement, and does not fall back.
    p_values = headline.loc[~headline["estimator"].isin(catalogue.POOLED), "disagreement_p"]
    if level and p_values.notna().any():
        where = f"in {counted(summary.guarded, 'cell')}" if summary.guarded else "nowhere"
        yield f"Sample A stands alone where the samples disagree at p < {level:g}, there or in shared rows."
        yield f"This happened {where}."


def _comparisons(study: Mapping[str, Any]) -> Iterator[str]:
    standards = [entry["standardise"] for entry in study["domains"] if "standardise" in entry]
    for by, to in dict.fromkeys((listed(standard["by"]), standard["to"]) for standard in standards):
        population = "the study's own population" if to == "all" else f"the standard population in {PurePath(to).name}"
        yield f"Figures were directly standardised by {by}, to {population}."
    if any(difference.get("measure") == "ratio" for difference in study["differences"]):
        yield "Ratios between domains have their intervals and tests on the logarithmic scale."
    if study.get("trends"):
        yield "A trend is the unweighted least-squares slope of the figures, over the levels' ranks or over time."


def _intervals(study: Mapping[str, Any], headline: pd.DataFrame) -> Iterator[str]:
    inference = study["inference"]
    has_prevalences = (headline["family"] == "binomial").any()

    intervals = _INTERVALS[inference["interval"]]
    if inference["interval"] == "t" and has_prevalences:
        intervals += ", on the logit scale for prevalences"
    yield f"Uncertainty is given as {100 * inference['level']:g}% {intervals}."

    if has_prevalences:
        yield "Reliability flags adapt the NCHS presentation standards for proportions."


def _assumptions(study: Mapping[str, Any], headline: pd.DataFrame) -> Iterator[str]:
    is_untested = rows_with_code(headline, Code.SAMPLING_ERROR_ALONE)
    if (is_untested & (headline["estimator"] == MULTILEVEL.name)).any():
        yield "Where Sample A lacks an outcome, the multilevel model assumes that its terms remove Sample B's bias."

    # A headline that pools domains does not assume that the selection or outcome model removes Sample B's bias.
    unanchored = headline[~headline["estimator"].isin(["", *catalogue.POOLED])]
    if unanchored.empty:
        yield "The samples are assumed to be independent, and Sample A to be unbiased."
        return

    variance = study["inference"]["variance"]
    models = "both models are" if variance == "both-correct" else "the selection or the outcome model is"
    yield (
        "Estimates that use Sample B assume that, given the covariates, being in it is unrelated to the outcome; that "
        "everyone could have been in it; that the samples are independent and measure alike; "
        f"and, if doubly robust, that {models} correct."
    )

    methods_used = {method for name in unanchored["estimator"].unique() for method in catalogue.parts(name)}
    caveats = [method.caveat for method in catalogue.METHODS if method in methods_used and method.caveat]
    yield from dict.fromkeys(caveats)  # several methods share a caveat

    if variance == "general" and _rests_on_any(unanchored, *_SELECTION_FITS):
        yield "Standard errors outside Kim and Haziza's method rely on the selection model."


def _rests_on_any(headline: pd.DataFrame, *fits: needs.Need) -> bool:
    """Return whether any of these headlines has an estimator that needs any of these kinds of fit."""
    return bool(headline["estimator"].isin(catalogue.needing(*fits)).any())
