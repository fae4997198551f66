"""A methods paragraph for a publication, written from what a run did."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from surveyblend.errors import counted
from surveyblend.estimators import catalogue
from surveyblend.estimators.linearisation import needs
from surveyblend.outputs.report.summary import Summary

_REPLICATES = {
    "jk1": "jackknife",
    "jkn": "stratified jackknife",
    "brr": "balanced repeated",
    "fay": "Fay's balanced repeated",
    "bootstrap": "bootstrap",
    "sdr": "successive-difference",
}
_BLANKS = {
    "at-random": "Missing answers to {} were taken to be missing at random, given the covariates.",
    "leave-out": "{} describes the people who answer it.",
}
_SELECTION_FITS = (needs.SELECTION_FIT, needs.CALIBRATION_FIT)
_INTERVALS = {
    "t": "t intervals with Satterthwaite degrees of freedom",
    "wald": "Wald intervals",
    "korn-graubard": "Korn-Graubard intervals for prevalences, and t intervals for any means",
}


def methods_paragraph(manifest: Mapping[str, Any], headline: pd.DataFrame, summary: Summary) -> str:
    sentences = (*_data(manifest), *_models(manifest, headline), *_estimators(manifest["study"], headline, summary))
    return " ".join((*sentences, *_inference(manifest["study"], headline)))


def _data(manifest: Mapping[str, Any]) -> Iterator[str]:
    study, (a, b) = manifest["study"], manifest["row_counts"].values()
    population = study.get("population", {})
    table = f"the population's {'cells' if 'cells' in population else 'margins'}"
    reference = f"a probability sample (Sample A, n = {a['used']:,})" if "probability" in study else table
    yield (
        f"Estimates draw on {reference} and a nonprobability sample "
        f"(Sample B, n = {b['used']:,}), following Seaman, Nyberg and Presanis, Doubly robust integration of "
        f"nonprobability and probability survey data, as implemented in surveyblend {manifest['code']['version']}."
    )
    if "keep" in study:
        yield f"Both samples were restricted to {study['keep']}."
    if any(dropped := [each["dropped_for_missing_values"] for each in (a, b)]):
        yield f"Missing covariates removed {counted(dropped[0], 'row')} from Sample A and {dropped[1]:,} from Sample B."
    if any(filled := [each.get("filled_in", 0) for each in (a, b)]):
        yield f"Covariates were filled in for {counted(filled[0], 'row')} of Sample A and {filled[1]:,} of B."
    for name, outcome in study["outcomes"].items():
        if "among" in outcome:
            yield f"{name} describes the people for whom {outcome['among']}."
        if "missing" in outcome:
            yield _BLANKS[outcome["missing"]].format(name)
    if study["nonprobability"].get("clusters") or study["nonprobability"].get("repeats") == "cluster":
        yield "Sample B's variance allows for its clusters or repeated people."
    if "waves" in study:
        yield f"Each wave of {study['waves']['variable']} is a population of its own, with its own models."
    if surveys := population.get("surveys"):
        names = _listed([name for each in surveys for name in each["variables"]])
        yield f"The totals of {names} come from further surveys, whose sampling error is allowed for."
    if "probability" not in study:
        return
    if study["probability"].get("rake"):
        yield "Sample A's weights were raked to the population's margins."
    elif study["probability"]["rescale_weights"]:
        size = f"a population of {study['population_size']:,.0f}" if "population_size" in study else table
        yield f"Sample A's weights were scaled to {size}."
    yield f"Sample A's variance was estimated {_design(study['probability'])}."


def _design(design: Mapping[str, Any]) -> str:
    if "replicates" in design:
        return f"from its {_REPLICATES[design['replicates']['method']]} replicate weights"
    features = {
        "strata": "stratification",
        "clusters": "clustering",
        "fpc": "finite population corrections",
        "joint_probabilities": "the joint inclusion probabilities",
        "sampling": "Poisson sampling" if design.get("sampling") == "poisson" else "unequal probabilities (Brewer)",
        "calibrated_on": f"calibration on {design.get('calibrated_on')}",
        "lonely_clusters": f'the "{design.get("lonely_clusters")}" rule for strata with one cluster',
    }
    allowed = ["unequal weights", *(words for key, words in features.items() if design.get(key))]
    replaced = (
        "" if any(design.get(key) for key in ("fpc", "joint_probabilities", "sampling")) else ", with replacement"
    )
    return f"by linearisation{replaced}, allowing for {_listed(allowed)}"


def _models(manifest: Mapping[str, Any], headline: pd.DataFrame) -> Iterator[str]:
    """A rerun's cells may come from runs with different models."""
    makers = [each for each in (manifest, *manifest["ancestors"]) if each["run_id"] in set(headline["computed_by"])]
    described: dict[str, list[str]] = {}
    for maker in reversed(makers):
        domains = headline.loc[headline["computed_by"] == maker["run_id"], "domain"].unique().tolist()
        described.setdefault(_model_words(maker["study"]), []).extend(domains)
    for position, (words, domains) in enumerate(described.items()):
        scope = _listed(domains) if len(domains) <= 5 else counted(len(domains), "domain")
        yield f"For {scope}, estimated again, selection {words}" if position else f"Selection {words}"


def _model_words(study: Mapping[str, Any]) -> str:
    kinds = {"gaussian": "linear", "binomial": "logistic", "categorical": "logistic", "poisson": "Poisson"}
    kinds |= {"gamma": "gamma", "logit": "logistic", "probit": "probit", "cloglog": "complementary log-log"}
    groups: dict[str, list[str]] = {}
    for name, outcome in study["outcomes"].items():
        formula = outcome.get("model") or study["models"].get("outcome") or study["models"]["selection"]
        kind = "linear" if "probability" not in study and "margins" in study["population"] else kinds[outcome["family"]]
        groups.setdefault(f"{kind} regression on {formula}", []).append(name)
    outcomes = "; ".join(f"{_listed(own)} by {model}" for model, own in groups.items())
    models = study["models"]
    words = f"into Sample B was modelled by {kinds[models.get('link', 'logit')]} regression on {models['selection']}"
    options = {
        "select": "From those terms, each outcome's were chosen by the {} penalty, with cross-validation.",
        "learner": "Learners ({}) were cross-fitted in five folds.",
        "neighbours": "Matching used the {} nearest rows, and any that tie with them.",
        "trim": "Sample B's weights were trimmed at {:g} times their median.",
    }
    return " ".join(
        [f"{words}; {outcomes}.", *(text.format(models[key]) for key, text in options.items() if key in models)]
    )


def _estimators(study: Mapping[str, Any], headline: pd.DataFrame, summary: Summary) -> Iterator[str]:
    for name, count in headline["estimator"].value_counts().items():
        cells = f"{count:,} of {counted(len(headline), 'cell')}"
        yield (
            f"In {cells}, the figure is {catalogue.ESTIMATORS[name].words}."
            if name
            else f"No figure could be made in {cells}."
        )
    if _uses(headline, needs.KH_FIT):
        yield "Kim and Haziza's method fits both models within the domain, each on the terms of both."
    borrowing = [each["fit_on"] for each in study["domains"] if each["fit_on"] != "domain"]
    if borrowing and _uses(headline[headline["domain"] != "all"], *_SELECTION_FITS, needs.OUTCOME_FIT):
        yield "Except under Kim and Haziza's method, domains could borrow models fitted on wider groups."
    if penalised := summary.penalised:
        yield f"Firth's penalised likelihood replaced a separated outcome model in {counted(penalised, 'estimate')}."
    if summary.anchored:
        yield (
            "The anchored estimator, surveyblend's own, takes Sample B's bias to vary around a common value in each "
            "grouping, on the logit scale for a prevalence, and estimates both. Its intervals cover on average over a "
            "grouping's domains, and not in each."
        )
    if summary.anchored and "waves" in study:
        drift = study["waves"].get("drift")
        step = (
            f"steps of standard deviation {drift:g}"
            if isinstance(drift, float)
            else "steps that are stated or estimated"
        )
        yield f"From wave to wave that bias follows a random walk, with {step}."
    for name, bias in ((name, each["bias"]) for name, each in study["outcomes"].items() if "bias" in each):
        stated = (
            f"like that in {_listed(bias['like'])}" if bias["like"] else f"{bias.get('mean', 0):g} (SD {bias['sd']:g})"
        )
        yield f"Sample B's bias in {name} was stated to be {stated}."
    if headline.loc[~headline["estimator"].isin(catalogue.POOLED), "disagreement_p"].notna().any() and (
        level := study["inference"]["disagreement_fallback"]
    ):
        result = (
            f"This happened in {counted(summary.guarded, 'cell')}." if summary.guarded else "This happened nowhere."
        )
        yield f"Sample A stands alone where the samples disagree at p < {level:g}, there or in shared rows. {result}"


def _inference(study: Mapping[str, Any], headline: pd.DataFrame) -> Iterator[str]:
    inference, prevalences = study["inference"], (headline["family"] == "binomial").any()
    scale = ", on the logit scale for prevalences" if inference["interval"] == "t" and prevalences else ""
    yield f"Uncertainty is given as {100 * inference['level']:g}% {_INTERVALS[inference['interval']]}{scale}."
    if prevalences:
        yield "Reliability flags adapt the NCHS presentation standards for proportions."
    headline = headline[~headline["estimator"].isin(["", *catalogue.POOLED])]
    if headline.empty:
        yield "The samples are assumed to be independent, and Sample A to be unbiased."
        return
    needed = "both models are" if inference["variance"] == "both-correct" else "the selection or the outcome model is"
    yield (
        "Estimates that use Sample B assume that, given the covariates, being in it is unrelated to the outcome; that "
        f"everyone could have been in it; that the samples are independent and measure alike; "
        f"and, if doubly robust, that {needed} correct."
    )
    used = {part for name in headline["estimator"].unique() for part in catalogue.parts(name)}
    yield from dict.fromkeys(method.caveat for method in catalogue.METHODS if method in used and method.caveat)
    if inference["variance"] == "general" and _uses(headline, *_SELECTION_FITS):
        yield "Standard errors outside Kim and Haziza's method rely on the selection model."


def _uses(headline: pd.DataFrame, *fits: needs.Need) -> bool:
    return bool(headline["estimator"].isin(catalogue.needing(*fits)).any())


def _listed(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"
