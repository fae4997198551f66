"""Plain words for estimators and row counts, shared by the report and `explain`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from surveyblend.estimators.failures import SEPARATION
from surveyblend.estimators.inference.reliability import REVIEW_UNDER_DF, SUPPRESS_UNDER_ROWS

_PLAINLY = {
    "Hajek+KH2:stable and Hajek+PL2:stable passed over": "the samples were not combined",
    "Hajek+KH2:stable passed over": "models fitted on this domain alone did not serve",
    "Hajek+PL2:stable passed over": "the second choice of models did not serve",
    "too thin for KH: under": "it has under",
    SEPARATION.text: "some group has no cases, or only cases",
}
_LEFT_OUT = {
    "outside_keep": "outside the target population",
    "zero_weight": "with a weight of zero",
    "dropped_for_missing_values": "dropped for missing values",
    "repeats": "left out as repeats",
    "filled_in": "with a covariate filled in",
}


def sample_names(roles: Iterable[str]) -> dict[str, str]:
    """From the roles of a run's inputs, since a population table may stand in for Sample A."""
    has_a = any(role.partition(":")[0] == "probability" for role in roles)
    return {
        "probability": "Sample A" if has_a else "Population table",
        "nonprobability": "Sample B",
        "trimmed": "Sample B, trimmed",
    }


def reason_in_words(reason: str) -> str:
    """A headline's reason, with the ladder's entries and the statistical terms spelled out."""
    for term, words in _PLAINLY.items():
        reason = reason.replace(term, words)
    return reason


def rows_in_words(counts: Mapping[str, int]) -> str:
    left_out = [f"{counts[key]:,} {words}" for key, words in _LEFT_OUT.items() if counts.get(key)]
    return ", ".join([f"{counts['read']:,} rows read", *left_out, f"{counts['used']:,} used"])


def reliability_in_words(flag: str, estimate: float | None, family: str, caution: str = "") -> str:
    """Why a headline has its flag; empty if it needs no reason."""
    if flag == "review":
        if caution:
            return caution
        if family == "binomial" and estimate in (0, 1):
            return "no cases, or only cases"
        return f"under {REVIEW_UNDER_DF} degrees of freedom, so its standard error is itself uncertain"
    if flag == "suppress":
        if family == "binomial":
            return "too few effective rows, or too wide an interval"
        return f"under {SUPPRESS_UNDER_ROWS} rows"
    return ""
