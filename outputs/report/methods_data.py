"""The sentences of the methods paragraph that describe the data: the samples, the rows left out, and the design.

Sample A is the probability sample, and Sample B the nonprobability sample. A study with no `probability` section has a
population table in Sample A's place. `study` is the study as the manifest holds it, in which an unset key is absent.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from surveyblend.errors import counted
from surveyblend.outputs.wording import listed

_REPLICATE_METHODS = {
    "jk1": "jackknife",
    "jkn": "stratified jackknife",
    "brr": "balanced repeated",
    "fay": "Fay's balanced repeated",
    "bootstrap": "bootstrap",
    "sdr": "successive-difference",
}
# By an outcome's `missing`. The outcome's name fills the braces.
_MEANING_OF_BLANKS = {
    "at-random": "Missing answers to {} were taken to be missing at random, given the covariates.",
    "leave-out": "{} describes the people who answer it.",
}
# With none of these keys, the variance is that of sampling with replacement.
_WITHOUT_REPLACEMENT = ("fpc", "joint_probabilities", "sampling")


def data_sentences(manifest: Mapping[str, Any]) -> Iterator[str]:
    """Yield the sentences, in order."""
    study = manifest["study"]
    counts_a = manifest["row_counts"]["probability"]
    counts_b = manifest["row_counts"]["nonprobability"]
    has_a = "probability" in study

    reference = f"a probability sample (Sample A, n = {counts_a['used']:,})" if has_a else _population_table(study)
    yield (
        f"Estimates draw on {reference} and a nonprobability sample "
        f"(Sample B, n = {counts_b['used']:,}), following Seaman, Nyberg and Presanis, Doubly robust integration of "
        f"nonprobability and probability survey data, as implemented in surveyblend {manifest['code']['version']}."
    )
    if "keep" in study:
        yield f"Both samples were restricted to {study['keep']}."

    yield from _missing_covariates(counts_a, counts_b)
    yield from _whom_outcomes_describe(study)
    yield from _further_structure(study)
    if has_a:
        yield from _weights_of_a(study)
        yield f"Sample A's variance was estimated {_variance_method(study['probability'])}."


def _population_table(study: Mapping[str, Any]) -> str:
    has_cells = "cells" in study.get("population", {})
    return "the population's cells" if has_cells else "the population's margins"


def _missing_covariates(counts_a: Mapping[str, int], counts_b: Mapping[str, int]) -> Iterator[str]:
    dropped_a = counts_a["dropped_for_missing_values"]
    dropped_b = counts_b["dropped_for_missing_values"]
    if dropped_a or dropped_b:
        yield f"Missing covariates removed {counted(dropped_a, 'row')} from Sample A and {dropped_b:,} from Sample B."

    # Runs by 0.2.0 and earlier lack this count.
    filled_a = counts_a.get("filled_in", 0)
    filled_b = counts_b.get("filled_in", 0)
    if filled_a or filled_b:
        yield f"Covariates were filled in for {counted(filled_a, 'row')} of Sample A and {filled_b:,} of B."


def _whom_outcomes_describe(study: Mapping[str, Any]) -> Iterator[str]:
    for name, outcome in study["outcomes"].items():
        if "among" in outcome:
            yield f"{name} describes the people for whom {outcome['among']}."
        if "missing" in outcome:
            yield _MEANING_OF_BLANKS[outcome["missing"]].format(name)


def _further_structure(study: Mapping[str, Any]) -> Iterator[str]:
    """Yield the sentences on clusters in Sample B, on waves, and on totals that come from other surveys."""
    sample_b = study["nonprobability"]
    if sample_b.get("clusters") or sample_b.get("repeats") == "cluster":
        yield "Sample B's variance allows for its clusters or repeated people."

    if "waves" in study:
        yield f"Each wave of {study['waves']['variable']} is a population of its own, with its own models."

    if surveys := study.get("population", {}).get("surveys"):
        variables = [name for survey in surveys for name in survey["variables"]]
        yield f"The totals of {listed(variables)} come from further surveys, whose sampling error is allowed for."


def _weights_of_a(study: Mapping[str, Any]) -> Iterator[str]:
    design = study["probability"]
    if design.get("rake"):
        yield "Sample A's weights were raked to the population's margins."
    elif design["rescale_weights"] and "population_size" in study:
        yield f"Sample A's weights were scaled to a population of {study['population_size']:,.0f}."
    elif design["rescale_weights"]:
        yield f"Sample A's weights were scaled to {_population_table(study)}."


def _variance_method(design: Mapping[str, Any]) -> str:
    """Return the words that follow "Sample A's variance was estimated". `design` is the section `probability`."""
    if "replicates" in design:
        return f"from its {_REPLICATE_METHODS[design['replicates']['method']]} replicate weights"

    words_by_key = {
        "strata": "stratification",
        "clusters": "clustering",
        "fpc": "finite population corrections",
        "joint_probabilities": "the joint inclusion probabilities",
        "sampling": "Poisson sampling" if design.get("sampling") == "poisson" else "unequal probabilities (Brewer)",
        "calibrated_on": f"calibration on {design.get('calibrated_on')}",
        "lonely_clusters": f'the "{design.get("lonely_clusters")}" rule for strata with one cluster',
    }
    features = ["unequal weights", *(words for key, words in words_by_key.items() if design.get(key))]

    if any(design.get(key) for key in _WITHOUT_REPLACEMENT):
        return f"by linearisation, allowing for {listed(features)}"
    return f"by linearisation, with replacement, allowing for {listed(features)}"
