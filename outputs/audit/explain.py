"""A number's lineage in plain words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from surveyblend.estimators import catalogue
from surveyblend.outputs.text import display, interval
from surveyblend.outputs.wording import reliability_in_words, rows_in_words, sample_names


def in_words(lineage: dict[str, Any]) -> str:
    sections = {
        "How it was made": _method(lineage),
        "Fits": map(_fit, lineage["fits"]),
        "Rows": _rows(lineage),
        "Coding": (f"{key} = {value}" for key, value in lineage["recodes"].items()),
        "Validation": _validation(lineage),
        "Inputs": (
            f"{role}: {each['name']}, sha256 {each['sha256']}" + f"; {each['erased']}" * bool(each["erased"])
            for role, each in lineage["inputs"].items()
        ),
        "Runs": _runs(lineage),
    }
    headline = lineage["headline"]
    lines = [f"{headline['outcome']} in {headline['domain']}: {_number(headline, lineage['level'])}"]
    for title, entries in sections.items():
        lines += ["", title, *(f"  {entry}" for entry in entries)]
    return "\n".join(lines)


def _number(row: dict[str, Any], level: float) -> str:
    if row["estimate"] is None:
        return "no estimate"
    family, se = row["family"], row["se"]
    limits = interval(row["ci_low"], row["ci_high"], family, se)
    return f"{display(row['estimate'], family, se)} ({100 * level:g}% interval {limits}; SE {display(se, family, se)})"


def _method(lineage: dict[str, Any]) -> Iterator[str]:
    headline, weight = lineage["headline"], lineage["headline"]["weight"]
    if estimator := catalogue.ESTIMATORS.get(headline["estimator"]):
        yield f"Estimator {headline['estimator']}: {estimator.words}."
    if lineage["anchoring"]:
        yield from _anchoring(lineage)
    elif estimator and weight is not None:
        for part, share in zip(lineage["components"], estimator.shares(weight), strict=True):
            yield f"Weight {share:.3f} on {part['estimator']}, {_number(part, lineage['level'])}."
    yield f"Status: {headline['status']}{'; ' if headline['reason'] else ''}{headline['reason']}."
    if headline["disagreement_p"] is not None:
        yield f"Test of disagreement between the samples: p = {headline['disagreement_p']:.2g}."
    elif headline["estimator"] not in ("", *catalogue.FROM_A, *catalogue.POOLED):
        yield "Sample A has no estimate of its own here, so nothing tests Sample B for bias."
    flag = headline["reliability"]
    why = reliability_in_words(flag, headline["estimate"], headline["family"], headline.get("caution", ""))
    why = why if headline["estimator"] else ""
    why = "precise enough, with no caution; that does not show it to be free of bias" if flag == "show" else why
    yield f"Reliability: {flag}; {why}." if why else f"Reliability: {flag}."


def _anchoring(lineage: dict[str, Any]) -> Iterator[str]:
    anchoring, level, maker = lineage["anchoring"], lineage["level"], lineage["computed_by"]["run_id"]
    yield from (f"{part['estimator']} here is {_number(part, level)}." for part in lineage["components"])
    yield f"{lineage['headline']['weight']:.0%} of the figure comes from beyond Sample A's answers here."
    if (bias := anchoring["bias"]) and bias["domains"] > 1:
        spread = display(bias["spread"], bias["family"], bias["se"])
        yield f"By {bias['grouping']}, Sample B's bias is {_number(bias, level)}, with a spread of {spread}."
    elif bias:
        yield f"Sample B's bias is {_number(bias, level)}."
    if stated := anchoring["stated"]:
        figures = f"{stated.get('mean', 0):g}, with a standard deviation of {stated.get('sd', 0):g}"
        like = f"like that in {', '.join(stated['like'])}"
        yield f"The study states a bias {like if stated['like'] else 'of ' + figures}."
    names = [
        each["domain"] + f" (from run {each['computed_by']})" * (each["computed_by"] != maker)
        for each in anchoring["leaned_on"]
    ]
    if names:
        rest = bool(bias) and bias["domains"] > len(names)
        yield f"It leans on: {'; '.join(names)}{'; the people in none of these domains' * rest}."


def _fit(fit: dict[str, Any]) -> str:
    result = f"failed: {fit['failure']}" if fit["failure"] else f"solved in {fit['iterations']} iterations"
    parts = [
        f"{fit['fit']}{'' if fit['used'] else ' (not in the headline)'}: {fit['method']} on {fit['formula']}",
        result,
    ]
    parts += [f"dropped {', '.join(fit['dropped'])}"] if fit["dropped"] else []
    if len(fit["attempts"]) > 1 and not fit["failure"]:
        parts += [f"{attempt['strategy']}: {attempt['detail']}" for attempt in fit["attempts"]]
    return "; ".join(parts) + "."


def _rows(lineage: dict[str, Any]) -> Iterator[str]:
    names = sample_names(lineage["inputs"])
    if lineage["keep"]:
        yield f"keep: {lineage['keep']}"
    for side, counts in lineage["row_counts"].items():
        yield f"{names[side]}: {rows_in_words(counts)}; {lineage['headline'][f'n_{side}']:,} in this cell."


def _validation(lineage: dict[str, Any]) -> Iterator[str]:
    verdicts = lineage["validation"]
    yield f"{sum(each['passed'] for each in verdicts)} of {len(verdicts)} expectations met."
    yield from (f"{each['severity']}: {each['message']}" for each in lineage["findings_now"])
    for each in lineage["findings"]:
        if each not in lineage["findings_now"]:
            yield f"{each['severity']}, when the cell was computed: {each['message']}"


def _runs(lineage: dict[str, Any]) -> Iterator[str]:
    maker = lineage["computed_by"]
    yield f"This is run {lineage['run_id']}, {lineage['release'] or 'not published'}; digest {lineage['digest']}."
    yield (
        f"The cell was computed by run {maker['run_id']} at {maker['created']}, for {maker['created_by']}, "
        f"with surveyblend {maker['code']['version']} (Prefect run {maker['prefect_flow_run_id']})."
    )
    yield from (f"It descends from run {each['run_id']}, digest {each['digest']}." for each in lineage["parents"])
