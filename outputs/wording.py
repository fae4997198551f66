"""Plain words for reasons, flags and row counts, shared by the report and `explain`.

Each cell's headline comes from a ladder of estimators: it is the first entry to which there is no objection. The
headline's reason names the entries that were passed over, and gives the objection to them.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from surveyblend.estimators.catalogue import ESTIMATORS
from surveyblend.estimators.failures import SEPARATION
from surveyblend.estimators.inference.reliability import REVIEW_UNDER_DF, SUPPRESS_UNDER_ROWS
from surveyblend.estimators.methods.combined import STABLE_KH, STABLE_PL
from surveyblend.estimators.reasons import Code, Reason, Remark

# What it means that these entries of the default ladder were passed over.
_PASSED_OVER_IN_WORDS: dict[tuple[str, ...], str] = {
    (STABLE_KH.name, STABLE_PL.name): "the samples were not combined",
    (STABLE_KH.name,): "models fitted on this domain alone did not serve",
    (STABLE_PL.name,): "the second choice of models did not serve",
}
_ROW_COUNTS_IN_WORDS = {
    "outside_keep": "outside the target population",
    "zero_weight": "with a weight of zero",
    "dropped_for_missing_values": "dropped for missing values",
    "repeats": "left out as repeats",
    "filled_in": "with a covariate filled in",
}


def sample_names(roles: Iterable[str]) -> dict[str, str]:
    """Return what to call each sample, from the roles of a run's inputs: a population table may stand in for A."""
    # The role of one delivery of a stacked sample is the sample's, a colon, and the delivery.
    has_a = any(role.partition(":")[0] == "probability" for role in roles)
    return {
        "probability": "Sample A" if has_a else "Population table",
        "nonprobability": "Sample B",
        "trimmed": "Sample B, trimmed",
    }


def reason_in_words(reason: Reason | None) -> str:
    """Return a headline's reason, with the ladder's entries and the statistical terms spelled out.

    What to spell out is found by the remarks' codes and the estimators' names, so the reasons' words may change.
    """
    if reason is None:
        return ""
    text = "; ".join(map(_without_statistical_terms, reason.remarks))
    # The entries are sought in every clause, since a remark that was read from a table may run on into the next.
    return "; ".join(map(_without_entry_names, text.split("; ")))


def _without_statistical_terms(remark: Remark) -> str:
    if remark.code is Code.SEPARATION:
        return remark.text.replace(SEPARATION.text, "some group has no cases, or only cases")

    if remark.code is Code.TOO_THIN_FOR_KH:
        parts = remark.text.split(": ")
        if len(parts) == 3:
            entries, _name_of_the_rule, shortfall = parts
            return f"{entries}: it has {shortfall}"
    return remark.text


def _without_entry_names(clause: str) -> str:
    """Return a clause of the form "<entries that were passed over>: <objection>" with plain words for the entries."""
    opening, colon, objection = clause.partition(": ")
    entries = tuple(word for word in opening.split() if word in ESTIMATORS)
    if colon and entries in _PASSED_OVER_IN_WORDS:
        return f"{_PASSED_OVER_IN_WORDS[entries]}: {objection}"
    return clause


def rows_in_words(counts: Mapping[str, int]) -> str:
    """Return what became of one sample's rows, from its entry in the manifest's `row_counts`."""
    fates = [f"{counts[key]:,} {words}" for key, words in _ROW_COUNTS_IN_WORDS.items() if counts.get(key)]
    return ", ".join([f"{counts['read']:,} rows read", *fates, f"{counts['used']:,} used"])


def reliability_in_words(flag: str, estimate: float | None, family: str, caution: str = "") -> str:
    """Return why a headline has the flag `review` or `suppress`. The flag `show` needs no reason."""
    is_prevalence = family == "binomial"
    if flag == "review":
        if caution:
            return caution
        if is_prevalence and estimate in (0, 1):
            return "no cases, or only cases"
        return f"under {REVIEW_UNDER_DF} degrees of freedom, so its standard error is itself uncertain"

    if flag == "suppress":
        if is_prevalence:
            return "too few effective rows, or too wide an interval"
        return f"under {SUPPRESS_UNDER_ROWS} rows, or no more precise than that many"
    return ""


def listed(names: Sequence[str]) -> str:
    """Return one or more names as a list in a sentence: "a, b and c"."""
    if len(names) == 1:
        return names[0]
    return f"{', '.join(names[:-1])} and {names[-1]}"
