"""Puts the lineage of one number into plain words. This is what `surveyblend explain` prints.

The lineage is the dict that `lineage.trace` returns, and that function describes its keys. The number is the headline
of one cell, that is, of one outcome in one domain. Sample A is the probability sample, and Sample B the other.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from surveyblend.estimators import catalogue
from surveyblend.outputs.audit.comparisons import comparisons_in_words
from surveyblend.outputs.audit.lineage import Lineage
from surveyblend.outputs.text import display, interval
from surveyblend.outputs.wording import reliability_in_words, rows_in_words, sample_names


def in_words(lineage: Lineage) -> str:
    """Return the number, and then a titled section on each thing that it rests on."""
    comparisons = list(comparisons_in_words(lineage["comparisons"]))
    sections: dict[str, Iterable[str]] = {
        "How it was made": _method(lineage),
        **({"Standardised figure and comparisons": comparisons} if comparisons else {}),
        "Fits": map(_fit, lineage["fits"]),
        "Rows": _rows(lineage),
        "Coding": (f"{key} = {value}" for key, value in lineage["recodes"].items()),
        "Validation": _validation(lineage),
        "Inputs": _inputs(lineage),
        "Runs": _runs(lineage),
    }

    headline = lineage["headline"]
    lines = [f"{headline['outcome']} in {headline['domain']}: {_number(headline, lineage['level'])}"]
    for title, entries in sections.items():
        lines += ["", title]
        lines += [f"  {entry}" for entry in entries]
    return "\n".join(lines)


def _number(row: dict[str, Any], level: float) -> str:
    """Return a row's estimate with its interval and its standard error."""
    if row["estimate"] is None:
        return "no estimate"
    family = row["family"]
    se = row["se"]
    limits = interval(row["ci_low"], row["ci_high"], family, se)
    return f"{display(row['estimate'], family, se)} ({100 * level:g}% interval {limits}; SE {display(se, family, se)})"


def _method(lineage: Lineage) -> Iterator[str]:
    headline = lineage["headline"]
    estimator = catalogue.ESTIMATORS.get(headline["estimator"])  # None if the cell has no estimate
    if estimator:
        yield f"Estimator {headline['estimator']}: {estimator.words}."

    if lineage["anchoring"]:
        yield from _anchoring(lineage)
    elif lineage["multilevel"]:
        yield from _multilevel(lineage)
    elif estimator and headline["weight"] is not None:
        for component, share in zip(lineage["components"], estimator.shares(headline["weight"]), strict=True):
            yield f"Weight {share:.3f} on {component['estimator']}, {_number(component, lineage['level'])}."

    if headline["reason"]:
        yield f"Status: {headline['status']}; {headline['reason']}."
    else:
        yield f"Status: {headline['status']}."

    if headline["disagreement_p"] is not None:
        yield f"Test of disagreement between the samples: p = {headline['disagreement_p']:.2g}."
    elif headline["estimator"] not in ("", *catalogue.FROM_A, *catalogue.POOLED):
        yield "Sample A has no estimate of its own here, so nothing tests Sample B for bias."

    yield _reliability(headline)


def _reliability(headline: dict[str, Any]) -> str:
    flag = headline["reliability"]
    if flag == "show":
        return "Reliability: show; precise enough, with no caution; that does not show it to be free of bias."
    if not headline["estimator"]:
        return f"Reliability: {flag}."

    caution = headline.get("caution", "")  # runs by 0.2.0 and earlier have none
    return f"Reliability: {flag}; {reliability_in_words(flag, headline['estimate'], headline['family'], caution)}."


def _anchoring(lineage: Lineage) -> Iterator[str]:
    """Yield the lines for an anchored figure, which takes out a bias in Sample B that other domains help to measure."""
    anchoring = lineage["anchoring"]
    level = lineage["level"]
    for component in lineage["components"]:
        yield f"{component['estimator']} here is {_number(component, level)}."
    yield f"{lineage['headline']['weight']:.0%} of the figure comes from beyond Sample A's answers here."

    bias = anchoring["bias"]
    if bias and bias["domains"] > 1:
        spread = display(bias["spread"], bias["family"], bias["se"])
        yield f"By {bias['grouping']}, Sample B's bias is {_number(bias, level)}, with a spread of {spread}."
    elif bias:
        yield f"Sample B's bias is {_number(bias, level)}."

    if anchoring["stated"]:
        yield _stated_bias(anchoring["stated"])
    if anchoring["leaned_on"]:
        yield _leaned_on(anchoring, lineage["computed_by"]["run_id"])


def _multilevel(lineage: Lineage) -> Iterator[str]:
    """Yield the lines for a figure from the multilevel model: what it is compared with, and the model's parts."""
    model = lineage["multilevel"]
    level = lineage["level"]
    for component in lineage["components"]:
        yield f"For comparison, {component['estimator']} here is {_number(component, level)}."
    if lineage["headline"]["weight"] is not None:
        yield f"{lineage['headline']['weight']:.0%} of the figure comes from beyond Sample A's answers here."

    yield f"Run {lineage['run_id']} fitted the model, to the rows of every domain."
    for term in model["terms"]:
        part = "the truth" if term["part"] == "truth" else f"the bias of {term['source'] or 'Sample B'}"
        if term["slope"] is None:
            yield f"Term {term['term']} has a standard deviation of {term['estimate']:.2g} in {part}."
        else:
            yield f"Term {term['term']} has a slope of {term['slope']:.2g} in {part}."
    for bias in model["bias"]:
        yield f"The bias of {bias['source'] or 'Sample B'} in the whole population is {_number(bias, level)}."
    if model["stated"]:
        yield _stated_bias(model["stated"])


def _stated_bias(stated: dict[str, Any]) -> str:
    if stated["like"]:
        return f"The study states a bias like that in {', '.join(stated['like'])}."
    return (
        f"The study states a bias of {stated.get('mean', 0):g}, with a standard deviation of {stated.get('sd', 0):g}."
    )


def _leaned_on(anchoring: dict[str, Any], maker_id: str) -> str:
    """Return the line that lists the other domains behind a figure, which the run `maker_id` computed."""
    names = []
    for other in anchoring["leaned_on"]:
        origin = "" if other["computed_by"] == maker_id else f" (from run {other['computed_by']})"
        names.append(other["domain"] + origin)

    # If a grouping does not cover everyone, the model has one more domain, for the rest.
    if anchoring["bias"] and anchoring["bias"]["domains"] > len(names):
        names.append("the people in none of these domains")
    return f"It leans on: {'; '.join(names)}."


def _fit(fit: dict[str, Any]) -> str:
    name = fit["fit"] if fit["used"] else f"{fit['fit']} (not in the headline)"
    result = f"failed: {fit['failure']}" if fit["failure"] else f"solved in {fit['iterations']} iterations"
    clauses = [f"{name}: {fit['method']} on {fit['formula']}", result]

    if fit["dropped"]:
        clauses.append(f"dropped {', '.join(fit['dropped'])}")
    # A failure's own text lists the attempts.
    if len(fit["attempts"]) > 1 and not fit["failure"]:
        clauses += [f"{attempt['strategy']}: {attempt['detail']}" for attempt in fit["attempts"]]
    return "; ".join(clauses) + "."


def _rows(lineage: Lineage) -> Iterator[str]:
    if lineage["keep"]:
        yield f"keep: {lineage['keep']}"

    names = sample_names(lineage["inputs"])
    for sample, counts in lineage["row_counts"].items():
        rows_in_cell = lineage["headline"][f"n_{sample}"]
        yield f"{names[sample]}: {rows_in_words(counts)}; {rows_in_cell:,} in this cell."


def _validation(lineage: Lineage) -> Iterator[str]:
    verdicts = lineage["validation"]
    yield f"{sum(verdict['passed'] for verdict in verdicts)} of {len(verdicts)} expectations met."

    # An older run's findings have no codes, so the same finding is known by what it says.
    current = [(finding["severity"], finding["message"]) for finding in lineage["findings_now"]]
    for severity, message in current:
        yield f"{severity}: {message}"
    for finding in lineage["findings"]:
        if (finding["severity"], finding["message"]) not in current:
            yield f"{finding['severity']}, when the cell was computed: {finding['message']}"


def _inputs(lineage: Lineage) -> Iterator[str]:
    for role, entry in lineage["inputs"].items():
        line = f"{role}: {entry['name']}, sha256 {entry['sha256']}"
        yield f"{line}; {entry['erased']}" if entry["erased"] else line


def _runs(lineage: Lineage) -> Iterator[str]:
    yield f"This is run {lineage['run_id']}, {lineage['release'] or 'not published'}; digest {lineage['digest']}."

    maker = lineage["computed_by"]
    yield (
        f"The cell was computed by run {maker['run_id']} at {maker['created']}, for {maker['created_by']}, "
        f"with surveyblend {maker['code']['version']} (Prefect run {maker['prefect_flow_run_id']})."
    )
    for ancestor in lineage["parents"]:
        yield f"It descends from run {ancestor['run_id']}, digest {ancestor['digest']}."
